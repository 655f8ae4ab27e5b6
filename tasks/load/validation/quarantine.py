"""Accounts for every row of a file: the quarantine, the counts, and the sender's control totals."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ....core.arrays import Ints
from ....core.errors import DataError, SettingsError
from ....core.sources import ControlTotals, Kind
from ....sql.storage.staged import QUARANTINE_SCHEMA, Check
from ..columns.column_formats import ColumnFormats
from ..columns.data_rows import KeepFilter
from ..columns.layout import Layout
from ..formats.cells import quoted
from ..formats.table import Batch, Shape, Table

REPEATED = "repeated_claim"  # the one rule whose rows lose no claim

_LISTED = 3  # lines for each rule, in a refusal
_SUMMED = {"exposures": "exposure", "claims": "amount", "totals": "claim_count"}


class Quarantine:
    """Writes the rows that break a rule, and counts them by rule."""

    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer = writer
        self.faults: dict[str, str] = {}
        self._examples: dict[str, tuple[list[int], str]] = {}
        self.failures: Counter[str] = Counter()

    def expect(self, rule: str, fault: str) -> None:
        """Notes a rule that is applied, so that it is reported even if no row breaks it."""
        self.faults[rule] = fault

    def add(
        self, rule: str, lines: Ints, causes: pa.Array, text: pa.Array, facts: dict[str, pa.Array]
    ) -> None:
        """`facts` are the amount and the ids, as far as the rows have them."""
        if not len(lines):
            return
        columns = [pa.array(lines), pa.repeat(rule, len(lines)), causes, text]
        columns += [facts.get(name, pa.nulls(len(lines))) for name in QUARANTINE_SCHEMA.names[4:]]
        self._writer.write_batch(pa.record_batch(columns, schema=QUARANTINE_SCHEMA))
        self.failures[rule] += len(lines)
        first, _ = self._examples.setdefault(rule, ([], causes[0].as_py()))
        first += lines[: _LISTED - len(first)].tolist()

    def checks(self) -> list[Check]:
        return [
            Check("rows", rule, not count, count, f"{_rows(count)} where {fault}.")
            for rule, fault in self.faults.items()
            for count in [self.failures[rule]]
        ]

    def refusal(self, table: Table, bad: int, judged: int, limit: float) -> DataError:
        listed = []
        for rule, count in self.failures.most_common(_LISTED + 2):
            lines, cause = self._examples[rule]
            later = f" (next: {', '.join(map(str, lines[1:]))})" if lines[1:] else ""
            place = f"{table.unit.title()} {lines[0]}"
            if table.part_at(lines[0]) is not table:
                place, later = table.place(lines[0]), ""
            listed.append(f"  {rule}, {_rows(count)}. {place}: {cause}{later}")
        if any(rule.endswith("_date_readable") for rule in self.failures):
            listed.append('For dates in another form, set date_format, such as "%d%m%Y" or "sas".')
        share = f"{bad:,} of {judged:,} rows ({bad / judged:.1%}) are unreadable or invalid"
        if bad / judged > limit:
            share += f", and the limit is {limit * 100:g}%"
        return DataError(
            "\n".join(
                [
                    f"{table.name}: {share}.",
                    *listed,
                    "Mend these rows or the settings that read them"
                    + (", or raise max_quarantined under [gates]." if bad < judged else "."),
                ]
            )
        )


def _rows(count: int) -> str:
    return {0: "No rows", 1: "1 row"}.get(count, f"{count:,} rows")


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


def check_control_totals(
    stated: ControlTotals,
    table: Table,
    layout: Layout,
    formats: ColumnFormats,
    batches: Iterable[Batch],
) -> Check:
    """Compares the sender's totals with the file as sent: before `keep`, the rules and units."""
    name = _SUMMED[layout.kind]
    summed = layout.among([name]) or layout.among(["paid", "outstanding"])
    where = f"control_totals under [{layout.kind}] in premia.toml"
    if stated.sum is not None and not summed:
        raise SettingsError(f"{table.name}: it has no {name} to add up. Remove sum from {where}.")
    rows, total = 0, 0.0
    for batch in batches:
        is_data = batch.shapes != Shape.NOT_DATA
        rows += int(is_data.sum())
        for at in summed.values():
            total += np.nansum(formats.read_numbers(at, batch.cells[at]).values[is_data])
    faults = []
    if stated.rows not in (None, rows):
        faults.append(f"it has {rows:,} rows, not {stated.rows:,}")
    if stated.sum is not None and not np.isclose(total, stated.sum, rtol=1e-12, atol=0.005):
        faults.append(f"the sum of {' and '.join(summed)} is {total:,.2f}, not {stated.sum:,.2f}")
    if faults:
        raise DataError(
            f"{table.name}: {', and '.join(faults)}. Ask for the file to be sent again, or "
            f"correct {where}."
        )
    return Check("delivery", "control_totals", True, 0, "The file agrees with its control totals.")
