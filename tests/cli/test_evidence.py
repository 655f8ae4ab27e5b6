"""`export evidence` and `verify ZIP`: what the zip holds, and what a change to it shows."""

import hashlib
import io
import json
import random
import re
import shutil
import zipfile
from itertools import pairwise

import pyarrow as pa
import pytest
from plain_book import PricingDesk, plain_book
from released import WORKSPACES, sql, unpack
from typer.testing import CliRunner

from premia.cli.main import app
from premia.sql.ledger import events
from premia.sql.ledger.digest import digest, digest_of
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit.evidence import without_ids
from premia.tasks.audit.evidence_check import UNSEALED, SealedTable, check_members

ANY_ID = re.compile(r"\b(?:P\d{4}|C\d{5})\b")


def call(*arguments, expect=0):
    ran = CliRunner().invoke(app, [*map(str, arguments), "--json"])
    assert ran.exit_code == expect, ran.output
    return json.loads(ran.stdout)


def export(workspace, path, *options, expect=0):
    return call("export", "evidence", "--workspace", workspace, "-o", path, *options, expect=expect)


def unzipped(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def with_new_checksums(files):
    names = sorted(set(files) - {"SHA256SUMS"})
    lines = [f"{hashlib.sha256(files[name]).hexdigest()}  {name}\n" for name in names]
    return files | {"SHA256SUMS": "".join(lines).encode()}


def edited(files, name, edit):
    """As a careful forger would: in premia's own layout, and with new checksums."""
    document = json.loads(files[name])
    edit(document)
    text = json.dumps(document, indent=1, ensure_ascii=False) + "\n"
    return with_new_checksums(files | {name: text.encode()})


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """A warning, a file's name and a reason each name a policy."""
    desk = PricingDesk(tmp_path_factory.mktemp("evidence"))
    desk.configure(gates="require_approval = true")
    cover, claims = plain_book(policies=100)
    desk.send("exposures", cover)
    desk.send("claims", claims)
    desk.send_text("exposures_P0007", "policy_id,risk_id,period\nP0007,AB-12-CD,2022Q1\n")
    desk.put_in_force(desk.run())
    with desk.workspace.write() as warehouse:
        events.record(warehouse, "restored", "delivery", 1, "p0031 rang about C00002, of 5 May")
    return desk


@pytest.fixture(scope="module")
def written(desk):
    return export(desk.workspace.folder, desk.folder / "evidence.zip")


@pytest.fixture(scope="module")
def files(written):
    return unzipped(written["file"])


def test_it_verifies_without_the_workspace(desk, written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    [(head, count)] = desk.sql("SELECT hash, event FROM chain_head")
    checked = call("verify", shutil.copy(written["file"], "e.zip"), "--head", head.upper())
    assert (checked["version"], checked["proved_until"], checked["faults"]) == (1, count, [])
    assert checked["sha256"] == hashlib.sha256((tmp_path / "e.zip").read_bytes()).hexdigest()
    assert (written["head"], written["sha256"]) == (head, checked["sha256"])
    assert call("verify", "e.zip")["proved_until"] is None
    assert "A forgery would too" in CliRunner().invoke(app, ["verify", "e.zip"]).stdout
    assert [path.name for path in tmp_path.iterdir()] == ["e.zip"]


def test_it_holds_what_is_stored(desk, files):
    def rows(name):
        return json.loads(files[f"{name}.json"])["rows"]

    estimates = [estimate for (estimate,) in desk.sql("SELECT estimate FROM parameters")]
    assert sorted(float(row["estimate"]) for row in rows("version-1/parameters")) == sorted(
        estimates
    )
    sent = {hashlib.sha256(path.read_bytes()).hexdigest() for path in desk.inbox.iterdir()}
    assert {row["content_hash"] for row in rows("version-1/version_deliveries")} == sent
    assert json.loads(files["settings.json"])["gates"]["require_approval"] is True
    assert [one["action"] for one in json.loads(files["decisions.json"])] == ["held", "approved"]
    assert b"is published and in force" in files["report.html"]
    assert files == with_new_checksums(files)


def test_it_names_no_policy_or_claim(desk, written, files):
    assert "P0007" in str(desk.sql("SELECT warnings FROM versions"))
    assert not [name for name, data in files.items() if ANY_ID.search(data.decode().upper())]
    assert b"the same days to [id]. It adds up" in files["report.html"]
    assert str(desk.folder).encode() not in b"".join(files.values())
    assert {"the reason of event 6", "the column warnings of version-1/versions.json"} <= set(
        written["withheld"]
    )


def test_a_policy_is_added_alone(desk, tmp_path):
    path = tmp_path / "one.zip"
    head = export(desk.workspace.folder, path, "--policy", "P0003")["head"]
    files, (_, claims) = unzipped(path), plain_book(policies=100)
    own = claims[claims.policy_id == "P0003"]
    assert set(ANY_ID.findall(b"".join(files.values()).decode())) == {"P0003", *own.claim_id}
    rows = json.loads(files["policy/rows.json"])
    assert (len(rows["cover"]), [row["amount"] for row in rows["claims"]]) == (4, list(own.amount))
    assert json.loads(files["policy/explanation.json"])["premium"] == desk.premia_of(1)["P0003"]
    assert "policy/rows.json" in call("verify", path, "--head", head)["unsealed"]
    refusal = export(desk.workspace.folder, tmp_path / "no.zip", "--policy", "Q1", expect=2)
    assert 'no cover for policy "Q1"' in refusal["error"] and not (tmp_path / "no.zip").exists()


def test_short_ids_count_only_where_the_text_calls_them_ids(tmp_path):
    desk = PricingDesk(tmp_path)
    desk.write(
        "exposures.csv", "policy_id,period", *(f"{n},2024" for n in (5, 12, 123456, "A 7/1"))
    )
    desk.load()
    kept = ["up 12% since version 5", "cover.csv, line 123456", "policy 6 is not ours"]
    hidden = {
        "Policies 5 and 12 lapsed": "Policies [id] and [id] lapsed",
        "see 123456, and (A 7/1).": "see [id], and ([id]).",
    }
    with desk.workspace.read() as warehouse:
        assert without_ids(warehouse, [*kept, *hidden]) == hidden


def test_ids_are_found_whatever_their_marks_and_length(tmp_path):
    desk, ids = PricingDesk(tmp_path), ["#123456", "(77123)", "a-b-c-d-e-f-g-h-i-j-1"]
    desk.write("exposures.csv", "policy_id,period", *(f"{name},2024" for name in ids))
    desk.load()
    with desk.workspace.read() as warehouse:
        hidden = without_ids(warehouse, [f"See {name}, please." for name in ids])
    assert list(hidden.values()) == ["See [id], please."] * 3


def test_short_ids_in_a_warning_are_hidden_however_it_is_worded(tmp_path):
    desk = PricingDesk(tmp_path)
    cover, claims = plain_book(policies=100)
    for kind, rows in (("exposures", cover), ("claims", claims)):
        desk.send(kind, rows.assign(policy_id=rows.policy_id.str[1:].astype(int)))
    desk.write("exposures_more.csv", "policy_id,risk_id,period", "12,car,2022Q1", "7,van,2022Q1")
    desk.put_in_force(desk.run())
    files = unzipped(export(desk.workspace.folder, tmp_path / "e.zip")["file"])
    assert b"the same days to [id], [id]. It adds up" in files["report.html"]
    assert not [name for name, data in files.items() if b"12, 7" in data]
    assert json.loads(files["version-1/gate_results.json"])["withheld"] == {}
    reworded = "Cover of 7 and 12 is doubled in 2 files, which is 12% or 7.5 years."
    desk.sql("UPDATE versions SET warnings = [?]", reworded, write=True)
    with desk.workspace.read() as warehouse:
        assert without_ids(warehouse, [reworded, "7 files"]) == {
            reworded: "Cover of [id] and [id] is doubled in 2 files, which is 12% or 7.5 years."
        }


def with_a_byte_changed(files, name, rng):
    data = bytearray(files[name])
    data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
    return files | {name: bytes(data)}


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2))])
def test_one_changed_byte_fails_also_with_new_checksums(files, written, seed):
    rng = random.Random(seed)
    for name in files:
        changed = with_a_byte_changed(files, name, rng)
        assert not check_members(changed, written["head"])["ok"], name
        if name not in (*UNSEALED, "SHA256SUMS"):
            assert not check_members(with_new_checksums(changed), written["head"])["ok"], name


