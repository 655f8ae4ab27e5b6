"""How a flow run ends in Prefect, so that a held or refused one is no plain success."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from pathlib import Path
from typing import Any, ParamSpec, cast

from prefect import Flow, flow
from prefect.states import Completed, Failed

from ..core.errors import DataError
from ..sql.workspace import Workspace
from ..tasks.artifacts import emit

P = ParamSpec("P")
Result = dict[str, Any]  # the same document as the command prints with --json

_NAMED_ENDINGS = {"held": "Held", "unchanged": "Unchanged", "alert": "Alert"}


def job(name: str, title: str) -> Callable[[Callable[P, Result]], Flow[P, Result]]:
    def decorate(body: Callable[P, Result]) -> Flow[P, Result]:
        def workspace_of(*positional: P.args, **named: P.kwargs) -> Workspace:
            given = signature(body).bind(*positional, **named)
            given.apply_defaults()
            return Workspace(Path(given.arguments["workspace"]))

        @wraps(body)
        def run(*positional: P.args, **named: P.kwargs) -> Any:
            try:
                result = body(*positional, **named)
            except DataError as fault:
                emit(workspace_of(*positional, **named), "refused", reason=_place(fault))
                return Failed(name="Refused", message=_place(fault), data=fault)
            ending = _NAMED_ENDINGS.get(result.get("status", ""), "Completed")
            return Completed(name=ending, message=" ".join(result.get("reasons", [])), data=result)

        made = flow(name=name, flow_run_name=title, persist_result=False)(run)
        return cast(Flow[P, Result], made)

    return decorate


def _place(fault: DataError) -> str:
    """The lines after the first may quote the file."""
    return str(fault).splitlines()[0]
