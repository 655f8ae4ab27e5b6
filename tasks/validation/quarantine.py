"""Collects the rows that broke a rule, and says why when there are too many."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.arrays import Ints
from ...core.arrow import pc
from ...core.errors import DataError
from ...sql.storage.staged import QUARANTINE_SCHEMA, Check
from ..files.cells import STORED, joined, trimmed
from ..files.table import Table

_LISTED = 3


class Quarantine:
    def __init__(self, writer: pq.ParquetWriter) -> None:
        self._writer = writer
        self.faults: dict[str, str] = {}
        self._examples: dict[str, tuple[list[int], str]] = {}
        self.failures: Counter[str] = Counter()

    def expect(self, rule: str, fault: str) -> None:
        """Note a rule that is applied, so that it is reported even if no row breaks it."""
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


def causes(header: str | None, cells: pa.Array | None, fault: str, rows: Ints) -> pa.Array:
    """For each of these rows, a sentence such as: amount "1O0" is not a number."""
    if cells is None:
        return pa.repeat(fault, len(rows))
    text = pc.replace_substring(trimmed(cells).take(np.asarray(rows)), STORED, "")
    text = pc.replace_substring_regex(pc.utf8_slice_codeunits(text, 0, 60), r"[\pC\pZ]", " ")
    shown = pc.if_else(pc.equal(text, ""), " ", joined(' "', text, '" '))
    return joined(header or "", shown, fault)


def _rows(count: int) -> str:
    return {0: "No rows", 1: "1 row"}.get(count, f"{count:,} rows")
