"""The queries against a day-by-day count in plain Python."""

import random
from datetime import date, timedelta
from pathlib import Path

import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from pytest import approx

import premia.sql.book
from premia.core.periods import Period
from premia.sql.book.relations import Relations, rows_of
from premia.sql.storage.warehouse import named_queries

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
@example([([("A", 45, 258)], [("A", 3, 146, 25)]), ([("B", 45, 17)], [("A", 3, 257, 10)])], 173)
@pytest.mark.slow
def test_experience_matches_a_count_by_hand(tmp_path_factory, deliveries, valuation):
    desk = Desk(tmp_path_factory.mktemp("book"))
    desk.configure(exposures='exposure_unit = "years"\noverlaps = "add"')
    cover, claims, known, latest = {}, {}, {}, 0
    for number, (spells, listed) in enumerate(deliveries):
        # The extra policy makes each file's content its own, and gives the book a claim.
        spells, listed = [*spells, (f"X{number}", 0, 9)], [*listed, (f"X{number}", 0, 0, 10)]
        rows = (f"{policy},{day(first)},{day(first + days)},0.5" for policy, first, days in spells)
        desk.write(f"exposures_{number}.csv", "policy_id,start_date,end_date,exposure", *rows)
        rows = (f"{policy},c{claim},{day(when)},{amount}" for policy, claim, when, amount in listed)
        desk.write(f"claims_{number}.csv", "policy_id,claim_id,accident_date,amount", *rows)
        cover |= {s[:2]: [other[2] for other in spells if other[:2] == s[:2]] for s in spells}
        sent = {claim[:2]: claim[2:] for claim in listed}
        claims |= sent
        # A file is as late as the latest accident so far, and a late file restates nothing.
        latest = max(latest, *(when for when, _ in sent.values()))
        known = known | sent if latest <= valuation else sent | known

    years, covered = {policy: 0 for policy, _ in cover}, set()
    for (policy, first), lengths in cover.items():
        for days in lengths:
            for when in range(first, first + days + 1):
                covered.add((policy, when))
                years[policy] += 0.5 / (days + 1) * (when <= valuation)
    counted = [
        policy
        for (policy, _), (when, amount) in known.items()
        if amount > 0 and when <= valuation and (policy, when) in covered
    ]
    expected = {policy: (approx(years[policy]), counted.count(policy)) for policy in years}
    assert desk.histories(day(valuation)) == expected
    [(kept,)] = desk.sql("SELECT sum(kept) FROM delivery_history WHERE kind = 'claims'")
    assert kept == sum(y > 0 and (p, when) in covered for (p, _), (when, y) in claims.items())


@pytest.mark.parametrize("years_as_spells", [False, True])
def test_claims_meet_every_line_of_cover_that_shares_a_day(tmp_path, years_as_spells):
    draw, desk = random.Random(3), Desk(tmp_path)
    desk.configure(exposures='overlaps = "add"')
    labels = {
        "months": [f"2023-{month:02}" for month in range(1, 13)],
        "quarters": ["2023Q1", "2023Q2", "2023Q4", "2024Q1"],
        "years": ["2023", "2024"],
    }
    spans = {"exposures": [], "claims": []}
    for kind, column, value in [("exposures", "exposure", 0.05), ("claims", "amount", 10)]:
        for length, own in labels.items():
            rows = draw.sample([(policy, label) for policy in "ABCDEF" for label in own], 8)
            lines = (
                f"{policy},{label},{value + n / 1e3}" for n, (policy, label) in enumerate(rows)
            )
            desk.write(f"{kind}_{length}.csv", f"policy_id,period,{column}", *lines)
            periods = [(policy, Period.parse(label)) for policy, label in rows]
            spans[kind] += [(policy, period.start, period.last_day) for policy, period in periods]
    desk.write("exposures_spells.csv", "policy_id,start_date,end_date", f"A,{day(40)},{day(99)}")
    desk.write("claims_dated.csv", "policy_id,accident_date,amount", f"A,{day(59)},7")
    spans["exposures"].append(("A", day(40), day(98)))
    spans["claims"].append(("A", day(59), day(59)))
    loaded = desk.load()

    expected = sorted(
        first
        for policy, first, last in spans["exposures"]
        for claimant, opening, closing in spans["claims"]
        if policy == claimant and opening <= last and closing >= first
    )
    with desk.workspace.read() as warehouse:
        rows = rows_of(warehouse, [row["delivery"] for row in loaded.deliveries])
        found = rows.bind(years_as_spells=years_as_spells).rows("claim_cover")
    assert sorted(row["first_day"] for row in found) == expected and len(expected) > 20


def test_a_saved_relation_serves_only_the_values_that_it_was_made_from(tmp_path):
    desk = Desk(tmp_path)
    desk.write("exposures_1.csv", "policy_id,period,exposure", "A,2023Q1,0.25")
    desk.write("exposures_2.csv", "policy_id,period,exposure", "A,2023Q1,0.125")
    desk.write("claims.csv", "policy_id,accident_date,amount", "A,2023-02-01,10")
    numbers = {row["file"]: row["delivery"] for row in desk.load().deliveries}
    every = sorted(numbers.values())
    with desk.workspace.read() as warehouse:
        rows_of(warehouse, every).materialize("claim_cover")
        saved = Relations(warehouse).save(tmp_path)
    with desk.workspace.read() as warehouse:
        Relations(warehouse).restore(saved)
        [restored] = rows_of(warehouse, every).rows("claim_cover")
        assert len(warehouse.temporary_tables) == 1
        every.remove(numbers["exposures_2.csv"])
        [earlier] = rows_of(warehouse, every).rows("claim_cover")
    assert (restored["exposure"], earlier["exposure"]) == (0.125, 0.25)


def test_a_query_given_as_text_reads_relations_and_parameters(tmp_path):
    desk = Desk(tmp_path)
    desk.write("exposures.csv", "policy_id,period,exposure", "A,2023Q1,0.25")
    desk.write("claims.csv", "policy_id,accident_date,amount", "A,2023-02-01,10", "A,2023-02-02,30")
    desk.load()
    text = "WITH large AS (FROM counted WHERE amount > $least) SELECT sum(amount) FROM large"
    with desk.book() as records:
        assert [records.relations.bind(least=least).value(text) for least in (5, 20)] == [40, 30]


def test_each_query_has_a_name_of_its_own_and_states_its_grain():
    files = Path(premia.sql.book.__file__).parent.glob("*.sql")
    queries = [query for file in files for query in named_queries(file).items()]
    assert len(dict(queries)) == len(queries) > 0
    assert [name for name, text in queries if not text.startswith(("-- A row", "-- One row"))] == []
