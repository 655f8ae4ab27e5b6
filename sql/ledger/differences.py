"""Compares a version's stored rows with rows that were made again, by their keys."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .seals import Key

_TOLERANCE = 1e-9
# A joint fit's standard errors are differences of its score, which magnify a processor's rounding.
_TOLERANCES = {"std_error": 1e-6}


class Gap(NamedTuple):
    """The largest relative difference in a column, or rows that only one side has."""

    table: str
    column: str | None
    size: float
    text: str

    @property
    def matters(self) -> bool:
        return self.size > _TOLERANCES.get(self.column or "", _TOLERANCE)


def gaps(
    table: str,
    key: Key,
    stored: pa.Table,
    made: pa.Table,
    *,
    skipped: Collection[str] = (),
    may_grow: bool = False,
) -> Iterator[Gap]:
    """New columns are no gap, and neither are new rows in a table that `may_grow`."""
    partners = _partners(key, stored, made)
    lost, new = partners < 0, np.isin(np.arange(len(made)), partners, invert=True)
    if lost.any():
        yield _unmatched(table, key, stored.filter(lost), "stored, and not made")
    if new.any() and not may_grow:
        yield _unmatched(table, key, made.filter(new), "made, and not stored")
    if lost.all():
        return
    stored, made = stored.filter(~lost), made.take(partners[~lost])
    for name in stored.column_names:
        if name not in (*key, *skipped):
            yield _column_gap(table, key, name, stored, made)


def _partners(key: Key, stored: pa.Table, made: pa.Table) -> np.ndarray:
    """For each stored row, the place of the made row with its key, or -1."""
    if not (len(stored) and len(made) and set(key) <= set(made.column_names)):
        return np.full(len(stored), -1)
    # Keys are numbered column by column, since a join would match no null.
    codes = np.zeros(len(stored) + len(made), np.int64)
    for name in key:
        both = [*stored[name].chunks, *made[name].cast(stored[name].type).chunks]
        values = pa.concat_arrays(both).dictionary_encode(null_encoding="encode")
        codes = codes * len(values.dictionary) + values.indices.to_numpy()
        codes = np.unique(codes, return_inverse=True)[1]
    places = np.full(codes.max() + 1, -1)
    places[codes[len(stored) :]] = np.arange(len(made))
    return places[codes[: len(stored)]]


def _unmatched(table: str, key: Key, rows: pa.Table, fate: str) -> Gap:
    count = "this row is" if len(rows) == 1 else f"this row and {len(rows) - 1:,} more are"
    return Gap(table, None, np.inf, f"{_place(table, key, rows, 0)}: {count} {fate}.")


def _column_gap(table: str, key: Key, name: str, stored: pa.Table, made: pa.Table) -> Gap:
    if name not in made.column_names:
        size = 0.0 if stored[name].null_count == len(stored) else np.inf
        return Gap(table, name, size, f"{table}: the column {name} is stored, and not made.")
    old, new = stored[name], made[name].cast(stored[name].type)
    sizes = _relative_gaps(old, new)
    row = int(sizes.argmax())
    text = f"{_place(table, key, stored, row)}: {name} {old[row]} is stored, {new[row]} was made."
    return Gap(table, name, float(sizes[row]), text)


def _relative_gaps(stored: pa.ChunkedArray, made: pa.ChunkedArray) -> np.ndarray:
    if stored.equals(made):
        return np.zeros(1)
    if not pa.types.is_floating(stored.type):
        pairs = zip(stored.to_pylist(), made.to_pylist(), strict=True)
        return np.array([0.0 if old == new else np.inf for old, new in pairs])
    a, b = stored.to_numpy(), made.to_numpy()
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    with np.errstate(invalid="ignore", divide="ignore"):
        gap = np.abs(a - b) / np.maximum(np.abs(a), np.abs(b))
    return np.where(same, 0.0, np.nan_to_num(gap, nan=np.inf))


def _place(table: str, key: Key, rows: pa.Table, row: int) -> str:
    named = (f"{name} {rows[name][row]}" for name in key if name in rows.column_names)
    return ", ".join([table, *named])
