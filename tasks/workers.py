"""Runs the fits and bootstrap replicates as Prefect tasks, here or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, contextmanager
from importlib.util import find_spec
from typing import Any, TypeVar

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ..core.errors import PremiaError, SettingsError
from ..core.settings import ClusterSettings
from .fitting import Workers
from .progress import announce
from .steps import Sealed, as_task

R = TypeVar("R")

_TITLES = {
    "fit_segment": "Fit the model",
    "fit_policies": "Fit the model",
    "replicate": "Bootstrap the tests",
}


@contextmanager
def workers_of(cluster: ClusterSettings) -> Generator[Workers]:
    with ExitStack() as stack:
        runner = _enter(stack, cluster.scheduler)

        def run(job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
            announce(_TITLES[job.__name__])
            task = as_task(job, _TITLES[job.__name__])
            futures = [runner.submit(task, {"arguments": Sealed((call, {}))}) for call in calls]
            return [future.result().value for future in futures]

        yield run


def _enter(stack: ExitStack, scheduler: str | None) -> TaskRunner[Any]:
    if scheduler is None:
        return stack.enter_context(ThreadPoolTaskRunner(max_workers=2))
    if not find_spec("prefect_dask"):
        raise SettingsError(
            "cluster.scheduler needs the extra `dask`. In premia's folder: pip install '.[dask]'"
        )
    from prefect_dask import DaskTaskRunner

    try:
        return stack.enter_context(DaskTaskRunner(address=scheduler))
    except (OSError, ValueError):
        raise PremiaError(
            f"No Dask scheduler answers at {scheduler}. Start it, or remove cluster.scheduler to "
            "fit on this machine. No version was written."
        ) from None
