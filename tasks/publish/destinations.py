"""The two kinds of destination in `publish.to`: a folder or bucket, and a database.

Each can say what it holds, take a publication, and be given to another workspace.
"""

import json
from collections.abc import Generator, Iterable
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import sqlalchemy as sa
from sqlalchemy.dialects import mssql, mysql
from sqlalchemy.schema import CreateColumn, CreateView

from ...core.progress import advance
from ...sql.storage import published_index
from ...sql.storage.files import replaced
from ...sql.storage.workspace import Workspace
from ..remote.databases import connected
from ..remote.locations import Location, is_file_system, located
from .publication import Contents, Publication, WorkspaceIdentity, foreign_premiums

_MANIFEST, _OWNER = "manifest.json", "workspace.json"

_BATCH_ROWS = 20_000
_LOCK_SECONDS = 60
_SCHEMA_KEY = sa.text("hashtext('premia ' || current_schema())")
_KEY_COLUMNS = pa.schema({"version": pa.int32(), "policy_id": pa.string()})
_VIEW = "current_premia"
_CURE = "Check that its user may create, read and write the tables whose names start with premia_."
# By default MySQL and SQL Server hold the ids AB1 and ab1 equal.
_MYSQL, _MYSQL_COLLATION = ("mysql", "mariadb"), "utf8mb4_bin"
_TEXT = (
    sa.Unicode(255)
    .with_variant(sa.Text, "postgresql", "sqlite")
    .with_variant(mssql.NVARCHAR(255, collation="Latin1_General_100_BIN2"), "mssql")
)
_DOCUMENT = sa.UnicodeText().with_variant(mysql.LONGTEXT(), *_MYSQL)
_MOMENT = (  # by default these two round a time, which could then seem later than it is
    sa.DateTime()
    .with_variant(mysql.DATETIME(fsp=6), *_MYSQL)
    .with_variant(mssql.DATETIME2(), "mssql")
)


@contextmanager
def opened(
    address: str, setting: str, folder: Path, workspace: Workspace
) -> Generator["Folder | Database"]:
    """The destination at this address. All that is done to a database is one transaction."""
    if is_file_system(address):
        with located(address, setting, folder) as place:
            yield Folder(place, setting, workspace)
        return
    with (
        connected(address, setting, folder, cure=_CURE, may_create=True) as connection,
        connection.begin(),
    ):
        if connection.dialect.name == "postgresql":  # or a forgotten session would stop all jobs
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_LOCK_SECONDS}s'")
            # Two workspaces must not both find the tables without an owner.
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCHEMA_KEY)))
        elif connection.dialect.name in _MYSQL:  # and an id that is too long must not be cut
            connection.exec_driver_sql(
                f"SET lock_wait_timeout = {_LOCK_SECONDS}, "
                "sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES')"
            )
        yield Database(connection, setting)


