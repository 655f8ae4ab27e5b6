"""The queries against a day-by-day count in plain Python."""

from datetime import date, timedelta

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pytest import approx

from books import Desk

START = date(2023, 1, 1)
POLICIES = st.sampled_from("ABC")
SPELLS = st.lists(
    st.tuples(POLICIES, st.sampled_from([0, 45, 200]), st.integers(0, 300)), min_size=1, max_size=5
)
CLAIMS = st.lists(
    st.tuples(POLICIES, st.integers(0, 3), st.integers(0, 400), st.sampled_from([0, 10, 25])),
    min_size=1,
    max_size=6,
    unique_by=lambda claim: claim[:2],
)


def day(number):
    return START + timedelta(days=number)


@settings(max_examples=12, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(st.lists(st.tuples(SPELLS, CLAIMS), min_size=1, max_size=3), st.integers(0, 450))
@pytest.mark.slow
def test_experience_matches_a_count_by_hand(tmp_path_factory, deliveries, valuation):
    desk = Desk(tmp_path_factory.mktemp("book"))
    desk.configure(exposures='exposure_unit = "years"')
    cover, claims = {}, {}
    for number, (spells, listed) in enumerate(deliveries):
        # The extra policy makes each file's content its own, and gives the book a claim.
        spells, listed = [*spells, (f"X{number}", 0, 9)], [*listed, (f"X{number}", 0, 0, 10)]
        rows = (f"{policy},{day(first)},{day(first + days)},0.5" for policy, first, days in spells)
        desk.write(f"exposures_{number}.csv", "policy_id,start_date,end_date,exposure", *rows)
        rows = (f"{policy},c{claim},{day(when)},{amount}" for policy, claim, when, amount in listed)
        desk.write(f"claims_{number}.csv", "policy_id,claim_id,accident_date,amount", *rows)
        cover |= {s[:2]: [other[2] for other in spells if other[:2] == s[:2]] for s in spells}
        claims |= {claim[:2]: claim[2:] for claim in listed}

    years, covered = {policy: 0 for policy, _ in cover}, set()
    for (policy, first), lengths in cover.items():
        for days in lengths:
            for when in range(first, first + days + 1):
                covered.add((policy, when))
                years[policy] += 0.5 / (days + 1) * (when <= valuation)
    counted = [
        policy
        for (policy, _), (when, amount) in claims.items()
        if amount > 0 and when <= valuation and (policy, when) in covered
    ]
    expected = {policy: (approx(years[policy]), counted.count(policy)) for policy in years}
    assert desk.histories(day(valuation)) == expected
    [(kept,)] = desk.sql("SELECT sum(kept) FROM delivery_history WHERE kind = 'claims'")
    assert kept == sum(y > 0 and (p, when) in covered for (p, _), (when, y) in claims.items())
