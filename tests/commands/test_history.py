"""Eight quarters with a restatement, a retraction, a hold, an approval and a rollback."""

import json
import shutil
from datetime import datetime, timedelta
from math import exp, gamma

import pyarrow.parquet as pq
import pytest
from pytest import approx

from premia.sql import clock

from books import Desk, small_book

# What each run or decision puts in force, and on which day.
STORY = [
    ("2022-05-15", 1),
    ("2022-08-15", 2),
    ("2022-11-15", 3),  # with a restatement
    ("2023-02-15", 4),  # with a wrong file
    ("2023-02-20", 3),  # rolled back
    ("2023-02-21", 5),  # the wrong file retracted
    ("2023-05-20", 6),  # held since the 15th, then approved
    ("2023-11-15", 8),  # 7 was held and rejected
    ("2024-02-15", 9),
]
LENIENT = "max_rate_change = 5\nmax_imbalance = 5\nmin_completeness = 0.1\n"


@pytest.fixture(scope="module")
def played(premia, tmp_path_factory):
    desk, book = Desk(tmp_path_factory.mktemp("history"), premia), small_book(policies=4000)
    header = "policy_id,claim_id,accident_date,amount"
    with pytest.MonkeyPatch.context() as patch:

        def on(day):
            patch.setattr(clock, "now", lambda: datetime.fromisoformat(f"{day} 09:30"))

        def quarter(number, day, gates="", status="published"):
            on(day)
            desk.configure(gates=LENIENT + gates, pricing="limit = 50_000\nmax_change = 0.5")
            desk.deliver(book, [book.periods[number]])
            assert desk.json("run", expect=4 * (status == "held"))["status"] == status

        quarter(0, "2022-05-15")
        quarter(1, "2022-08-15")
        first_claim = (desk.inbox / "claims_2022Q1.csv").read_text().splitlines()[1]
        desk.write("claims_restated.csv", header, first_claim.rpartition(",")[0] + ",7777")
        quarter(2, "2022-11-15")
        desk.write("claims_wrong.csv", header, *(f"P0000001,w{n},2022-01-02,900" for n in range(9)))
        quarter(3, "2023-02-15")
        on("2023-02-20")
        desk("rollback", 3, "--reason", "claims of another book", "--by", "the chief actuary")
        desk("retract", "claims_wrong.csv", "--reason", "another book")
        quarter(3, "2023-02-21")
        quarter(4, "2023-05-15", "require_approval = true", "held")
        on("2023-05-20")
        desk("approve", 6, "--reason", "reviewed")
        quarter(5, "2023-08-15", "require_approval = true", "held")
        desk("reject", 7, "--reason", "wait a quarter")
        quarter(6, "2023-11-15")
        quarter(7, "2024-02-15")
    desk.restated_policy = first_claim.partition(",")[0]
    shutil.rmtree(desk.inbox)
    return desk


@pytest.fixture
def copy(played, premia, tmp_path):
    desk = Desk(tmp_path, premia)
    shutil.copytree(played.workspace.folder, desk.workspace.folder)
    return desk


@pytest.mark.parametrize("version", range(1, 10))
def test_every_version_reproduces_without_its_files(played, version):
    assert played.json("reproduce", version)["largest_difference"] <= 1e-9


def test_as_of_is_right_for_every_date(played):
    from premia.sql.versions import in_force_at

    first = datetime(2022, 5, 15, 23, 59)
    with played.workspace.read() as warehouse:
        for moment in (first + timedelta(days=days) for days in range(700)):
            expected = [version for day, version in STORY if day <= f"{moment:%F}"][-1]
            assert in_force_at(warehouse, moment)["version"] == expected
    for day, version in STORY:
        assert played.json("show", "--as-of", day)["version"] == version
    assert played.json("show", "--as-of", "2023-02-20T10:29+01:00")["version"] == 4
    assert "No version was in force" in played("show", "--as-of", "2022-05-14", expect=2).err


