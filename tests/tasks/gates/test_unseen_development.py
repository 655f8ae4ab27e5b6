"""The gate `development`: open claims that are priced at their estimates, and long fitted tails."""

import re

import pandas as pd
import pytest
from plain_book import PricingDesk, plain_book

import longtail


@pytest.fixture
def desk(tmp_path):
    return PricingDesk(tmp_path)


def send(desk, share, columns=("paid", "outstanding"), name="claims"):
    """One extract, in which this share of every claim is outstanding."""
    cover, claims = plain_book(policies=100)
    parts = claims.assign(outstanding=claims.amount * share, paid=claims.amount * (1 - share))
    desk.send("exposures", cover)
    desk.send(name, parts[["policy_id", "claim_id", "accident_date", *columns]])


def development(run):
    return next((gate for gate in run.verdict.gates if gate.gate == "development"), None)


@pytest.mark.parametrize(
    "columns", [("paid", "outstanding"), ("amount", "paid"), ("amount", "outstanding")]
)
def test_one_extract_with_a_fifth_outstanding_is_held(desk, columns):
    send(desk, 0.2, columns)
    run = desk.run()
    assert list(run.held) == ["development"]
    assert run.held["development"].startswith("20.0% of the claims' cost is outstanding")
    assert "Deliver the claims' movements" in run.held["development"]


def test_little_outstanding_passes_and_amounts_alone_say_nothing(desk):
    send(desk, 0.09)
    assert development(desk.run()).passed
    send(desk, 0.5, ["amount"])
    assert development(desk.run()) is None


def test_a_blank_payment_is_none_and_what_exceeds_the_limit_does_not_count(desk):
    cover, claims = plain_book(policies=100)
    claims = claims.assign(amount=1000.0, paid=1000.0)
    claims.loc[0, ["amount", "paid"]] = 201_000, None
    claims.loc[1, ["amount", "paid"]] = 200_000, 100_000
    desk.send("exposures", cover)
    desk.send("claims", claims)
    assert desk.run().review.outstanding == pytest.approx(301 / 599)
    desk.configure(pricing="limit = 2000")
    assert desk.run().review.outstanding == pytest.approx(2 / 202)


def test_the_reason_says_what_a_stated_tail_then_adds(desk):
    send(desk, 0.2)
    pricing = "fixed_expense = 400\nvariable_expense = 0.2"
    desk.configure(pricing=pricing)
    held = desk.run()
    desk.configure(pricing=pricing, projection="tail = 1.05")
    stated = desk.run()
    assert stated.held == {}
    effect = f"about {stated.mean - held.mean:,.2f} to the mean premium of {held.mean:,.2f}"
    assert effect in held.held["development"]


@pytest.mark.parametrize(
    "settings",
    [
        {"projection": "development = [1.2, 1.1]"},
        {"projection": "tail = 1"},
        {"projection": "enabled = false"},
        {"pricing": "mean_claim = 1000"},
    ],
)
def test_settings_that_decide_the_cost_settle_it(desk, settings):
    send(desk, 0.2)
    desk.configure(**settings)
    assert desk.run().held == {}


def test_an_approval_lasts_while_the_share_stays_near_the_approved_one(desk):
    send(desk, 0.2)
    desk.put_in_force(desk.run())
    send(desk, 0.24)
    run = desk.run()
    assert run.held == {} and "approval accepted 20.0%" in development(run).reason
    desk.put_in_force(run)
    send(desk, 0.28)
    assert list(desk.run().held) == ["development"]


def test_files_of_new_claims_alone_show_no_development(desk):
    cover, claims = plain_book(policies=100)
    desk.send("exposures", cover)
    for quarter, own in claims.groupby(claims.accident_date.dt.to_period("Q")):
        desk.send(f"claims_{quarter}", own.assign(paid=own.amount / 2))
    assert desk.run().held["development"].startswith("50.0%")


def send_with_tail(desk, tail):
    """Three years of extracts. The log of the factor to ultimate falls by 40% with each year."""
    cover, claims = plain_book(quarters=12, policies=40)
    accident, extracts = claims.accident_date.dt.to_period("Q").astype("int64"), []
    for quarter in pd.period_range("2022Q1", periods=12, freq="Q"):
        age = (quarter.ordinal - accident + 1) / 4
        amount = claims.amount / tail ** (0.6 ** (age - 3))
        extracts.append(claims.assign(amount=amount, record_date=quarter.end_time.date())[age > 0])
    desk.send("exposures", cover)
    desk.send("claims", pd.concat(extracts))


def test_a_fitted_tail_over_the_limit_is_held_until_it_is_stated_or_approved(desk):
    send_with_tail(desk, 1.1)
    assert development(desk.run()).passed
    send_with_tail(desk, 1.2)
    run = desk.run()
    found = re.match(r"The fitted tail is \+([\d.]+)%", run.held["development"])
    assert float(found[1]) == pytest.approx(20, abs=1)
    desk.configure(projection="tail = 1.2")
    assert "development" not in desk.run().held
    desk.configure()
    desk.put_in_force(run)
    send_with_tail(desk, 1.23)
    assert development(desk.run()).passed
    send_with_tail(desk, 1.3)
    assert not development(desk.run()).passed


@pytest.mark.slow
@pytest.mark.parametrize(("years", "is_extract"), [(6, True), (6, False), (2, False)])
def test_a_long_tailed_book_is_held_only_without_a_long_history(desk, years, is_extract):
    book = longtail.simulate(longtail.Effects(years=years), seed=3, policies=8000)
    desk.configure(claims="" if is_extract else 'rows = "movements"')
    desk.send("exposures", book.cover)
    desk.send("claims", book.extract() if is_extract else book.movements)
    run = desk.run()
    paid, outstanding = book.movements[["paid", "outstanding"]].sum()
    assert run.review.outstanding == pytest.approx(outstanding / (paid + outstanding))
    assert run.review.outstanding > 0.1
    assert ("is outstanding" in run.held.get("development", "")) == (is_extract or years == 2)
