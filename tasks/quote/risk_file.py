"""A file of risks, read as a file of exposures is, and the faults found in its rows."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats, Ints
from ...core.arrow import pc
from ...core.errors import DataError
from ...core.settings import Settings
from ...core.tariff.factors import BLANK, Bands, Levels, Values
from ..load.columns.column_formats import FormatFinder, recoded, without_codes
from ..load.columns.data_rows import repeatable_batches
from ..load.columns.layout import Layout, missing_column, position_of
from ..load.formats.cells import (
    STORED,
    ParsedColumn,
    as_text,
    distinct,
    is_blank,
    may_hold,
    quoted,
    read_labels,
    trimmed,
)
from ..load.formats.opening import open_source
from ..load.formats.table import Batch, Shape, Table

_FIGURES = ("tariff", "years", "claims", "rated_exposure", "past_tariff")
_OWN_NAMES = (*_FIGURES, "amounts", "policy_id")
_AMOUNTS_APART = ";"
_MOST_NAMED, _MOST_OF_A_KIND = 10, 4  # faults in a message


class RiskFile:
    """An open file of risks.

    `factors` has the position of each rating factor, and `columns` of premia's own columns.
    """

    def __init__(
        self,
        path: Path,
        settings: Settings,
        levels: Sequence[Levels],
        segment_by: str | None,
        scratch: Path,
    ) -> None:
        names = [each.factor for each in levels] + ([segment_by] if segment_by else [])
        source = settings.exposures
        mapped = {name: source.columns.get(name, name) for name in _OWN_NAMES}
        self.table = table = _open(path, settings, [*names, *mapped.values()])
        self.factors = {name: _required(table, name) for name in names}
        found = {name: position_of(table, header) for name, header in mapped.items()}
        self.columns = {
            name: at
            for name, at in found.items()
            if at is not None and (name == "tariff" or at not in self.factors.values())
        }
        numeric = {e.factor: self.factors[e.factor] for e in levels if isinstance(e, Bands)}
        layout = Layout(
            "exposures",
            {name: at for name, at in self.columns.items() if name == "policy_id"},
            self.factors[segment_by] if segment_by else None,
            {name: at for name, at in self.factors.items() if name not in numeric},
            numeric,
            keep={},
            extras={str(at): at for at in range(len(table.header))},  # every column is kept
            unread={},
        )
        self.batches = repeatable_batches(table, layout, scratch / "cells.arrow")
        self._layout, self._source = layout, source
        places = {
            name: position_of(table, source.columns.get(name, name)) for name in source.recode
        }
        rated_by = {*self.factors.values(), *map(self.columns.get, ("tariff", "policy_id"))}
        self._codes = {
            at: source.recode[name]
            for name, at in places.items()
            if at is not None and at in rated_by
        }

    def survey(self, read: Sequence[str]) -> None:
        """Decides each column's format. Of premia's own columns, only these are then read."""
        self.columns = {name: at for name, at in self.columns.items() if name in read}
        figures = [at for name, at in self.columns.items() if name != "policy_id"]
        figures += self._layout.numeric_factors.values()
        survey = FormatFinder(self.table, self._layout, self._source, figures)
        self._formats = survey.run(without_codes(self._for_survey(), self._codes))

    def recoded(self, batch: Batch) -> Batch:
        """The batch with the values that the book's own files would be read as."""
        return next(recoded([batch], self._codes, self._formats))

    def numbers(self, batch: Batch, at: int) -> ParsedColumn:
        return self._formats.read_numbers(at, batch.cells[at])

    def labels(self, batch: Batch, at: int) -> Values:
        cells = batch.cells[at]
        if not pa.types.is_string(cells.type):
            cells = read_labels(cells, numeric=False)
        text, index = distinct(cells)
        text = read_labels(text, at in self._formats.numeric_labels)
        return Values(pc.if_else(pa.array(is_blank(text)), BLANK, text), index)

    def amounts(self, batch: Batch) -> tuple[Floats, Ints]:
        """Every amount, NaN where it cannot be read, and the row of each."""
        if (at := self.columns.get("amounts")) is None:
            return np.empty(0), np.empty(0, np.int64)
        cells, rows = _split(batch.cells[at])
        read = self._formats.read_numbers(at, cells)
        return read.values[~read.blank], rows[~read.blank]

    def _for_survey(self) -> Iterator[Batch]:
        """The batches with a row for each amount, which repeats its other cells."""
        for batch in self.batches():
            if (at := self.columns.get("amounts")) is None:
                yield batch
                continue
            amounts, rows = _split(batch.cells[at])
            cells = {place: column.take(rows) for place, column in batch.cells.items()}
            yield replace(
                batch,
                lines=batch.lines[rows],
                cells=cells | {at: amounts},
                shapes=batch.shapes[rows],
            )


class Faults:
    """Counts the rows at fault, and names the first few by their line and value."""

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


def as_sent(batch: Batch) -> list[pa.Array]:
    """Every column, without the mark of a workbook's own numbers and dates."""
    return [
        pc.utf8_ltrim(cells, STORED)
        if pa.types.is_string(cells.type) and may_hold(cells, STORED)
        else cells
        for _, cells in sorted(batch.cells.items())
    ]


def is_broken(batch: Batch) -> Flags:
    return (batch.shapes != Shape.WHOLE) & (batch.shapes != Shape.NOT_DATA)


def _open(path: Path, settings: Settings, names: Sequence[str]) -> Table:
    """Finds the file's header by these names. No row is filtered, and no column joined."""
    source = settings.exposures.model_copy(update={"columns": {}, "keep": {}})
    update = {"rating_factors": tuple(names), "numeric_factors": (), "segment_by": None}
    model = settings.model.model_copy(update=update)
    return open_source(
        path, "exposures", settings.model_copy(update={"exposures": source, "model": model})
    )


def _required(table: Table, name: str) -> int:
    if (at := position_of(table, name)) is None:
        raise lacking(table, name)
    return at


def lacking(table: Table, name: str) -> DataError:
    return missing_column(table, name, "The version rates by it, so give each risk a value of it.")


def _split(cells: pa.Array) -> tuple[pa.Array, Ints]:
    if not pa.types.is_string(cells.type):
        return cells, np.arange(len(cells))
    lists = pc.split_pattern(as_text(cells), _AMOUNTS_APART)
    return trimmed(lists.flatten()), pc.list_parent_indices(lists).to_numpy()
