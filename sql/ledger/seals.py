"""A seal is the digest of one delivery's or version's rows in one table.

The statements here are built from table and column names, never from users' text.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pyarrow as pa

from ..storage.warehouse import BATCH_ROWS, Row, Warehouse
from .digest import digest, digest_of

Subject = Literal["delivery", "version"]

MOST_NAMED = 5


@dataclass(frozen=True)
class Sealed:
    table: str
    key: tuple[str, ...] = ()  # names a row among those of its delivery or version

    @property
    def by_line(self) -> bool:
        return self.key == ("line",)


SEALED: dict[Subject, tuple[Sealed, ...]] = {
    "delivery": (
        Sealed("deliveries"),
        Sealed("exposure_rows", ("line",)),
        Sealed("claim_rows", ("line",)),
        Sealed("total_rows", ("line",)),
        Sealed("invalid_rows", ("line", "rule")),
        Sealed("validation_results", ("suite", "rule")),
    ),
    "version": (
        Sealed("versions"),
        Sealed("version_deliveries", ("delivery",)),
        Sealed("fits", ("segment", "fit")),
        Sealed("parameters", ("segment", "fit", "parameter")),
        Sealed("tests", ("segment", "fit", "test")),
        Sealed("tariff_coefficients", ("factor", "category")),
        Sealed("pricing_bases", ("segment",)),
        Sealed("period_counts", ("segment", "period")),
        Sealed("gate_results", ("gate",)),
        Sealed("bonus_malus", ("segment", "years", "claims")),
        Sealed("fit_points", ("picture", "point")),
        Sealed("premia", ("policy_id",)),
    ),
}
_UNIQUE_KEYS = {("line",), ("policy_id",)}  # the large tables, which are quicker to sort by these


def seal(warehouse: Warehouse, subject: Subject, number: int) -> None:
    seals = []
    for sealed in SEALED[subject]:
        columns = warehouse.value("seals/columns", table=sealed.table)
        seals.append(
            {
                "subject": subject,
                "number": number,
                "table_name": sealed.table,
                "column_names": columns,
                "digest": digest_now(warehouse, subject, number, sealed, columns),
            }
        )
        warehouse.connection.execute(
            f"INSERT INTO row_checksums SELECT '{sealed.table}', {number:d}, * "
            f"FROM ({_checksums(subject, number, sealed, columns)})"
        )
    warehouse.append("seals", seals)


def content_hash(seals: Sequence[Row]) -> str:
    return digest_of([[row["table_name"], row["column_names"], row["digest"]] for row in seals])


def digest_now(
    warehouse: Warehouse, subject: Subject, number: int, sealed: Sealed, columns: Sequence[str]
) -> str:
    order = sealed.key[0] if sealed.key in _UNIQUE_KEYS else "ALL"
    rows = warehouse.connection.sql(
        f"SELECT {_listed(columns)} FROM {sealed.table} "
        f"WHERE {subject} = {number:d} ORDER BY {order}"
    )
    return digest(rows.to_arrow_reader(BATCH_ROWS))


def rows_of(warehouse: Warehouse, subject: Subject, number: int, sealed: Sealed) -> pa.Table:
    rows = warehouse.connection.sql(f"FROM {sealed.table} WHERE {subject} = {number:d}")
    return rows.to_arrow_table()


def altered_rows(
    warehouse: Warehouse, subject: Subject, number: int, sealed: Sealed, columns: Sequence[str]
) -> list[tuple[str, str]]:
    """Rows that differ from their checksums, and what happened to each: one more than are named."""
    return warehouse.connection.execute(
        f"""
        WITH stored AS (
            SELECT line, label, checksum FROM row_checksums
            WHERE table_name = '{sealed.table}' AND number = {number:d}
        ),
        found AS ({_checksums(subject, number, sealed, columns)}),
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
        """
    ).fetchall()


def numbers_in(warehouse: Warehouse, subject: Subject, sealed: Sealed) -> set[int]:
    found = warehouse.connection.execute(f"SELECT DISTINCT {subject} FROM {sealed.table}")
    return {number for (number,) in found.fetchall()}


def _checksums(subject: Subject, number: int, sealed: Sealed, columns: Sequence[str]) -> str:
    names = [f"'{name} ' || {name}" for name in sealed.key] or ["'its row'"]
    place = "line, NULL" if sealed.by_line else f"NULL, concat_ws(', ', {', '.join(names)})"
    return (
        f"FROM (SELECT {place}, hash({_listed(columns)}) & 65535 FROM {sealed.table} "
        f"WHERE {subject} = {number:d}) AS checksums(line, label, checksum)"
    )


def _listed(columns: Sequence[str]) -> str:
    return ", ".join('"' + name.replace('"', '""') + '"' for name in columns)
