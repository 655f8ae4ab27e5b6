"""The quarterly job: claim files in, a version out."""

from datetime import date
from pathlib import Path

from ..core.progress import announce
from ..sql.book.scope import refuse_future
from ..sql.storage import clock
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.alert import held_alert
from ..tasks.files.config import load_config
from ..tasks.files.inbox import Request
from ..tasks.fit import fit_segments, judge_fits
from ..tasks.price import Fitted
from ..tasks.read_book import Inputs, Unchanged
from ..tasks.reports.outcome import displaced_by, outcome
from .ingestion import load
from .monitoring import alert
from .runtime import artifacts, steps
from .runtime.jobs import Result, job
from .runtime.workers import workers_of


@job("premia-reprice", "Re-price the book")
def reprice(
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    files: list[str | Path] | None = None,
    *,
    valuation_date: date | None = None,
) -> Result:
    """Ingest, validate, fit, test, price, publish and report."""
    place, setup = Workspace(Path(workspace)), load_config(config)
    refuse_future(valuation_date, clock.today())
    with place.writer(on_wait=announce):
        loaded = load(place, setup, Request(files=tuple(map(Path, files or ()))))
        inputs = steps.read_inputs(place, setup.settings, valuation_date)
        unchanged = isinstance(inputs, Unchanged)
        version = inputs.version["version"] if unchanged else _make_version(place, inputs)
        del inputs  # a large book's arrays
        steps.publish_files(place)
        if not (unchanged and place.report_file(version).exists()):
            steps.write_report(place, version)
        if not unchanged and (displaced := displaced_by(place, version)):
            steps.write_report(place, displaced)  # it still says that it is in force
        result = outcome(place, version, loaded, unchanged)
        if not unchanged:
            artifacts.show_version(place, version)
            artifacts.emit(place, result["status"], version=version, reasons=result["reasons"])
        if result["status"] == "held":
            raised = [held_alert(version, result["reasons"])]
            result["warnings"] += alert(place, setup.settings, raised)[1]
    return result


def _make_version(workspace: Workspace, inputs: Inputs) -> int:
    samples = steps.draw_samples(inputs.extract.book, inputs.settings)
    with workers_of(inputs.settings.cluster) as workers:
        fits = fit_segments(samples, workers)
        tests = judge_fits(samples, fits, inputs.settings.model, workers)
    fitted = Fitted(samples, fits, tests)
    prices = steps.price_policies(inputs, fitted)
    verdict = steps.judge(inputs, fitted, prices)
    tables = steps.lay_out(inputs, fitted, prices, verdict)
    return steps.write_version(workspace, tables, verdict.reasons)
