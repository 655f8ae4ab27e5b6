"""What every command shares: three options, one JSON document, and errors without tracebacks."""

import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, datetime
from inspect import Parameter, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..core.errors import DataError, PremiaError, SettingsError
from ..core.text import printable
from .terminal import complain, emit, progress, warn

Document = dict[str, Any]
_WHICH_VERSION = "The version; by default, the one in force."
Version = Annotated[int | None, typer.Option("--version", metavar="V", help=_WHICH_VERSION)]
VersionArgument = Annotated[int | None, typer.Argument(metavar="V", help=_WHICH_VERSION)]
Seed = Annotated[int, typer.Option(metavar="N", help="The same seed gives the same draws.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Also print the workings.")]
AsOf = Annotated[
    str | None,
    typer.Option(
        metavar="DATE", help="Use the version in force at this time, or at this day's end (UTC)."
    ),
]
CoverStarts = Annotated[
    str | None,
    typer.Option(metavar="DATE", help="Use the version that prices cover starting on this day."),
]
Segment = Annotated[
    str | None, typer.Option(metavar="NAME", help="The segment; by default, the whole book.")
]
Files = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE", help="By default, every new file that the settings match."),
]
RecordDate = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d"],
        metavar="DATE",
        help="The day on which the new files were extracted, if their rows do not say.",
    ),
]
Reason = Annotated[
    str, typer.Option(metavar="TEXT", help="Why. It is kept for good: name no customer.")
]
Actor = Annotated[
    str | None,
    typer.Option("--by", metavar="NAME", help="Who decides. Your login is recorded too."),
]

_HELD = 4
_INTERRUPTED = 130
_SHARED = {
    "workspace": (
        Annotated[
            Path | None,
            typer.Option(metavar="DIR", help="The workspace; ./premia-workspace by default."),
        ],
        None,
    ),
    "config": (
        Annotated[
            Path | None,
            typer.Option(metavar="FILE", help="The settings; ./premia.toml by default."),
        ],
        None,
    ),
    "as_json": (Annotated[bool, typer.Option("--json", help="Print the result as JSON.")], False),
}


@dataclass(frozen=True)
class Call:
    """The three options that every command takes."""

    folder: Path | None
    config: Path | None
    as_json: bool

    @property
    def workspace(self) -> Path:
        from ..sql.storage.workspace import DEFAULT_FOLDER

        return self.folder or DEFAULT_FOLDER

    @property
    def place(self) -> tuple[str, str | None]:
        """The workspace and the settings, as the text that Prefect records of a flow's run."""
        return str(self.workspace), self.config and str(self.config)


@dataclass(frozen=True)
class Answer:
    """A command's JSON, and the screen that prints it for people."""

    document: Document
    screen: Callable[[Document], None]
    exit_status: int = 0


def exit_status_of(document: Document) -> int:
    """A failed hand-off outranks a held version, since a script may pass over the latter."""
    if document["hand_off_failed"]:
        return PremiaError.exit_status
    return _HELD if document.get("status") == "held" else 0


def register(app: typer.Typer, command: Callable[..., Answer], panel: str) -> None:
    """Typer sees the command's own parameters, with the shared options in place of its Call."""

    def run(workspace: Path | None, config: Path | None, as_json: bool, **own: Any) -> None:
        raise typer.Exit(_carry_out(command, Call(workspace, config, as_json), own))

    shared = [
        Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)
        for name, (annotation, default) in _SHARED.items()
    ]
    parameters = [*list(signature(command).parameters.values())[1:], *shared]
    run.__signature__ = signature(run).replace(parameters=parameters)  # pyright: ignore[reportFunctionMemberAccess]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(command.__name__, cls=Command, help=command.__doc__, rich_help_panel=panel)(run)


def _carry_out(command: Callable[..., Answer], call: Call, own: Mapping[str, Any]) -> int:
    try:
        _refuse_undecoded(own)
        with progress():
            answer = command(call, **own)
        _tell(call, answer)
    except KeyboardInterrupt:
        return _fail(call, "Interrupted. Nothing is half written.", _INTERRUPTED)
    except Exception as fault:
        if os.environ.get("PREMIA_DEBUG"):
            raise
        message = " ".join([_explain(fault), *getattr(fault, "__notes__", ())])
        return _fail(call, message, getattr(fault, "exit_status", 1))
    return answer.exit_status


def _refuse_undecoded(own: Mapping[str, Any]) -> None:
    """Python passes on bytes that are not UTF-8 as surrogates, which the warehouse cannot hold."""
    for value in own.values():
        if isinstance(value, str) and value != printable(value):
            raise SettingsError(f'"{value}" is not UTF-8. Set your terminal to UTF-8.')


def _tell(call: Call, answer: Answer) -> None:
    if call.config and not call.config.is_file():  # a command that reads it has refused by now
        warn(f"--config {call.config} is no file. This command needs no settings, and went on.")
    if call.as_json:
        emit(json_of(answer.document))
    else:
        answer.screen(answer.document)


def _explain(fault: Exception) -> str:
    if isinstance(fault, PremiaError):
        return str(fault)
    if isinstance(fault, OSError):
        place = f"{fault.filename}: " if fault.filename else ""
        return (
            f"{place}{fault.strerror or fault}. Check the path, its permissions and the disk's "
            "free space, then try again. Nothing is half written."
        )
    return (
        f"premia itself failed ({type(fault).__name__}: {fault}). Nothing is half written. "
        "If `premia verify` finds the workspace sound, run it again with PREMIA_DEBUG=1 for a "
        "traceback to report."
    )


def _fail(call: Call, message: str, exit_status: int) -> int:
    complain(message)
    if call.as_json:
        status = "refused" if exit_status == DataError.exit_status else "failed"
        emit(json_of({"status": status, "error": message}))
    return exit_status


def json_of(document: Document) -> str:
    return json.dumps(_as_json(document), indent=2, allow_nan=False)


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(name): _as_json(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, date):
        return value.isoformat() + ("Z" if isinstance(value, datetime) else "")
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


class Command(TyperCommand):
    """Help without Python's types, which Typer would print as `--json <bool>`."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """`DIR` where Typer has `{DIR}`."""
        return [piece.strip("{}") for piece in super().collect_usage_pieces(ctx)]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _hide_types(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _hide_types(parameters: list[Any]) -> None:
    """A flag takes no value, and an argument is known by its name."""
    for parameter in parameters:
        if parameter.param_type_name == "argument":
            parameter.display_type_rich = lambda ctx: None  # Typer has no setting for this
        elif parameter.is_flag:
            parameter.metavar = ""
