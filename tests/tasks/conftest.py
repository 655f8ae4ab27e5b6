"""Files to stage, and real databases and file servers to load from and hand off to."""

import itertools
import os
import re
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa
import xlsxwriter

from premia.core.settings import Settings
from premia.sql.storage.staged import QUARANTINE_SCHEMA, ROW_SCHEMAS, Staged
from premia.tasks.load.validation.expectations import RangeSuite
from premia.tasks.load.validation.staging import compare_with_earlier, stage_file

import loopback
from books import Desk

NUMBERS = itertools.count()
TODAY = date(2026, 6, 30)


@dataclass
class Outcome:
    staged: Staged
    rows: pa.Table
    quarantine: pa.Table

    def __getitem__(self, column):
        return self.rows[column].to_pylist()

    @property
    def broken(self):
        lines, rules = (self.quarantine[name].to_pylist() for name in ("line", "rule"))
        return sorted(zip(lines, rules, strict=True))

    @property
    def warnings(self):
        return "\n".join(self.staged.warnings)


@pytest.fixture
def stage(tmp_path):
    """Stages text, bytes, Parquet columns or a path, and checks that every row is accounted for."""
    numbers = itertools.count()

    def run(content, kind="claims", *, name="file.csv", after=(), sections=None, **source):
        folder = tmp_path / f"it's [{next(numbers)}]*"
        (folder / "out").mkdir(parents=True)
        path = content if isinstance(content, Path) else folder / name
        if isinstance(content, dict):
            pq.write_table(pa.table(content), path)
        elif not isinstance(content, Path):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        given = {kind: source, "gates": {"max_quarantined": 1}} | (sections or {})
        profiles = [outcome.staged.profile for outcome in after]
        settings = Settings.model_validate(given)
        staged = stage_file(path, kind, settings, folder / "out", TODAY, ranges := RangeSuite())
        staged = compare_with_earlier(staged, profiles, settings, ranges)
        rows, quarantine = (pq.ParquetFile(p).read() for p in (staged.rows, staged.quarantine))
        assert (rows.schema, quarantine.schema) == (ROW_SCHEMAS[kind], QUARANTINE_SCHEMA)
        assert staged.rows_read == len(rows) + staged.rows_filtered + staged.rows_quarantined
        assert staged.rows_quarantined == len(quarantine["line"].unique())
        assert sorted((folder / "out").iterdir()) == [staged.quarantine, staged.rows]
        return Outcome(staged, rows, quarantine)

    return run


@pytest.fixture
def workbook(tmp_path):
    def write(corner=(0, 0), **sheets):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    for column, cell in enumerate(row):
                        place = corner[0] + number, corner[1] + column
                        if isinstance(cell, tuple):
                            sheet.write_formula(*place, cell[0], None, cell[1])
                        else:
                            sheet.write(*place, cell)
        return path

    return write


def require(lack):
    """Under .ci/run these tests may not skip."""
    if lack:
        (pytest.fail if os.environ.get("PREMIA_TEST_SERVERS") == "required" else pytest.skip)(lack)


@pytest.fixture
def needs_library():
    return lambda name: require(loopback.why_no_library(name))


class Database:
    def __init__(self, address):
        self.address = address

    def __call__(self, statement, *values):
        import psycopg

        with psycopg.connect(self.address, autocommit=True) as connection:
            result = connection.execute(statement, values or None)
            return result.fetchall() if result.description else None

    def copy(self, table, files):
        import psycopg

        with psycopg.connect(self.address) as connection:
            for file in files:
                with connection.cursor().copy(f"COPY {table} FROM STDIN CSV HEADER") as rows:
                    rows.write(file.read_bytes())

    def hold_book(self, inbox):
        self("CREATE TABLE cover (policy_id text, period text, exposure float8)")
        self(
            "CREATE TABLE claims "
            "(policy_id text, claim_id text, accident_date date, amount numeric(14, 2))"
        )
        self.copy("cover", inbox.glob("exposures*"))
        self.copy("claims", inbox.glob("claims*"))


@pytest.fixture(scope="session")
def postgres_server():
    require(loopback.why_no_postgres())
    with loopback.postgres() as address:
        yield address


@pytest.fixture
def new_database(postgres_server):
    def create():
        name = f"insurer{next(NUMBERS)}"
        Database(f"{postgres_server}/postgres")(f"CREATE DATABASE {name}")
        return Database(f"{postgres_server}/{name}")

    return create


@pytest.fixture
def database(new_database, monkeypatch):
    made = new_database()
    monkeypatch.setenv("TEST_DB", made.address)
    return made


class MariaDB:
    def __init__(self, address):
        self.address, self.engine = address, sa.create_engine(address, poolclass=sa.NullPool)

    def __call__(self, statement, *values):
        with self.engine.begin() as connection:
            result = connection.exec_driver_sql(statement, values)
            return list(map(tuple, result)) if result.returns_rows else None


@pytest.fixture(scope="session")
def mariadb_server():
    require(loopback.why_no_mariadb())
    with loopback.mariadb() as address:
        yield address


@pytest.fixture
def mariadb(mariadb_server, monkeypatch):
    name = f"insurer{next(NUMBERS)}"
    MariaDB(mariadb_server)(f"CREATE DATABASE {name}")
    monkeypatch.setenv("TEST_DB", f"{mariadb_server}/{name}")
    return MariaDB(f"{mariadb_server}/{name}")


@pytest.fixture(scope="session")
def samba_server():
    require(loopback.why_no_samba())
    with loopback.samba() as shared:
        yield shared


@pytest.fixture
def file_server(request, tmp_path, needs_library):
    """Serves a new folder by a protocol, and gives the folder and its address."""

    def serve(protocol, **options):
        name = f"folder{next(NUMBERS)}"
        if protocol == "smb":
            shared, address = request.getfixturevalue("samba_server")
            (shared / name).mkdir()
            return shared / name, f"{address}/{name}"
        needs_library("pyftpdlib" if protocol == "ftp" else "aiohttp")
        (folder := tmp_path / name).mkdir()
        server = loopback.ftp if protocol == "ftp" else loopback.web
        return folder, running.enter_context(server(folder, **options))

    with ExitStack() as running:
        yield serve


class Bucket:
    def __init__(self, log):
        import s3fs

        self.name, self.log = f"bucket{next(NUMBERS)}", log
        self.address = f"s3://{self.name}"
        self.system = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
        self.system.mkdir(self.name)

    def put(self, key, content):
        self.system.pipe(f"{self.name}/{key}", content.encode())

    def get(self, key):
        return self.system.cat_file(f"{self.name}/{key}")

    def listing(self):
        return [path.partition("/")[2] for path in self.system.find(self.name)]

    def requests(self, method):
        """The keys, as the server saw them."""
        return re.findall(rf"{method} /{self.name}/([^? ]+) ", self.log.read_text())


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    require(loopback.why_no_s3())
    log = tmp_path_factory.mktemp("s3") / "requests.log"
    with loopback.s3(log) as environment:
        yield environment, log


@pytest.fixture
def bucket(s3_server, monkeypatch):
    environment, log = s3_server
    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    return Bucket(log)


@pytest.fixture
def office(tmp_path):
    """A desk without Prefect, whose settings the test writes whole."""
    return Desk(tmp_path)
