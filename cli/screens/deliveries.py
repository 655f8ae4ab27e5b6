"""Screens about deliveries."""

from collections.abc import Sequence

from ...core.text import counted
from ..calls import Document
from ..terminal import bullets, say, table

_FATES = ("rows_read", "kept", "filtered", "superseded", "nil", "quarantined")
_ALWAYS_SHOWN = ("rows_read", "kept", "quarantined")
_MOST_LISTED = 6


def rows_table(deliveries: Sequence[Document]) -> None:
    """By file, or by kind where there are many."""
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


def ingest_screen(result: Document) -> None:
    count = len(result["deliveries"])
    say(f"Loaded {counted(count, 'file')}." if count else "unchanged: no new file.", "bold")
    rows_table(result["deliveries"])
    bullets("Warnings", result["warnings"], "yellow")