def test_validity_survives_holds_and_rollbacks(played):
    stretches = played.sql("SELECT valid_from, version, valid_to FROM validity ORDER BY event")
    assert [(f"{start:%F}", version) for start, version, _ in stretches] == STORY
    assert [end for *_, end in stretches] == [*(start for start, *_ in stretches[1:]), None]
    never = "SELECT DISTINCT version, status FROM parameter_history WHERE valid_from IS NULL"
    assert played.sql(never) == [(7, "rejected")]
    assert played.sql("SELECT DISTINCT version FROM current_premia") == [(9,)]


def test_a_decision_records_who_when_and_why(played):
    event = played.json("show", 3)["events"][-1]
    assert [event[name] for name in ("action", "actor", "happened_at", "reason")] == [
        "rolled_back",
        "the chief actuary",
        "2023-02-20T09:30:00Z",
        "claims of another book",
    ]


@pytest.mark.parametrize(
    ("decision", "version", "cause"),
    [
        ("approve", 9, "only a held version"),
        ("approve", 7, "is rejected"),
        ("rollback", 7, "never in force"),
        ("rollback", 9, "in force already"),
        ("reject", 10, "no version 10"),
    ],
)
def test_a_decision_that_makes_no_sense_is_refused(played, decision, version, cause):
    assert cause in played(decision, version, "--reason", "x", expect=2).err


@pytest.mark.parametrize("pair", [(2, 3), (4, 5), (9, 1)])
def test_the_parts_of_a_diff_add_up_to_the_change_in_total(played, pair):
    before, after = map(played.premia_of, pair)
    parts = played.json("diff", *pair)["premia"]["parts"]
    assert sum(parts.values()) == approx(sum(after.values()) - sum(before.values()))
    assert parts["joiners"] == approx(sum(after[policy] for policy in after.keys() - before))
    assert parts["leavers"] == approx(-sum(before[policy] for policy in before.keys() - after))
    assert "new parameters" in played("diff", *pair).out


def test_a_diff_names_what_changed(played):
    diff = played.json("diff", 4, 5)
    assert [row["file"] for row in diff["deliveries"]["removed"]] == ["claims_wrong.csv"]
    assert diff["premia"]["largest"][0]["policy_id"] == "P0000001"
    assert diff["premia"]["parts"]["experience"] < 0
    changed = {"name": "gates.require_approval", "before": False, "after": True}
    assert changed in played.json("diff", 5, 6)["settings"]


def test_explain_shows_the_rows_and_steps_that_a_calculator_confirms(played):
    policy = played.restated_policy
    told = played.json("explain", policy, "--version", 3)
    rows = [(claim["file"], claim["line"], claim["state"]) for claim in told["claims"]]
    assert {("claims_2022Q1.csv", 2, "superseded"), ("claims_restated.csv", 2, "counted")} <= {
        *rows
    }
    assert 7777 in told["amounts"]
    assert sum(row["earned"] for row in told["cover"]) == approx(told["exposure"])
    assert told["steps"][-1]["value"] == approx(played.premia_of(3)[policy], rel=1e-12)
    signs = str.maketrans({"×": "*", "−": "-", "^": "**", "Γ": "gamma"})
    sums = [step for step in told["steps"] if step["figures"] and "Π" not in step["figures"]]
    assert len(sums) >= 4
    for step in sums:
        by_hand = eval(step["figures"].translate(signs), {"exp": exp, "gamma": gamma})
        assert by_hand == approx(step["value"], rel=1e-4), step
    assert "claims_restated.csv" in played("explain", policy, "--version", 3).out