@dataclass(frozen=True)
class Folder:
    """A copy of published/ in a folder or a bucket."""

    place: Location
    setting: str
    workspace: Workspace

    def contents(self) -> Contents:
        manifest, named = (self.place / _MANIFEST).read(), (self.place / _OWNER).read()
        if manifest is None and (self.place / published_index.CURRENT).info():
            raise foreign_premiums(self.setting)
        try:
            owner = None if named is None else WorkspaceIdentity(**json.loads(named))
            if manifest is None:
                return Contents({}, owner=owner)
            listed = json.loads(manifest)
            hashes = {int(version): hashed for version, hashed in listed["content_hashes"].items()}
            valid_from = datetime.fromisoformat(listed["valid_from"])
            return Contents(hashes, valid_from, owner, listed["sizes"])
        except (ValueError, LookupError, TypeError, AttributeError):
            raise foreign_premiums(self.setting) from None

    def send(self, publication: Publication) -> None:
        """Uploads the index last, so a reader who starts there never meets half a version."""
        there = self.contents()
        lacking, sizes = publication.lacking(there, self.setting), dict(there.sizes)
        self.set_owner(publication.identity)
        billed = {row["version"] for row in publication.schedule} & publication.hashes.keys()
        for version in sorted({*lacking, *billed}):  # other versions may be deleted there
            for part, name in publication.files_of(version).items():
                if version in lacking or self._size(name) != sizes.get(name):
                    file = publication.checked_file(version, part)
                    (self.place / name).upload(file)
                    sizes[name] = file.stat().st_size
        manifest = {
            "valid_from": publication.in_force.valid_from.isoformat(),
            "content_hashes": dict(sorted({**publication.hashes, **there.hashes}.items())),
            "sizes": sizes,
        }
        self._write(_MANIFEST, manifest)
        for name in published_index.NAMES:
            self._write(name, publication.index[name])

    def set_owner(self, owner: WorkspaceIdentity) -> None:
        self._write(_OWNER, asdict(owner))

    def bring_back(self) -> None:
        """Copies later decisions and their files into published/, where a recovery finds them."""
        published = self.workspace.published
        own = published / published_index.HISTORY
        try:
            known = json.loads(own.read_bytes()) if own.exists() else []
            history = json.loads((self.place / own.name).read() or "[]")
        except ValueError:  # a recovery, or a hand-off, writes the damaged file again
            return
        if len(history) <= len(known) or history[: len(known)] != known:
            return
        later = {entry["version"] for entry in history[len(known) :]}
        files = [name for version in later for name in published_index.files_of(version).values()]
        sizes = self.contents().sizes
        files = [name for name in files if name in sizes or name.endswith(".parquet")]
        missing = [name for name in files if not (published / name).exists()]
        if all(self._size(name) == sizes.get(name) for name in missing):
            for name in (*missing, *published_index.NAMES):
                with replaced(published / name) as draft:
                    (self.place / name).download(draft)

    def _write(self, name: str, document: object) -> None:
        content, file = published_index.encoded(document), self.workspace.scratch / "upload.json"
        if (self.place / name).read() != content:  # a reader may be woken by each upload
            file.write_bytes(content)
            (self.place / name).upload(file)

    def _size(self, name: str) -> int:
        return ((self.place / name).info() or {"size": -1})["size"]


