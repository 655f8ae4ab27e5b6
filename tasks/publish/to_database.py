"""Keeps the published premiums in a database's tables, which change in one transaction."""

from collections.abc import Generator, Iterable
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, mysql
from sqlalchemy.schema import CreateColumn, CreateView

from ...core.progress import advance
from ...sql.ledger.events import WorkspaceIdentity
from ...sql.storage.workspace import Workspace
from ..remote.databases import connected
from .publication import Holding, Publication, foreign

_BATCH_ROWS = 20_000
_LOCK_SECONDS = 60
_SCHEMA_KEY = sa.text("hashtext('premia ' || current_schema())")
_KEY_COLUMNS = pa.schema({"version": pa.int32(), "policy_id": pa.string()})
_VIEW = "current_premia"
_CURE = "Check that its user may create, read and write the tables whose names start with premia_."
_TEXT = sa.Unicode(255).with_variant(sa.Text, "postgresql", "sqlite")
_MOMENT = (  # by default these two round a time, which could then seem later than it is
    sa.DateTime()
    .with_variant(mysql.DATETIME(fsp=6), "mysql", "mariadb")
    .with_variant(mssql.DATETIME2(), "mssql")
)


class _Tables:
    def __init__(self, columns: pa.Schema) -> None:
        self.all = sa.MetaData()
        self.owner = sa.Table(
            "premia_workspace",
            self.all,
            sa.Column("id", sa.String(64), primary_key=True),
            sa.Column("path", sa.UnicodeText, nullable=False),
        )
        self.versions = sa.Table(
            "premia_versions",
            self.all,
            sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
            sa.Column("content_hash", sa.String(64), nullable=False),
        )
        self.in_force = sa.Table(
            "premia_in_force",
            self.all,
            sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
            sa.Column("valid_from", _MOMENT, nullable=False),
            sa.Column("applies_from", sa.Date),
        )
        self.schedule = sa.Table(
            "premia_schedule",
            self.all,
            sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
            sa.Column("starts_from", sa.Date, nullable=False),
            sa.Column("starts_until", sa.Date),
        )
        self.premiums = sa.Table(
            "premia_premiums",
            self.all,
            *(sa.Column(column.name, _sql_type(column.type)) for column in columns),
            sa.Index("premia_premiums_by_policy", "version", "policy_id"),
        )


def send(publication: Publication, address: str, setting: str, folder: Path) -> None:
    tables = _Tables(publication.columns)
    with _transaction(address, setting, folder) as connection:
        _prepare(connection, tables, setting)
        there = _held_in(connection, tables)
        lacking = publication.lacking(there, setting)
        if not there.owner:
            connection.execute(tables.owner.insert(), asdict(publication.identity))
        for version in sorted({*lacking, *_incomplete(connection, tables, publication)}):
            for table in (tables.premiums, tables.versions):
                connection.execute(table.delete().where(table.c.version == version))
            with publication.file(version, "premia").open("rb") as file:
                _insert(connection, tables.premiums, pq.ParquetFile(file).iter_batches(_BATCH_ROWS))
            sent = {"version": version, "content_hash": publication.hashes[version]}
            connection.execute(tables.versions.insert(), sent)
        connection.execute(tables.schedule.delete())
        connection.execute(tables.schedule.insert(), publication.schedule)
        connection.execute(tables.in_force.delete())
        connection.execute(tables.in_force.insert(), publication.in_force)


def holding(address: str, setting: str, folder: Path) -> Holding:
    with _transaction(address, setting, folder) as connection:
        return _held_in(connection, _Tables(_KEY_COLUMNS))


def take_over(
    _: Workspace, owner: WorkspaceIdentity, address: str, setting: str, folder: Path
) -> None:
    table = _Tables(_KEY_COLUMNS).owner
    with _transaction(address, setting, folder) as connection:
        table.create(connection, checkfirst=True)
        if not connection.execute(table.update().values(asdict(owner))).rowcount:
            connection.execute(table.insert(), asdict(owner))


@contextmanager
def _transaction(address: str, setting: str, folder: Path) -> Generator[sa.Connection]:
    with (
        connected(address, setting, folder, cure=_CURE, may_create=True) as connection,
        connection.begin(),
    ):
        if connection.dialect.name == "postgresql":  # or a forgotten session would stop all jobs
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'")
            # Two workspaces must not both find the tables without an owner.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCHEMA_KEY)))
        yield connection


def _prepare(connection: sa.Connection, tables: _Tables, setting: str) -> None:
    """Only adds, so that grants and users' own views stay. It comes before any row is written,
    because some databases commit at each change of a table.
    """
    inspector, premiums = sa.inspect(connection), tables.premiums
    if _VIEW in inspector.get_table_names():
        raise foreign(setting)
    tables.all.create_all(connection)
    present = {column["name"] for column in inspector.get_columns(premiums.name)}
    for column in premiums.columns:
        if column.name not in present:  # a later release's
            added = CreateColumn(column).compile(connection)
            connection.exec_driver_sql(f"ALTER TABLE {premiums.name} ADD {added}")
    if _VIEW not in inspector.get_view_names():
        is_in_force = premiums.c.version == tables.in_force.c.version
        connection.execute(CreateView(premiums.select().where(is_in_force), _VIEW))


def _held_in(connection: sa.Connection, tables: _Tables) -> Holding:
    def rows(table: sa.Table) -> list[sa.Row[Any]]:
        exists = sa.inspect(connection).has_table(table.name)
        return list(connection.execute(table.select())) if exists else []

    return Holding(
        {row.version: row.content_hash for row in rows(tables.versions)},
        next((row.valid_from for row in rows(tables.in_force)), None),
        next((WorkspaceIdentity(row.id, row.path) for row in rows(tables.owner)), None),
    )


def _incomplete(connection: sa.Connection, tables: _Tables, publication: Publication) -> list[int]:
    """Older versions' rows may be deleted there. Those of the version in force come back."""
    billed = publication.in_force["version"]
    rows = connection.scalar(sa.select(sa.func.count()).where(tables.premiums.c.version == billed))
    return [] if rows == publication.policies else [billed]


def _insert(connection: sa.Connection, table: sa.Table, batches: Iterable[pa.RecordBatch]) -> None:
    for batch in batches:
        if connection.dialect.driver == "psycopg":
            _copy(connection, table, batch)
        else:
            connection.execute(table.insert(), batch.to_pylist())
        advance(len(batch))


def _copy(connection: sa.Connection, table: sa.Table, batch: pa.RecordBatch) -> None:
    """Arrow writes doubles exactly, and quotes all text, so that an empty one is no null."""
    text = pa.BufferOutputStream()
    pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
    columns = ", ".join(map(connection.dialect.identifier_preparer.quote, batch.schema.names))
    cursor: Any = connection.connection.cursor()
    with cursor, cursor.copy(f"COPY {table.name} ({columns}) FROM STDIN (FORMAT csv)") as rows:
        rows.write(text.getvalue().to_pybytes())


def _sql_type(kind: pa.DataType) -> Any:
    if pa.types.is_integer(kind):
        return sa.BigInteger if kind == pa.int64() else sa.Integer
    if pa.types.is_floating(kind):
        return sa.Double
    return {pa.bool_(): sa.Boolean, pa.date32(): sa.Date}.get(kind, _TEXT)
