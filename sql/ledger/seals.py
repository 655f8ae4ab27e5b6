"""A seal is the digest of one delivery's or version's rows in one table.

It names the columns that it covers, so that later formats can add columns and tables.
The statements here are built from table and column names, never from users' text.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from ..storage.warehouse import BATCH_ROWS, Row, Warehouse
from .digest import digest, digest_of

Subject = Literal["delivery", "version"]
Key = tuple[str, ...]  # names a row among those of its delivery or version

MOST_NAMED = 5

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
    },
}
_UNIQUE_KEYS = {("line",), ("policy_id",)}  # the large tables, which are quicker to sort by these


@dataclass(frozen=True)
class Part:
    """The rows that one seal covers."""

    subject: Subject | Literal["set_aside"]
    number: int
    table: str

    @classmethod
    def set_aside(cls, event: int) -> "Part":
        """The whole table, as it was written after this event."""
        return cls("set_aside", event, "set_aside_rows")

    @property
    def key(self) -> Key:
        if self.subject == "set_aside":
            return ("delivery", "line")
        return SEALED[self.subject].get(self.table, ())

    @property
    def rows(self) -> str:
        own = "true" if self.subject == "set_aside" else f"{self.subject} = {self.number:d}"
        return f"FROM {_listed([self.table])} WHERE {own}"


def append_sealed(
    warehouse: Warehouse,
    subject: Subject,
    number: int,
    tables: Mapping[str, pa.Table | pa.RecordBatchReader],
) -> None:
    """Stores and seals a delivery's or version's rows, which come without its number."""
    for table, rows in tables.items():
        if isinstance(rows, pa.RecordBatchReader) or len(rows):
            with warehouse.registered("new_rows", rows):
                warehouse.connection.execute(
                    f"INSERT INTO {table} BY NAME SELECT {number:d} AS {subject}, * FROM new_rows"
                )
    seal(warehouse, subject, number)


def seal(warehouse: Warehouse, subject: Subject, number: int) -> None:
    warehouse.append("seals", [_seal(warehouse, Part(subject, number, t)) for t in SEALED[subject]])


def seal_set_aside(warehouse: Warehouse) -> None:
    """The table is rewritten whenever the deliveries in use change, and its seal with it."""
    warehouse.run("seals/forget_set_aside")
    warehouse.append("seals", [_seal(warehouse, Part.set_aside(warehouse.value("events/head")))])


def seal_of(warehouse: Warehouse, part: Part) -> Row | None:
    """None if the table is newer than the delivery or version."""
    return warehouse.row("seals/of_part", **vars(part))


def filled_columns(warehouse: Warehouse, part: Part, apart_from: Sequence[str] = ()) -> list[str]:
    """Those in which one of the part's rows has a value."""
    if not (names := [name for name in _columns(warehouse, part) if name not in apart_from]):
        return []
    counts = ", ".join(f"count({_listed([name])})" for name in names)
    [filled] = warehouse.connection.execute(f"SELECT {counts} {part.rows}").fetchall()
    return [name for name, count in zip(names, filled, strict=True) if count]


def content_hash(seals: Sequence[Row]) -> str:
    return digest_of([[row["table_name"], row["column_names"], row["digest"]] for row in seals])


def digest_now(warehouse: Warehouse, part: Part, columns: Sequence[str]) -> str:
    return digest(sealed_rows(warehouse, part, columns))


def sealed_rows(warehouse: Warehouse, part: Part, columns: Sequence[str]) -> pa.RecordBatchReader:
    """In the order in which they are hashed."""
    order = part.key[0] if part.key in _UNIQUE_KEYS else "ALL"
    rows = warehouse.connection.sql(f"SELECT {_listed(columns)} {part.rows} ORDER BY {order}")
    return rows.to_arrow_reader(BATCH_ROWS)


def stored_rows(warehouse: Warehouse, part: Part) -> pa.Table:
    """Without the empty columns that later formats added."""
    sealed = found["column_names"] if (found := seal_of(warehouse, part)) else []
    columns = sealed + filled_columns(warehouse, part, apart_from=sealed)
    return warehouse.connection.sql(part.rows).to_arrow_table().select(columns)


def altered_rows(warehouse: Warehouse, part: Part, columns: Sequence[str]) -> list[tuple[str, str]]:
    """Rows that differ from their checksums, and what happened to each: one more than are named."""
    return warehouse.connection.execute(
        f"""
        WITH stored AS (
            SELECT line, label, checksum FROM row_checksums
            WHERE table_name = $table AND number = $number
        ),
        found AS ({_checksums(part, columns)}),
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


def _seal(warehouse: Warehouse, part: Part) -> Row:
    columns = _columns(warehouse, part)
    if part.key == ("line",):
        # Most files leave most columns empty. A seal vouches that those it omits stay so.
        filled = {part.subject, "line", *filled_columns(warehouse, part)}
        columns = [name for name in columns if name in filled]
    warehouse.connection.execute(
        f"INSERT INTO row_checksums SELECT '{part.table}', {part.number:d}, * "
        f"FROM ({_checksums(part, columns)})"
    )
    return {
        "subject": part.subject,
        "number": part.number,
        "table_name": part.table,
        "column_names": columns,
        "digest": digest_now(warehouse, part, columns),
    }


def _columns(warehouse: Warehouse, part: Part) -> list[str]:
    return warehouse.connection.sql(part.rows).columns


def _checksums(part: Part, columns: Sequence[str]) -> str:
    names = [f"'{name} ' || {_listed([name])}" for name in part.key] or ["'its row'"]
    place = "line, NULL" if part.key == ("line",) else f"NULL, concat_ws(', ', {', '.join(names)})"
    return (
        f"FROM (SELECT {place}, hash({_listed(columns)}) & 65535 {part.rows}) "
        "AS checksums(line, label, checksum)"
    )


def _listed(names: Sequence[str]) -> str:
    return ", ".join('"' + name.replace('"', '""') + '"' for name in names)
