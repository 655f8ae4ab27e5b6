"""Eight quarters with a restatement, a retraction, a hold, an approval and a rollback."""

import json
import shutil
from datetime import datetime, timedelta

import pyarrow.parquet as pq
import pytest
from pytest import approx

from premia.core import Histories
from premia.core.pricing.basis import Basis
from premia.core.pricing.premium_steps import workings
from premia.core.pricing.terms import LevelFactors, Terms
from premia.sql.storage import clock

from books import Desk, small_book
from calculator import assert_calculable

pytestmark = pytest.mark.slow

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
LENIENT = "max_rate_change = 5\nmax_dislocation = 1\nmax_imbalance = 5\nmin_completeness = 0.1\n"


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
        quarter(6, "2023-11-15", status="held")  # its gates are looser than those of version 7
        desk("approve", 8, "--reason", "approval is no longer required")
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
    from premia.sql.ledger.versions import in_force_at

    first = datetime(2022, 5, 15, 23, 59)
    with played.workspace.read() as warehouse:
        for moment in (first + timedelta(days=days) for days in range(700)):
            expected = [version for day, version in STORY if day <= f"{moment:%F}"][-1]
            assert in_force_at(warehouse, moment)["version"] == expected
    for day, version in STORY:
        assert played.json("show", "--as-of", day)["version"] == version
    assert played.json("show", "--as-of", "2023-02-20T10:29+01:00")["version"] == 4
    assert "No version was in force" in played("show", "--as-of", "2022-05-14", expect=2).err


def test_explain_as_of_takes_the_version_then_in_force(played):
    policy = played.restated_policy
    for moment, version in [("2023-02-19", 4), ("2023-02-20", 3), ("2023-05-19", 5)]:
        told = played.json("explain", policy, "--as-of", moment)
        assert (told["version"], told["premium"]) == (version, played.premia_of(version)[policy])
    assert "In force at 2023-02-20" in played("explain", policy, "--as-of", "2023-02-20").out
    for options, cause in [
        (["--as-of", "2022-05-14"], "No version was in force"),
        (["--as-of", "last May"], "is not a date"),
        (["--as-of", "2023-02-20", "--version", 3], "not both"),
    ]:
        assert cause in played("explain", policy, *options, expect=2).err


def test_a_version_applies_from_the_day_after_its_valuation_date(played):
    lines = played.json("history")["schedule"]
    assert {line["version"]: line["starts_from"] for line in lines} == {
        1: "2022-04-01",
        2: "2022-07-01",
        3: "2022-10-01",
        5: "2023-01-01",  # 4 was rolled back
        6: "2023-04-01",
        8: "2023-10-01",
        9: "2024-01-01",
    }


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
    assert diff["premia"]["parts"]["level"] < 0  # the whole book has nine claims fewer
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
    assert_calculable(told["steps"])
    assert "claims_restated.csv" in played("explain", policy, "--version", 3).out


@pytest.mark.parametrize("method", ["joint", "product", "frequency"])
@pytest.mark.parametrize(("claims", "amounts"), [(0, []), (1, [900]), (4, [80, 2500, 60_000])])
@pytest.mark.parametrize("level", [LevelFactors(), LevelFactors(0.9, 1.3)])
def test_a_calculator_confirms_the_steps_of_each_method(method, claims, amounts, level):
    counts = {"alpha1": 1.5, "alpha2": 2.0, "beta": 15.0, "p": 0.8}
    sizes = {"mu": 1 / 3000, "delta": 2.5, "sigma": 9000.0}
    fits = {"policy_joint": counts | sizes, "policy_counts": counts, "sizes": sizes | {"nu": 0.8}}
    names = ["policy_joint"] * 2 if method == "joint" else ["policy_counts", "sizes"]
    terms = Terms(Basis.of(fits, method, *names, None, 50_000), "all", "", 1.02, 0.25, 1.01, level)
    history = Histories([claims], [3.5], amounts, [0] * len(amounts))
    steps = [vars(step) for step in workings(terms, history, 1.3, 1.1, "at most 1.1")]
    assert_calculable(steps)
    assert {s["name"] for s in steps if not s["figures"]} <= {"m", "S", "experience"}


