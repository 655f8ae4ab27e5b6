"""The data team's commands, which load files and keep watch, and their screens."""

from collections.abc import Sequence
from typing import Annotated, Literal

import typer

from .. import flows
from ..core.text import counted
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
from .terminal import bullets, figure, say, table, text

_FATES = ("rows_read", "kept", "filtered", "superseded", "nil", "quarantined")
_ALWAYS_SHOWN = ("rows_read", "kept", "quarantined")
_MOST_LISTED = 6


def status(
    call: Call,
    check: Annotated[
        bool, typer.Option("--check", help="Show only problems, and exit 1 if there are any.")
    ] = False,
) -> Answer:
    """Show the version in force, any problems, and the files loaded."""
    found = flows.status(call.workspace, call.config, check=check)
    if check:
        return Answer(found, _check_screen, 0 if found["ok"] else 1)
    return Answer(found, _status_screen)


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
    from ..flows.runtime.startup import check_before_loading, prefect_ready

    recorded = record_date and record_date.date()
    with prefect_ready(lambda: check_before_loading(*call.place, files or (), kind, recorded)):
        result = flows.ingest(
            *call.place,
            [*map(str, files or ())],
            kind=kind,
            replaces=list(replaces or ()),
            allow_repeats=allow_repeats,
            record_date=recorded,
        )
    return Answer(result, _ingest_screen, exit_status_of(result))


def retract(
    call: Call,
    delivery: Annotated[
        str, typer.Argument(metavar="DELIVERY", help="Its number, or its file's name.")
    ],
    reason: Reason = "no reason given",
    actor: Actor = None,
) -> Answer:
    """Withdraw a file that was loaded by mistake. Earlier versions keep its rows."""
    done = flows.retract(delivery, reason, by=actor, workspace=call.workspace)
    name = f"Delivery {done['delivery']} ({done['file']})"
    return Answer(done, lambda _: say(f"{name} is retracted. `premia run` prices without it."))


def monitor(call: Call) -> Answer:
    """Check the newest data for late files, outbreaks and other surprises."""
    from ..flows.runtime.startup import check_before_monitoring, prefect_ready

    with prefect_ready(lambda: check_before_monitoring(*call.place)):
        return Answer(flows.monitor(*call.place), _monitor_screen)


def serve(
    call: Call,
    port: Annotated[int, typer.Option(metavar="N", help="The local Prefect server's port.")] = 4200,
) -> Answer:
    """Run unattended until Ctrl-C: load new files, re-price, monitor and audit."""
    from ..deployments.serve import serve_schedules

    serve_schedules(call.workspace, call.config, port)
    return Answer({"status": "stopped"}, lambda _: say("Stopped."))


def _status_screen(status: Document) -> None:
    """What matters comes last, so that a long list of deliveries does not scroll it away."""
    if status["deliveries"]:
        every_delivery(status["deliveries"])
        say()
    in_force = status["in_force"]
    say(f"Version {in_force} is in force." if in_force else "No version is in force.", "bold")
    for version in status["held"]:
        say(f"Version {version} is held. `premia show {version}` says why.", "yellow")
    if status["new_data"]:
        say("The deliveries have changed since the last version. `premia run` prices them.")
    shown = {"held_version", *(row["check"] for row in status["alerts"])}
    others = [row["message"] for row in status["problems"] if row["check"] not in shown]
    bullets("Problems", others, "red")
    bullets("Alerts at the last check", (row["message"] for row in status["alerts"]), "yellow")


def _check_screen(status: Document) -> None:
    count = len(status["problems"])
    verdict = f"{counted(count, 'thing')} {'needs' if count == 1 else 'need'} a person."
    say(verdict if count else "Nothing needs a person.", "bold red" if count else "bold green")
    if data := status["data"]:
        say(f"The data reach {data['reaches']}, {counted(data['age_days'], 'day')} ago.")
    if version := status["version"]:
        age = counted(version["age_days"], "day")
        say(f"Version {status['in_force']} is in force, and {age} old.")
    bullets("Problems", (row["message"] for row in status["problems"]), "red")
    last = ([job, figure(time) or "never"] for job, time in status["last_success"].items())
    table("Jobs", ["job", "last success (UTC)"], last)


def _ingest_screen(result: Document) -> None:
    count = len(result["deliveries"])
    say(f"Loaded {counted(count, 'file')}." if count else "unchanged: no new file.", "bold")
    rows_table(result["deliveries"])
    bullets("Warnings", result["warnings"], "yellow")


def _monitor_screen(result: Document) -> None:
    standing, new = sum(row["alert"] for row in result["findings"]), len(result["alerts"])
    against = (
        f"version {result['version']}" if result["version"] else "no version, none being in force"
    )
    say(f"Checked against {against}. Alerts: {standing}, of which new: {new}.", "bold")
    table(
        "Findings",
        ["", "check", "finding"],
        (
            [text("ALERT", "bold yellow") if row["alert"] else "ok", row["check"], row["message"]]
            for row in result["findings"]
        ),
    )
    bullets("Warnings", result["warnings"], "yellow")


def rows_table(deliveries: Sequence[Document]) -> None:
    """What became of the rows: by file, or by kind where there are many files."""
    groups: dict[str, list[Document]] = {}
    for row in deliveries:
        few = len(deliveries) <= _MOST_LISTED
        name = f"{row['delivery']} {row['file']}" if few else row["kind"]
        groups.setdefault(name, []).append(row)
    fates = _fates(deliveries)
    table(
        "Rows",
        ["delivery", *fates.values()],
        (
            [name if len(rows) == 1 else f"{name}, {len(rows)} files"]
            + [sum(row[fate] for row in rows) for fate in fates]
            for name, rows in groups.items()
        ),
    )
    if any(row["quarantined"] for row in deliveries):
        say(" `premia export quarantine` lists the quarantined rows.", "dim")


def every_delivery(deliveries: Sequence[Document]) -> None:
    def name(row: Document) -> str:
        return row["file"] + (
            "" if row.get("status", "in_use") == "in_use" else f" ({row['status']})"
        )

    fates = _fates(deliveries)
    rows = ([str(row["delivery"]), name(row), *(row[f] for f in fates)] for row in deliveries)
    table("Deliveries", [">#", "file", *fates.values()], rows)


def _fates(deliveries: Sequence[Document]) -> dict[str, str]:
    """What became of rows, each with its column's name. Columns of zeros would crowd the files."""
    return {
        fate: ">" + fate.removeprefix("rows_")
        for fate in _FATES
        if fate in _ALWAYS_SHOWN or any(row[fate] for row in deliveries)
    }
