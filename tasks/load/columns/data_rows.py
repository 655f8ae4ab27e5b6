"""The rows of a table that are data: not its totals, and not those that `keep` leaves out."""

import re
import unicodedata
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, Ints
from ....core.arrow import pc
from ....core.errors import DataError
from ....core.sources import Source, currency_code
from ..formats.cells import (
    ERROR,
    distinct,
    fold,
    is_ascii,
    is_nothing,
    mask,
    matches,
    quoted,
    read_labels,
    trimmed,
    words,
)
from ..formats.delimited import CODE_PAGES
from ..formats.numbers import number_readings
from ..formats.parquet import ParquetTable
from ..formats.table import Batch, Shape, Table
from .column_formats import ColumnFormats
from .currencies import codes_of
from .layout import IDS, WHEN, Layout

TOTAL = (
    r"(?:grand|sub|sous|eind|end|zwischen)?[- ]?(?:totals?|totaux|totales?|totali|totais|totaal|sum"
    r"|summe|somme|suma|soma|somma|som|gesamt(?:summe|ergebnis|betrag)?|insgesamt|ergebnis)"
    r"(?:general|generale|geral|complessivo)?"
)
_FIGURE = re.compile(r"[^a-zA-Z]*\d[^a-zA-Z]*")

_FOOT_ROWS = 5  # notes may follow the totals
_AMOUNTS = ("amount", "paid", "outstanding", "claim_cost")

_REMEMBERED = 200


def repeatable_batches(table: Table, layout: Layout, spool: Path) -> Callable[[], Iterator[Batch]]:
    """A function that gives the table's batches anew for each pass, with totals rows marked.

    Parquet is cheap to read again. Other files are split once, and their cells kept in `spool`.
    """
    if isinstance(table, ParquetTable):
        return _SharedFirstBatch(partial(_reread, table, layout))
    feet = _spool(table, layout, spool)
    totals = [
        row.line
        for part, foot in feet.items()
        for row in foot
        if _is_total(table, layout, table.cells_of(row.line, row.text), row is foot[-1])
    ]
    amounts = layout.among(_AMOUNTS).values()
    table.refuse_lost_values(layout.positions, amounts, totals)
    for part, foot in feet.items():
        if part.lacks_line_end and foot[-1].line not in totals:
            table.warnings += _cut_off_warnings(table, part, layout, foot[-1])
    return partial(_replay, spool, layout, totals)


class _FootRow(NamedTuple):
    line: int
    text: str
    shape: int


class _SharedFirstBatch:
    """Lets a pass go on from the first batch, if the pass before it stopped there."""

    def __init__(self, read: Callable[[], Iterator[Batch]]) -> None:
        self._read = read
        self._paused: tuple[list[Batch], Iterator[Batch]] | None = None

    def __call__(self) -> Iterator[Batch]:
        if self._paused is None:
            batches = self._read()
            self._paused = list(islice(batches, 1)), batches
        first, rest = self._paused
        yield from first
        self._paused = None
        yield from rest


def _reread(table: ParquetTable, layout: Layout) -> Iterator[Batch]:
    for batch in table.batches(layout.positions):
        if len(batch.lines) and batch.lines[-1] == table.rows:
            text = batch.text(np.array([len(batch.lines) - 1]))[0].as_py()
            if _is_total(table, layout, table.cells_of(table.rows, text), is_last=True):
                batch.shapes[-1] = Shape.NOT_DATA
        yield batch


def _spool(table: Table, layout: Layout, spool: Path) -> dict[Table, deque[_FootRow]]:
    """Writes the cells to `spool`, and returns the last rows of each sheet or file."""
    feet, last = defaultdict(lambda: deque(maxlen=_FOOT_ROWS)), slice(-_FOOT_ROWS, None)
    texts = [(str(at), pa.string()) for at in ["text", *layout.positions]]
    schema = pa.schema([("line", pa.int64()), ("shape", pa.int8()), *texts])
    with pa.OSFile(str(spool), "wb") as file, pa.ipc.new_stream(file, schema) as writer:
        for batch in table.batches(layout.positions):
            every = np.arange(len(batch.lines))
            # Only a claim is ever known by its whole text.
            text = batch.text(every) if layout.kind == "claims" else pa.repeat("", len(every))
            cells = [batch.cells[at] for at in layout.positions]
            writer.write(pa.record_batch([batch.lines, batch.shapes, text, *cells], schema))
            foot = batch.text(every[last]).to_pylist()
            for row in map(_FootRow, batch.lines[last].tolist(), foot, batch.shapes[last]):
                feet[table.part_at(row.line)].append(row)
    return feet


def _replay(spool: Path, layout: Layout, totals: list[int]) -> Iterator[Batch]:
    with pa.OSFile(str(spool)) as file:
        for rows in pa.ipc.open_stream(file):
            lines, shapes = rows["line"].to_numpy(), rows["shape"].to_numpy().copy()
            shapes[np.isin(lines, totals)] = Shape.NOT_DATA
            cells = {at: rows[str(at)] for at in layout.positions}
            yield Batch(lines, cells, shapes, rows["text"].take)


