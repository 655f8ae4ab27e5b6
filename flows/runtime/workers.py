"""Runs the jobs of a step as Prefect tasks, here or on a Dask cluster."""

from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ...core.errors import SettingsError
from ...core.progress import announce
from ...core.settings import ClusterSettings
from ...tasks.remote.shared_scratch import shared_scratch
from ...tasks.scratch import LocalScratch
from ...tasks.workers import Team, Workers
from .task_wrapper import HiddenValue, as_task, unwrap

R = TypeVar("R")

_TITLES = {
    "fit_segment": "Fit the model",
    "fit_policies": "Fit the model",
    "replicate": "Bootstrap the tests",
    "number_policies": "Sort a shard's policies",
    "sum_policies": "Sum a shard's policies",
    "weigh_caps": "Weigh a shard's caps",
    "price_shard": "Price a shard's policies",
}


@contextmanager
def team_of(cluster: ClusterSettings, folder: Path | None = None) -> Generator[Team]:
    """`folder` holds this machine's scratch files; by default the system's temporary folder."""
    with ThreadPoolTaskRunner[Any](max_workers=2) as runner:
        here = _workers(runner, wait=lambda future: None)
        team = Team(here, here, LocalScratch.temporary(folder))
        if cluster.scheduler is None:
            yield team
            return
        if not find_spec("prefect_dask"):
            raise SettingsError(
                "cluster.scheduler needs the extra `dask`. In premia's folder: "
                "pip install '.[dask]'"
            )
        from .dask_cluster import connect

        with (
            shared_scratch(cluster.scratch, folder) as shared,
            connect(cluster.scheduler, cluster.wait_seconds, shared) as connected,
        ):
            there = _workers(connected.runner, connected.wait)
            yield Team(there, there if shared else here, team.local, shared)


def _workers(runner: TaskRunner[Any], wait: Callable[[Any], None]) -> Workers:
    def run(job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        announce(_TITLES[job.__name__])
        task = as_task(job, _TITLES[job.__name__])
        futures = [
            runner.submit(
                task.with_options(task_run_name=f"{task.name}, {number} of {len(calls)}"),
                {"arguments": HiddenValue((call, {}))},
            )
            for number, call in enumerate(calls, 1)
        ]
        for future in futures:
            wait(future)
        return [unwrap(future.result) for future in futures]

    return run
