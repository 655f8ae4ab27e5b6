"""Runs the jobs of a step as Prefect tasks, here or on a Dask cluster.

Dask is an extra, and slow to import, so it is imported only where a cluster is used.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import pyarrow as pa
from prefect import get_client
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from ...core.errors import PremiaError, SettingsError
from ...core.progress import STEP_TITLES, advance, stage
from ...core.settings import ClusterSettings
from ...tasks.executors import Executors, Later, LocalScratch, NamedCall, Scratch
from ...tasks.remote.locations import shared_scratch
from .steps import HiddenValue, as_task, unwrap

if TYPE_CHECKING:
    from distributed import Client
    from prefect_dask.task_runners import DaskTaskRunner, PrefectDaskFuture

_THREADS_HERE = 2
_OTHER_CURE = "or remove cluster.scheduler to work on this machine. No version was written."
# Other releases of these would give numbers that the writer's cannot reproduce.
_NUMERICAL = ("premia", "numpy", "scipy", "pandas", "pyarrow", "duckdb")
_PROBE = "probe"

R = TypeVar("R")


@contextmanager
def executors_of(cluster: ClusterSettings, folder: Path) -> Generator[Executors]:
    """This machine's threads, and the cluster if one is set. `folder` holds local scratch files."""
    with _threads_here() as here:
        local = LocalScratch.temporary(folder)
        if cluster.scheduler is None:
            with _threads_here() as for_fits:  # or pricing would queue behind the bootstrap
                yield Executors(for_fits, here, local)
            return
        if not find_spec("prefect_dask"):
            raise SettingsError(
                "cluster.scheduler needs the extra `dask`. In premia's folder: "
                "pip install '.[dask]'"
            )

        with (
            shared_scratch(cluster.scratch, folder) as shared,
            _connect(cluster.scheduler, cluster.wait_seconds, shared) as connected,
        ):
            there = _TaskExecutor(connected.runner, connected.wait, connected.threads())
            yield Executors(there, there if shared else here, local, shared)


def executors_for_files(
    cluster: ClusterSettings, folder: Path
) -> AbstractContextManager[Executors]:
    """The executors that validate files. Without cluster.scratch, a cluster can get no file."""
    return executors_of(cluster if cluster.scratch else ClusterSettings(), folder)


@dataclass(frozen=True)
class _TaskExecutor:
    """An `Executor` that submits each job to one of Prefect's task runners."""

    runner: TaskRunner[Any]
    wait: Callable[[Any], None]
    threads: int

    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        return self.later(job, calls)()

    def later(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> Later[list[R]]:
        title = STEP_TITLES[job].text
        names = (f"{title}, {number} of {len(calls)}" for number in range(1, len(calls) + 1))
        return partial(_awaited, title, self.start(job, zip(names, calls, strict=True)))

    def start(self, job: Callable[..., R], calls: Iterable[NamedCall]) -> list[Later[R]]:
        task = as_task(job)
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


@contextmanager
def _threads_here() -> Generator[_TaskExecutor]:
    with ThreadPoolTaskRunner[Any](max_workers=_THREADS_HERE) as runner:
        yield _TaskExecutor(runner, lambda future: None, _THREADS_HERE)


def _awaited(title: str, started: Sequence[Later[R]]) -> list[R]:
    results = []
    with stage(title, total=len(started), unit="tasks"):
        for result in started:
            results.append(result())
            advance(1)
    return results


@dataclass(frozen=True)
class _Cluster:
    runner: "DaskTaskRunner"
    patience: float

    def wait(self, future: "PrefectDaskFuture[Any]") -> None:
        """Dask gives a dead worker's jobs to the others, for as long as there are any."""
        import distributed

        job = future.wrapped_future
        try:
            while not job.done():
                with suppress(TimeoutError):
                    distributed.wait([job], timeout=1)
                if not job.done():
                    self.require_workers()
            job.result()
        except (OSError, CancelledError, distributed.KilledWorker) as fault:
            raise PremiaError(
                f"The Dask cluster at {self.runner.address} lost a job ({type(fault).__name__}). "
                f"Check its scheduler and its workers' memory, {_OTHER_CURE}"
            ) from None

    def threads(self) -> int:
        """How many jobs can run at once: at least one, as the only worker may just have died."""
        by_worker: Any = self.runner.client.nthreads()
        return max(sum(by_worker.values()), 1)

    def require_workers(self) -> None:
        try:
            self.runner.client.wait_for_workers(1, timeout=self.patience)
        except TimeoutError:
            raise PremiaError(
                f"The Dask scheduler at {self.runner.address} has had no worker for "
                f"{self.patience:g} seconds. Start one with `dask worker`, {_OTHER_CURE}"
            ) from None


@contextmanager
def _connect(address: str, patience: float, scratch: Scratch | None) -> Generator[_Cluster]:
    from prefect_dask.task_runners import DaskTaskRunner

    with DaskTaskRunner(address=address, client_kwargs={"timeout": patience}) as runner:
        try:
            client = runner.client
        except (OSError, ValueError):
            raise PremiaError(
                f"No Dask scheduler answers at {address}. Start it, {_OTHER_CURE}"
            ) from None
        cluster = _Cluster(runner, patience)
        cluster.require_workers()
        with client.as_current():
            _refuse_unfit_workers(client, scratch)
            yield cluster


def _refuse_unfit_workers(client: "Client", scratch: Scratch | None) -> None:
    if scratch:
        scratch.write(_PROBE, pa.table({"probe": [True]}))
    releases = {name: version(name) for name in _NUMERICAL}
    asked = releases, PREFECT_API_URL.value(), scratch
    replies: Any = client.run(_worker_fault, *asked, on_error="return")
    for worker, lack in replies.items():
        if isinstance(lack, Exception):
            lack = (
                f"lacks premia[dask] {version('premia')} ({type(lack).__name__}). Install it there"
            )
        if lack:
            raise PremiaError(f"The Dask worker at {worker} {lack}, {_OTHER_CURE}")


def _worker_fault(releases: dict[str, str], api: str, scratch: Scratch | None) -> str | None:
    """What keeps a worker from taking jobs, if anything. It runs on each worker."""
    if other := [name for name, release in releases.items() if version(name) != release]:
        has = ", ".join(f"{name} {version(name)}" for name in other)
        return f"has {has}. Install {' '.join(f'{n}=={releases[n]}' for n in other)} there"
    try:
        if scratch:
            scratch.read(_PROBE)
    except PremiaError as fault:
        return f"cannot read what premia writes: {fault} Mend that there"
    with temporary_settings({PREFECT_API_URL: api}):
        prefect = get_client(sync_client=True)
        if prefect.api_healthcheck():
            return "cannot reach Prefect. Set PREFECT_API_URL to a server that it can reach"
    return None
