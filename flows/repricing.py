"""The quarterly job: claim files in, a version out."""

from datetime import date
from pathlib import Path
from typing import Any

from ..core.progress import announce
from ..sql.storage import clock, published
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.book.rated_book import RatedBook
from ..tasks.book.scope import book_in_use, refuse_future
from ..tasks.config import Config, load_config
from ..tasks.load.fixed_tariff import with_fixed_tariff
from ..tasks.load.inbox import Request
from ..tasks.load.ingest import Loaded
from ..tasks.load.refusals import refuse_while_unmended
from ..tasks.pipeline import price_version
from ..tasks.present.html.report import update_reports
from ..tasks.publish.version import find_unchanged, outcome, version_tables, write_version
from . import Result
from .ingestion import catch_up, frames_given, load
from .runtime import artifacts, steps
from .runtime.executors import executors_of
from .runtime.failures import noting_version
from .runtime.jobs import job


@job("premia-reprice", "Re-price the book")
def reprice(
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    files: list[str | Path] | None = None,
    *,
    exposures: Any = None,
    claims: Any = None,
    valuation_date: date | None = None,
    record_date: date | None = None,
) -> Result:
    """Ingest, validate, fit, test, price, publish and report.

    Parameters
    ----------
    files
        The files to load; by default, all new ones that the settings match.
    exposures, claims
        A pandas DataFrame with a file's columns. It is loaded as a file that is named in `files`.
    valuation_date
        The day up to which cover is experience; by default, as far as the claims reach.
    record_date
        The day as at which the new claims files were extracted, where their rows do not say.
    """
    place, setup = Workspace(Path(workspace)), load_config(config)
    settings = with_fixed_tariff(setup)
    paths, frames = tuple(map(Path, files or ())), frames_given(exposures, claims)
    request = Request(paths, record_date=record_date, frames=frames)
    refuse_future(valuation_date, clock.today())
    with place.writer(on_wait=announce):
        steps.run(published.repair, place)
        loaded = load(place, setup, request)
        refuse_while_unmended(place)
        if version := steps.run(find_unchanged, place, settings, valuation_date):
            return _finish(place, setup, version, loaded)
        with executors_of(settings.cluster, place.scratch) as executors:
            book = book_in_use(place, settings, valuation_date, loaded.relations)
            priced = price_version(book, settings, steps.PrefectRunner(executors))
            tables = steps.run(version_tables, priced)
            version = steps.run(write_version, place, tables, priced.reasons)
            with noting_version(version, "held" if priced.reasons else "published"):
                steps.run(published.bring_up_to_date, place)
                return _finish(place, setup, version, loaded, priced.rated)


def _finish(
    workspace: Workspace,
    config: Config,
    version: int,
    loaded: Loaded,
    rated: RatedBook | None = None,
) -> Result:
    """Hands off and reports. `rated` is the book of a new version.

    It runs for an unchanged version too, since the run that wrote it may have died.
    """
    failures, is_new = catch_up(workspace, config, recheck=True), rated is not None
    steps.run(update_reports, workspace, version, rated, is_new=is_new)
    result = outcome(workspace, version, loaded, unchanged=not is_new)
    if is_new:
        artifacts.emit(workspace, result["status"], version=version, reasons=result["reasons"])
        artifacts.show_version(workspace, version)
    return result | {"hand_off_failed": bool(failures), "warnings": result["warnings"] + failures}
