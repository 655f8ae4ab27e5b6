from dataclasses import dataclass

import numpy as np
import pytest

from premia.core.model.cover import Cover, DistinctSpans, LineRating, SpanShares
from premia.core.projection.calendar import Heterogeneity, calendar_factors

TRUE = np.array([1.1, 1.0, 1.0, 1.2, 1.0, 0.5, 0.9, 1.1, 1.8, 0.9, 0.8, 0.5])
RELATIVITIES = np.array([1.0, 3.0])


@dataclass
class Quarters:
    """A book in one shard, with a line for each policy and quarter."""

    periods: tuple
    unit: np.ndarray
    period: np.ndarray
    exposure: np.ndarray
    claims: np.ndarray
    risk_class: np.ndarray | None = None

    @property
    def spans(self):
        each, ones = np.arange(len(self.periods)), np.ones(len(self.periods))
        shares = SpanShares(each, each + self.periods[0].number, ones)
        return DistinctSpans(each, each, ones, ones, ones, shares)

    @property
    def cover(self):
        counts = np.bincount(self.unit, self.claims).astype(int)
        lines = self.unit, self.period, self.exposure
        return Cover(self.spans, counts, *lines, risk_class=self.risk_class)

    def total(self, of_shard):
        return of_shard(self.cover)

    def fit_tariff(self, rating):
        rated = self.cover.rated_years(rating)
        rates = np.bincount(self.risk_class, self.claims) / np.bincount(self.risk_class, rated)
        self.tariff = rates / rates[0]
        return self.tariff

    def calendar(self, shares=None):
        claims = np.bincount(self.period, self.claims, len(self.periods))
        refit = None if self.risk_class is None else self.fit_tariff
        return calendar_factors(self, self.periods, claims, LineRating(), refit, shares)


def drifting_book(build, policies, factors=TRUE):
    """The dear class joins late, so that a crude frequency would rise."""
    rng = np.random.default_rng(3)
    risk_class = (rng.random(policies) < 0.4).astype(int)
    entry = np.where(risk_class, rng.integers(0, 12, policies), 0)
    unit, period = np.nonzero(np.arange(12) >= entry[:, None])
    risk = rng.gamma(2, 0.5, policies)
    rate = 0.03 * (RELATIVITIES[risk_class] * risk)[unit] * factors[period]
    claims, exposure = rng.poisson(rate).astype(float), np.full(unit.size, 0.25)
    return Quarters(build.periods(12), unit, period, exposure, claims, risk_class[unit]), risk


def test_time_is_told_from_a_drifting_mix(build):
    book, risk = drifting_book(build, 100_000)
    factors, policies = book.calendar()
    assert factors / factors.mean() == pytest.approx(TRUE / TRUE.mean(), rel=0.05)
    assert book.tariff == pytest.approx(RELATIVITIES, rel=0.03)
    rated = book.exposure * book.tariff[book.risk_class]
    posterior = policies.posterior(
        book.cover.claim_count, np.bincount(book.unit, rated * factors[book.period])
    )
    volume = rated * posterior[book.unit]
    assert np.average(factors[book.period], weights=volume) == pytest.approx(1, abs=1e-12)
    # A posterior mean is calibrated: the true risk rises one for one with it.
    assert np.polyfit(posterior, risk, 1) == pytest.approx([1, 0], abs=0.08)


def test_few_claims_are_shrunk_towards_what_should_be_reported(build):
    shares = np.r_[np.ones(11), 0.3]
    factors, _ = drifting_book(build, 100, shares)[0].calendar(shares)
    assert factors / shares == pytest.approx(1.07, rel=0.3)


def test_one_period_and_no_claims_have_factors_of_one(build):
    unit, zeros, ones = np.arange(4), np.zeros(4, dtype=int), np.ones(4)
    single = Quarters(build.periods(1), unit, zeros, ones, np.array([0.0, 1, 0, 3]))
    assert single.calendar()[0].tolist() == [1]
    factors, policies = Quarters(build.periods(4), unit, unit, ones, 0 * ones).calendar()
    assert factors.tolist() == policies.posterior(zeros, ones).tolist() == [1] * 4


def test_periods_without_claims_or_cover_keep_a_positive_factor(build):
    lines = np.zeros(3, dtype=int), np.arange(3), np.array([1.0, 1, 0]), np.array([0.0, 90, 2])
    factors, _ = Quarters(build.periods(4), *lines).calendar()
    assert 0 < factors[0] < factors[2] == factors[3] < factors[1] < 2


def test_dispersion_is_that_of_the_negative_binomial(build):
    claims = np.random.default_rng(3).negative_binomial(2, 2 / (2 + 3), 40_000)
    unit = np.arange(claims.size)
    book = Quarters(build.periods(1), unit, 0 * unit, np.ones(unit.size), claims)
    assert Heterogeneity.of(book, LineRating()).dispersion == pytest.approx(1 + 3 / 2, rel=0.03)
