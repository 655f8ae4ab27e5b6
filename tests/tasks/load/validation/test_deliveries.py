"""A delivery against the earlier ones: real changes are told, and ordinary ones are not."""

import json

import numpy as np
import pytest

from premia.core.errors import DataError
from premia.core.periods import Period


def claims(quarter, count=600, scale=1.0):
    period = Period.parse(quarter)
    random = np.random.default_rng([period.number, count])
    return {
        "accident_date": np.datetime64(period.start) + random.integers(0, 90, count),
        "amount": scale * random.lognormal(7, 1.3, count),
    }


def cover(period, count=4000, claim_every=20, exposure=0.25):
    return {
        "policy_id": np.arange(count),
        "period": [period] * count,
        "exposure": [exposure] * count,
        "claim_count": (np.arange(count) % claim_every == 0).astype(int),
    }


def failed(outcome):
    rules = [check.rule for check in outcome.staged.checks if not check.passed]
    assert len(rules) == len(outcome.staged.warnings)
    return rules


def test_ordinary_deliveries_raise_no_warning(stage):
    earlier = []
    for delivery in [
        claims("2024Q1"),
        claims("2024Q1", 90),  # a small region
        claims("2024Q2", 90),
        claims("2024Q2"),
        claims("2021Q3", 3, scale=4),  # late
        claims("2024Q3", 640, scale=1.1),
    ]:
        earlier.append(stage(delivery, after=earlier))
        assert failed(earlier[-1]) == []
    assert json.loads(json.dumps(earlier[-1].staged.profile)) == earlier[-1].staged.profile


def test_changes_in_claims_warn(stage):
    earlier = [stage(claims("2023Q4")), stage(claims("2024Q1")), stage(claims("2023Q4", 150))]
    assert failed(stage(claims("2024Q2", 150), after=earlier)) == ["volume"]
    assert failed(stage(claims("2024Q2", scale=3), after=earlier)) == ["mean_amount"]
    assert "missing 2024Q2." in stage(claims("2024Q3"), after=earlier).warnings
    lenient = {"checks": {"max_amount_ratio": 5}}
    assert failed(stage(claims("2024Q2", scale=3), after=earlier, sections=lenient)) == []


def test_changes_in_cover(stage):
    earlier = [stage(cover("2024Q1"), "exposures")]
    doubled = stage(cover("2024Q2", claim_every=8), "exposures", after=earlier)
    assert failed(doubled) == ["claim_frequency"]
    with pytest.raises(DataError, match="unit may have changed"):
        stage(cover("2024Q2", exposure=91), "exposures", after=earlier, exposure_unit="years")


def test_cents_are_refused_until_converted_or_accepted(stage):
    earlier, cents = [stage(claims("2024Q1"))], claims("2024Q2", scale=100)
    with pytest.raises(DataError, match=r'divide_amounts = \{ "file.csv" = 100 \}.*accept_units'):
        stage(cents, after=earlier)
    converted = stage(cents, after=earlier, divide_amounts={"f*": 100})
    assert converted["amount"] == pytest.approx(claims("2024Q2")["amount"])
    accepted = stage(cents, after=earlier, sections={"checks": {"accept_units": ["file.csv"]}})
    assert failed(stage(claims("2024Q3", scale=100), after=[*earlier, accepted])) == []


def test_a_few_large_late_claims_are_not_refused(stage):
    assert len(stage(claims("2024Q1", 2, scale=300), after=[stage(claims("2024Q1"))]).rows) == 2


def test_a_gap_in_a_series_is_reported_once(stage):
    first = stage("period,claim_count\n2023Q3,50\n2024Q1,50\n", "totals")
    assert "missing 2023Q4." in first.warnings
    assert failed(stage("period,claim_count\n2024Q2,50\n", "totals", after=[first])) == []


def test_a_years_total_among_its_quarters_is_refused(stage):
    with pytest.raises(DataError, match="2024Q1 and for 2024, so claims would count twice"):
        stage("period,claim_count\n2024Q1,50\n2024Q2,50\n2024,100\n", "totals")
