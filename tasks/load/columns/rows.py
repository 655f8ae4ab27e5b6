"""The second pass over a file: cells become values, which the rules then judge."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, Floats, Ints
from ....core.arrow import pc
from ....core.columns import MAX_AMOUNT, MONEY
from ....core.errors import DataError
from ....core.settings import Settings
from ....core.sources import ClaimSource, ExposureSource, Kind, Source, TotalSource, is_named
from ....core.text import printable
from ....sql.storage.staged import ROW_SCHEMAS
from ..formats.cells import (
    ParsedColumn,
    as_text,
    distinct,
    fold,
    is_ascii,
    is_blank,
    is_nothing,
    joined,
    quoted,
    read_labels,
    rounded,
)
from ..formats.table import Batch, Shape, Table, row_text
from ..formats.yes_no import read_yes_no
from .column_formats import ColumnFormats
from .currencies import Converter
from .layout import DATES, IDS, NUMBERS, YES_NO, Layout
from .spans import Spans, one_period, read_cover, read_periods

_HASH_DIGITS = 8  # as in the query deliveries/repeats
_REMEMBERED = 10_000  # categories of one column

BLANK_CATEGORY = "(blank)"
_Coded = tuple[pa.Array, np.ndarray]  # different values, and which of them each row has
_UNITS_A_YEAR = {None: 1.0, "years": 1.0, "months": 12.0, "days": 365.25}


@dataclass(frozen=True)
class ParsedRows:
    """A batch's values by premia's names, before the rules have judged them."""

    batch: Batch
    parsed: dict[str, ParsedColumn]  # in premia's units; dates and periods as days since 1970
    labels: dict[str, pa.Array]  # ids, the segment and the factors; "" for a blank id
    spans: Spans
    exposure: Floats | None  # given or implied; negative where the row reverses another
    amount: Floats | None  # a claim's incurred amount
    numeric_factors: dict[str, ParsedColumn]
    currencies: dict[str, Ints]  # of each column of money, as the Converter numbers them
    is_cancelled: Flags | None  # a cancellation date has moved the last day of cover

    @property
    def cost(self) -> Floats:
        """What each row's claims cost, with NaN where that cannot be trusted."""
        cost = self.parsed["claim_cost"].values if "claim_cost" in self.parsed else self.amount
        if cost is None:
            return np.full(len(self.batch.lines), np.nan)
        trusted = (self.batch.shapes == Shape.WHOLE) & (np.abs(cost) <= MAX_AMOUNT)
        return np.where(trusted, cost, np.nan)

    def id_of(self, name: str) -> pa.Array:
        """The ids of this column, with null where one is blank or its line is broken."""
        if name not in self.labels:
            return pa.nulls(len(self.batch.lines), pa.string())
        known = (self.batch.shapes == Shape.WHOLE) & ~self.is_blank(name)
        return pc.if_else(pa.array(known), self.labels[name], None)

    def is_blank(self, name: str) -> Flags:
        return self.parsed[name].blank if name in self.parsed else is_blank(self.labels[name])


