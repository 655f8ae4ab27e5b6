"""What billing read cannot change without a trace, whatever happens to the warehouse."""

import json
import shutil

import duckdb
import pytest
from released import sql, unpack

from premia.core import PremiaError
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit.verify import back_up, verify
from premia.tasks.publish.decide import decide, recover

pytestmark = pytest.mark.slow


WHY = ("--reason", "the disk failed")
HOLD = "require_approval = true"
AHEAD = "published/ is ahead of the warehouse"


@pytest.fixture
def backup(office, tmp_path):
    """Of a workspace with version 1."""
    office.on("2031-02-15").make_version(applies_from="2031-04-01")
    shutil.copytree(office.workspace.folder, tmp_path / "backup")
    return tmp_path / "backup"


def last_event(office):
    return office.sql("SELECT action, reason, details FROM events ORDER BY event DESC LIMIT 1")[0]


def test_after_an_older_backup_writers_refuse_and_a_recovery_reuses_no_number(office, backup):
    office.on("2031-05-15").make_version(applies_from="2031-07-01")
    office.on("2031-08-15").make_version(applies_from="2031-10-01")
    office.on("2031-08-16").make_version(HOLD)
    office("report", 4)
    billed = office.published_bytes()
    office.on("2031-09-01").restore(backup)

    for call in (["verify"], ["retract", 2], ["rollback", 1, *WHY], ["backup", backup / "more"]):
        told = office(*call, expect=1)
        assert AHEAD in told and "versions 2, 3" in told and "premia recover" in told
    with pytest.raises(PremiaError, match=AHEAD):
        office.load()

    done = office.json("recover", *WHY)
    assert (done["lost_versions"], done["in_force"], done["next_version"]) == ([2, 3], 3, 5)
    assert last_event(office)[:2] == ("recovered", "the disk failed")
    assert office.json("verify")["repaired"] == [] and office.published_bytes() == billed
    assert "published/v000002" in office("show", "--as-of", "2031-06-01", expect=2)
    assert "Version 3 was lost" in office("export", expect=2)

    number, held = office.make_version(applies_from="2032-01-01")
    assert number == 5 and "Version 3 is in force but was lost" in held["rate_change"]
    office("approve", 5, *WHY)
    assert [line["version"] for line in office.published("schedule.json")] == [1, 2, 3, 5]
    (office.workspace.published / "v000002" / "premia.parquet").write_text("other premiums")
    assert "v000002/premia.parquet is missing, or not as" in office("verify", expect=1)


@pytest.mark.parametrize("is_in_backup", [True, False])
def test_a_file_that_was_retracted_after_the_backup_stays_out(office, backup, is_in_backup):
    def in_use():
        query = "SELECT file FROM delivery_history WHERE status = 'in_use' AND kind = 'totals'"
        return office.sql(query)

    wrong = office.write("totals_wrong.csv", "period,claim_count", "2024Q1,5000")
    office.load(wrong)
    if is_in_backup:
        shutil.copy(office.workspace.warehouse_file, backup)
    office.on("2031-03-01")("retract", wrong.name, "--reason", "another book", "--by", "Ann")
    note = "totals_wrong.csv, retracted by Ann on 2031-03-01: another book"

    for _ in range(2):  # the recovery may be lost as well
        office.restore(backup)
        assert note in office("verify", expect=1) and note in office("status", "--check", expect=1)
        with pytest.raises(PremiaError, match=r"retractions\.json is ahead of the warehouse"):
            office.load()
        assert office.json("recover", *WHY)["retractions"] == [note]
        office.load()
        assert in_use() == [] and office.json("verify")["ok"]
    assert "nothing to recover" in office("recover", *WHY, expect=2)
    office("export", "evidence", "--output", backup / "evidence.zip")

    before = office.workspace.retractions_file.read_bytes()
    office.load(wrong)
    assert in_use() == [("totals_wrong.csv",)]
    office.workspace.retractions_file.write_bytes(before)  # as a crash would leave it
    office.load()
    assert json.loads(office.workspace.retractions_file.read_text()) == []


