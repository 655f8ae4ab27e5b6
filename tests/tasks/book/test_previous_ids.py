"""A policy's history follows it to a new id."""

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk, _one_stream, plain_book
from pytest import approx

from premia.tasks.audit.reproduce import reproduce
from premia.tasks.present.diff import compare
from premia.tasks.present.explain import explain
from premia.tasks.present.policy_figures import read_figures

from quick_pricing import quickly

COVER = "policy_id,previous_policy_id,start_date,end_date"
CLAIMS = "policy_id,claim_id,accident_date,amount"


def spell(policy, previous, year):
    return f"{policy},{previous},{year}-01-01,{year}-12-31"


@pytest.fixture
def desk(tmp_path):
    desk = PricingDesk(tmp_path)
    desk.write("claims_0.csv", CLAIMS, "Z,Z1,2024-12-30,100")
    desk.write("exposures_0.csv", COVER, spell("Z", "", 2024))
    return desk


def histories(desk):
    return {p: (round(years, 6), n) for p, (years, n) in desk.histories().items() if p != "Z"}


def faults(desk):
    return " ".join(found.text for found in desk.gate_facts().by_gate["changed_columns"])


def test_cover_and_claims_follow_a_chain_until_its_link_is_taken_back(desk):
    desk.write("exposures_1.csv", COVER, spell("A", "X", 2022), spell("B", "A", 2023))
    desk.write("exposures_2.csv", COVER, spell("C", "B", 2024), spell("D", "D", 2024))
    desk.write("claims_1.csv", CLAIMS, "A,K,2022-05-01,100", "A,L,2024-02-01,100")
    desk.write("claims_2.csv", CLAIMS, "C,K,2022-05-01,900")  # the same claim, under the new id
    assert histories(desk) == {"C": (3, 2), "D": (1, 0)}
    assert not faults(desk)
    desk.write("exposures_3.csv", COVER, spell("C", "", 2024))
    assert histories(desk) == {"B": (2, 1), "C": (1, 0), "D": (1, 0)}


def test_claim_numbers_may_restart_with_each_id(desk):
    desk.write("exposures_1.csv", COVER, spell("A", "", 2023), spell("B", "A", 2024))
    desk.write("claims_1.csv", CLAIMS, "A,1,2023-05-01,100", "B,1,2024-02-01,200")
    assert histories(desk) == {"B": (2, 2)}


def test_two_ids_may_share_the_period_of_their_renewal(desk):
    header = "policy_id,previous_policy_id,period,exposure"
    desk.write("exposures_1.csv", header, "A,,2024Q1,0.25", "A,,2024Q2,0.1")
    desk.write("exposures_2.csv", header, "B,A,2024Q2,0.15", "B,A,2024Q3,0.25")
    assert histories(desk) == {"B": (0.75, 0)}


@pytest.mark.parametrize(
    ("rows", "years", "cause"),
    [
        ([("A", "", 2023), ("B", "A", 2024), ("C", "A", 2024)], "A1 B1 C1", "another also renews"),
        ([("A", "", 2022), ("B", "A", 2023), ("C", "A", 2024)], "B2 C1", "another also renews"),
        ([("A", "", 2022), ("B", "A", 2023), ("A", "", 2024)], "A2 B1", "later cover of its own"),
        ([("A", "B", 2024), ("B", "A", 2024)], "A1 B1", "in a circle"),
        ([("A", "", 2022), ("B", "A", 2023), ("A", "B", 2024)], "A3", None),
        ([("A", "", 2023), ("B", "", 2023), ("C", "A", 2024), ("C", "B", 2025)], "C3", None),
        ([("A", "NEW", 2024), ("B", "NEW", 2024)], "A1 B1", None),
    ],
)
def test_links_that_are_no_plain_chain(desk, rows, years, cause):
    desk.write("exposures_1.csv", COVER, *(spell(*row) for row in rows))
    assert " ".join(f"{p}{own:g}" for p, (own, _) in histories(desk).items()) == years
    found = faults(desk)
    assert (cause in found and found.startswith("exposures_1.csv, line ")) if cause else not found


def test_caps_comparisons_and_explanations_follow_the_ids(tmp_path):
    cover, claims = plain_book(quarters=6, policies=120)
    claims["policy_id"] = np.where(
        claims.index % 3 == 0, "P000" + claims.policy_id.str[-1], claims.policy_id
    )
    is_new, is_late = cover.period >= "2023Q1", claims.accident_date >= "2023-01-01"
    results = []
    for suffix in ("", "-23"):
        desk = PricingDesk(tmp_path / f"book{suffix}")
        desk.configure(pricing="max_change = 0.05")
        desk.send("exposures_1", cover[~is_new])
        desk.send("claims_1", claims[~is_late])
        desk.put_in_force(desk.run())
        new, late = cover[is_new], claims[is_late]
        new = new.assign(previous_policy_id=new.policy_id, policy_id=new.policy_id + suffix)
        desk.send("exposures_2", new)
        desk.send("claims_2", late.assign(policy_id=late.policy_id + suffix))
        run = desk.run()
        desk.put_in_force(run)
        changes, told = compare(desk.workspace, 1, 2)["premia"], explain(desk.workspace, "P0007", 2)
        with desk.workspace.read() as warehouse:
            renewing = read_figures(warehouse, 2)["changes"]["renewing"]
        assert (changes["renewing"], changes["joiners"], renewing) == (120, 0, 120)
        assert told["policy_id"] == "P0007" + suffix
        results.append(
            (pd.Series(desk.premia_of(2)).sort_index().tolist(), changes, told, run.held)
        )
    (premiums, changes, told, held), renamed = results
    assert desk.sql("SELECT count(*) FROM premia WHERE relativity <> uncapped_relativity")[0][0]
    assert renamed[0] == approx(premiums, rel=1e-9)
    assert renamed[1]["parts"] == approx(changes["parts"], abs=1e-6)
    assert [s["formula"] for s in renamed[2]["steps"]] == [s["formula"] for s in told["steps"]]
    assert (len(renamed[2]["cover"]), renamed[2]["previous_policy_ids"]) == (6, ["P0007"])
    assert renamed[3] == held
    with quickly(_one_stream):
        assert reproduce(desk.workspace, 2)["ok"]
