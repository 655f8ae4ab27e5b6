"""Runs the jobs of a step as Prefect tasks, here or on a Dask cluster."""

from collections.abc import Callable, Generator, Iterable, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ...core.errors import SettingsError
from ...core.progress import advance, stage
from ...core.settings import ClusterSettings
from ...tasks.remote.shared_scratch import shared_scratch
from ...tasks.scratch import LocalScratch
from ...tasks.workers import NamedCall, Team
from .task_wrapper import HiddenValue, as_task, unwrap

R = TypeVar("R")

_THREADS_HERE = 2
_TITLES = {
    "stage_arrival": "Validate",
    "stage_shared_file": "Validate",
    "fit_segment": "Fit the model",
    "fit_policies": "Fit the model",
    "replicate": "Bootstrap the tests",
    "number_policies": "Sort a shard's policies",
    "total_cover": "Add up the shards' cover",
    "sum_policies": "Sum a shard's policies",
    "predict_shard": "Test whether the second stream lasts",
    "weigh_caps": "Weigh a shard's caps",
    "price_shard": "Price a shard's policies",
}


@contextmanager
def team_of(cluster: ClusterSettings, folder: Path | None = None) -> Generator[Team]:
    """`folder` holds this machine's scratch files; by default the system's temporary folder."""
    with ThreadPoolTaskRunner[Any](max_workers=_THREADS_HERE) as runner:
        here = _TaskWorkers(runner, lambda future: None, _THREADS_HERE)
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
            there = _TaskWorkers(connected.runner, connected.wait, connected.threads())
            yield Team(there, there if shared else here, team.local, shared)


def team_for_files(cluster: ClusterSettings, folder: Path) -> AbstractContextManager[Team]:
    """Without cluster.scratch a cluster gets no file, so it is not called on."""
    return team_of(cluster if cluster.scratch else ClusterSettings(), folder)


@dataclass(frozen=True)
class _TaskWorkers:
    runner: TaskRunner[Any]
    wait: Callable[[Any], None]
    threads: int

    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        title, results = _TITLES[job.__name__], []
        names = (f"{title}, {number} of {len(calls)}" for number in range(1, len(calls) + 1))
        with stage(title, total=len(calls), unit="tasks"):
            for result in self.start(job, zip(names, calls, strict=True)):
                results.append(result())
                advance(1)
        return results

    def start(self, job: Callable[..., R], calls: Iterable[NamedCall]) -> list[Callable[[], R]]:
        task = as_task(job, _TITLES[job.__name__])
        futures = [
            # Prefect formats a run's name, so a file's braces must not reach it as a template.
            self.runner.submit(
                task.with_options(task_run_name=name.replace("{", "{{").replace("}", "}}")),
                {"arguments": HiddenValue((arguments, {}))},
            )
            for name, arguments in calls
        ]
        return [partial(self._result, future) for future in futures]

    def _result(self, future: Any) -> Any:
        self.wait(future)
        return unwrap(future.result)
