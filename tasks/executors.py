"""Who runs the steps and their jobs, and the scratch files through which the jobs pass tables."""

import shutil
import weakref
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, ParamSpec, Protocol, Self, TypeVar

import pyarrow as pa

from ..core.progress import STEP_TITLES, stage

P = ParamSpec("P")
R = TypeVar("R")
NamedCall = tuple[str, tuple[Any, ...]]
Later = Callable[[], R]  # waits for a result, or raises its fault


class Scratch(Protocol):
    """Named tables and files. A second write replaces the first, so that a job may run twice."""

    def write(self, name: str, table: pa.Table) -> None: ...

    def read(self, name: str) -> pa.Table: ...

    def send(self, name: str, file: Path) -> None: ...

    def fetch(self, name: str, file: Path) -> None: ...


@dataclass(frozen=True)
class LocalScratch:
    """A folder of Arrow files, which are mapped into memory and need no decoding."""

    folder: Path

    @classmethod
    def temporary(cls, within: Path | None = None) -> Self:
        """A new folder, which is removed when nothing refers to it any longer."""
        scratch = cls(Path(mkdtemp(prefix="premia-rows-", dir=within)))
        weakref.finalize(scratch, shutil.rmtree, scratch.folder, ignore_errors=True)
        return scratch

    def writer(self, name: str, schema: pa.Schema) -> pa.ipc.RecordBatchStreamWriter:
        return pa.ipc.new_stream(str(self.folder / name), schema)

    def write(self, name: str, table: pa.Table) -> None:
        self.remove(name)  # a table that was read from it stays whole
        with self.writer(name, table.schema) as writer:
            writer.write_table(table)

    def read(self, name: str) -> pa.Table:
        with pa.memory_map(str(self.folder / name)) as file:
            return pa.ipc.open_stream(file).read_all()

    def remove(self, name: str) -> None:
        (self.folder / name).unlink(missing_ok=True)

    def send(self, name: str, file: Path) -> None:
        shutil.copyfile(file, self.folder / name)

    def fetch(self, name: str, file: Path) -> None:
        shutil.copyfile(self.folder / name, file)


class Executor(Protocol):
    @property
    def threads(self) -> int:
        """How many jobs can run at once."""
        ...

    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        """The job's result for each tuple of arguments, in order."""
        ...

    def later(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> Later[list[R]]:
        """The same results, once they are asked for. The jobs may run in the meantime."""
        ...

    def start(self, job: Callable[..., R], calls: Iterable[NamedCall]) -> list[Later[R]]:
        """Each call's own result, so that one fault need not stop the others."""
        ...


class _Threads:
    """Threads of this process, without Prefect. None is still at work once a method returns."""

    threads = 2

    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        return [result() for result in self.start(job, (("", each) for each in calls))]

    def later(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> Later[list[R]]:
        return partial(self, job, calls)

    def start(self, job: Callable[..., R], calls: Iterable[NamedCall]) -> list[Later[R]]:
        """After a fault, the jobs that have not begun run only if their result is asked for."""
        jobs: list[Later[R]] = [partial(job, *arguments) for _, arguments in calls]
        if len(jobs) == 1:
            return jobs
        pool = ThreadPoolExecutor(self.threads)
        try:
            futures = [pool.submit(copy_context().run, each) for each in jobs]
            wait(futures, return_when=FIRST_EXCEPTION)
        finally:
            pool.shutdown(cancel_futures=True)
        pairs = zip(jobs, futures, strict=True)
        return [each if future.cancelled() else future.result for each, future in pairs]


@dataclass(frozen=True)
class Executors:
    """Where jobs run. Jobs on rows see policy ids, and go to a cluster only with shared scratch."""

    for_fits: Executor = field(default_factory=_Threads)
    for_rows: Executor = field(default_factory=_Threads)
    local: LocalScratch = field(default_factory=LocalScratch.temporary)
    shared: Scratch | None = None

    @property
    def scratch(self) -> Scratch:
        """Where jobs on rows find their input and leave their output."""
        return self.shared or self.local


@dataclass(frozen=True)
class Runner:
    """Runs each step in this thread. The flows have a runner that makes Prefect tasks of them."""

    executors: Executors = field(default_factory=Executors)

    def run(self, step: Callable[P, R], *positional: P.args, **named: P.kwargs) -> R:
        title = STEP_TITLES[step]
        with stage(title.text, brief=title.is_brief):
            return step(*positional, **named)
