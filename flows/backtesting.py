"""Run as on the eve of the last periods, and score each model on them."""

from pathlib import Path

from ..core.progress import announce
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.config import load_config
from ..tasks.load.fixed_tariff import with_fixed_tariff
from ..tasks.load.inbox import Request
from ..tasks.studies.backtest import score
from ..tasks.studies.holdout import hold_out
from . import Result
from .ingestion import load
from .runtime import artifacts, steps
from .runtime.executors import executors_of
from .runtime.jobs import job

_SCORES = ("poisson_deviance", "actual_over_expected", "gini")


@job("premia-backtest", "Backtest the last periods")
def backtest(
    workspace: str | Path = DEFAULT_FOLDER, config: str | Path | None = None, periods: int = 1
) -> Result:
    """Price without the last `periods` quarters or years, and score each model on their claims.

    A book of one period is priced without a fifth of its policies instead, drawn by `model.seed`.
    It loads any new files, and writes no version.
    """
    place, setup = Workspace(Path(workspace)), load_config(config)
    settings = with_fixed_tariff(setup)
    with place.writer(on_wait=announce):
        load(place, setup, Request())
        with executors_of(settings.cluster, place.scratch) as executors:
            runner = steps.PrefectRunner(executors)
            priced, holdout = hold_out(place, settings, periods, runner)
            result = steps.run(score, priced, holdout)
    rows = [{"model": m} | {n: own[n] for n in _SCORES} for m, own in result["models"].items()]
    artifacts.show_table("backtest", f"Scores on {result['period']}", rows)
    return result