def test_a_careful_forgery_fails(files, written):
    def faults(changed):
        return " ".join(check_members(changed, written["head"])["faults"])

    def hide_verdicts(table):
        stored = SealedTable.decoded(files[gates]).without(["passed"])
        table.update(json.loads(stored.encoded()))

    def approved_by_another(chain):
        chain[4]["actor"] = "Chief actuary"
        for before, event in pairwise(chain[3:]):
            event["previous_hash"] = before["hash"]
            event["hash"] = events.hash_of(event)

    gates, parameters = "version-1/gate_results.json", "version-1/parameters.json"
    for name, edit, fault in [
        (parameters, lambda table: table["rows"][0].update(estimate=1.5), "not match its seal"),
        (parameters, lambda table: table["rows"][0].update(version=1.5), "not as premia writes"),
        (gates, lambda table: table["rows"].pop(), "not match its seal"),
        (gates, hide_verdicts, "not as premia writes"),
        ("version-1/seals.json", lambda seals: seals.pop(), "not match the events"),
        ("settings.json", lambda given: given["pricing"].update(loading=0.5), "what is sealed"),
        ("events.json", lambda chain: chain[4].update(signed="yes"), "not as premia writes"),
        ("events.json", approved_by_another, "No event has the hash"),
    ]:
        assert fault in faults(edited(files, name, edit)), name
    lacking = {name: data for name, data in files.items() if name != gates}
    assert faults(with_new_checksums(lacking)) == f"{gates} is missing."
    assert faults(with_new_checksums(files | {".note": b"ok"})) == '".note" was added.'