@pytest.mark.parametrize("is_in_backup", [True, False])
def test_so_does_a_file_that_was_replaced_after_the_backup(office, backup, is_in_backup):
    wrong = office.write("totals_wrong.csv", "period,claim_count", "2024Q1,5000", "2024Q2,7")
    office.load(wrong)
    if is_in_backup:
        shutil.copy(office.workspace.warehouse_file, backup)
    right = office.write("totals_right.csv", "period,claim_count", "2024Q1,50")
    office.on("2031-03-01").load(right, replaces=(wrong.name,))
    assert office.json("verify")["ok"]

    office.restore(backup)
    with pytest.raises(PremiaError, match=r"retractions\.json is ahead of the warehouse"):
        office.load()
    note = "totals_wrong.csv, replaced by totals_right.csv on 2031-03-01"
    assert office.json("recover", *WHY)["retractions"] == [note]
    office.load()
    in_use = "SELECT file FROM delivery_history WHERE status = 'in_use' AND kind = 'totals'"
    assert office.sql(in_use) == [(right.name,)] and office.json("verify")["ok"]


def test_retractions_outlast_a_warehouse_that_never_published(office):
    office.load(office.write("totals_wrong.csv", "period,claim_count", "2024Q1,5000"))
    office("retract", "totals_wrong.csv")
    office.workspace.warehouse_file.unlink()
    assert "retractions.json is ahead" in office("verify", expect=1)
    assert "Lost retractions, repeated" in office("recover", *WHY)
    assert "totals_wrong.csv" not in [row["file"] for row in office.load().deliveries]


def test_a_removed_warehouse_is_not_started_afresh(office, backup):
    billed = office.published_bytes()
    office.workspace.warehouse_file.unlink()
    assert AHEAD in office.json("verify", expect=1)["faults"][0]
    assert AHEAD in office("status", expect=1)
    with pytest.raises(PremiaError, match=AHEAD):
        office.load()
    assert not office.workspace.exists()
    assert "The next version will be 2" in office("recover", *WHY)
    assert office.published_bytes() == billed


def test_a_lost_approval_and_rollback_stay_as_they_were_decided(office, backup):
    office.on("2031-05-15").make_version(HOLD)
    shutil.copy(office.workspace.warehouse_file, backup)
    office.on("2031-05-16")("approve", 2, *WHY, "--applies-from", "2031-08-01")
    office.on("2031-05-17")("rollback", 1, *WHY)
    query, billed = "SELECT * EXCLUDE (event) FROM schedule_history", office.published_bytes()
    before = office.sql(query)
    office.on("2031-06-01").restore(backup)
    assert AHEAD in office("approve", 2, *WHY, expect=1)
    assert office.json("recover", *WHY)["warnings"] == []
    assert (office.sql(query), office.published_bytes()) == (before, billed)


def test_the_number_of_a_lost_held_version_is_skipped(office, backup):
    office.make_version(HOLD)
    office("report", 2)
    office.restore(backup)
    assert office.make_version()[0] == 3
    assert "Version 2 was lost" in office("show", 2, expect=2)


def test_a_pointer_that_premia_never_wrote_is_a_fault_until_a_recovery(office, backup):
    office.on("2031-05-15").make_version(applies_from="2031-07-01")
    right, file = office.published_bytes(), office.workspace.published / "current.json"
    pointer, first = office.published(), {"premia": "v000001/premia.parquet"}
    for name, content in [
        ("schedule.json", json.dumps(office.published("schedule.json")[:1])),
        ("history.json", json.dumps([*office.published("history.json"), {"version": "x"}])),
        ("current.json", json.dumps(pointer | first | {"version": 1})),
        ("current.json", ""),
        ("current.json", json.dumps(pointer | first)),
    ]:
        for path, original in right.items():
            path.write_bytes(original)
        file.with_name(name).write_text(content)
        assert f"{name} is not as premia ever wrote it" in office("retract", 2, expect=1)
    assert "current.json is not as" in office.json("verify", expect=1)["faults"][0]
    assert file.read_text() == content
    copy = office.json("recover", *WHY)["copies"]["current.json"]
    assert (office.workspace.folder / copy).read_text() == content
    assert office.published_bytes() == right
    assert "nothing to recover" in office("recover", *WHY, expect=2)


def test_a_pointer_that_a_crash_left_behind_is_repaired_on_the_record(office, backup):
    office.on("2031-05-15").make_version()
    right = office.published_bytes()
    shutil.rmtree(office.workspace.published)
    shutil.copytree(backup / "published", office.workspace.published)
    assert "current.json" in verify(Workspace(office.workspace.folder, True))["not_repaired"]
    found = office.json("verify")
    assert found["not_repaired"] == []
    assert "current.json" in found["repaired"] and office.published_bytes() == right
    action, reason, _ = last_event(office)
    assert action == "repaired" and "missing: v000002/premia.parquet" in reason
    assert [(found["head"],)] == office.sql("SELECT hash FROM chain_head")


