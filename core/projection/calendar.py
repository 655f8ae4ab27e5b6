"""Calendar factors, which compare a policy with the book in the same period.

    c(q) = claims reported for period q / Σ exposure × tariff × posterior relativity

With exposure weighted by c, late reporting, season, trend, a lockdown and a book-wide outbreak
give no policy a discount or a surcharge.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from ..arrays import Floats, Ints
from ..exact_totals import ExactTotals
from ..model.cover import BookCover, Cover, LineRating
from ..periods import Period
from .experience import numbers_of, quarters_of, supports_trend
from .line import Rates, fit_line

LINE_WEIGHT = 20.0  # in a period's factor, the line counts for as much as this many claims
_ROUNDS = 3

FitTariff = Callable[[LineRating], Floats]


@dataclass(frozen=True)
class Heterogeneity:
    """How much policies differ beyond their rating, from the moments of their claims."""

    claims: float = 0.0
    rate: float = 0.0  # claims a rated year
    squared_errors: float = 0.0  # of the policies' claims about that rate
    squared_expected: float = 0.0  # the sum of the squares of their expected claims

    @classmethod
    def of(cls, book: BookCover, rating: LineRating) -> Self:
        def moments(cover: Cover) -> ExactTotals:
            exposure, claimed = cover.rated_exposure(rating), cover.claim_count > 0
            claims = cover.claim_count[claimed].astype(np.float64)
            both = claims * exposure[claimed]
            return ExactTotals.of_each(claims, claims**2, exposure, exposure**2, both)

        claims, claims_squared, exposure, squared, both = book.total(moments).values.tolist()
        if not (claims and exposure):
            return cls()
        rate = claims / exposure
        expected = rate**2 * squared
        return cls(claims, rate, claims_squared - 2 * rate * both + expected, expected)

    @property
    def dispersion(self) -> float:
        """How many times more policies' claims vary than Poisson counts would.

        A policy's hidden risk stays with it, so its claims say less about its class than as many
        claims of different policies. Without this, a large fleet would pass for a factor's effect.
        """
        return max(self.squared_errors / self.claims, 1.0) if self.claims else 1.0

    def posterior(self, claims: Ints, rated_exposure: Floats) -> Floats:
        """Each policy's relativity under one Gamma stream with the variance of these moments."""
        excess = max(self.squared_errors - self.claims, 0.0)
        variance = excess / self.squared_expected if self.squared_expected else 0.0
        return (1 + variance * claims) / (1 + variance * self.rate * rated_exposure)


def calendar_factors(
    book: BookCover,
    periods: tuple[Period, ...],
    claims: Floats,
    supplied: LineRating,
    fit_tariff: FitTariff | None = None,
    shares: Floats | None = None,
) -> tuple[Floats, Heterogeneity]:
    """Each period's calendar factor, and how the policies differ once they are rated by them.

    `fit_tariff` gives each class's relativity for cover that is otherwise rated as given. Its last
    call has the final factors, up to their scale. Weighted by exposure × that tariff × the
    posterior relativity, the factors have a mean of 1. `shares`, from `count_shares`, let a period
    with few claims be shrunk towards what should have been reported so far.
    """
    spans, numbers = book.spans, numbers_of(periods)

    def rating_at(factors: Floats) -> LineRating:
        rating = replace(supplied, calendar=spans.mean_factors(numbers, factors))
        return replace(rating, frequency=fit_tariff(rating)) if fit_tariff else rating

    def volume_of(rating: LineRating, policies: Heterogeneity) -> Floats:
        by_span = book.total(partial(_span_volumes, rating=rating, policies=policies))
        return spans.by_period(numbers, np.arange(spans.count), by_span.values)

    factors, policies = np.ones(len(periods)), Heterogeneity()
    if len(periods) == 1 or not claims.any() or not spans.earned.any():
        return factors, Heterogeneity.of(book, rating_at(factors))
    volume, shares = volume_of(supplied, policies), factors if shares is None else shares
    for _ in range(_ROUNDS):
        factors = _shrunk_rates(periods, claims, volume, shares)
        factors /= np.average(factors, weights=volume)
        rating = rating_at(factors)
        policies = Heterogeneity.of(book, rating)
        volume = volume_of(rating, policies)
    scale = float(np.average(factors, weights=volume))
    return factors / scale, replace(policies, rate=policies.rate * scale)


def volumes(
    cover: Cover, rating: LineRating, posterior: Floats, groups: Ints, size: int
) -> ExactTotals:
    """Lines' whole exposure, times their tariff and their policy's posterior relativity."""
    return cover.totals(
        groups,
        lambda lines: lines.exposure * lines.relativity(rating) * posterior.take(lines.unit),
        size,
    )


def _span_volumes(cover: Cover, rating: LineRating, policies: Heterogeneity) -> ExactTotals:
    posterior = np.ones(cover.claim_count.size)
    if policies.claims:
        posterior = policies.posterior(cover.claim_count, cover.rated_exposure(rating))
    return volumes(cover, rating, posterior, cover.span, cover.spans.count)


def _shrunk_rates(
    periods: tuple[Period, ...], claims: Floats, volume: Floats, shares: Floats
) -> Floats:
    """Each period's claims per unit of volume, drawn towards the line through all periods."""
    used, volume = volume > 0, volume * shares
    line = np.full(claims.size, claims.sum() / volume.sum())
    if supports_trend(periods[0].months, claims[used]):
        years = (numbers_of(periods) + 0.5) * periods[0].months / 12
        observed = np.divide(claims, volume, out=np.zeros(claims.size), where=used)
        rates = Rates(years, quarters_of(periods), observed, np.zeros(claims.size), volume)
        line = fit_line(rates, used).rates
    return shares * line * (used * claims + LINE_WEIGHT) / (volume * line + LINE_WEIGHT)
