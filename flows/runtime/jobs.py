"""The `job` decorator: a flow that finds its own server, and whose final state names what it did.

A held or refused run is then no plain success in Prefect.
"""

from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from contextvars import ContextVar
from functools import wraps
from inspect import signature
from pathlib import Path
from traceback import format_tb
from typing import Any, ParamSpec, cast

from prefect import Flow, get_run_logger, settings
from prefect.client.schemas.objects import FlowRun, State
from prefect.context import FlowRunContext
from prefect.states import Completed, Failed

from ...core.errors import DataError, PremiaError
from ...core.progress import LOG
from ...core.sources import KINDS
from ...sql.storage import problems
from ...sql.storage.workspace import Workspace
from ...tasks.config import load_config
from ...tasks.load.inbox import Request, find_files
from ...tasks.load.validation.expectations import preload
from .. import Result
from .after_run import Run
from .artifacts import emit
from .failures import redact, redact_error
from .startup import await_server, gc_paused, server_fault, temporary_prefect
from .steps import TRANSIENT_ERRORS

P = ParamSpec("P")

_STATE_NAMES = {"held": "Held", "unchanged": "Unchanged", "alert": "Alert"}
_NO_TELEMETRY: dict[Any, bool] = {settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False}
# How the body of the flow being called has ended, whatever Prefect then makes of it.
_ENDING: ContextVar[list[Result | Exception]] = ContextVar("ending")


class Job(Flow[P, Any]):
    def __call__(self, *positional: P.args, **named: P.kwargs) -> Result:  # pyright: ignore[reportIncompatibleMethodOverride]
        """A script that names no server gets the same temporary one as the command."""
        server = nullcontext() if settings.PREFECT_API_URL.value() else temporary_prefect()
        with server, settings.temporary_settings(_NO_TELEMETRY):
            await_server(lambda: _preload_validation(_arguments(self.fn, positional, named)))
            token = _ENDING.set(ending := [])
            try:
                return cast(Result, super().__call__(*positional, **named))
            except Exception as caught:
                fault = caught
            finally:
                _ENDING.reset(token)
        if not ending:
            raise server_fault(fault) or fault
        if isinstance(ending[-1], Exception):
            raise ending[-1]
        LOG.warning("The work is done, but Prefect did not record its end.")
        return ending[-1]

    def serialize_parameters(self, parameters: dict[str, Any]) -> dict[str, Any]:
        """What Prefect's server is told of a call. It never gets a DataFrame's rows."""
        rows = {kind: f"<{kind}>" for kind in KINDS if parameters.get(kind) is not None}
        return super().serialize_parameters(parameters | rows)


def job(name: str, title: str) -> Callable[[Callable[P, Result]], Job[P]]:
    """Makes a flow of a function. In Prefect's UI the flow is `name`, and each run is `title`."""

    def decorate(body: Callable[P, Result]) -> Job[P]:
        @wraps(body)
        def run(*positional: P.args, **named: P.kwargs) -> Any:
            this = _this_run(name, title, _arguments(body, positional, named))
            try:
                ending = body(*positional, **named)
            except Exception as fault:
                ending = fault
            _note_ending(ending)
            # Outside the handler, lest a fault in alerting be logged with this one as its context.
            return _failed(this, ending) if isinstance(ending, Exception) else _done(this, ending)

        return Job(run, name=name, flow_run_name=title, persist_result=False)

    return decorate


def _note_ending(ending: Result | Exception) -> None:
    """A function of its own, since the flow is pickled for Dask with every global that it names."""
    _ENDING.get([]).append(ending)


def is_deployed() -> bool:
    """Whether a schedule or Prefect's UI started this run, so that nobody sees its output."""
    return _deployed_run() is not None


def _deployed_run() -> FlowRun | None:
    context = FlowRunContext.get()
    flow_run = context.flow_run if context else None
    return flow_run if flow_run and flow_run.deployment_id else None


