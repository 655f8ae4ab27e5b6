"""Fit without the last period, and score each model on it."""

from pathlib import Path

from ..core.progress import announce
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.backtest import fit_without
from ..tasks.files.config import load_config
from ..tasks.files.inbox import Request
from .ingestion import load
from .runtime import artifacts, steps
from .runtime.jobs import Result, job
from .runtime.workers import workers_of


@job("premia-backtest", "Backtest the last period")
def backtest(workspace: str | Path = DEFAULT_FOLDER, config: str | Path | None = None) -> Result:
    """Loads any new files, and writes no version.

    Parameters
    ----------
    workspace
        The folder that holds the warehouse.
    config
        The settings; by default ./premia.toml, if there is one.

    Returns
    -------
    The document that `premia backtest --json` prints.
    """
    place, setup = Workspace(Path(workspace)), load_config(config)
    with place.writer(on_wait=announce):
        load(place, setup, Request())
        book, holdout = steps.hold_out(place, setup.settings)
    samples = steps.draw_samples(book, setup.settings)
    with workers_of(setup.settings.cluster) as workers:
        fits = fit_without(samples, workers)
    result = steps.score(book, holdout, samples, fits, setup.settings)
    rows = [{"model": name, **scores} for name, scores in result["models"].items()]
    artifacts.show_table("backtest", f"Scores on {result['period']}", rows)
    return result
