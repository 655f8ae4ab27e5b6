"""A workspace of any released format opens whole, and a migration is all or nothing."""

import lzma
import shutil
from pathlib import Path

import pytest

from premia.sql.storage import schema

FIXTURES = Path(__file__).with_name("formats")


def unpack(desk, number):
    desk.workspace.folder.mkdir()
    packed = (FIXTURES / f"format-{number}.duckdb.xz").read_bytes()
    desk.workspace.warehouse_file.write_bytes(lzma.decompress(packed))


@pytest.fixture
def next_migration(desk, tmp_path, monkeypatch):
    unpack(desk, schema.newest_format())
    folder = shutil.copytree(schema.MIGRATIONS, tmp_path / "migrations")
    step = folder / f"{schema.newest_format() + 1:04d}"
    step.mkdir()
    monkeypatch.setattr(schema, "MIGRATIONS", folder)
    return step / "step.sql"


@pytest.mark.parametrize("number", range(1, schema.newest_format() + 1))
def test_a_released_format_opens_verifies_and_reproduces(desk, number):
    unpack(desk, number)
    assert desk.json("verify")["events"] == 13
    assert [row["in_force"] for row in desk.json("history")["versions"]] == [True, False]
    assert desk.json("reproduce", 1)["ok"]
    assert desk.json("explain", "P0000001")["claims"][0]["claim_id"] == "late"
    assert desk.json("diff", 1, 2)["premia"]["renewing"] == 600
    assert {rule for (rule,) in desk.sql("SELECT rule FROM quarantine")} > {"no_cover"}
    assert Path(desk.json("report")["file"]).exists()


def test_new_files_keep_the_storage_format_of_duckdb_1_4(desk):
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    desk.load()
    [(tags,)] = desk.sql("SELECT tags FROM duckdb_databases() WHERE database_name = 'warehouse'")
    assert tags["storage_version"] == "v1.4.0+"


def test_a_migration_follows_a_backup_and_keeps_the_seals(desk, next_migration):
    before = desk.workspace.warehouse_file.read_bytes()
    next_migration.write_text("ALTER TABLE fits ADD COLUMN seconds DOUBLE DEFAULT 0")
    assert desk.json("verify")["ok"]
    assert desk.sql("SELECT DISTINCT seconds FROM fits") == [(0,)]
    [backup] = (desk.workspace.folder / "backups").iterdir()
    assert backup.read_bytes() == before


def test_a_migration_that_fails_changes_nothing(desk, next_migration):
    next_migration.write_text("DELETE FROM premia; SELECT error('halfway')")
    assert "backups" in desk("history", expect=1).err
    assert desk.sql("SELECT max(format) FROM migrations") == [(schema.newest_format() - 1,)]
    assert desk.sql("SELECT count(*) > 0 FROM premia") == [(True,)]


@pytest.mark.parametrize("command", ["history", "run"])
def test_a_newer_format_is_refused(desk, command):
    unpack(desk, 1)
    desk.sql("INSERT INTO migrations VALUES (99, now())", write=True)
    assert "from a newer release" in desk(command, expect=1).err
