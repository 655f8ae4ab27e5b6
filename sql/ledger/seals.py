"""A seal is the digest of one delivery's or version's rows in one table.

It names the columns that it covers, so that later formats can add columns and tables.
The statements here are built from table and column names, never from users' text.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa

from ...core.arrow import pc
from ..storage.staged import in_batches_of
from ..storage.warehouse import BATCH_ROWS, Row, Warehouse
from .digest import RunningDigest, digest, digest_of

Subject = Literal["delivery", "version"]
Key = tuple[str, ...]  # names a row among those of its delivery or version
Rows = pa.Table | Iterable[pa.RecordBatch]  # without the column of the delivery or version
Tables = Mapping[str, Rows]

MOST_NAMED = 5
MOST_CHECKSUMS = 25_000  # rows in a part. For more, they would add half to the time of loading.

# A new table needs a line here, and is then sealed, verified and reproduced with the others.
SEALED: dict[Subject, dict[str, Key]] = {
    "delivery": {
        "deliveries": (),
        "exposure_rows": ("line",),
        "claim_rows": ("line",),
        "total_rows": ("line",),
        "invalid_rows": ("line", "rule"),
        "validation_results": ("suite", "rule"),
    },
    "version": {
        "versions": (),
        "version_deliveries": ("delivery",),
        "fits": ("segment", "fit"),
        "parameters": ("segment", "fit", "parameter"),
        "tests": ("segment", "fit", "test"),
        "tariff_coefficients": ("factor", "category"),
        "tariff_lines": ("line",),
        "fixed_lines": ("line",),
        "restriction_costs": (),
        "claim_types": ("claim_type",),
        "pricing_bases": ("segment",),
        "period_counts": ("segment", "period"),
        "gate_results": ("gate",),
        "bonus_malus": ("segment", "years", "claims"),
        "fit_points": ("picture", "point"),
        "premia": ("policy_id",),
        "calendar_factors": ("period",),
        "levels": ("segment",),
        "level_steps": ("segment", "step"),
        "projection_periods": ("segment", "period", "is_future"),
        "triangle_cells": ("segment", "measure", "period", "age"),
        "development_factors": ("segment", "measure", "age"),
        "accident_years": ("year",),
        "largest_claims": ("place",),
        "actual_expected": ("line",),
    },
}
# The keys of the large tables, whose rows are sealed in this order and not sorted by all columns.
_UNIQUE_KEYS = {("line",), ("policy_id",)}


@dataclass(frozen=True)
class Part:
    """The rows that one seal covers."""

    subject: Subject | Literal["set_aside"]
    number: int
    table: str

    @classmethod
    def set_aside(cls, event: int) -> "Part":
        """The whole table set_aside_rows, as it was written after this event."""
        return cls("set_aside", event, "set_aside_rows")

    @property
    def key(self) -> Key:
        if self.subject == "set_aside":
            return ("delivery", "line")
        return SEALED[self.subject].get(self.table, ())

    @property
    def rows(self) -> str:
        """The FROM and WHERE clauses that select the part's rows."""
        own = "true" if self.subject == "set_aside" else f"{self.subject} = {self.number:d}"
        return f"FROM {_quoted([self.table])} WHERE {own}"


def append_sealed(warehouse: Warehouse, subject: Subject, new: Mapping[int, Tables]) -> None:
    """Stores and seals deliveries or versions, with one pass over their rows in each table."""
    if unknown := {table for tables in new.values() for table in tables} - set(SEALED[subject]):
        raise KeyError(f"SEALED lacks {', '.join(sorted(unknown))}.")
    seals: list[Row] = []
    for table in SEALED[subject]:
        given = {Part(subject, n, table): tables.get(table, ()) for n, tables in new.items()}
        seals += _seals_from(warehouse, _append(warehouse, table, given))
    warehouse.append("seals", seals)


