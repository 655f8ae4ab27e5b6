"""How a flow run ends in Prefect, so that a held or refused one is no plain success."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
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
from .artifacts import emit
from .failures import AuditError, failure_alert, raise_once
from .redaction import discreet, unquoted
from .startup import await_server, throwaway_prefect
from .warming import warm_up
from .wrapping import PASSING

P = ParamSpec("P")
Result = dict[str, Any]  # the same document as the command prints with --json

_NAMED_ENDINGS = {"held": "Held", "unchanged": "Unchanged", "alert": "Alert"}
_NO_TELEMETRY: dict[Any, bool] = {settings.PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: False}


class Job(Flow[P, Any]):
    def __call__(self, *positional: P.args, **named: P.kwargs) -> Result:  # pyright: ignore[reportIncompatibleMethodOverride]
        """A script that names no server gets the same temporary one as the command."""
        server = nullcontext() if settings.PREFECT_API_URL.value() else throwaway_prefect()
        with server, settings.temporary_settings(_NO_TELEMETRY):
            await_server(lambda: warm_up(_arguments(self.fn, positional, named)))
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


def _completed(result: Result) -> State[Any]:
    ending = _NAMED_ENDINGS.get(result.get("status", ""), "Completed")
    return Completed(name=ending, message=" ".join(_news(result)), data=result)


def _news(result: Result) -> list[str]:
    """What the run did, which is nothing for most watches."""
    news = []
    if files := [row["file"] for row in result.get("deliveries", [])]:
        news.append(f"Loaded {', '.join(files) if len(files) <= 4 else f'{len(files)} files'}.")
    if result.get("status") in ("published", "held"):
        news += [f"Version {result['version']} is {result['status']}.", *result["reasons"]]
    if result.get("status") == "unchanged" and "version" in result:
        news.append(f"Nothing has changed since version {result['version']}.")
    if "head" in result:
        news.append(f"The history is intact. Its head is {result['head']}.")
    news += [alert["message"] for alert in result.get("alerts", [])]
    return news + [unquoted(w) for w in result.get("warnings", []) if "monitor.webhook" in w]


def _failed(title: str, fault: Exception, given: Mapping[str, Any]) -> State[Any]:
    workspace, message = Workspace(Path(given["workspace"])), discreet(fault)
    if not isinstance(fault, PremiaError):
        get_run_logger().error("%s\n%s", message, "".join(format_tb(fault.__traceback__)))
    deployed, watching = deployment.id is not None, given.get("settled_only", False)
    if watching and isinstance(fault, PASSING):
        return Completed(name="Postponed", message=message, data={"status": "postponed"})
    is_news = True
    if deployed or watching or isinstance(fault, AuditError):
        config = _config(given.get("config"))
        alert = failure_alert(title, fault, config)
        is_news = raise_once(workspace, config, alert, frequent=watching)
    refused = isinstance(fault, DataError)
    if refused and is_news:
        emit(workspace, "refused", reason=message)
    # A deployment's process logs whatever the flow raises.
    raised = PremiaError(message) if deployed else fault
    return Failed(name="Refused" if refused else "Failed", message=message, data=raised)


def _config(file: str | Path | None) -> Config:
    try:
        return load_config(file)
    except SettingsError:
        return Config(Settings(), None)
