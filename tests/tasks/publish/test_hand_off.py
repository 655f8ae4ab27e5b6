"""Each version put in force reaches `publish.to` whole, or not at all."""

import json
import shutil
import sqlite3
import sys
from contextlib import closing
from datetime import date

import fsspec
import pytest

from premia.core.errors import PremiaError
from premia.core.settings import Settings
from premia.sql.storage import problems, published
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit.verify import back_up, verify
from premia.tasks.config import Config, load_config
from premia.tasks.publish import destinations
from premia.tasks.publish.decide import decide, recover
from premia.tasks.publish.hand_off import hand_off, pending_hand_offs
from premia.tasks.publish.version import write_version
from premia.tasks.remote.locations import Location

from books import Desk, small_book, tables_of

pytestmark = pytest.mark.slow

ODD_IDS = ['O\'Neil, "Bo"', "\\.", "Żółć;--", "%s :x", "AB1", "ab1", "äb1"]


def priced(desk, seed):
    """Version 1 is in force, and version 2, with a loading, is held."""
    desk.deliver(small_book(policies=400, quarters=2, seed=seed))
    odd = ('"{}",2022Q2,0.25'.format(name.replace('"', '""')) for name in ODD_IDS)
    desk.write("exposures_odd.csv", "policy_id,period,exposure", *odd)
    for loading, reasons in ((0, []), (0.05, ["To be approved."])):
        desk.configure(pricing=f"loading = {loading}")
        tables = desk.tables()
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
    rates = [(office.workspace.published / f"v00000{n}/rates.json").read_text() for n in (1, 2)]
    assert dict(database("SELECT * FROM premia_rates")) == dict(enumerate(rates, 1))


def test_a_database_that_fails_midway_keeps_the_old_version_until_a_retry(
    office, database, monkeypatch
):
    monkeypatch.setattr(destinations, "_BATCH_ROWS", 50)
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
    assert len(pending_hand_offs(office.workspace, load_config(office.config))) == 1

    database("ALTER TABLE premia_premiums DROP CONSTRAINT fails")
    assert send(office) == []
    assert billed(database) == stored(office, 2)
    assert (
        open_problems(office)
        == pending_hand_offs(office.workspace, load_config(office.config))
        == []
    )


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
    assert there.pop("manifest.json") and there.pop("workspace.json")
    assert there == files_in(office.workspace.published)
    uploads = bucket.requests("PUT")
    assert uploads[-1] == "motor/current.json"
    send(office, recheck=True)
    assert bucket.requests("PUT") == uploads


def test_destinations_that_release_2_filled_get_their_rate_books(office):
    send(office, "sqlite:///billing.db", "billing")
    manifest, name = office.folder / "billing/manifest.json", "v000001/rates.json"
    listed = json.loads(manifest.read_text())
    del listed["sizes"][name]
    manifest.write_text(json.dumps(listed))
    (office.folder / "billing" / name).unlink()
    with closing(sqlite3.connect(office.folder / "billing.db")) as connection:
        connection.execute("DROP TABLE premia_rates")
        assert send(office, recheck=True) == []
        [(rates,)] = connection.execute("SELECT rates FROM premia_rates")
    assert rates == (office.folder / "billing" / name).read_text()
    assert rates == (office.workspace.published / name).read_text()


def test_a_rate_book_is_not_sent_from_tables_that_were_changed(office):
    office.sql("UPDATE pricing_bases SET balance_factor = 2", write=True)
    (office.workspace.published / "v000001/rates.json").unlink()
    with office.workspace.writer():
        published.repair(office.workspace)
    [warning] = send(office, "billing")
    assert "rates.json is missing, or differs" in warning


def test_a_bucket_is_never_created(office, bucket):
    [warning] = send(office, f"{bucket.address}-typo/motor")
    assert "publish.to (entry 1) cannot be reached" in warning
    assert not bucket.system.exists(f"{bucket.name}-typo")


def test_a_folder_is_relative_to_the_settings_and_is_mended_by_a_run(office):
    send(office, "out/billing")
    (office.folder / "out/billing/v000001/premia.parquet").write_text("cut")
    send(office, recheck=True)
    there = files_in(office.folder / "out/billing")
    assert there.pop("manifest.json") and there.pop("workspace.json")
    assert there == files_in(office.workspace.published)