def seal_set_aside(warehouse: Warehouse) -> None:
    """Seals set_aside_rows anew. It is rewritten whenever the deliveries in use change."""
    warehouse.run("seals/forget_set_aside")
    part = Part.set_aside(warehouse.value("events/head"))
    digests = {part: RunningDigest.of(sealed_rows(warehouse, part))}
    warehouse.append("seals", _seals_from(warehouse, digests))


def seal_of(warehouse: Warehouse, part: Part) -> Row | None:
    """The part's seal. None if the table is newer than the delivery or version."""
    return warehouse.row("seals/of_part", **vars(part))


def matches_seal(warehouse: Warehouse, part: Part) -> bool:
    """Whether the part's rows are as they were sealed. A part without a seal must have none."""
    seal = seal_of(warehouse, part)
    columns = seal["column_names"] if seal else []
    if filled_columns(warehouse, part, apart_from=columns):
        return False
    return not seal or digest(sealed_rows(warehouse, part, columns)) == seal["digest"]


def filled_columns(warehouse: Warehouse, part: Part, apart_from: Sequence[str] = ()) -> list[str]:
    """The columns in which one of the part's rows has a value."""
    if not (names := [name for name in _columns(warehouse, part) if name not in apart_from]):
        return []
    counts = ", ".join(f"count({_quoted([name])})" for name in names)
    [filled] = warehouse.connection.execute(f"SELECT {counts} {part.rows}").fetchall()
    return [name for name, count in zip(names, filled, strict=True) if count]


def content_hash(seals: Sequence[Row]) -> str:
    """One hash of all the seals of a delivery or version, which each of its events carries."""
    return digest_of([[row["table_name"], row["column_names"], row["digest"]] for row in seals])


def sealed_rows(
    warehouse: Warehouse, part: Part, columns: Sequence[str] | None = None
) -> pa.RecordBatchReader:
    """The part's rows in the order of their digest. Large tables mostly lie in that order."""
    columns = columns or _columns(warehouse, part)

    def read(names: Sequence[str], order_by: str = "") -> pa.RecordBatchReader:
        rows = warehouse.connection.sql(f"SELECT {_quoted(names)} {part.rows} {order_by}")
        return rows.to_arrow_reader(BATCH_ROWS)

    if part.key not in _UNIQUE_KEYS:
        return read(columns, "ORDER BY ALL")
    order = OrderCheck()
    is_sorted = all(order.update(batch[0]) for batch in read(part.key))
    return read(columns, "" if is_sorted else f"ORDER BY {_quoted(part.key)}")


def stored_columns(warehouse: Warehouse, part: Part) -> list[str]:
    """The part's columns, without the empty ones that later formats added."""
    sealed = found["column_names"] if (found := seal_of(warehouse, part)) else []
    return sealed + filled_columns(warehouse, part, apart_from=sealed)


def stored_rows(warehouse: Warehouse, part: Part) -> pa.Table:
    rows = warehouse.connection.sql(part.rows).to_arrow_table()
    return rows.select(stored_columns(warehouse, part))


def altered_rows(warehouse: Warehouse, part: Part, columns: Sequence[str]) -> list[tuple[str, str]]:
    """The first rows that differ from their checksums, each as "added", "deleted" or "changed".

    It gives up to MOST_NAMED + 1, and none for a part that was too large to be given checksums.
    """
    if not _has_checksums(warehouse, part, columns):
        return []
    return warehouse.connection.execute(
        f"""
        WITH stored AS (
            SELECT line, label, checksum FROM row_checksums
            WHERE table_name = $table AND number = $number
        ),
        found AS (SELECT line, label, checksum FROM ({_checksums([part], columns)})),
        differences AS (
            SELECT *, 'deleted' AS fate FROM (FROM stored EXCEPT ALL FROM found)
            UNION ALL
            SELECT *, 'added' FROM (FROM found EXCEPT ALL FROM stored)
        )
        SELECT
            coalesce(label, 'line ' || line),
            if(min(fate) = max(fate), min(fate), 'changed')
        FROM differences
        GROUP BY line, label
        ORDER BY line, label
        LIMIT {MOST_NAMED + 1}
        """,
        {"table": part.table, "number": part.number},
    ).fetchall()


