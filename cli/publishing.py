"""The commands that make a version, and that decide which version is in force."""

from datetime import datetime
from typing import Annotated

import typer

from .. import flows
from .calls import (
    Actor,
    Answer,
    Call,
    Document,
    Files,
    Reason,
    RecordDate,
    exit_status_of,
)
from .terminal import bullets, say
from .versions import run_screen, schedule_table, signature

Number = Annotated[int, typer.Argument(metavar="V", help="The version.")]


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
    from ..flows.runtime.startup import check_before_loading, prefect_ready

    day, recorded = valuation_date and valuation_date.date(), record_date and record_date.date()
    with prefect_ready(lambda: check_before_loading(*call.place, files or (), None, recorded, day)):
        result = flows.reprice(
            *call.place, [*map(str, files or ())], valuation_date=day, record_date=recorded
        )
    summary = flows.show(result["version"], workspace=call.workspace)
    return Answer(
        result, lambda result: run_screen(result, summary, call.workspace), exit_status_of(result)
    )


def approve(
    call: Call,
    version: Number,
    reason: Reason,
    actor: Actor = None,
    applies_from: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Apply it to cover that starts on this day or later."),
    ] = None,
    replace_newer: Annotated[
        bool, typer.Option("--replace-newer", help="Approve even if a newer version is in force.")
    ] = False,
) -> Answer:
    """Put a held version into force."""
    done = flows.approve(
        version,
        reason,
        applies_from=applies_from,
        replace_newer=replace_newer,
        by=actor,
        workspace=call.workspace,
        config=call.config,
    )
    return Answer(done, _decision_screen, exit_status_of(done))


def reject(call: Call, version: Number, reason: Reason, actor: Actor = None) -> Answer:
    """Reject a held version, so that it can never go into force."""
    done = flows.reject(version, reason, by=actor, workspace=call.workspace, config=call.config)
    return Answer(done, _decision_screen, exit_status_of(done))


def rollback(call: Call, version: Number, reason: Reason, actor: Actor = None) -> Answer:
    """Put an earlier published version back into force."""
    done = flows.rollback(version, reason, by=actor, workspace=call.workspace, config=call.config)
    return Answer(done, _decision_screen, exit_status_of(done))


def _decision_screen(done: Document) -> None:
    in_force = f"Version {done['in_force']}" if done["in_force"] else "No version"
    if done["action"] != "rolled_back":
        say(f"Version {done['version']} is {done['action']} by {signature(done)}.")
    say(f"{in_force} is in force.", "bold")
    if done["action"] != "rejected":
        schedule_table(done["schedule"])
    bullets("Warnings", done["warnings"], "yellow")
