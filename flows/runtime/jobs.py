"""The `job` decorator: a flow that finds its own server, and whose final state names what it did.

A held or refused run is then no plain success in Prefect.
"""

from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from functools import wraps
from inspect import signature
from pathlib import Path
from traceback import format_tb
from typing import Any, ParamSpec, cast

from prefect import Flow, get_run_logger, settings
from prefect.client.schemas.objects import State
from prefect.runtime import deployment
from prefect.states import Completed, Failed

from ...core.errors import DataError, PremiaError, SettingsError
from ...core.settings import Settings
from ...sql.storage.workspace import Workspace
from ...tasks.files.config import Config, load_config
from ...tasks.files.inbox import Request, find_files
from ...tasks.validation.engine import preload
from .artifacts import emit
from .failures import AuditError, failure_alert, raise_once
from .redaction import redact, redact_error
from .startup import await_server, gc_paused, temporary_prefect
from .task_wrapper import TRANSIENT_ERRORS

P = ParamSpec("P")
Result = dict[str, Any]  # the same document as the command prints with --json

_STATE_NAMES = {"held": "Held", "unchanged": "Unchanged", "alert": "Alert"}
_NO_TELEMETRY: dict[Any, bool] = {settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False}


class Job(Flow[P, Any]):
    def __call__(self, *positional: P.args, **named: P.kwargs) -> Result:  # pyright: ignore[reportIncompatibleMethodOverride]
        """A script that names no server gets the same temporary one as the command."""
        server = nullcontext() if settings.PREFECT_API_URL.value() else temporary_prefect()
        with server, settings.temporary_settings(_NO_TELEMETRY):
            await_server(lambda: _preload_validation(_arguments(self.fn, positional, named)))
            return cast(Result, super().__call__(*positional, **named))


def job(name: str, title: str) -> Callable[[Callable[P, Result]], Job[P]]:
    def decorate(body: Callable[P, Result]) -> Job[P]:
        @wraps(body)
        def run(*positional: P.args, **named: P.kwargs) -> Any:
            try:
                return _completed(body(*positional, **named))
            except Exception as caught:
                fault = caught
            # Outside the handler, lest a fault in alerting be logged with this one as its context.
            return _failed(title, fault, _arguments(body, positional, named))

        return Job(run, name=name, flow_run_name=title, persist_result=False)

    return decorate


def _arguments(
    body: Callable[..., Any], positional: tuple[Any, ...], named: Mapping[str, Any]
) -> Mapping[str, Any]:
    """By name, with the defaults, and without Prefect's own, such as `return_state`."""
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


def _completed(result: Result) -> State[Any]:
    ending = _STATE_NAMES.get(result.get("status", ""), "Completed")
    return Completed(name=ending, message=" ".join(_summary(result)), data=result)


def _summary(result: Result) -> list[str]:
    """What the run did, which is nothing for most watches."""
    lines = []
    if files := [row["file"] for row in result.get("deliveries", [])]:
        lines.append(f"Loaded {', '.join(files) if len(files) <= 4 else f'{len(files)} files'}.")
    if result.get("status") in ("published", "held"):
        lines += [f"Version {result['version']} is {result['status']}.", *result["reasons"]]
    if result.get("status") == "unchanged" and "version" in result:
        lines.append(f"Nothing has changed since version {result['version']}.")
    if "head" in result:
        lines.append(f"The history is intact. Its head is {result['head']}.")
    lines += [alert["message"] for alert in result.get("alerts", [])]
    return lines + [redact(w) for w in result.get("warnings", []) if "monitor.webhook" in w]


def _failed(title: str, fault: Exception, given: Mapping[str, Any]) -> State[Any]:
    workspace, message = Workspace(Path(given["workspace"])), redact_error(fault)
    if not isinstance(fault, PremiaError):
        get_run_logger().error("%s\n%s", message, "".join(format_tb(fault.__traceback__)))
    deployed, watching = deployment.id is not None, given.get("settled_only", False)
    if watching and isinstance(fault, TRANSIENT_ERRORS):
        return Completed(name="Postponed", message=message, data={"status": "postponed"})
    is_new = True
    if deployed or watching or isinstance(fault, AuditError):
        config = _config(given.get("config"))
        alert = failure_alert(title, fault, config)
        is_new = raise_once(workspace, config, alert, frequent=watching)
    refused = isinstance(fault, DataError)
    if refused and is_new:
        emit(workspace, "refused", reason=message)
    # A deployment's process logs whatever the flow raises.
    raised = PremiaError(message) if deployed else fault
    return Failed(name="Refused" if refused else "Failed", message=message, data=raised)


def _config(file: str | Path | None) -> Config:
    try:
        return load_config(file)
    except SettingsError:
        return Config(Settings(), None)