def _is_total(table: Table, layout: Layout, cells: list[str], is_last: bool) -> bool:
    """Whether a row near the end says "Total", or is the last and has nothing but figures."""
    given = [cell for cell in cells if cell]
    cells = cells + [""] * len(table.header)
    when = [cells[at] for at in layout.among(WHEN).values()]
    ids = [cells[at] for at in layout.among(IDS).values()]
    labels = [cell for cell in given if not _FIGURE.fullmatch(cell)]
    label = next((cell for cell in labels if cell != ERROR), None)
    if label is None:
        return is_last and bool(when) and bool(given) and not any(when + ids)
    if when:  # a row with its own date is data, even that of a firm called Total
        says_so = any(re.fullmatch(TOTAL, word) for word in words(label)[:2])
        return says_so and all(cell in ("", label) for cell in when)
    return bool(re.fullmatch(TOTAL, fold(label))) and all(cell in ("", label) for cell in ids)


def _cut_off_warnings(table: Table, part: Table, layout: Layout, last: _FootRow) -> list[str]:
    if last.shape == Shape.TRUNCATED:
        return [
            f"{table.place(last.line)}: the last line is truncated, so rows after it may be "
            "missing. Ask for the file to be sent again."
        ]
    if len(part.header) - 1 in layout.positions:
        return [
            f"{table.place(last.line)}: the last line has no line end, so its last value may be "
            "truncated. Check that the file arrived whole."
        ]
    return []


class KeepFilter:
    """Applies the setting `keep`, and remembers some of the values that it dropped."""

    def __init__(self, table: Table, layout: Layout, source: Source) -> None:
        self._table, self._layout, self._wanted = table, layout, source.keep
        self.dropped: dict[str, dict[str, None]] = {name: {} for name in layout.keep}

    def __call__(self, batch: Batch) -> Batch:
        """The rows to keep. A broken row stays, to be quarantined: its cells cannot be trusted."""
        kept = np.ones(len(batch.lines), bool)
        for name, at in self._layout.keep.items():
            text, index = distinct(batch.cells[at])
            text = read_labels(text, numeric=False)
            values = self._wanted[name]
            if at in self._layout.currencies:
                text, values = codes_of(text), tuple(currency_code(str(one)) for one in values)
            wanted = _is_among(text, values)
            kept &= wanted[index]
            self._refuse_misread_accents(name, text, ~wanted, index, batch.lines)
            if len(self.dropped[name]) < _REMEMBERED:
                others = text.filter(pa.array(~wanted))[:_REMEMBERED]
                self.dropped[name] |= dict.fromkeys(others.to_pylist())
        return batch.only((kept | (batch.shapes != Shape.WHOLE)) & (batch.shapes != Shape.NOT_DATA))

    def _refuse_misread_accents(
        self, name: str, text: pa.Array, is_dropped: Flags, index: Ints, lines: Ints
    ) -> None:
        """Under a wrongly guessed code page, keep would drop the rows of A Coruña as A Coruńa."""
        if not (guess := self._table.guessed_encoding) or is_ascii(text):
            return
        for at in np.flatnonzero(is_dropped):
            value = text[at].as_py()
            sent = value.encode(guess, "replace")
            others = {sent.decode(page, "replace") for page in ["utf-8", *CODE_PAGES]} - {value}
            if like := next((one for one in others if one in self._wanted[name]), None):
                raise DataError(
                    f"{self._table.place(lines[np.argmax(index == at)])}: {name} reads as "
                    f"{quoted(value)} in {guess}, and keep has {quoted(like)}. Set encoding to "
                    f"the file's code page under [{self._layout.kind}], or save it as UTF-8."
                )

    def near_misses(self) -> list[str]:
        """A warning for each dropped value that differs from a kept one only in its spelling."""
        return [
            f"rows with {name} {quoted(value)} were left out, though keep has {quoted(wanted)}. "
            f"Add this spelling to keep under [{self._layout.kind}] if they belong."
            for name, values in self.dropped.items()
            for value in values
            for wanted in self._wanted[name]
            if isinstance(wanted, str) and value != wanted and fold(value) == fold(wanted) != ""
        ]


def _is_among(text: pa.Array, wanted: tuple[str | float | bool, ...]) -> Flags:
    names = [unicodedata.normalize("NFC", v.strip()) for v in wanted if isinstance(v, str)]
    flags = [str(value).lower() for value in wanted if isinstance(value, bool)]
    figures = [value for value in wanted if not isinstance(value, str)]
    found = mask(pc.is_in(text, pa.array(names, pa.string())))
    found = found | mask(pc.is_in(pc.ascii_lower(text), pa.array(flags, pa.string())))
    if figures:
        point, comma = number_readings(text).values()
        found |= np.isin(np.where(np.isnan(point), comma, point), figures)
    return found


def rows_with_claims(batch: Batch, layout: Layout, formats: ColumnFormats) -> Batch:
    """A flat file's rows with a claim id, an accident date, an amount, or a counted nil claim."""
    has_claim = batch.shapes != Shape.WHOLE  # a broken row stays, to be quarantined
    for at in layout.among(["claim_id"]).values():
        ids = trimmed(batch.cells[at])
        has_claim |= ~(is_nothing(ids) | matches(ids, r"[-.0]"))
    for at in layout.among(["accident_date"]).values():
        has_claim |= ~formats.read_dates(at, batch.cells[at]).blank
    is_counted = np.zeros(len(has_claim), bool)
    if "claim_count" in layout.watched:
        is_counted = matches(trimmed(batch.cells[layout.watched["claim_count"]]), r"[1-9].*")
    for at in layout.among(["amount", "paid", "outstanding"]).values():
        amounts = formats.read_numbers(at, batch.cells[at])
        has_claim |= ~amounts.blank & ((amounts.values != 0) | is_counted)
    return batch.only(has_claim)
