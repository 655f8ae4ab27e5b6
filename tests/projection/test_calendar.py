import numpy as np
import pytest

from premia.core.projection.calendar import PolicyCells, calendar_factors

TRUE = np.array([1.1, 1.0, 1.0, 1.2, 1.0, 0.5, 0.9, 1.1, 1.8, 0.9, 0.8, 0.5])
RELATIVITIES = np.array([1.0, 3.0])


def drifting_book(build, policies, factors=TRUE):
    """The dear class joins late, so that a crude frequency would rise."""
    rng = np.random.default_rng(3)
    risk_class = (rng.random(policies) < 0.4).astype(int)
    entry = np.where(risk_class, rng.integers(0, 12, policies), 0)
    unit, period = np.nonzero(np.arange(12) >= entry[:, None])
    risk = rng.gamma(2, 0.5, policies)
    rate = 0.03 * (RELATIVITIES[risk_class] * risk)[unit] * factors[period]
    claims, exposure = rng.poisson(rate).astype(float), np.full(unit.size, 0.25)
    return PolicyCells(unit, risk_class[unit], period, exposure, claims, build.periods(12)), risk


def relativities(claims, exposure):
    return claims / exposure / (claims[0] / exposure[0])


def test_time_is_told_from_a_drifting_mix(build):
    cells, risk = drifting_book(build, 100_000)
    tariffs = []

    def fit(claims, exposure):
        tariffs.append(relativities(claims, exposure))
        return tariffs[-1]

    factors, posterior = calendar_factors(cells, fit)
    assert factors / factors.mean() == pytest.approx(TRUE / TRUE.mean(), rel=0.05)
    assert tariffs[-1] == pytest.approx(RELATIVITIES, rel=0.03)
    volume = cells.exposure * tariffs[-1][cells.risk_class] * posterior[cells.unit]
    assert np.average(factors[cells.period], weights=volume) == pytest.approx(1, abs=1e-12)
    # A posterior mean is calibrated: the true risk rises one for one with it.
    assert np.polyfit(posterior, risk, 1) == pytest.approx([1, 0], abs=0.08)


def test_few_claims_are_shrunk_towards_what_should_be_reported(build):
    shares = np.r_[np.ones(11), 0.3]
    cells, _ = drifting_book(build, 100, shares)
    factors, _ = calendar_factors(cells, relativities, shares)
    assert factors / shares == pytest.approx(1.07, rel=0.3)


def test_one_period_and_no_claims_have_factors_of_one(build):
    unit, zeros, ones = np.arange(4), np.zeros(4, dtype=int), np.ones(4)
    single = PolicyCells(unit, zeros, zeros, ones, np.array([0.0, 1, 0, 3]), build.periods(1))
    assert calendar_factors(single, None)[0].tolist() == [1]
    empty = PolicyCells(unit, zeros, unit, ones, 0 * ones, build.periods(4))
    assert [x.tolist() for x in calendar_factors(empty, None)] == [[1] * 4] * 2


def test_periods_without_claims_or_cover_keep_a_positive_factor(build):
    unit, claims = np.zeros(3, dtype=int), np.array([0.0, 90, 2])
    cells = PolicyCells(unit, unit, np.arange(3), np.array([1.0, 1, 0]), claims, build.periods(4))
    factors, _ = calendar_factors(cells, None)
    assert 0 < factors[0] < factors[2] == factors[3] < factors[1] < 2