class Billing:
    """A destination of any kind, as billing sees it."""

    def __init__(self, kind, request, folder):
        self.query = self.system = None
        if kind in ("postgres", "mariadb"):
            fixture = "database" if kind == "postgres" else kind
            self.to, self.query = "env:TEST_DB", request.getfixturevalue(fixture)
        elif kind == "sqlite":
            self.to = f"sqlite:///{folder}/billing.db"
            self.query = lambda text: in_sqlite(folder / "billing.db", text)
        elif kind == "bucket":
            bucket = request.getfixturevalue("bucket")
            self.to, self.system = f"{bucket.address}/motor", bucket.system
        else:
            self.to, self.system = str(folder / "billing"), fsspec.filesystem("file")

    @property
    def version(self):
        if self.query:
            return self.query("SELECT DISTINCT version FROM current_premia")[0][0]
        return json.loads(self.system.cat_file(f"{self.to}/current.json"))["version"]

    def as_release_2_left_it(self):
        if self.query:
            self.query("DROP TABLE premia_workspace")
        else:
            self.system.rm(f"{self.to}/workspace.json")


def in_sqlite(file, text):
    with closing(sqlite3.connect(file)) as connection:
        return connection.execute(text).fetchall()


@pytest.fixture(params=["folder", "bucket", "postgres", "mariadb", "sqlite"])
def billing(request, office, tmp_path):
    """With version 1 from the office."""
    destination = Billing(request.param, request, tmp_path)
    assert send(office, destination.to) == []
    return destination


@pytest.mark.parametrize("protocol", ["smb", "ftp"])
def test_a_file_server_gets_a_copy_of_published_after_each_decision(office, file_server, protocol):
    folder, address = file_server(protocol)
    assert send(office, f"{address}/motor") == put_in_force(office, "approved", 2) == []
    there = files_in(folder / "motor")
    assert there.pop("manifest.json") and there.pop("workspace.json")
    assert there == files_in(office.workspace.published)


def test_mysql_tells_ids_apart_also_in_the_tables_of_release_2(office, mariadb):
    def premiums_of_one_id():
        return mariadb("SELECT policy_id, premium FROM current_premia WHERE policy_id = 'AB1'")

    assert send(office, "env:TEST_DB") == []
    assert billed(mariadb) == stored(office, 1)
    assert premiums_of_one_id() == [("AB1", office.premia_of(1)["AB1"])]
    mariadb("ALTER TABLE premia_premiums CONVERT TO CHARACTER SET utf8mb4")
    assert len(premiums_of_one_id()) == 3
    assert put_in_force(office, "approved", 2) == []
    assert premiums_of_one_id() == [("AB1", office.premia_of(2)["AB1"])]


@pytest.mark.parametrize("kind", ["postgres", "mariadb", "sqlite"])
def test_billing_s_view_gains_a_new_column_and_keeps_what_rests_on_it(office, request, kind):
    billing = Billing(kind, request, office.folder)
    send(office, billing.to)
    for as_an_earlier_release_left_it in (
        "DROP VIEW current_premia",
        "ALTER TABLE premia_premiums DROP COLUMN past_tariff",
        "CREATE VIEW current_premia AS SELECT version, policy_id, premium "
        "FROM premia_premiums JOIN premia_in_force USING (version)",
        "CREATE VIEW invoices AS SELECT policy_id, premium FROM current_premia",
    ):
        billing.query(as_an_earlier_release_left_it)
    assert put_in_force(office, "approved", 2) == []
    gained = billing.query("SELECT policy_id, past_tariff FROM current_premia")
    assert dict(gained) == office.premia_of(2, "past_tariff")
    assert dict(billing.query("SELECT * FROM invoices")) == office.premia_of(2)


def copy_of(desk):
    copy = Desk(desk.folder.with_name("copy"))
    shutil.copytree(desk.folder, copy.folder, dirs_exist_ok=True)
    return copy


def move(desk):
    return recover(desk.workspace, "New server.", "tester", moved=load_config(desk.config))


def publish_again(desk):
    tables = tables_of(desk.workspace, desk.settings)
    with desk.workspace.writer():
        version = write_version(desk.workspace, tables, [])
        published.bring_up_to_date(desk.workspace)
    return version