def test_the_history_verifies_against_an_older_head(played):
    [(older,)] = played.sql("SELECT hash FROM events WHERE event = 5")
    [(head,)] = played.sql("SELECT hash FROM chain_head")
    assert played.json("verify", "--head", older)["head"] == head
    assert "No event has the hash" in played("verify", "--head", "ab" * 32, expect=1).out


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        (
            "UPDATE parameters SET estimate = nextafter(estimate, 0) "
            "WHERE version = 2 AND fit = 'sizes' AND parameter = 'mu'",
            "Version 2: in the table parameters, segment all, fit sizes, parameter mu was changed",
        ),
        (
            "DELETE FROM parameters WHERE version = 2 AND fit = 'sizes' AND parameter = 'mu'",
            "parameter mu was deleted",
        ),
        (
            "UPDATE premia SET premium = premium + 0.01 "
            "WHERE version = 1 AND policy_id = 'P0000007'",
            "Version 1: in the table premia, policy_id P0000007 was changed",
        ),
        ("DELETE FROM premia WHERE version = 1 AND policy_id = 'P0000007'", "P0000007 was deleted"),
        (
            "UPDATE exposure_rows SET exposure = 0.2 WHERE delivery = 1 AND line = 9",
            "Delivery 1 (exposures_2022Q1.csv): in the table exposure_rows, line 9 was changed",
        ),
        ("DELETE FROM claim_rows WHERE delivery = 2 AND line = 4", "line 4 was deleted"),
        (
            "INSERT INTO claim_rows FROM claim_rows WHERE delivery = 2 AND line = 4",
            "line 4 was added",
        ),
        (
            "UPDATE events SET actor = 'x' WHERE event = 3",
            "Event 3 (published version 1) was changed",
        ),
        ("DELETE FROM events WHERE event = 4", "Event 4 was deleted"),
        ("DELETE FROM events WHERE event = (SELECT max(event) FROM events)", "was deleted"),
        ("INSERT INTO premia SELECT * REPLACE (77 AS version) FROM premia LIMIT 1", "version 77"),
        ("DELETE FROM seals WHERE number = 4 AND table_name = 'premia'", "Version 4: its seals"),
        (
            "UPDATE versions SET settings = '{}' WHERE version = 5",
            "Version 5: in the table versions",
        ),
        ("DELETE FROM set_aside_rows", "set_aside_rows"),
        ("CREATE OR REPLACE VIEW current_premia AS FROM premia", "view current_premia"),
        ("DROP TABLE tests", "was removed"),
    ],
)
def test_verify_names_what_was_tampered_with(copy, statement, named):
    copy.sql(statement, write=True)
    assert named in " ".join(copy.json("verify", expect=1)["faults"])


def test_reproduce_names_a_changed_premium(copy):
    where = "WHERE version = 1 AND policy_id = 'P0000007'"
    copy.sql(f"UPDATE premia SET premium = premium * 1.00001 {where}", write=True)
    [difference] = copy.json("reproduce", 1, expect=1)["differences"]
    assert "policy_id P0000007: premium" in difference


def test_published_files_follow_the_warehouse(copy):
    published = copy.workspace.published
    assert not (published / "v000007").exists()
    copy("rollback", 8, "--reason", "test")
    shutil.rmtree(published / "v000008")
    (published / "current.json").write_text("{}")
    assert "current.json" in copy.json("verify")["repaired"]
    pointer = json.loads((published / "current.json").read_text())
    table = pq.read_table(published / pointer["premia"])
    assert dict(
        zip(*table.select(["policy_id", "premium"]).to_pydict().values(), strict=True)
    ) == copy.premia_of(8)
    pq.write_table(table.slice(1), published / pointer["premia"])
    assert "v000008/premia.parquet differs" in copy.json("verify", expect=1)["faults"][0]


def test_the_audit_flow_verifies_and_reproduces(copy):
    from premia.core import PremiaError
    from premia.flows import audit

    assert audit(copy.workspace.folder)["reproduced"] == 9
    copy.sql("DELETE FROM events WHERE event = 4", write=True)
    with pytest.raises(PremiaError, match="premia verify"):
        audit(copy.workspace.folder)
