"""Says what a job is doing, to whoever listens to the logger "premia".

A stage is logged at INFO. What happens within it is logged at DEBUG, for a terminal to show.
"""

import logging
from collections.abc import Callable, Generator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from threading import Lock
from typing import Any, TypeVar

from .errors import PremiaError

F = TypeVar("F", bound=Callable[..., Any])

LOG = logging.getLogger("premia")


@dataclass
class Activity:
    """A stage in progress. Listeners get it as a record's `stage`, and may read it at any time."""

    title: str
    total: int | None = None  # may be an estimate
    unit: str = "rows"
    done: int = 0
    has_ended: bool = False
    _lock: Lock = field(default_factory=Lock, repr=False)

    def advance(self, amount: int) -> None:
        """Counts work done, and stops a thread whose stage has failed or been interrupted."""
        if self.has_ended:
            raise PremiaError(f'The stage "{self.title}" has ended, so its work was given up.')
        with self._lock:
            self.done += amount


_CURRENT: ContextVar[Activity | None] = ContextVar("stage", default=None)


@dataclass(frozen=True)
class StepTitle:
    text: str
    is_brief: bool  # so that it gets no line of its own in a log


STEP_TITLES: dict[Callable[..., Any], StepTitle] = {}


def step(title: str, *, brief: bool = False) -> Callable[[F], F]:
    """Gives a step or a job the title under which the terminal and Prefect show it."""

    def register(body: F) -> F:
        STEP_TITLES[body] = StepTitle(title, brief)
        return body

    return register


def announce(doing: str) -> None:
    """Reports a stage that lasts until the next."""
    _log(Activity(doing), is_detail=_CURRENT.get() is not None)


@contextmanager
def stage(
    title: str, total: int | None = None, unit: str = "rows", *, brief: bool = False
) -> Generator[Activity]:
    """Reports a stage while it lasts. A `brief` or nested stage gets no line in a log."""
    outer, own = _CURRENT.get(), Activity(title, total, unit)
    _log(own, is_detail=brief or outer is not None)
    token = _CURRENT.set(own)
    try:
        yield own
    finally:
        own.has_ended = True
        _CURRENT.reset(token)
    if outer:
        _log(outer, is_detail=True)


def advance(amount: int) -> None:
    """Counts work towards the stage that this thread or its Prefect task was started in, if any."""
    if current := _CURRENT.get():
        current.advance(amount)


def _log(current: Activity, is_detail: bool) -> None:
    level = logging.DEBUG if is_detail else logging.INFO
    LOG.log(level, "%s", current.title, extra={"stage": current})