def test_a_head_vouches_only_for_what_came_before(desk, files):
    heads = dict(desk.sql("SELECT event, hash FROM events"))
    assert check_members(files, heads[5])["proved_until"] == 5
    [fault] = check_members(files, heads[4])["faults"]
    assert "cannot vouch for event 5 (approved version 1)" in fault
    assert not check_members(files, "")["ok"]


def test_a_damaged_zip_is_a_fault(written, files, tmp_path):
    twice = io.BytesIO()
    with zipfile.ZipFile(twice, "w") as archive, pytest.warns(match="Duplicate name"):
        for name, data in [("report.html", b"forged"), *files.items()]:
            archive.writestr(name, data)
    for data, fault in [(twice.getvalue(), "two files of one name"), (b"PK", "damaged")]:
        (tmp_path / "e.zip").write_bytes(data)
        assert fault in call("verify", tmp_path / "e.zip", expect=1)["faults"][0]
    assert "cannot be opened" in call("verify", tmp_path / "none.zip", expect=2)["error"]


def test_numbers_that_json_lacks_keep_their_digest():
    rows = pa.table({"x": [float("inf"), float("-inf"), float("nan"), -float("nan"), -0.0, None]})
    again = SealedTable.decoded(SealedTable(rows, {}).encoded())
    assert again.digest(["x"]) == digest(rows.to_reader())


def test_an_altered_workspace_gives_no_evidence(desk, tmp_path):
    copy = Workspace(shutil.copytree(desk.workspace.folder, tmp_path / "copy"))
    sql(copy, "UPDATE gate_results SET passed = true")
    assert "premia verify" in export(copy.folder, tmp_path / "e.zip", expect=1)["error"]


def test_an_old_reason_that_names_a_policy_is_given_only_when_asked_for(desk, tmp_path):
    """Release 1.0.0 hashed the reason itself, so it cannot be left out."""
    copy, path = (
        Workspace(shutil.copytree(desk.workspace.folder, tmp_path / "copy")),
        tmp_path / "e.zip",
    )
    [last] = sql(copy, "SELECT * FROM events WHERE event = 6")
    sql(
        copy,
        f"DELETE FROM events WHERE event = 6; INSERT INTO events (event, happened_at, action, "
        "subject, number, actor, reason, content_hash, previous_hash, hash) VALUES "
        f"{(6, str(last[1]), *last[2:9], digest_of(list(last[:9])))}",
    )
    assert "--keep-reasons" in export(copy.folder, path, expect=2)["error"]
    export(copy.folder, path, "--keep-reasons")
    assert b"p0031 rang" in unzipped(path)["events.json"] and call("verify", path)["ok"]


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKSPACES)
def test_versions_of_earlier_releases_give_evidence(name, tmp_path):
    workspace = Workspace(unpack(name, tmp_path) / "workspace")
    [(head,)] = sql(workspace, "SELECT hash FROM chain_head")
    for (version,) in sql(workspace, "SELECT version FROM versions"):
        export(workspace.folder, tmp_path / "e.zip", "--version", version)
        assert call("verify", tmp_path / "e.zip", "--head", head)["version"] == version
