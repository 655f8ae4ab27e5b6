import os
import re
from itertools import count

import pytest

import loopback
from books import Desk

NUMBERS = count()


def require(lack):
    """Under .ci/run these tests may not skip."""
    if lack:
        (pytest.fail if os.environ.get("PREMIA_TEST_SERVERS") == "required" else pytest.skip)(lack)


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
