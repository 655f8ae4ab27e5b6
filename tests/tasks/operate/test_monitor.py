"""The monitor, also on books whose newest claims are late and still developing."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.core.periods import Period
from premia.core.settings import Settings
from premia.sql.storage import clock
from premia.tasks.operate.monitor import examine
from premia.tasks.publish.version import write_version

import level
from books import small_book, tables_of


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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scale", "raised"), [(1.5, set()), (100, {"claim_sizes", "large_claims"})]
)
def test_one_extract_allows_for_development_but_not_for_cents(tmp_path, scale, raised):
    claims = slow_book(QUARTERS).drop_duplicates("claim_id", keep="last")
    claims.loc[claims.accident_date == QUARTERS[-1].start, "amount"] *= scale
    workspace = level.load(tmp_path, {"claims": claims.drop(columns="record_date")})
    publish(workspace, settings_of())
    assert alerts(findings(workspace, settings_of())) == raised


@pytest.mark.slow
def test_yearly_cover_leaves_the_quarters_their_delays(tmp_path):
    claims = stacked(slow_book(QUARTERS)).assign(policy_id="P1")
    cover = pd.DataFrame({"policy_id": "P1", "period": ["2023", "2024", "2025"]})
    workspace = level.load(tmp_path, {"exposures": cover, "claims": claims})
    publish(workspace, settings_of())
    count = findings(workspace, settings_of())["claim_count"]
    assert (count["topic"], count["value"]) == ("2025Q4", approx(1, rel=0.02))


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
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


BOOK = small_book(policies=8000, quarters=10, outbreaks={Period.parse("2024Q2"): 1.5})


@pytest.mark.slow
def test_an_outbreak_alerts_once_and_a_failing_webhook_fails_nothing(desk, webhook, monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: datetime(2024, 7, 10))
    desk.configure(monitor=webhook.setting, gates="require_approval = true")
    desk.deliver(BOOK, BOOK.periods[:-1])
    webhook.status = 500
    warnings = desk.json("run", expect=4)["warnings"]
    assert "HTTP 500" in warnings[-1]
    assert "secret" not in warnings[-1] + str(desk.sql("FROM versions"))
    desk("approve", 1, "--reason", "fine")

    webhook.status = 200
    assert desk.json("monitor")["alerts"] == []
    assert webhook.texts[0].startswith("premia: Version 1 is held")

    desk.deliver(BOOK, BOOK.periods[-1:])
    desk("ingest")
    raised = {(alert["check"], alert["topic"]) for alert in desk.json("monitor")["alerts"]}
    assert {("claim_count", "2024Q2"), ("claim_sizes", "2024Q2")} <= raised
    assert "of which new: 0" in desk("monitor").out
    assert len(webhook.texts) == 2
    assert "P00" not in webhook.texts[1]
    assert {alert["check"] for alert in desk.json("status")["alerts"]} == {c for c, _ in raised}


def test_late_missing_and_dirty_deliveries_alert(desk, monkeypatch):
    monkeypatch.setattr(clock, "now", lambda: datetime(2024, 5, 16))
    rows = [f"{year}Q{part},500" for year in range(2016, 2024) for part in range(1, 5)]
    rows[5] = "2017Q2,-1"
    desk.write("totals.csv", "period,claim_count", *rows)
    desk("run")
    assert {(alert["check"], alert["topic"]) for alert in desk.json("monitor")["alerts"]} == {
        ("late_delivery", "totals 2024Q1"),
        ("missing_period", "2017Q2"),
        ("quarantine_rate", "delivery 1"),
    }
