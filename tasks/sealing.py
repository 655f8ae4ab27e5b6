"""Makes a Prefect task of a function, and keeps its values and faults from Prefect's eyes."""

from collections.abc import Callable
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State

from ..core.errors import BusyError, StillWritingError
from .discretion import discreet

PASSING = (BusyError, StillWritingError)

_RETRY_DELAYS = [2.0, 10.0]


class Sealed:
    """Prefect searches a task's arguments and result for futures, array by array. Not this."""

    def __init__(self, value: Any) -> None:
        self.value = value


class SealedError(Exception):
    """Prefect logs and stores what a task raises, and the real fault may quote a file."""

    fault: Exception


def as_task(body: Callable[..., Any], name: str) -> Task[[Sealed], Sealed]:
    return Task(
        _Call(body),
        name=name,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_DELAYS),
        retry_delay_seconds=_RETRY_DELAYS,
        retry_condition_fn=_may_pass,
    )


def unseal(outcome: Callable[[], Sealed]) -> Any:
    """The task's value, or its real fault."""
    try:
        return outcome().value
    except SealedError as sealed:
        fault = sealed.fault
    raise fault


class _Call:
    def __init__(self, body: Callable[..., Any]) -> None:
        self.body, self.__doc__ = body, body.__doc__

    def __call__(self, arguments: Sealed) -> Sealed:
        positional, named = arguments.value
        try:
            return Sealed(self.body(*positional, **named))
        except Exception as fault:
            if not isinstance(fault.__cause__, Exception | None):
                raise fault.__cause__ from None  # DuckDB turns Ctrl-C into an error
            sealed = SealedError(discreet(fault))
            sealed.fault = fault
        raise sealed  # out here it has no context for a traceback to show


def _may_pass(task: object, run: object, state: State[Any]) -> bool:
    """Bad data or settings would fail again in just the same way."""
    return isinstance(state.data, SealedError) and isinstance(state.data.fault, PASSING)
