"""Each version put in force reaches `publish.to` whole, or not at all."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from datetime import date

import pytest

from premia.core.settings import Settings
from premia.sql.storage import problems, published
from premia.tasks.decide import decide
from premia.tasks.direct_run import read_directly, tables_from
from premia.tasks.files.config import Config, load_config
from premia.tasks.hand_off import hand_off, owed
from premia.tasks.publish import write_version
from premia.tasks.recover import recover
from premia.tasks.remote import to_database
from premia.tasks.remote.locations import Location

from books import Desk, small_book

pytestmark = pytest.mark.slow

ODD_IDS = ['O\'Neil, "Bo"', "\\.", "Żółć;--", "%s :x"]


def priced(desk, seed):
    """Version 1 is in force, and version 2, with a loading, is held."""
    desk.deliver(small_book(policies=400, quarters=2, seed=seed))
    odd = ('"{}",2022Q2,0.25'.format(name.replace('"', '""')) for name in ODD_IDS)
    desk.write("exposures_odd.csv", "policy_id,period,exposure", *odd)
    for loading, reasons in ((0, []), (0.05, ["To be approved."])):
        desk.configure(pricing=f"loading = {loading}")
        tables = tables_from(desk.inputs())
        with desk.workspace.writer():
            write_version(desk.workspace, tables, reasons)
            published.bring_up_to_date(desk.workspace)
    return desk


@pytest.fixture(scope="module")
def two_versions(tmp_path_factory):
    return priced(Desk(tmp_path_factory.mktemp("priced")), seed=0)


@pytest.fixture
def office(two_versions, tmp_path):
    return Desk(shutil.copytree(two_versions.folder, tmp_path / "office"))


def send(desk, *to, recheck=False):
    if to:
        desk.configure(publish=f"to = {json.dumps(list(map(str, to)))}")
    with desk.workspace.writer():
        return hand_off(desk.workspace, load_config(desk.config), recheck=recheck)


def put_in_force(desk, decision, version):
    config = load_config(desk.config)
    return decide(desk.workspace, decision, version, "why", "tester", config=config)["warnings"]


def billed(database):
    return sorted(database("SELECT * FROM current_premia"))


def stored(desk, version):
    return sorted(desk.sql("FROM premia WHERE version = ?", version))


def files_in(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in found}


def open_problems(desk):
    return [(one.check, one.is_alert) for one in problems.read(desk.workspace).problems]


def test_a_database_follows_runs_approvals_and_rollbacks(office, database):
    assert send(office, "env:TEST_DB") == []
    assert billed(database) == stored(office, 1)
    assert set(ODD_IDS) < {row[1] for row in billed(database)}
    assert database("SELECT DISTINCT version FROM premia_premiums") == [(1,)]  # 2 is held
    database("CREATE VIEW invoices AS SELECT policy_id, premium FROM current_premia")

    for decision, version in (("approved", 2), ("rolled_back", 1)):
        assert put_in_force(office, decision, version) == []
        assert billed(database) == stored(office, version)
        assert dict(database("SELECT * FROM invoices")) == office.premia_of(version)
        assert database("SELECT * FROM premia_schedule") == office.sql("FROM rate_schedule")


def test_a_database_that_fails_midway_keeps_the_old_version_until_a_retry(
    office, database, monkeypatch
):
    monkeypatch.setattr(to_database, "_BATCH_ROWS", 50)
    send(office, "env:TEST_DB", office.folder / "billing")
    database(
        "ALTER TABLE premia_premiums ADD CONSTRAINT fails CHECK (version = 1 OR policy_id < 'Ż')"
    )
    [warning] = put_in_force(office, "approved", 2)
    assert warning.startswith(
        "Version 2 is in force, but is not handed off: publish.to (env:TEST_DB)"
    )
    assert billed(database) == stored(office, 1)
    assert database("SELECT DISTINCT version FROM premia_premiums") == [(1,)]
    assert json.loads((office.folder / "billing/current.json").read_text())["version"] == 2
    assert open_problems(office) == [("failed_hand_off", True)]
    assert len(owed(office.workspace, load_config(office.config))) == 1

    database("ALTER TABLE premia_premiums DROP CONSTRAINT fails")
    assert send(office) == []
    assert billed(database) == stored(office, 2)
    assert open_problems(office) == owed(office.workspace, load_config(office.config)) == []


def test_a_run_restores_what_was_deleted_there_and_a_watch_does_not_ask(office, database):
    send(office, "env:TEST_DB")
    database("DELETE FROM premia_premiums WHERE claim_count > 0")
    database("ALTER TABLE premia_premiums DROP COLUMN past_tariff CASCADE")
    send(office)
    assert database("SELECT max(claim_count) FROM premia_premiums") == [(0,)]
    assert send(office, recheck=True) == []
    assert dict(database("SELECT policy_id, premium FROM current_premia")) == office.premia_of(1)


def test_other_databases_get_the_same_rows(office):
    assert send(office, "sqlite:///billing.db") == []
    assert put_in_force(office, "approved", 2) == []
    with closing(sqlite3.connect(office.folder / "billing.db")) as connection:
        assert billed(connection.execute) == stored(office, 2)


def test_a_bucket_gets_a_copy_of_published_with_the_pointer_last(office, bucket, monkeypatch):
    assert send(office, f"{bucket.address}/motor") == []

    def upload_but_parameters(location, file, upload=Location.upload):
        if location.path.endswith("parameters.parquet"):
            raise ConnectionResetError("reset")
        upload(location, file)

    with monkeypatch.context() as patch:
        patch.setattr(Location, "upload", upload_but_parameters)
        assert "cannot be reached (reset)" in put_in_force(office, "approved", 2)[0]
    assert json.loads(bucket.get("motor/current.json"))["version"] == 1

    assert send(office) == []
    there = {key.removeprefix("motor/"): bucket.get(key) for key in bucket.listing()}
    assert there.pop("manifest.json")
    assert there == files_in(office.workspace.published)
    uploads = bucket.requests("PUT")
    assert uploads[-1] == "motor/current.json"
    send(office, recheck=True)
    assert bucket.requests("PUT") == uploads


def test_a_bucket_is_never_created(office, bucket):
    [warning] = send(office, f"{bucket.address}-typo/motor")
    assert "publish.to (entry 1) cannot be reached" in warning
    assert not bucket.system.exists(f"{bucket.name}-typo")


def test_a_folder_is_relative_to_the_settings_and_is_mended_by_a_run(office):
    send(office, "out/billing")
    (office.folder / "out/billing/v000001/premia.parquet").write_text("cut")
    send(office, recheck=True)
    there = files_in(office.folder / "out/billing")
    assert there.pop("manifest.json")
    assert there == files_in(office.workspace.published)


@pytest.mark.parametrize("to", ["{}/billing", "sqlite:///{}/billing.db"])
def test_an_older_copy_or_another_workspace_does_not_displace_billing(office, tmp_path, to):
    to, copy = to.format(tmp_path / "out"), Desk(shutil.copytree(office.folder, tmp_path / "copy"))
    (tmp_path / "out").mkdir()
    send(office, to)
    put_in_force(office, "approved", 2)
    before = files_in(tmp_path / "out")
    assert "which this workspace lacks" in send(copy, to)[0]
    copy.sql("UPDATE events SET content_hash = 'other' WHERE subject = 'version'", write=True)
    assert "not from this workspace" in send(copy, to)[0]
    assert files_in(tmp_path / "out") == before


def test_a_lost_version_that_still_prices_some_cover_is_sent_too(office):
    backup = office.workspace.warehouse_file.read_bytes()
    with office.workspace.writer():
        tables = tables_from(read_directly(office.workspace, load_config(office.config).settings))
        write_version(office.workspace, tables, ["To be approved."])
    decide(office.workspace, "approved", 3, "why", "tester", applies_from=date(2090, 1, 1))
    lost = stored(office, 3)
    office.workspace.warehouse_file.write_bytes(backup)
    recover(office.workspace, "The disk failed.", "tester")
    assert send(office, "sqlite:///billing.db") == []
    assert not (office.folder / "billing.db").exists()

    decide(
        office.workspace,
        "approved",
        2,
        "why",
        "tester",
        applies_from=date(2091, 1, 1),
        replace_newer=True,
    )
    assert send(office) == []
    with closing(sqlite3.connect(office.folder / "billing.db")) as connection:
        assert sorted(connection.execute("SELECT * FROM premia_premiums WHERE version = 3")) == lost
        assert billed(connection.execute) == stored(office, 2)


def test_a_published_file_that_was_altered_is_not_sent(office):
    premia = office.workspace.published / "v000001/premia.parquet"
    office.sql(f"COPY (FROM premia WHERE version = 2) TO '{premia}'")
    assert "differs from the warehouse" in send(office, "billing")[0]
    assert not (office.folder / "billing").exists()


def test_a_decision_without_the_settings_says_that_billing_is_behind(office):
    send(office, "billing")
    without = Config(Settings(), None)
    decided = decide(office.workspace, "approved", 2, "why", "tester", config=without)
    assert "no settings were given" in decided["warnings"][0]


@pytest.mark.parametrize(
    ("to", "told"),
    [
        ("postgresql:/me:hunter2@127.0.0.1:1/db", "neither a path nor an address"),
        ("host=127.0.0.1 password=hunter2", "neither a path nor an address"),
        ("postgresql://me:hunter2@127.0.0.1:1/db", "pip install '.[postgres]'"),
        ("env:NOT_SET_ANYWHERE", "is not set"),
        ("premia.toml/hunter2", "Not a directory"),
    ],
)
def test_a_wrong_destination_is_told_until_it_is_taken_out(office, monkeypatch, to, told):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    [warning] = send(office, to)
    [problem] = problems.read(office.workspace).problems
    assert told in warning
    assert told in problem.message
    assert "hunter2" not in warning
    office.configure()
    assert send(office) == open_problems(office) == []
