"""The monitor and the backtest on books whose newest claims are late and still developing."""

from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.cli.studies import backtest_screen
from premia.core.errors import DataError, SettingsError
from premia.core.periods import Period
from premia.core.projection.experience import ClaimHistory
from premia.core.settings import Settings
from premia.core.studies.backtest import deciles, shares_so_far
from premia.sql.storage import clock
from premia.tasks.executors import Runner
from premia.tasks.operate.monitor import examine
from premia.tasks.publish.version import write_version
from premia.tasks.studies.backtest import hold_out, score

import level
from books import tables_of
from realbook import LIMIT, simulate

pytestmark = pytest.mark.slow


PRICING = {"limit": LIMIT}
EVE = pd.Timestamp("2022-12-31")


@pytest.fixture(autouse=True)
def later_day(monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: datetime(2026, 1, 20))


def settings_of(**sections):
    return Settings.model_validate({"model": {"replicates": 19}} | sections)


def publish(workspace, settings, valuation_date=None):
    tables = tables_of(workspace, settings, valuation_date)
    with workspace.writer():
        write_version(workspace, tables, [])


def findings(workspace, settings):
    with workspace.writer():
        version, found = examine(workspace, settings)
    assert version
    return {row["check"]: row for row in found if row["check"] != "late_delivery"}


def alerts(found):
    return {check for check, row in found.items() if row["alert"]}


def slow_book(periods, newest=1.0, claims=300):
    """Half of each period's claims are reported in the next. Estimates double after a period."""
    rng, rows = np.random.default_rng(3), []
    for period in periods:
        for n in range(round(claims * (newest if period == periods[-1] else 1))):
            known, amount = period.shifted(n % 2), rng.lognormal(7, 0.5)
            claim = f"{period}-{n}", period.start, known.last_day
            rows += [(*claim, known.shifted(age).last_day, amount * (1 + age)) for age in (0, 1)]
    names = ["claim_id", "accident_date", "report_date", "record_date", "amount"]
    table = pd.DataFrame(rows, columns=names)
    return table[table.record_date <= periods[-1].last_day]


def stacked(claims):
    extracts = (
        claims[claims.record_date <= day]
        .drop_duplicates("claim_id", keep="last")
        .assign(record_date=day)
        for day in sorted(set(claims.record_date))
    )
    return pd.concat(extracts)


QUARTERS = [Period.parse("2023Q3").shifted(n) for n in range(10)]


@pytest.mark.parametrize(
    ("newest", "delay", "raised"), [(1, 0, set()), (1, 9, set()), (2, 0, {"claim_count", "stream"})]
)
def test_the_newest_quarter_is_judged_at_its_age(tmp_path, newest, delay, raised):
    claims = stacked(slow_book(QUARTERS, newest))
    claims["record_date"] += timedelta(days=delay)
    workspace = level.load(tmp_path, {"claims": claims})
    publish(workspace, settings_of(), date(2025, 9, 30))
    found = findings(workspace, settings_of())
    assert alerts(found) == raised
    assert found["claim_count"]["value"] == approx(newest, rel=0.02)
    assert found["claim_sizes"]["value"] == approx(1, abs=0.1)
    assert findings(workspace, settings_of(projection={"enabled": False})) == found


@pytest.mark.parametrize(
    ("scale", "raised"), [(1.5, set()), (100, {"claim_sizes", "large_claims"})]
)
def test_one_extract_allows_for_development_but_not_for_cents(tmp_path, scale, raised):
    claims = slow_book(QUARTERS).drop_duplicates("claim_id", keep="last")
    claims.loc[claims.accident_date == QUARTERS[-1].start, "amount"] *= scale
    workspace = level.load(tmp_path, {"claims": claims.drop(columns="record_date")})
    publish(workspace, settings_of())
    assert alerts(findings(workspace, settings_of())) == raised


def test_yearly_cover_leaves_the_quarters_their_delays(tmp_path):
    claims = stacked(slow_book(QUARTERS)).assign(policy_id="P1")
    cover = pd.DataFrame({"policy_id": "P1", "period": ["2023", "2024", "2025"]})
    workspace = level.load(tmp_path, {"exposures": cover, "claims": claims})
    publish(workspace, settings_of())
    count = findings(workspace, settings_of())["claim_count"]
    assert (count["topic"], count["value"]) == ("2025Q4", approx(1, rel=0.02))


@pytest.mark.parametrize(("newest", "raised"), [(1, False), (1.5, True)])
def test_a_yearly_book_is_judged_at_its_age(tmp_path, newest, raised):
    years = [Period.parse(str(year)) for year in range(2019, 2026)]
    claims = stacked(slow_book(years, newest))
    claims = claims.assign(period=claims.claim_id.str[:4]).drop(columns="accident_date")
    workspace = level.load(tmp_path, {"claims": claims})
    publish(workspace, settings_of())
    found = findings(workspace, settings_of())
    assert found["claim_count"]["topic"] == "2025"
    assert (found["claim_count"]["alert"], found["claim_sizes"]["alert"]) == (raised, False)


@pytest.mark.parametrize(("newest", "raised"), [(1, set()), (1.2, {"claim_count", "stream"})])
def test_trend_season_and_a_lockdown_are_no_stream_in_totals(tmp_path, newest, raised):
    quarters = pd.period_range("2019Q1", "2025Q4", freq="Q").astype(str)
    mean = 5000 * 1.02 ** np.arange(28) * np.resize([1, 0.9, 0.9, 1.25], 28)
    mean[[5, -1]] *= 0.6, newest
    counts = np.random.default_rng(1).poisson(mean)
    totals = pd.DataFrame({"period": quarters, "claim_count": counts})
    workspace = level.load(tmp_path, {"totals": totals})
    publish(workspace, settings_of(), date(2025, 9, 30))
    assert alerts(findings(workspace, settings_of())) == raised


