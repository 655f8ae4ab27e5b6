"""Screens about deliveries."""

from collections.abc import Sequence

from ..calls import Document
from ..terminal import bullets, say, table

_FATES = ("rows_read", "kept", "filtered", "superseded", "nil", "quarantined")
_COLUMNS = [">read", ">kept", ">filtered", ">superseded", ">nil", ">quarantined"]
_MOST_LISTED = 6


def rows_table(deliveries: Sequence[Document]) -> None:
    """By file, or by kind where there are many."""
    groups: dict[str, list[Document]] = {}
    for row in deliveries:
        few = len(deliveries) <= _MOST_LISTED
        groups.setdefault(f"{row['delivery']} {row['file']}" if few else row["kind"], []).append(
            row
        )
    table(
        "Rows",
        ["delivery", *_COLUMNS],
        (
            [name if len(rows) == 1 else f"{name}, {len(rows)} files"]
            + [sum(row[fate] for row in rows) for fate in _FATES]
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

    rows = ([str(row["delivery"]), name(row), *(row[f] for f in _FATES)] for row in deliveries)
    table("Deliveries", [">#", "file", *_COLUMNS], rows)


def ingest_screen(result: Document) -> None:
    count = len(result["deliveries"])
    say(f"Loaded {count} file{'s' * (count > 1)}." if count else "unchanged: no new file.", "bold")
    rows_table(result["deliveries"])
    bullets("Warnings", result["warnings"], "yellow")


def status_screen(status: Document) -> None:
    in_force = status["in_force"]
    say(f"Version {in_force} is in force." if in_force else "No version is in force.", "bold")
    for version in status["held"]:
        say(f"Version {version} is held. `premia show {version}` says why.", "yellow")
    if status["new_data"]:
        say("The deliveries have changed since the last version. `premia run` prices them.")
    bullets("Alerts at the last check", (row["message"] for row in status["alerts"]), "yellow")
    every_delivery(status["deliveries"])