class RowReader:
    """Parses a file's batches, and gives their good rows the form that the warehouse loads."""

    def __init__(
        self, table: Table, layout: Layout, settings: Settings, formats: ColumnFormats, today: date
    ) -> None:
        source = settings.source(layout.kind)
        self._today = today
        self._table, self._layout, self._source, self._formats = table, layout, source, formats
        self._divisors = _divisors(table.name, source)
        self._warnings = _LabelWarnings(table, layout.kind)
        self.converter = Converter(table, layout.kind, layout.currencies, settings)

    def read(self, batch: Batch) -> ParsedRows:
        parsed = {name: self._numbers(batch, name) for name in self._layout.among(NUMBERS)}
        currencies = self.converter.currencies(batch, self._layout.among(MONEY))
        parsed |= {
            name: self.converter.convert(parsed[name], of) for name, of in currencies.items()
        }
        for name, at in self._layout.among(DATES).items():
            parsed[name] = self._formats.read_dates(at, batch.cells[at])
        parsed |= {name: self._yes_no(batch, name) for name in self._layout.among(YES_NO)}
        if "period" in self._layout.columns:
            parsed["period"], spans = read_periods(batch.cells[self._layout.columns["period"]])
        else:
            spans = self._spans(parsed, len(batch.lines))
        exposure = parsed["exposure"].values if "exposure" in parsed else None
        is_cancelled = None
        if isinstance(self._source, ExposureSource):
            inclusive = self._source.end_date_inclusive
            cover = read_cover(parsed, spans, inclusive=inclusive, today=self._today)
            parsed, spans, is_cancelled = cover.parsed, cover.spans, cover.is_cancelled
            exposure = np.where(cover.reverses, -cover.exposure, cover.exposure)
        factors = {
            name: self._formats.read_numbers(at, batch.cells[at])
            for name, at in self._layout.numeric_factors.items()
        }
        labels = self._labels(batch, factors)
        return ParsedRows(
            batch,
            parsed,
            labels,
            spans,
            exposure,
            _incurred(parsed),
            factors,
            currencies,
            is_cancelled,
        )

    def staged(self, rows: ParsedRows, good: Flags) -> pa.RecordBatch:
        """The good rows in the warehouse's form."""
        schema, spans = ROW_SCHEMAS[self._layout.kind], rows.spans
        at = slice(None) if good.all() else np.flatnonzero(good)
        lines = rows.batch.lines[at]
        for name, currencies in rows.currencies.items():
            self.converter.count(rows.batch.lines, rows.parsed[name], currencies, good)
        columns = {
            "line": lines,
            "first_day": spans.first[at].astype(np.int32),
            # Cover cancelled from its first day has no days, but must still supersede.
            "last_day": np.maximum(spans.first, spans.last)[at].astype(np.int32),
            "months": spans.months[at],
        }
        figures = {name: parsed.values for name, parsed in rows.parsed.items()}
        for name, values in (figures | {"exposure": rows.exposure, "amount": rows.amount}).items():
            if values is not None and name in schema.names:
                column = pa.array(values[at], from_pandas=True)
                columns[name] = column.cast(pa.int32()) if name in DATES else column
        for name, text in rows.labels.items():
            columns[name] = _blank_as_null(text if good.all() else text.take(at))
        if isinstance(self._source, ExposureSource) and self._source.row_is_policy:
            columns["policy_id"] = self._row_names(columns["first_day"], lines)
        if rows.is_cancelled is not None and "cancellation_date" in rows.parsed:
            columns["is_cancelled"] = rows.is_cancelled[at]
        if "text" in schema.names:
            columns |= self._texts(rows, np.flatnonzero(good))
        arrays = [
            pa.array(columns[field.name]).cast(field.type)
            if field.name in columns
            else pa.nulls(len(lines), field.type)
            for field in schema
        ]
        return pa.record_batch(arrays, schema=schema)

    def _texts(self, rows: ParsedRows, at: Ints) -> dict[str, pa.Array]:
        """The claims' kept text, and a hash of the whole text of those with no policy or amount.

        Only that hash can show that such a claim has come before.
        """
        texts = {"text": kept_text(self._table, self._layout, rows.batch, at)}
        is_bare = np.isnan(rows.cost)
        if "policy_id" in rows.labels:
            is_bare &= rows.is_blank("policy_id")
        if is_bare[at].any():
            texts["text_hash"] = _text_hashes(rows.batch, at, is_bare[at])
        return texts

    def _row_names(self, first_days: np.ndarray, lines: Ints) -> pa.Array:
        """Policy ids for a file without any, from its name and each row's first day and line.

        The day gives next year's file of the same name other policies.
        """
        name = printable(self._table.name)
        days = pa.array(first_days).cast(pa.date32())
        return joined(name, as_text(days), as_text(pa.array(lines)), between=":")

    def _numbers(self, batch: Batch, name: str) -> ParsedColumn:
        at = self._layout.columns[name]
        read = self._formats.read_numbers(at, batch.cells[at])
        divisor = self._divisors.get(name, 1)
        return read if divisor == 1 else ParsedColumn(read.values / divisor, read.blank)

    def _yes_no(self, batch: Batch, name: str) -> ParsedColumn:
        """Another word refuses the file, since to quarantine its claim would lose the cost."""
        table, at = self._table, self._layout.columns[name]
        read = read_yes_no(batch.cells[at])
        if (unknown := read.unreadable & (batch.shapes == Shape.WHOLE)).any():
            row = int(np.argmax(unknown))
            cell = quoted(as_text(batch.cells[at])[row].as_py())
            raise DataError(
                f"{table.place(batch.lines[row])}: {table.heading(at)} {cell} is neither yes "
                f'nor no. Say which it is, as in recode = {{ {name} = {{ {cell} = "no" }} }} under '
                f'[{self._layout.kind}], or leave the column out with {name} = "" in its columns.'
            )
        return read

    def _spans(self, parsed: dict[str, ParsedColumn], rows: int) -> Spans:
        dated = np.zeros(rows, np.int8)
        if "accident_date" in parsed:
            return Spans(parsed["accident_date"].values, parsed["accident_date"].values, dated)
        if isinstance(self._source, ExposureSource) and "start_date" in parsed:
            last = parsed["end_date"].values - (0 if self._source.end_date_inclusive else 1)
            return Spans(parsed["start_date"].values, last, dated)
        return one_period(self._source.period or "", rows)

    def _labels(
        self, batch: Batch, numeric_factors: dict[str, ParsedColumn]
    ) -> dict[str, pa.Array]:
        layout = self._layout
        labels = {name: self._ids(batch, at) for name, at in layout.among(IDS).items()}
        if layout.segment is not None:
            names, index = self._categories(batch, layout.segment)
            labels["segment"] = pa.array(names, pa.string()).take(index)
        factors = {name: _number_texts(read.values) for name, read in numeric_factors.items()}
        if factors := factors | self._coded(batch, layout.factors):
            labels["factors"] = _factors_as_json(factors)
        if layout.report_by:
            labels["report_by"] = _factors_as_json(self._coded(batch, layout.report_by))
        return labels

    def _coded(self, batch: Batch, columns: dict[str, int]) -> dict[str, _Coded]:
        coded = {}
        for name, at in columns.items():
            categories, index = self._categories(batch, at)
            coded[name] = pa.array(map(_json, categories), pa.string()), index
        return coded

    def _ids(self, batch: Batch, at: int) -> pa.Array:
        cells, table = batch.cells[at], self._table
        if (lost := rounded(cells) & (batch.shapes == Shape.WHOLE)).any():
            row = int(np.argmax(lost))
            raise DataError(
                f"{table.place(batch.lines[row])}: {table.heading(at)} "
                f"{quoted(as_text(cells)[row].as_py())} has been rounded by a spreadsheet or "
                "stored as a float, and its last digits are lost. Export the column again as text."
            )
        ids = self._text(cells, at)
        if self._layout.kind == "claims":
            self._warnings.placeholders(at, ids)
        return ids

    def _categories(self, batch: Batch, at: int) -> tuple[list[str], np.ndarray]:
        cells = batch.cells[at]
        if not pa.types.is_string(cells.type):
            cells = read_labels(cells, numeric=False)
        text, index = distinct(cells)
        names = [name or BLANK_CATEGORY for name in self._text(text, at).to_pylist()]
        # A broken line may have any column's cell here, and a warning would store it.
        is_whole = batch.shapes == Shape.WHOLE
        trusted = names if is_whole.all() else [names[one] for one in np.unique(index[is_whole])]
        self._warnings.spellings(at, trusted)
        return names, index

    def _text(self, cells: pa.Array, at: int) -> pa.Array:
        text = read_labels(cells, at in self._formats.numeric_labels)
        self._warnings.accents(at, text)
        return text