def numbers_in(warehouse: Warehouse, subject: Subject, table: str) -> set[int]:
    found = warehouse.connection.execute(f"SELECT DISTINCT {subject} FROM {table}")
    return {number for (number,) in found.fetchall()}


def _append(
    warehouse: Warehouse, table: str, given: Mapping[Part, Rows]
) -> dict[Part, RunningDigest]:
    """Inserts the parts and digests them: on the way in if they come sorted, or else read back."""
    schema = _schema(warehouse, table)
    digests = {part: RunningDigest(schema) for part in given}
    orders = {part: OrderCheck() for part in given if part.key in _UNIQUE_KEYS}
    unsorted = set[Part]()

    def batches() -> Iterator[pa.RecordBatch]:
        for part, rows in given.items():
            for batch in _batches_of(rows):
                stored = _as_stored(_numbered(batch, part), schema)
                if part in orders and orders[part].update(stored[part.key[0]]):
                    digests[part].update(stored)
                elif len(stored):
                    unsorted.add(part)
                yield stored

    _insert(warehouse, table, batches())
    if read_back := [part for part in given if part in unsorted]:
        digests |= _digests_of_stored(warehouse, read_back, schema)
    return digests


def _digests_of_stored(
    warehouse: Warehouse, parts: Sequence[Part], schema: pa.Schema
) -> dict[Part, RunningDigest]:
    """Digests several parts of one table with a single query."""
    digests, first = {part.number: RunningDigest(schema) for part in parts}, parts[0]
    order = _quoted([first.subject, *(first.key if first.key in _UNIQUE_KEYS else schema.names)])
    rows = warehouse.connection.sql(f"{_rows_of(parts)} ORDER BY {order}")
    for batch in rows.to_arrow_reader(BATCH_ROWS):
        runs = np.unique(batch[first.subject].to_numpy(), return_index=True, return_counts=True)
        for number, start, count in zip(*runs, strict=True):
            digests[number].update(batch.slice(start, count))
    return {part: digests[part.number] for part in parts}


def _seals_from(warehouse: Warehouse, digests: Mapping[Part, RunningDigest]) -> list[Row]:
    """Rows for the table seals, of parts of one table. Stores the small parts' checksums too."""
    seals, small = [], defaultdict[tuple[str, ...], list[Part]](list)
    for part, running in digests.items():
        columns = running.columns
        if part.key == ("line",):
            # Most files leave most columns empty. A seal vouches that those it omits stay so.
            columns = [n for n in columns if n in (part.subject, "line") or running.is_filled(n)]
        if 0 < running.rows <= MOST_CHECKSUMS:
            small[tuple(columns)].append(part)
        seals.append(
            {
                "subject": part.subject,
                "number": part.number,
                "table_name": part.table,
                "column_names": columns,
                "digest": digest_of(running.column_hashes(columns)),
            }
        )
    for columns, parts in small.items():
        warehouse.connection.execute(f"INSERT INTO row_checksums {_checksums(parts, columns)}")
    return seals


def _has_checksums(warehouse: Warehouse, part: Part, columns: Sequence[str]) -> bool:
    """Whether the part has checksums, or was sealed without a row and so needs none."""
    if warehouse.value("seals/has_checksums", table=part.table, number=part.number):
        return True
    of_no_rows = digest_of(RunningDigest(_schema(warehouse, part.table)).column_hashes(columns))
    return (seal_of(warehouse, part) or {}).get("digest") == of_no_rows


def _numbered(batch: pa.RecordBatch, part: Part) -> pa.RecordBatch:
    number = pa.repeat(pa.scalar(part.number, pa.int32()), len(batch))
    return batch.append_column(part.subject, number)


def _schema(warehouse: Warehouse, table: str) -> pa.Schema:
    return warehouse.connection.sql(f"FROM {_quoted([table])} LIMIT 0").to_arrow_table().schema


def _columns(warehouse: Warehouse, part: Part) -> list[str]:
    return warehouse.connection.sql(part.rows).columns