@dataclass(frozen=True)
class Database:
    """The published premiums as tables, with a view of those in force."""

    connection: sa.Connection
    setting: str

    def contents(self) -> Contents:
        def rows(table: sa.Table) -> list[sa.Row[Any]]:
            exists = sa.inspect(self.connection).has_table(table.name)
            return list(self.connection.execute(table.select())) if exists else []

        tables = _Tables(_KEY_COLUMNS)
        return Contents(
            {row.version: row.content_hash for row in rows(tables.versions)},
            next((row.valid_from for row in rows(tables.in_force)), None),
            next((WorkspaceIdentity(row.id, row.path) for row in rows(tables.owner)), None),
        )

    def send(self, publication: Publication) -> None:
        connection = self.connection
        tables = _Tables(publication.columns, connection.dialect.name)
        self._add_missing_tables(tables)
        there = self.contents()
        lacking = set(publication.lacking(there, self.setting))
        if not there.owner:
            connection.execute(tables.owner.insert(), asdict(publication.identity))
        # Older versions' rows may be deleted there. Those of the version in force come back.
        billed = publication.in_force.version
        count = sa.select(sa.func.count()).where(tables.premiums.c.version == billed)
        if connection.scalar(count) != publication.policies:
            lacking.add(billed)
        for version in sorted(lacking):
            for table in (tables.premiums, tables.versions):
                connection.execute(table.delete().where(table.c.version == version))
            with publication.checked_file(version, "premia").open("rb") as file:
                _insert(connection, tables.premiums, pq.ParquetFile(file).iter_batches(_BATCH_ROWS))
            sent = {"version": version, "content_hash": publication.hashes[version]}
            connection.execute(tables.versions.insert(), sent)
        self._send_rates(publication, tables.rates)
        connection.execute(tables.schedule.delete())
        connection.execute(tables.schedule.insert(), publication.schedule)
        connection.execute(tables.in_force.delete())
        connection.execute(tables.in_force.insert(), asdict(publication.in_force))

    def set_owner(self, owner: WorkspaceIdentity) -> None:
        table = _Tables(_KEY_COLUMNS).owner
        table.create(self.connection, checkfirst=True)
        if not self.connection.execute(table.update().values(asdict(owner))).rowcount:
            self.connection.execute(table.insert(), asdict(owner))

    def _send_rates(self, publication: Publication, table: sa.Table) -> None:
        """Also those of versions that an earlier release sent without their rate books."""
        there = set(self.connection.scalars(sa.select(table.c.version)))
        for version in sorted(publication.hashes.keys() - there):
            if published_index.RATES in publication.files_of(version):
                file = publication.checked_file(version, published_index.RATES)
                rates = file.read_text(encoding="utf-8")
                self.connection.execute(table.insert(), {"version": version, "rates": rates})

    def _add_missing_tables(self, tables: "_Tables") -> None:
        """Adds tables, columns and the view, and drops nothing, so that users' grants stay.

        It comes before any row is written, because some databases commit at each change of a table.
        """
        connection, premiums = self.connection, tables.premiums
        inspector = sa.inspect(connection)
        if _VIEW in inspector.get_table_names():
            raise foreign_premiums(self.setting)
        tables.all.create_all(connection)
        present = {column["name"] for column in inspector.get_columns(premiums.name)}
        for column in premiums.columns:
            if column.name not in present:  # a later release's
                added = CreateColumn(column).compile(connection)
                connection.exec_driver_sql(f"ALTER TABLE {premiums.name} ADD {added}")
        for name in tables.all.tables if (dialect := connection.dialect.name) in _MYSQL else ():
            if inspector.get_table_options(name).get(f"{dialect}_collate") != _MYSQL_COLLATION:
                exact = f"CHARACTER SET utf8mb4 COLLATE {_MYSQL_COLLATION}"  # unlike release 2's
                connection.exec_driver_sql(f"ALTER TABLE {name} CONVERT TO {exact}")
        has_view = _VIEW in inspector.get_view_names()
        shown = [column["name"] for column in inspector.get_columns(_VIEW)] if has_view else []
        for statement in tables.view_statements(shown, connection.dialect):
            connection.exec_driver_sql(statement)


class _Tables:
    def __init__(self, columns: pa.Schema, dialect: str = "") -> None:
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
        self.rates = sa.Table(
            "premia_rates",
            self.all,
            sa.Column("version", sa.Integer, primary_key=True, autoincrement=False),
            sa.Column("rates", _DOCUMENT, nullable=False),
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
        )
        if dialect != "snowflake":  # whose ordinary tables take none
            sa.Index("premia_premiums_by_policy", *self.premiums.c["version", "policy_id"])
        for table in self.all.tables.values():
            table.kwargs.update({f"{name}_collate": _MYSQL_COLLATION for name in _MYSQL})

    def view_statements(self, shown: list[str], dialect: sa.Dialect) -> list[str]:
        """Creates the view, or adds to the columns that are `shown`. Its grants and users stay."""
        if not (added := [column.name for column in self.premiums.c if column.name not in shown]):
            return []
        premiums = sa.table(self.premiums.name, *map(sa.column, [*shown, *added]))
        query = sa.select(premiums).where(premiums.c.version == self.in_force.c.version)
        replaces = bool(shown) and dialect.name != "sqlite"
        create = str(CreateView(query, _VIEW, or_replace=replaces).compile(dialect=dialect))
        if dialect.name == "snowflake" and replaces:
            return [create.replace(f"{_VIEW} AS", f"{_VIEW} COPY GRANTS AS", 1)]
        return [f"DROP VIEW {_VIEW}", create] if shown and not replaces else [create]


def _insert(connection: sa.Connection, table: sa.Table, batches: Iterable[pa.RecordBatch]) -> None:
    for batch in batches:
        if connection.dialect.driver == "psycopg":
            _copy(connection, table, batch)
        else:
            connection.execute(table.insert(), batch.to_pylist())
        advance(len(batch))


def _copy(connection: sa.Connection, table: sa.Table, batch: pa.RecordBatch) -> None:
    """PostgreSQL's COPY. Arrow writes doubles exactly, and quotes text, so "" is not a null."""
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