class _LabelWarnings:
    """Warns of ids and categories that may be misread, once for each column and cause."""

    def __init__(self, table: Table, kind: Kind) -> None:
        self._table, self._kind = table, kind
        self._given: set[tuple[str, int]] = set()
        self._spellings: dict[int, dict[str, str]] = {}

    def accents(self, at: int, text: pa.Array) -> None:
        if (guess := self._table.guessed_encoding) and not is_ascii(text):
            warning = (
                f"has accents, and the file is not UTF-8, so they were read as {guess}. "
                f'Set encoding = "{guess}", or the right code page, under [{self._kind}].'
            )
            self._warn("accents", at, warning)

    def placeholders(self, at: int, ids: pa.Array) -> None:
        if (is_nothing(ids) & ~is_blank(ids)).sum() > 1:
            warning = (
                'has "NA", "NULL" or the like on several rows, which is read as an id like any '
                "other. Leave the cell empty where there is no id."
            )
            self._warn("placeholders", at, warning)

    def spellings(self, at: int, categories: Iterable[str]) -> None:
        seen = self._spellings.setdefault(at, {})
        for name in categories if len(seen) < _REMEMBERED else ():
            # Signs and digits tell bands apart (<25, >25), so only words are compared.
            key = fold(name) if name.rstrip(".").replace(" ", "").isalpha() else name
            if (other := seen.setdefault(key, name)) != name and len(key) > 1:
                warning = (
                    f"has both {quoted(other)} and {quoted(name)}, which are read as two "
                    "categories. Spell them alike if they are one."
                )
                self._warn("spellings", at, warning)

    def _warn(self, topic: str, at: int, warning: str) -> None:
        if (topic, at) not in self._given:
            self._given.add((topic, at))
            table = self._table
            table.warnings.append(f"{table.name}: column {quoted(table.header[at])} {warning}")


