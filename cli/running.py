"""The commands that load files and make versions."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from .calls import Answer, Call, exit_status_of
from .screens import deliveries, version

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


def run(
    call: Call,
    files: Files = None,
    valuation_date: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"],
            metavar="DATE",
            help="The last day of experience; by default, the end of the last period with claims.",
        ),
    ] = None,
    record_date: RecordDate = None,
) -> Answer:
    """Load new files, price the book, and publish or hold the new version."""
    from .. import flows
    from ..flows.runtime.startup import prefect_ready
    from ..sql.storage import clock
    from ..tasks.book.scope import refuse_future
    from ..tasks.present.view import describe

    day = valuation_date and valuation_date.date()
    refuse_future(day, clock.today())
    recorded = record_date and record_date.date()
    check_before_starting(call, files, record_date=recorded)
    with prefect_ready():
        result = flows.reprice(
            **call.flow_arguments,
            files=_names(files),
            valuation_date=day,
            record_date=recorded,
        )
    summary = describe(call.workspace, result["version"])
    return Answer(
        result,
        lambda result: version.run_screen(result, summary, call.workspace),
        exit_status_of(result),
    )


def ingest(
    call: Call,
    files: Files = None,
    kind: Annotated[
        Literal["exposures", "claims", "totals"] | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help="exposures, claims or totals, if the files' headers do not tell.",
        ),
    ] = None,
    replaces: Annotated[
        list[str] | None,
        typer.Option(metavar="DELIVERY", help="The earlier delivery that the files restate."),
    ] = None,
    allow_repeats: Annotated[
        bool,
        typer.Option("--allow-repeats", help="Load claims or movements that repeat earlier rows."),
    ] = False,
    record_date: RecordDate = None,
) -> Answer:
    """Load and validate files, without pricing."""
    from .. import flows
    from ..flows.runtime.startup import prefect_ready

    recorded = record_date and record_date.date()
    check_before_starting(call, files, kind, recorded)
    with prefect_ready():
        result = flows.ingest(
            **call.flow_arguments,
            files=_names(files),
            kind=kind,
            replaces=list(replaces or ()),
            allow_repeats=allow_repeats,
            record_date=recorded,
        )
    return Answer(result, deliveries.ingest_screen, exit_status_of(result))


def check_before_starting(
    call: Call,
    files: list[Path] | None = None,
    kind: Literal["exposures", "claims", "totals"] | None = None,
    record_date: date | None = None,
) -> None:
    """A misspelt setting or path is told at once, not after Prefect has started."""
    from ..tasks.config import load_config
    from ..tasks.load.inbox import Request, find_files, needs_fetching, refuse_no_files

    config = load_config(call.config)
    request = Request(tuple(files or ()), kind, record_date=record_date)
    found = find_files(config, request)
    if not needs_fetching(config, request):
        refuse_no_files(call.workspace, config, found)


def _names(files: list[Path] | None) -> list[str | Path]:
    return [str(file) for file in files or ()]
