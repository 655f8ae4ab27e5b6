"""Runs a step as a Prefect task, and hides its values and errors from Prefect."""

from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State

from ...core.errors import BusyError, StillWritingError, UnreachableError
from ...core.progress import STEP_TITLES, stage
from ...tasks.executors import Runner
from .failures import redact_error

TRANSIENT_ERRORS = (BusyError, StillWritingError)

_RETRIED_ERRORS = (*TRANSIENT_ERRORS, UnreachableError)
_RETRY_DELAYS = [2.0, 10.0]

P = ParamSpec("P")
R = TypeVar("R")


class HiddenValue:
    """Keeps Prefect from searching a task's arguments and result for futures, array by array."""

    def __init__(self, value: Any) -> None:
        self.value = value


class LocalValue(HiddenValue):
    """A step's arguments, pickled as nothing: Prefect sends them with each task that it starts."""

    def __reduce__(self) -> tuple[type[HiddenValue], tuple[None]]:
        return HiddenValue, (None,)


class StepError(Exception):
    """A redacted stand-in for a fault, which may quote a file: Prefect stores what tasks raise."""

    fault: Exception


def run(step: Callable[P, R], *positional: P.args, **named: P.kwargs) -> R:
    title = STEP_TITLES[step]
    with stage(title.text, brief=title.is_brief):
        return unwrap(lambda: as_task(step)(LocalValue((positional, named))))


class PrefectRunner(Runner):
    """The pipeline's runner within a flow."""

    def run(self, step: Callable[P, R], *positional: P.args, **named: P.kwargs) -> R:
        return run(step, *positional, **named)


def as_task(body: Callable[..., Any]) -> Task[[HiddenValue], HiddenValue]:
    return Task(
        _Call(body),
        name=STEP_TITLES[body].text,
        task_run_name=STEP_TITLES[body].text,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(_RETRY_DELAYS),
        retry_delay_seconds=_RETRY_DELAYS,
        retry_condition_fn=_is_transient,
    )


def unwrap(outcome: Callable[[], HiddenValue]) -> Any:
    """The task's value, or its real fault."""
    try:
        return outcome().value
    except StepError as wrapped:
        fault = wrapped.fault
    raise fault


class _Call:
    def __init__(self, body: Callable[..., Any]) -> None:
        self.body, self.__doc__ = body, body.__doc__

    def __call__(self, arguments: HiddenValue) -> HiddenValue:
        positional, named = arguments.value
        try:
            return HiddenValue(self.body(*positional, **named))
        except Exception as fault:
            if not isinstance(fault.__cause__, Exception | None):
                raise fault.__cause__ from None  # DuckDB turns Ctrl-C into an error
            wrapped = StepError(redact_error(fault))
            wrapped.fault = fault
        raise wrapped  # out here it has no context for a traceback to show


def _is_transient(task: object, run: object, state: State[Any]) -> bool:
    """Whether to try again. Bad data or settings would fail again in just the same way."""
    return isinstance(state.data, StepError) and isinstance(state.data.fault, _RETRIED_ERRORS)