def _rows_of(parts: Sequence[Part]) -> str:
    """The FROM and WHERE clauses that select several parts of one table."""
    first, numbers = parts[0], ", ".join(f"{part.number:d}" for part in parts)
    if len(parts) == 1:
        return first.rows
    return f"FROM {_quoted([first.table])} WHERE {first.subject} IN ({numbers})"


def _checksums(parts: Sequence[Part], columns: Sequence[str]) -> str:
    """A query that gives the parts' rows for the table row_checksums."""
    part = parts[0]
    number = f"{part.number:d}" if part.subject == "set_aside" else part.subject
    names = [f"'{name} ' || {_quoted([name])}" for name in part.key] or ["'its row'"]
    place = "line, NULL" if part.key == ("line",) else f"NULL, concat_ws(', ', {', '.join(names)})"
    return (
        f"FROM (SELECT '{part.table}', {number}, {place}, hash({_quoted(columns)}) & 65535 "
        f"{_rows_of(parts)}) AS checksums(table_name, number, line, label, checksum)"
    )


def _quoted(names: Sequence[str]) -> str:
    return ", ".join('"' + name.replace('"', '""') + '"' for name in names)


class OrderCheck:
    """Whether the values that it has been shown never go down, in DuckDB's order."""

    def __init__(self) -> None:
        self.holds = True
        self._last: pa.Scalar | None = None

    def update(self, values: pa.Array) -> bool:
        if self.holds and len(values):
            follows = self._last is None or pc.less_equal(self._last, values[0]).as_py()
            falls = pc.any(pc.greater(values[:-1], values[1:])).as_py()
            self.holds, self._last = bool(follows and not falls), values[-1]
        return self.holds


def _batches_of(rows: pa.Table) -> Iterable[pa.RecordBatch]:
    return rows.to_reader(BATCH_ROWS) if isinstance(rows, pa.Table) else rows


def _as_stored(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """The batch, bit for bit as a table of this schema gives it back. Absent columns are null."""
    given = dict(zip(batch.column_names, batch.columns, strict=True))
    columns = [
        _canonical(given.pop(f.name).cast(f.type))
        if f.name in given
        else pa.nulls(len(batch), f.type)
        for f in schema
    ]
    if given:
        raise KeyError(f"The table has no column {', '.join(given)}.")
    return pa.record_batch(columns, schema=schema)


def _insert(warehouse: Warehouse, table: str, batches: Iterable[pa.RecordBatch]) -> None:
    """Streams the batches into a table, in their order, within the caller's transaction.

    `batches` runs in DuckDB's threads, and must not use the warehouse.
    """
    # A thread compresses a whole row group at once. Smaller ones are merged, and compressed twice.
    row_groups, faults = in_batches_of(BATCH_ROWS, batches), list[BaseException]()
    if (first := next(row_groups, None)) is None:
        return

    def until_a_fault() -> Iterator[pa.RecordBatch]:
        yield first
        try:
            yield from row_groups
        except (Exception, KeyboardInterrupt) as fault:  # DuckDB would keep only its text
            faults.append(fault)

    stream = _Stream(pa.RecordBatchReader.from_batches(first.schema, until_a_fault()))
    with warehouse.registered("new_rows", stream):
        warehouse.connection.execute(f"INSERT INTO {table} BY NAME FROM new_rows")
    if faults:
        raise faults[0]


class _Stream:
    """Hides a reader's type, or DuckDB would use pyarrow's scanner, which reads far ahead."""

    def __init__(self, reader: pa.RecordBatchReader) -> None:
        self.__arrow_c_schema__ = reader.schema.__arrow_c_schema__
        self.__arrow_c_stream__ = reader.__arrow_c_stream__


def _canonical(column: pa.Array) -> pa.Array:
    """With one kind of zero and of NaN, since DuckDB's compression does not tell them apart."""
    if not pa.types.is_floating(column.type) or column.null_count == len(column):
        return column
    column = pc.add(column, 0.0)
    is_nan = pc.is_nan(column)
    return pc.if_else(is_nan, np.nan, column) if is_nan.true_count else column