def test_a_period_with_cover_and_no_claims_is_missing_and_widens_nothing(tmp_path):
    rows = [
        (f"P{n}", str(q), int(n % 2 and q != QUARTERS[6])) for q in QUARTERS for n in range(200)
    ]
    cover = pd.DataFrame(rows, columns=["policy_id", "period", "claim_count"])
    workspace = level.load(tmp_path, {"exposures": cover})
    publish(workspace, settings_of())
    found = findings(workspace, settings_of())
    assert (alerts(found), found["missing_period"]["topic"]) == ({"missing_period"}, "2025Q1")
    assert found["claim_count"]["value"] == approx(1, abs=0.01)
    assert 0.7 < found["claim_count"]["low"] < found["claim_count"]["high"] < 1.35


def backtest(workspace, settings, periods):
    return score(*hold_out(workspace, settings, periods, Runner()))


def loaded(folder, book):
    tables, reading = level.as_movements(book)
    return level.load(folder, tables, **reading)


@pytest.fixture(scope="module")
def book():
    return simulate(seed=7, policies=12_000, valuation="2023Q4")


@pytest.fixture(scope="module")
def workspace(book, tmp_path_factory):
    return loaded(tmp_path_factory.mktemp("movements"), book)


def test_priced_is_what_a_run_on_the_eve_charged(book, workspace):
    pricing = PRICING | {"max_relativity": 1.3}
    result = backtest(workspace, settings_of(pricing=pricing | {"loading": 0.5}), 4)
    priced, lift = result["models"]["priced"], pd.DataFrame(result["models"]["priced"]["lift"])
    charged = level.price(workspace, EVE.date(), pricing=pricing).premia.premium
    cover = book.cover[book.cover.end_date > EVE]
    first, last = cover.start_date.clip(lower=EVE), cover.end_date.clip(upper=book.valuation)
    years = ((last - first).dt.days / 365).groupby(cover.policy_id).sum()
    assert (result["period"], result["policies"]) == ("2023Q1 to 2023Q4", years.size)
    assert lift.rate @ lift.exposure == approx(years @ charged[years.index], rel=0.003)

    claims = book.latest().query("accident_date > @EVE and amount > 0")
    assert (lift.claims.sum(), lift.cost.sum()) == approx((len(claims), claims.amount.sum()))
    assert lift.rate.is_monotonic_increasing
    assert priced["actual_over_expected"] == approx(1, abs=3 / len(claims) ** 0.5)
    shares = pd.DataFrame(result["periods"])
    known = claims.groupby(claims.accident_date.dt.quarter).size().iloc[-1]
    assert shares.count_share.iloc[-1] == approx(
        known / book.quarter_truth["count"].iloc[-1], abs=0.1
    )
    assert shares.cost_share.iloc[-1] < 0.85


def test_nothing_recorded_later_reaches_the_run(book, workspace, tmp_path):
    def known(workspace, later_prices):
        index = {"2019": 1, "2020": 1, "2021": 1, "2022": 1.1, "2023": later_prices}
        version, holdout = hold_out(
            workspace, settings_of(pricing=PRICING | {"index": index}), 4, Runner()
        )
        [level], policies = version.fitted.projections.values(), version.rated.full_book.policies
        arrays = policies.rated_exposure, policies.claim_count, holdout.before.claim_count
        return level.factor, level.past_severity, *(values.tolist() for values in arrays)

    ledger = book.ledger[(book.ledger.report_date <= EVE) | (book.ledger.claim_id.str[-1] < "5")]
    ledger = ledger.assign(amount=ledger.amount * np.where(ledger.transaction_date > EVE, 3, 1))
    assert known(workspace, 1.2) == known(loaded(tmp_path, replace(book, ledger=ledger)), 9)


def test_a_method_that_wins_is_named(tmp_path, capsys):
    rng, keys = (
        np.random.default_rng(2),
        pd.MultiIndex.from_product([range(600), range(2021, 2025)]),
    )
    cover = keys.to_frame(index=False, name=["policy_id", "period"])
    claims = cover.loc[cover.index.repeat(rng.poisson(2, len(cover)))]
    own_size = rng.choice([100, 3000], 600)
    claims = claims.assign(amount=rng.exponential(own_size[claims.policy_id]))
    workspace = level.load(tmp_path, {"exposures": cover, "claims": claims})
    result = backtest(workspace, settings_of(pricing=PRICING), 1)
    backtest_screen(result)
    assert "product" in result["better_than_frequency"]
    assert "the method product beats frequency" in capsys.readouterr().out


def test_stated_development_and_tail_say_how_much_cost_should_stand():
    stated = settings_of(projection={"development": [2, 1.25], "tail": 1.25}).projection
    end = QUARTERS[-1].number + 1.0
    counts, cost = shares_so_far(ClaimHistory.empty(end), tuple(QUARTERS[-3:]), end, None, stated)
    assert (counts, cost) == (approx([1, 1, 1]), approx([0.8, 0.64, 0.4]))


def test_deciles_follow_exposure_and_keep_equal_rates_together():
    rates, exposure = np.array([3.0, 1, 2, 1]), np.array([1.8, 2, 3.2, 3])
    assert deciles(rates, exposure).tolist() == [10, 3, 7, 3]


@pytest.mark.parametrize(("periods", "error"), [(0, SettingsError), (20, DataError)])
def test_too_few_or_too_many_periods_are_refused(workspace, periods, error):
    with pytest.raises(error, match="--periods"):
        hold_out(workspace, settings_of(), periods, Runner())
