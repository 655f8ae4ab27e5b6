"""Counts a file's rows, and refuses the file when too few of them are good."""

from dataclasses import dataclass

from ...core.errors import DataError
from ...core.sources import Kind
from ...sql.storage.staged import Check
from ..files.cells import quoted
from ..files.keep import KeepFilter
from ..files.table import Table
from .duplicates import REPEATED
from .quarantine import Quarantine


@dataclass
class RowCounts:
    read: int = 0
    kept: int = 0
    quarantined: int = 0  # the rest are filtered

    @property
    def judged(self) -> int:
        return self.kept + self.quarantined


def no_rows_error(table: Table, kind: Kind, keep: KeepFilter) -> DataError:
    nil = ' If a period had no claims, name it with period = "2024Q1" under [claims].'
    nil = nil if kind == "claims" else ""
    found = [
        f"{name} has {', '.join(map(quoted, list(values)[:8]))}"
        for name, values in keep.dropped.items()
        if values
    ]
    if found:
        return DataError(
            f"{table.name}: keep leaves no rows, since {'; '.join(found)}. "
            f"Correct keep under [{kind}] in premia.toml.{nil}"
        )
    return DataError(
        f"{table.name}: the file is empty, with a header and no rows. "
        f"Ask for it to be sent again.{nil}"
    )


def check_quarantined_share(
    table: Table, counts: RowCounts, quarantine: Quarantine, limit: float
) -> Check:
    # Nothing is lost with an exact repeat, so it does not count against the file.
    bad = counts.quarantined - quarantine.failures[REPEATED]
    if bad and (bad / counts.judged > limit or not counts.kept):
        raise quarantine.refusal(table, bad, counts.judged, limit)
    if repeats := quarantine.failures[REPEATED]:
        table.warnings.append(
            f"{table.name}: rows that repeat an earlier claim exactly were quarantined: "
            f"{repeats:,}. If they are separate claims, give each its own claim id."
        )
    detail = f"{bad:,} of {counts.judged:,} rows are unreadable or invalid."
    return Check("delivery", "max_quarantined", True, 0, detail)


def total_row_error(table: Table) -> DataError:
    return DataError(
        f"{table.name}: the last amount is the sum of all the others, so its row seems to be "
        'a total and not a claim. Remove the row, or write "Total" in its first cell.'
    )
