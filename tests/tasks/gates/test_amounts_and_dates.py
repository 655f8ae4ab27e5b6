"""Claims without amounts, claims that open at 0, and versions that are valued in the past."""

from datetime import date

import pandas as pd
import pytest
from plain_book import FREQUENCY, MEAN_CLAIM, PricingDesk, plain_book, quarter_of
from pytest import approx

from premia.sql.ledger import decisions
from premia.tasks.publish.version import version_tables, write_version


@pytest.fixture
def desk(tmp_path):
    return PricingDesk(tmp_path)


def send_counted(desk, one_in, quarters=4):
    """Cover counts every claim, and the claims file lacks one in so many."""
    cover, claims = plain_book(quarters)
    counts = claims.groupby(["policy_id", quarter_of(claims).rename("period")]).size()
    cover = cover.join(counts.rename("claim_count"), on=["policy_id", "period"])
    path = desk.send("exposures", cover.fillna(0).astype({"claim_count": int}))
    desk.send("claims", claims[claims.index % one_in > 0])
    return path


def test_a_tenth_of_the_cost_may_lack_amounts(desk):
    send_counted(desk, one_in=10)
    assert desk.run().held == {}


def test_more_is_held_until_one_approval(desk):
    send_counted(desk, one_in=4)
    run = desk.run()
    assert list(run.held) == ["missing_amounts"]
    assert "200 of 800 claims have no amount" in run.held["missing_amounts"]
    assert "25.0% of the cost" in run.held["missing_amounts"]
    assert run.mean == approx(FREQUENCY * MEAN_CLAIM, rel=0.01)
    write_version(desk.workspace, version_tables(run), run.verdict.reasons)
    assert "missing_amounts" in desk.run().held  # a held version settles nothing
    desk.put_in_force(run)
    for _ in range(2):
        run = desk.run()
        assert run.held == {}
        desk.put_in_force(run)


def test_counting_only_the_listed_claims_or_stating_the_mean_claim_settles_it(desk):
    path = send_counted(desk, one_in=4)
    desk.configure(pricing="mean_claim = 900")
    assert desk.run().held == {}
    desk.configure(exposures='columns = { claim_count = "" }')
    desk.load(path)
    run = desk.run()
    assert run.held == {}
    assert run.mean == approx(0.75 * FREQUENCY * MEAN_CLAIM, rel=0.01)


def schedule(desk):
    return [(version, str(start)) for version, start, _ in desk.sql("FROM rate_schedule")]


@pytest.fixture
def experiment(desk):
    """Versions 1 and 2 are in the schedule. Version 3 is valued between them, and is held."""
    cover, claims = plain_book(quarters=6)
    desk.send("exposures", cover)
    desk.send("claims", claims)
    for day in (date(2022, 12, 31), date(2023, 6, 30)):
        run = desk.run(day)
        assert run.held == {}
        desk.put_in_force(run)
    run = desk.run(date(2023, 3, 31))
    assert list(run.held) == ["earlier_valuation"]
    assert "valued at 2023-03-31, before version 2" in run.held["earlier_valuation"]
    write_version(desk.workspace, version_tables(run), run.verdict.reasons)
    return desk


def test_a_held_experiment_leaves_the_schedule_and_the_next_run_alone(experiment):
    assert schedule(experiment) == [(1, "2023-01-01"), (2, "2023-07-01")]
    run = experiment.run(date(2023, 6, 30))
    assert run.held == {}
    experiment.put_in_force(run)
    assert schedule(experiment) == [(1, "2023-01-01"), (4, "2023-07-01")]
    assert experiment.premia_of(4) == experiment.premia_of(2)


@pytest.mark.parametrize(
    ("applies_from", "later"),
    [
        (None, [(3, "2023-04-01")]),
        (date(2023, 8, 15), [(2, "2023-07-01"), (3, "2023-08-15")]),
    ],
)
def test_an_approved_earlier_valuation_takes_over_from_its_first_day(
    experiment, applies_from, later
):
    with experiment.workspace.write() as warehouse:
        decisions.record(warehouse, "approved", 3, "wrong data", None, applies_from=applies_from)
    assert schedule(experiment) == [(1, "2023-01-01"), *later]
    with experiment.workspace.write() as warehouse:
        decisions.record(warehouse, "rolled_back", 2, "right after all", None)
    assert schedule(experiment) == [(1, "2023-01-01"), (2, "2023-07-01")]
    assert "earlier_valuation" in experiment.run(date(2023, 3, 31)).held


def opening_at_nil(claims, delay):
    """Each claim is reported at once at 0, and gets its amount so many days later."""
    opened = claims.assign(amount=0.0, record_date=claims.accident_date)
    valued = claims.assign(record_date=claims.accident_date + pd.Timedelta(days=delay))
    return pd.concat([opened, valued[valued.record_date <= claims.accident_date.max()]])


@pytest.mark.parametrize("by_year", [False, True])
def test_claims_that_open_at_nil_do_not_lower_premiums(desk, by_year):
    cover, claims = plain_book(quarters=12, by_year=by_year)
    desk.configure(projection="expected_inflation = 0")  # three years are too few to show it
    desk.send("exposures", cover)
    desk.send("claims", opening_at_nil(claims, delay=92))
    run = desk.run()
    assert run.mean == approx(FREQUENCY * MEAN_CLAIM, rel=0.03)
    assert run.held == {}
    assert not [text for text in run.verdict.warnings if "lowers premiums" in text]


def test_a_newest_quarter_without_any_claim_is_still_named(desk):
    cover, claims = plain_book(quarters=8)
    desk.send("exposures", cover)
    desk.send("claims", claims[quarter_of(claims) != "2023Q4"])
    run = desk.run(date(2023, 12, 31))
    assert "completeness" in run.held
    assert [text for text in run.verdict.warnings if "no claim in 2023Q4" in text]
