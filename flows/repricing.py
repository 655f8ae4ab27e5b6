"""The quarterly job: claim files in, a version out."""

from datetime import date
from pathlib import Path

from ..core.progress import announce
from ..sql.book.scope import refuse_future
from ..sql.storage import clock
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.files.config import Config, load_config
from ..tasks.fit import Fitted, fit_segments
from ..tasks.ingest import Loaded
from ..tasks.reports.outcome import outcome
from ..tasks.test import bootstrap_tests
from .ingestion import catch_up, load_for_pricing
from .runtime import artifacts, steps
from .runtime.failures import noting_version
from .runtime.jobs import Result, job
from .runtime.workers import team_of


@job("premia-reprice", "Re-price the book")
def reprice(
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    files: list[str | Path] | None = None,
    *,
    valuation_date: date | None = None,
    record_date: date | None = None,
) -> Result:
    """Ingest, validate, fit, test, price, publish and report.

    Parameters
    ----------
    workspace
        The folder that holds the warehouse.
    config
        The settings; by default ./premia.toml, if there is one.
    files
        The files to load; by default, all new ones that the settings match.
    valuation_date
        The day up to which cover is experience; by default, as far as the claims reach.
    record_date
        The day as at which the new claims files were extracted, where their rows do not say.

    Returns
    -------
    The document that `premia run --json` prints.
    """
    place, setup = Workspace(Path(workspace)), load_config(config)
    settings = setup.settings
    refuse_future(valuation_date, clock.today())
    with place.writer(on_wait=announce):
        steps.repair_files(place)
        loaded = load_for_pricing(place, setup, files or (), record_date)
        if version := steps.find_unchanged(place, settings, valuation_date):
            return _finish(place, setup, version, loaded, is_new=False)
        with team_of(settings.cluster, place.scratch) as team:
            with place.read() as warehouse:
                records = steps.open_book(warehouse, settings, valuation_date, loaded.relations)
                shards = steps.split_cover(records, team)
                rating = steps.fit_tariff(records, shards, settings)
                inputs = steps.read_book(records, shards, rating, settings)
            samples = steps.draw_samples(inputs.extract.book, settings)
            fits = fit_segments(samples, team.for_fits)
            tests = bootstrap_tests(samples, fits, settings.model, team.for_fits)
            fitted = Fitted(samples, fits, tests, steps.project(inputs, samples))
            prices = steps.price_policies(inputs, fitted)
            verdict = steps.check_gates(inputs, fitted, prices)
            tables = steps.version_tables(inputs, fitted, prices, verdict)
            version = steps.write_version(place, tables, verdict.reasons)
        with noting_version(version, "held" if verdict.reasons else "published"):
            steps.publish_files(place)
            return _finish(place, setup, version, loaded, is_new=True)


def _finish(
    workspace: Workspace, config: Config, version: int, loaded: Loaded, *, is_new: bool
) -> Result:
    """Also for an unchanged version, since the run that wrote it may have died."""
    failures = catch_up(workspace, config, recheck=True)
    steps.update_reports(workspace, version, is_new=is_new)
    result = outcome(workspace, version, loaded, unchanged=not is_new)
    if is_new:
        artifacts.emit(workspace, result["status"], version=version, reasons=result["reasons"])
        artifacts.show_version(workspace, version)
    return result | {"hand_off_failed": bool(failures), "warnings": result["warnings"] + failures}