def test_an_infinite_newcomer_has_no_level_but_a_claimant_has_a_premium():
    counts = {"alpha1": 1.5, "alpha2": 2.0, "beta": 15.0, "p": 0.8}
    sizes = {"mu": 1 / 3000, "delta": 0.9, "sigma": 9000.0, "nu": 0.8}
    fits = {"policy_counts": counts, "sizes": sizes}
    terms = Terms(Basis.of(fits, "product", *fits, None, None), "all", "", None, 0.25)
    history = Histories([2], [3.5], [900, 7000], [0, 0])
    steps = [vars(step) for step in workings(terms, history, 1.3, 1.1, "at most 1.1")]
    assert_calculable(steps)
    assert [s["name"] for s in steps[-3:]] == ["pure premium", "relativity charged", "premium"]


def test_a_change_of_settings_alone_is_no_claims_experience(desk):
    desk.deliver(small_book(policies=2000, quarters=4, segments=2))
    for model, index in [('rating_factors = ["region"]', 100), ("", 150)]:
        pricing = f"limit = 50_000\nindex = {{ 2022 = 100, 2023 = {index} }}"
        desk.configure(gates=LENIENT, model=model, pricing=pricing)
        desk("run")
    assert desk.json("diff", 1, 2)["premia"]["parts"]["experience"] == approx(0, abs=0.01)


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
        ("UPDATE events SET login = 'x' WHERE event = 3", "Event 3 (published version 1) was"),
        ("UPDATE events SET login = NULL, host = NULL WHERE event = 3", "Event 3 (published"),
        ("UPDATE events SET applies_from = '2020-01-01' WHERE event = 3", "Event 3 (published"),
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
        ("DROP TABLE tests", "The table tests was removed"),
        ("ALTER TABLE premia ADD COLUMN surcharge DOUBLE", "The table premia was changed"),
        ("CREATE MACRO favg(x) AS 2 * avg(x)", "DuckDB's own favg"),
        ("UPDATE deliveries SET reading = 'x' WHERE delivery = 1", "Delivery 1"),
        ("DELETE FROM events WHERE event BETWEEN 4 AND 6", "Events 4 to 6 were deleted"),
    ],
)
def test_verify_names_what_was_tampered_with(copy, statement, named):
    copy.sql(statement, write=True)
    assert named in " ".join(copy.json("verify", expect=1)["faults"])


def test_verify_notices_a_last_decision_that_was_cut_off(copy):
    copy("rollback", 8, "--reason", "test")
    [(event, digest)] = copy.sql("SELECT event, hash FROM events ORDER BY 1 DESC LIMIT 1 OFFSET 1")
    copy.sql("DELETE FROM events WHERE event > ?", event, write=True)
    copy.sql("UPDATE chain_head SET event = ?, hash = ?", event, digest, write=True)
    assert "later events were deleted" in copy.json("verify", expect=1)["faults"][0]


def test_files_of_another_history_are_never_put_in_force(copy):
    premia = [copy.workspace.published / f"v00000{n}" / "premia.parquet" for n in (8, 9)]
    shutil.copyfile(premia[1], premia[0])
    copy("rollback", 8, "--reason", "test")
    assert set(pq.read_table(premia[0])["version"].to_pylist()) == {8}
    [(details,)] = copy.sql("SELECT details FROM events WHERE action = 'repaired'")
    kept = copy.workspace.folder / json.loads(details)["copies"]["v000008/premia.parquet"]
    assert kept.read_bytes() == premia[1].read_bytes()


def test_reproduce_names_a_changed_premium_and_standard_error(copy):
    where = "WHERE version = 1 AND policy_id = 'P0000007'"
    copy.sql(f"UPDATE premia SET premium = premium * (1 + 1e-8) {where}", write=True)
    copy.sql("UPDATE parameters SET std_error = std_error * (1 + 1e-5)", write=True)
    found = copy.json("reproduce", 1, expect=1)
    assert ": std_error" in found["drift"][0]
    assert "policy_id P0000007: premium" in found["differences"][0]


def test_published_files_follow_the_warehouse(copy):
    published = copy.workspace.published
    assert not (published / "v000007").exists()
    copy("rollback", 8, "--reason", "test")
    shutil.rmtree(published / "v000008")
    (published / "current.json").unlink()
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
