"""Who runs a step's jobs: this thread, Prefect's threads, or a Dask cluster."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol, TypeVar

from .scratch import LocalScratch, Scratch

R = TypeVar("R")
NamedCall = tuple[str, tuple[Any, ...]]


class Workers(Protocol):
    @property
    def threads(self) -> int:
        """How many jobs can run at once."""
        ...

    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        """The job's result for each tuple of arguments, in order."""
        ...

    def start(self, job: Callable[..., R], calls: Iterable[NamedCall]) -> list[Callable[[], R]]:
        """For each call, a function that waits for its result or raises its fault."""
        ...


class _OneByOne:
    threads = 1

    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        return [job(*arguments) for arguments in calls]

    def start(self, job: Callable[..., R], calls: Iterable[NamedCall]) -> list[Callable[[], R]]:
        return [partial(job, *arguments) for _, arguments in calls]


one_by_one: Workers = _OneByOne()


@dataclass(frozen=True)
class Team:
    """Jobs on rows see policy ids, so a cluster gets them only where it shares a scratch folder."""

    for_fits: Workers = one_by_one
    for_rows: Workers = one_by_one
    local: LocalScratch = field(default_factory=LocalScratch.temporary)
    shared: Scratch | None = None

    @property
    def scratch(self) -> Scratch:
        """Where jobs on rows find their input and leave their output."""
        return self.shared or self.local