def kept_text(table: Table, layout: Layout, batch: Batch, rows: Ints) -> pa.Array:
    """The text of these rows that may be stored: only the cells of the columns in use.

    Of a broken line nothing is kept, since any of its cells may be an unread column's.
    """
    cells = [as_text(batch.cells[at].take(rows)) for at in layout.used]
    text = row_text(cells, table.delimiter) if cells else pa.repeat("", len(rows))
    is_whole = batch.shapes[rows] == Shape.WHOLE
    return text if is_whole.all() else pc.if_else(pa.array(is_whole), text, None)


def _text_hashes(batch: Batch, rows: Ints, wanted: Flags) -> pa.Array:
    """For the wanted ones among these rows, a short hash of the whole text. Null for the others."""
    hashes = [
        hashlib.sha256(text.encode()).hexdigest()[:_HASH_DIGITS]
        for text in batch.text(rows[wanted]).to_pylist()
    ]
    return pa.array(hashes, pa.string()).take(pa.array(np.cumsum(wanted) - 1, mask=~wanted))


def _incurred(parsed: dict[str, ParsedColumn]) -> Floats | None:
    """Each claim's amount, or else paid plus outstanding.

    A blank part counts as 0, except in a file that has an amount column and left it blank too.
    """
    parts = np.array([parsed[name].values for name in ("paid", "outstanding") if name in parsed])
    if "amount" in parsed:
        amount = parsed["amount"]
        return (
            np.where(amount.blank, parts.sum(0), amount.values)
            if len(parts) == 2
            else amount.values
        )
    if not len(parts):
        return None
    return np.where(np.isnan(parts).all(0), np.nan, np.nansum(parts, 0))


def _json(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _number_texts(values: Floats) -> _Coded:
    """A numeric factor's values as JSON strings, like the categories that they are stored among."""
    coded = pc.dictionary_encode(pa.array(values, from_pandas=True), null_encoding="encode")
    text = coded.dictionary.cast(pa.string()).fill_null(BLANK_CATEGORY)
    return joined('"', text, '"'), coded.indices.to_numpy()


def _factors_as_json(factors: dict[str, _Coded]) -> pa.Array:
    """Each row's rating factors as a JSON object. Each different combination is written once."""
    combination = np.int64(0)
    for values, index in factors.values():
        if combination.max() > 1 << 31:
            combination = _renumbered(combination)
        combination = combination * len(values) + index
    combination = _renumbered(combination)
    examples = np.empty(combination.max() + 1, np.int64)
    examples[combination] = np.arange(len(combination))
    pairs = [
        joined(_json(name), ": ", values).take(index[examples])
        for name, (values, index) in sorted(factors.items())
    ]
    return joined("{", joined(*pairs, between=", "), "}").take(combination)


def _renumbered(numbers: Any) -> Ints:
    """The same groups, numbered from 0 without gaps."""
    return pc.dictionary_encode(pa.array(numbers)).indices.to_numpy().astype(np.int64)


def _divisors(name: str, source: Source) -> dict[str, float]:
    if isinstance(source, ExposureSource | TotalSource):
        return {"exposure": _UNITS_A_YEAR[source.exposure_unit]}
    patterns = source.divide_amounts if isinstance(source, ClaimSource) else {}
    for pattern, divisor in patterns.items():
        if is_named(name, pattern):
            return dict.fromkeys(("amount", "paid", "outstanding"), divisor)
    return {}


def _blank_as_null(text: pa.Array) -> pa.Array:
    blank = is_blank(text)
    return pc.if_else(pa.array(blank), None, text) if blank.any() else text
