"""Who runs a step's jobs: this thread, Prefect's threads, or a Dask cluster."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from .scratch import LocalScratch, Scratch

R = TypeVar("R")


class Workers(Protocol):
    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        """The job's result for each tuple of arguments, in order."""
        ...


def one_by_one(job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
    return [job(*arguments) for arguments in calls]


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
