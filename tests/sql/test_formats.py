"""A workspace of any released format opens whole, and a migration is all or nothing."""

import lzma
import re
import shutil
from importlib.metadata import version as release_of
from pathlib import Path

import duckdb
import pytest

from premia.sql.ledger.seals import SEALED
from premia.sql.storage import schema
from premia.sql.storage.warehouse import connect

FIXTURES = Path(__file__).with_name("formats")
RELEASED = sorted(int(re.findall(r"\d+", path.name)[0]) for path in FIXTURES.glob("format-*"))
UNSEALED = {
    *("events", "chain_head", "seals", "row_checksums", "migrations"),  # the proof itself
    *("findings", "alerts"),  # the monitor's, outside the chain
    "unread_columns",  # what was later seen of a file, which changes none of its rows
    "set_aside_rows",  # sealed as a whole
}


def unpack(desk, number):
    desk.workspace.folder.mkdir()
    packed = (FIXTURES / f"format-{number}.duckdb.xz").read_bytes()
    desk.workspace.warehouse_file.write_bytes(lzma.decompress(packed))


@pytest.fixture
def next_migration(desk, tmp_path, monkeypatch):
    unpack(desk, RELEASED[-1])
    folder = shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
    step = folder / f"{schema.newest_format() + 1:04d}"
    step.mkdir()
    monkeypatch.setattr(schema, "MIGRATIONS", folder)
    return step / "step.sql"


def columns_of(number):
    with duckdb.connect() as connection:
        for row in schema.pristine_catalogue(number):
            if row["name"].startswith("table "):
                connection.execute(row["definition"])
        query = "SELECT table_name, column_name FROM duckdb_columns() WHERE NOT internal"
        return set(connection.sql(query).fetchall())


def test_every_released_format_has_a_fixture():
    unreleased = ".dev" in release_of("premia") and schema.newest_format() not in RELEASED
    assert list(range(1, schema.newest_format() + 1 - unreleased)) == RELEASED


@pytest.mark.parametrize("number", RELEASED[1:])
def test_a_fixture_fills_all_that_its_format_added(desk, number):
    unpack(desk, number)
    added = sorted(columns_of(number) - columns_of(number - 1))
    with duckdb.connect(desk.workspace.warehouse_file, read_only=True) as connection:
        empty = [
            f"{table}.{column}"
            for table, column in added
            if not connection.sql(f"FROM {table} WHERE {table}.{column}::TEXT <> '[]'").fetchall()
        ]
    assert added and not empty


def test_format_2_opens_and_verifies_with_every_kind_of_event(desk):
    unpack(desk, 2)
    [(head,)] = desk.sql("SELECT hash FROM chain_head")
    assert desk.json("verify")["head"] == head
    assert {action for (action,) in desk.sql("SELECT action FROM events")} == {
        *("loaded", "retracted", "restored", "held", "approved", "rejected", "rolled_back"),
        *("repaired", "recovered"),
    }
    history = desk.json("history")
    assert [row["in_force"] for row in history["versions"]] == [True, False, False]
    assert [row["starts_from"] for row in history["schedule"]] == ["2023-08-15"]
    claims = desk.json("explain", "P10", "--version", 2)["claims"]
    assert claims and all(claim["is_movement"] for claim in claims)
    assert desk.json("diff", 1, 2)["premia"]["renewing"] == 120
    assert Path(desk.json("report")["file"]).exists()


@pytest.mark.parametrize("version", [1, 2, 3])
def test_format_2_reproduces(desk, version):
    unpack(desk, 2)
    assert desk.json("reproduce", version)["differences"] == []


def test_format_1_opens_verifies_and_reproduces(desk):
    unpack(desk, 1)
    assert desk.json("verify")["events"] == 13
    assert [row["in_force"] for row in desk.json("history")["versions"]] == [True, False]
    assert desk.json("reproduce", 1)["ok"]
    assert desk.json("explain", "P0000001")["claims"][0]["claim_id"] == "late"
    assert desk.json("diff", 1, 2)["premia"]["renewing"] == 600
    assert {rule for (rule,) in desk.sql("SELECT rule FROM quarantine")} > {"no_cover"}
    assert Path(desk.json("report")["file"]).exists()


def test_every_table_is_sealed_unless_it_is_meant_not_to_be():
    names = [row["name"].split() for row in schema.pristine_catalogue(schema.newest_format())]
    tables = {name for kind, name in names if kind == "table"}
    assert tables - UNSEALED == {*SEALED["delivery"], *SEALED["version"]}


def test_new_files_keep_the_storage_format_of_duckdb_1_4(desk):
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    desk.load()
    [(tags,)] = desk.sql("SELECT tags FROM duckdb_databases() WHERE database_name = 'warehouse'")
    assert tags["storage_version"] == "v1.4.0+"


def test_a_migration_follows_a_backup_and_keeps_the_seals(desk, next_migration):
    before = desk.workspace.warehouse_file.read_bytes()
    next_migration.write_text("ALTER TABLE fits ADD COLUMN seconds DOUBLE")
    assert desk.json("verify")["ok"]
    assert desk.sql("SELECT DISTINCT seconds FROM fits") == [(None,)]
    [backup] = (desk.workspace.folder / "backups").iterdir()
    assert backup.read_bytes() == before


def test_a_migration_that_fails_changes_nothing(desk, next_migration):
    next_migration.write_text("DELETE FROM premia; SELECT error('halfway')")
    assert "backups" in desk("history", expect=1).err
    assert desk.sql("SELECT max(format) FROM migrations") == [(RELEASED[-1],)]
    assert desk.sql("SELECT count(*) > 0 FROM premia") == [(True,)]


@pytest.mark.parametrize("command", ["history", "run"])
def test_a_newer_format_is_refused(desk, command):
    unpack(desk, 1)
    desk.sql("INSERT INTO migrations VALUES (99, now())", write=True)
    assert "from a newer release" in desk(command, expect=1).err


def test_every_view_remembers_the_columns_that_it_now_has(tmp_path):
    """DuckDB 1.4 refuses to read one that does not."""
    (scratch := tmp_path / "scratch").mkdir()
    schema.create(file := tmp_path / "warehouse.duckdb", scratch)
    with connect(file) as warehouse:
        sql = warehouse.connection.sql
        views = sql("SELECT view_name, column_count FROM duckdb_views() WHERE NOT internal")
        remembered = dict(views.fetchall())
        assert remembered == {view: len(sql(f"FROM {view}").columns) for view in remembered}
    assert "current_premia" in remembered