def _this_run(flow: str, title: str, given: Mapping[str, Any]) -> Run:
    name, deployed = flow.removeprefix("premia-"), _deployed_run()
    if name == "ingest" and (given["settled_only"] or deployed):
        name = "watch"
    place = Workspace(Path(given["workspace"])), given.get("config")
    if deployed:
        return Run(name, title, *place, deployed.deployment_id, deployed.parameters)
    return Run(name, title, *place)


def _arguments(
    body: Callable[..., Any], positional: tuple[Any, ...], named: Mapping[str, Any]
) -> Mapping[str, Any]:
    """A call's arguments by name, with defaults, and without Prefect's such as `return_state`."""
    shape = signature(body)
    given = shape.bind(*positional, **{n: v for n, v in named.items() if n in shape.parameters})
    given.apply_defaults()
    return given.arguments


def _preload_validation(arguments: Mapping[str, Any]) -> None:
    """Imports Great Expectations while the server starts, if a file is likely to be validated."""
    with suppress(PremiaError, OSError):  # the flow will meet the same fault, and report it
        if "files" in arguments and (arguments["files"] or _has_new_files(arguments)):
            with gc_paused():
                preload()


def _has_new_files(arguments: Mapping[str, Any]) -> bool:
    """A guess by the clock: hashing would take longer than a wrong guess costs."""
    workspace = Workspace(Path(arguments["workspace"]))
    if not workspace.exists():
        return True
    written = workspace.warehouse_file.stat().st_mtime
    found = find_files(load_config(arguments["config"]), Request())
    return any(path.stat().st_ctime > written for path, _ in found)


def _done(run: Run, result: Result) -> State[Any]:
    is_news = result.get("status") in ("published", "held", "loaded")
    unsent = run.succeeded(result.get("warnings", []) if is_news else [])
    result.get("warnings", []).extend(unsent)
    name = _STATE_NAMES.get(result.get("status", ""), "Completed")
    if result.get("hand_off_failed"):  # not Failed: the watch retries it, without pricing again
        name = "NotHandedOff"
    message = " ".join([*_summary(result), *map(redact, unsent)])
    return Completed(name=name, message=message, data=result)


def _summary(result: Result) -> list[str]:
    """What the run did, which is nothing for most watches."""
    lines = []
    if files := [row["file"] for row in result.get("deliveries", [])]:
        lines.append(f"Loaded {', '.join(files) if len(files) <= 4 else f'{len(files)} files'}.")
    if result.get("status") in ("published", "held"):
        lines += [f"Version {result['version']} is {result['status']}.", *result["reasons"]]
    if result.get("status") == "unchanged" and "version" in result:
        lines.append(f"Nothing has changed since version {result['version']}.")
    if result.get("hand_off_failed"):
        lines.append("The version in force is not handed off. `premia status` says why.")
    if "head" in result:
        lines.append(f"The history is intact. Its head is {result['head']}.")
    return lines + [alert["message"] for alert in result.get("alerts", [])]


def _failed(run: Run, fault: Exception) -> State[Any]:
    message = " ".join([redact_error(fault), *getattr(fault, "__notes__", ())])
    if not isinstance(fault, PremiaError):
        get_run_logger().error("%s\n%s", message, "".join(format_tb(fault.__traceback__)))
    raised = run.failed(fault)
    own = [p for p in problems.read(run.workspace).problems if run.job in p.owners]
    is_told = any(problem.is_alert for problem in own)
    if run.job == "watch" and isinstance(fault, TRANSIENT_ERRORS) and not is_told:
        return Completed(name="Postponed", message=message, data={"status": "postponed"})
    if any(problem.check == "bad_settings" for problem in own):
        message = own[0].message  # whole, since it quotes the settings and no delivery
    refused = isinstance(fault, DataError)
    if refused and (raised or not run.is_unattended):
        emit(run.workspace, "refused", reason=message)
    # A deployment's process logs whatever the flow raises.
    error = PremiaError(message) if run.deployment else fault
    return Failed(name="Refused" if refused else "Failed", message=message, data=error)
