"""Gathers what stops a file's rows from being rated, so that one refusal names it all."""

from collections import Counter

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags
from ..files.cells import distinct, quoted
from ..files.table import Batch, Table

_MOST_NAMED = 10
_MOST_OF_A_KIND = 4


class Faults:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._first: dict[tuple[str, str], int] = {}  # a line, by what it holds and the fault
        self._rows: Counter[tuple[str, str]] = Counter()
        self._total = 0
        self.cures: dict[str, None] = {}  # those that several faults share, in order

    def __bool__(self) -> bool:
        return self._total > 0

    def add(self, batch: Batch, at: int | None, rows: Flags, fault: str, cure: str = "") -> None:
        """`at` is the column at fault. Each of its values is named once, with its first line."""
        if not rows.any():
            return
        self._total += int(rows.sum())
        self.cures |= {cure: None} if cure else {}
        cells = pa.nulls(len(rows), pa.string()) if at is None else batch.cells[at]
        values, index = distinct(cells.filter(pa.array(rows)))
        found, lines = np.unique(index, return_index=True, return_counts=True), batch.lines[rows]
        for value, first, count in zip(*(each[:1000] for each in found), strict=True):
            key = self._subject(at, values[value].as_py()), fault
            if key in self._first or sum(f == fault for _, f in self._first) < _MOST_OF_A_KIND:
                self._first.setdefault(key, int(lines[first]))
                self._rows[key] += int(count)

    def described(self) -> list[str]:
        named = sorted(self._first, key=self._first.__getitem__)[:_MOST_NAMED]
        lines = [
            f"{self._table.place(self._first[key])}{self._others(key)}: {''.join(key)}"
            for key in named
        ]
        rest = self._total - sum(self._rows[key] for key in named)
        return [*lines, f"There are {rest:,} more of these."] if rest else lines

    def _subject(self, at: int | None, value: str) -> str:
        if at is None:
            return ""
        name = "".join(filter(str.isprintable, self._table.header[at]))
        return f"{name} {quoted(value)} " if value else f"a blank {name} "

    def _others(self, key: tuple[str, str]) -> str:
        return f" and {self._rows[key] - 1:,} more" if self._rows[key] > 1 else ""