def test_a_copy_is_refused_until_it_is_said_to_have_moved(office, billing):
    copy = copy_of(office)
    assert len(pending_hand_offs(copy.workspace, load_config(copy.config))) == 1
    [refusal] = put_in_force(copy, "approved", 2)
    assert f"is fed by the workspace at {office.workspace.folder}" in refusal
    assert "premia recover --moved" in problems.read(copy.workspace).problems[0].message
    assert billing.version == 1
    assert send(office, recheck=True) == []

    assert move(copy)["warnings"] == open_problems(copy) == []
    assert billing.version == 2
    [(reason, details)] = copy.sql("SELECT reason, details FROM events WHERE action = 'moved'")
    assert (reason, json.loads(details)) == ("New server.", {"to": str(copy.workspace.folder)})
    assert verify(copy.workspace)["ok"]
    assert f"at {copy.workspace.folder}" in put_in_force(office, "approved", 2)[0]


def test_another_name_for_the_same_folder_is_no_move(office, billing, tmp_path):
    (tmp_path / "link").symlink_to(office.folder)
    office.workspace = Workspace(tmp_path / "link" / "workspace")
    assert put_in_force(office, "approved", 2) == []
    assert billing.version == 2


def test_a_destination_without_an_owner_goes_to_who_holds_all_its_versions(office, billing):
    copy = copy_of(office)
    put_in_force(office, "approved", 2)
    billing.as_release_2_left_it()
    assert publish_again(copy) == 3  # its decision is the later one
    assert "holds version 2, which this workspace lacks" in send(copy)[0]
    assert billing.version == 2
    assert send(office, recheck=True) == []
    assert "is fed by the workspace at" in send(copy)[0]


def test_other_premiums_under_the_same_number_are_not_taken_over(office, billing):
    copy = copy_of(office)
    copy.configure(pricing="loading = 0.5", publish=f"to = {json.dumps([billing.to])}")
    assert publish_again(office) == publish_again(copy) == 3
    assert send(office) == []
    with pytest.raises(PremiaError, match="holds another version 3"):
        move(copy)
    assert copy.sql("FROM events WHERE subject = 'workspace'") == []
    assert send(office, recheck=True) == []


@pytest.mark.parametrize("is_elsewhere", [False, True])
def test_a_backup_that_is_behind_billing_needs_one_command(office, billing, tmp_path, is_elsewhere):
    back_up(office.workspace, tmp_path / "backup")
    assert (publish_again(office), send(office)) == (3, [])
    shutil.rmtree(office.workspace.folder)
    restored = copy_of(office) if is_elsewhere else office
    shutil.copytree(tmp_path / "backup", restored.workspace.folder)
    assert "recover --moved" in send(restored)[0]

    done = move(restored)
    assert (done["next_version"], billing.version) == (4, 3)
    if billing.query:  # which has too little to make published/ again
        assert "until a new version goes into force" in done["warnings"][0]
    else:
        assert (done["in_force"], done["lost_versions"]) == (3, [3])
    assert (publish_again(restored), send(restored), billing.version) == (4, [], 4)
    assert verify(restored.workspace)["ok"]


def test_a_new_workspace_at_the_same_path_is_another(office):
    send(office, "billing")
    shutil.rmtree(office.workspace.folder)
    assert "another workspace, which was also at" in send(priced(office, seed=0), "billing")[0]


def test_a_move_changes_nothing_unless_every_destination_answers(office, tmp_path):
    with pytest.raises(PremiaError, match="no destination to take over"):
        move(office)
    send(office, tmp_path / "billing")
    copy = copy_of(office)
    copy.configure(publish=f'to = ["{tmp_path}/billing", "env:NOT_SET_ANYWHERE"]')
    with pytest.raises(PremiaError, match="is not set"):
        move(copy)
    assert copy.sql("FROM events WHERE subject = 'workspace'") == []
    assert send(office, recheck=True) == []


def test_a_lost_version_that_still_prices_some_cover_is_sent_too(office):
    backup = office.workspace.warehouse_file.read_bytes()
    with office.workspace.writer():
        tables = tables_of(office.workspace, office.settings)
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
    assert list(files_in(office.folder / "billing")) == ["workspace.json"]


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