def test_an_edited_rate_book_is_a_fault_and_a_deleted_one_is_repaired(office, backup):
    right, name = office.published_bytes(), "v000001/rates.json"
    file, rates = office.workspace.published / name, office.published(name)
    rates["segments"]["all"]["level"] *= 1 + 1e-15  # as another processor may compute it
    file.write_text(json.dumps(rates))
    assert office.json("verify")["ok"]
    rates["segments"]["all"]["level"] *= 1 + 1e-9
    for content in ("", "[]", json.dumps(rates)):
        file.write_text(content)
        assert f"{name} differs from version 1" in office.json("verify", expect=1)["faults"][0]
    assert list(office.json("recover", *WHY)["copies"]) == [name]
    assert office.published_bytes() == right
    file.unlink()
    assert office.json("verify")["repaired"] == [name] and office.published_bytes() == right
    assert f"missing: {name}" in last_event(office)[1]


def test_a_recovery_trusts_neither_an_altered_warehouse_nor_an_impossible_decision(office, backup):
    history = office.published("history.json")
    invented = [*history, {"version": 7, "valid_from": history[0]["valid_from"]}]
    (office.workspace.published / "history.json").write_text(json.dumps(invented))
    office.sql("UPDATE premia SET premium = 1", write=True)
    assert "does not verify" in office("recover", *WHY, expect=1)
    office.restore(backup)
    done = office.json("recover", *WHY)
    assert (done["decisions"], done["in_force"]) == ([], 1)
    assert office.published("history.json") == history


def test_a_log_left_beside_a_restored_warehouse_is_named(office, backup):
    log = office.workspace.folder / "warehouse.duckdb.wal"
    office.sql("DELETE FROM premia", write=True)
    with duckdb.connect(office.workspace.warehouse_file) as connection:
        connection.execute("DELETE FROM fits")
        left_by_a_crash = log.read_bytes()
    office.restore(backup)
    log.write_bytes(left_by_a_crash)
    assert "move the old file's warehouse.duckdb.wal away" in office("history", expect=1)


def test_a_writer_clears_the_drafts_of_a_killed_one(office):
    for folder in (office.workspace.reports, office.workspace.backups):
        folder.mkdir()
        (folder / ".draft.123.part").touch()
    with office.workspace.writer():
        assert not list(office.workspace.folder.rglob("*.part"))


def test_a_backup_is_a_verified_workspace_and_overwrites_nothing(office, backup, tmp_path):
    done = office.json("backup", target := tmp_path / "copies" / "monday")
    assert {path.name for path in target.iterdir()} == {"warehouse.duckdb", "published"}
    found = verify(Workspace(target), done["head"])
    assert (found["ok"], found["repaired"]) == (True, [])
    assert [(done["head"],)] == office.sql("SELECT hash FROM chain_head")
    assert "is not empty" in office("backup", target, expect=2)
    assert "is a file" in office("backup", office.config, expect=2)
    assert "belongs to the workspace" in office(
        "backup", office.workspace.published / "x", expect=2
    )
    office.sql("UPDATE premia SET premium = 1", write=True)
    assert "No backup was made" in office("backup", tmp_path / "tuesday", expect=1)
    assert not (tmp_path / "tuesday").exists()


def test_a_backup_of_release_1_migrates_neither_side_and_can_be_restored(tmp_path):
    workspace = Workspace(unpack("1.0.0/joint", tmp_path) / "workspace")
    back_up(workspace, tmp_path / "backup")
    backup = Workspace(tmp_path / "backup")
    for each in (workspace, backup):
        assert sql(each, "SELECT max(format) FROM migrations") == [(1,)]
    sql(workspace, "CREATE TABLE later_work AS SELECT 1")
    decide(workspace, "rolled_back", 2, "forward again", None)
    for name in ("history.json", "schedule.json"):  # as if release 1.0.0 had decided
        (workspace.published / name).unlink()
    shutil.copyfile(backup.warehouse_file, workspace.warehouse_file)
    assert recover(workspace, "restored", None)["in_force"] == 2
    assert len(list(workspace.backups.glob("*.duckdb"))) == 2  # the newer copy is kept


def test_the_jobs_refuse_while_ahead_and_the_audit_fails(office, backup, premia):
    from premia.flows import audit

    office.on("2031-05-15").make_version()
    office.restore(backup)
    for command in ("run", "ingest", "monitor", "backtest"):
        assert AHEAD in premia(command, *office.options, expect=1).err
    with pytest.raises(PremiaError, match="premia verify"):
        audit(office.workspace.folder)
