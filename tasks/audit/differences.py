"""Finds where a table that was made again differs from the stored one."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...sql.ledger.seals import Key

_TOLERANCE = 1e-9
# A joint fit's standard errors are differences of its score, which magnify a processor's rounding.
_TOLERANCES = {"std_error": 1e-6}


class Difference(NamedTuple):
    """The largest relative difference in a column, or `rows` that only one side has."""

    table: str
    column: str | None
    size: float
    place: str  # the table, and the key of the first row that shows it
    finding: str
    rows: int = 0

    @property
    def matters(self) -> bool:
        return self.size > _TOLERANCES.get(self.column or "", _TOLERANCE)

    @property
    def text(self) -> str:
        rows = f"this row and {self.rows - 1:,} more are " if self.rows > 1 else "this row is "
        return f"{self.place}: {rows if self.rows else ''}{self.finding}"


def of_whole_table(of_parts: Iterable[Difference]) -> list[Difference]:
    """Joins the differences that were found in ranges of one table's rows."""
    alike = defaultdict[str, list[Difference]](list)
    for each in of_parts:
        alike[each.column or each.finding].append(each)
    return [
        max(own, key=lambda each: each.size)._replace(rows=sum(each.rows for each in own))
        for own in alike.values()
    ]


def differences_in(
    table: str,
    key: Key,
    stored: pa.Table,
    made: pa.Table,
    *,
    skipped: Collection[str] = (),
    may_grow: bool = False,
) -> Iterator[Difference]:
    """New columns are no difference, and neither are new rows in a table that `may_grow`."""
    if not _has_same_keys(key, stored, made):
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
            yield _column_difference(table, key, name, stored, made)


def _has_same_keys(key: Key, stored: pa.Table, made: pa.Table) -> bool:
    """Whether both have some rows, and the same in the same order."""
    same = (name in made.column_names and stored[name].equals(made[name]) for name in key)
    return 0 < len(stored) == len(made) and all(same)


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


def _unmatched(table: str, key: Key, rows: pa.Table, fate: str) -> Difference:
    return Difference(table, None, np.inf, _place(table, key, rows, 0), f"{fate}.", len(rows))


def _column_difference(
    table: str, key: Key, name: str, stored: pa.Table, made: pa.Table
) -> Difference:
    if name not in made.column_names:
        size = 0.0 if stored[name].null_count == len(stored) else np.inf
        return Difference(table, name, size, table, f"the column {name} is stored, and not made.")
    old, new = stored[name], made[name].cast(stored[name].type)
    sizes = _relative_differences(old, new)
    row = int(sizes.argmax())
    finding = f"{name} {old[row]} is stored, {new[row]} was made."
    return Difference(table, name, float(sizes[row]), _place(table, key, stored, row), finding)


def _relative_differences(stored: pa.ChunkedArray, made: pa.ChunkedArray) -> np.ndarray:
    if stored.equals(made):
        return np.zeros(1)
    if not pa.types.is_floating(stored.type):
        pairs = zip(stored.to_pylist(), made.to_pylist(), strict=True)
        return np.array([0.0 if old == new else np.inf for old, new in pairs])
    a, b = stored.to_numpy(), made.to_numpy()
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.abs(a - b) / np.maximum(np.abs(a), np.abs(b))
    return np.where(same, 0.0, np.nan_to_num(relative, nan=np.inf))


def _place(table: str, key: Key, rows: pa.Table, row: int) -> str:
    named = (f"{name} {rows[name][row]}" for name in key if name in rows.column_names)
    return ", ".join([table, *named])
