"""Calendar factors, which compare a policy with the book in the same period.

    c(q) = claims reported for period q / Σ exposure × tariff × posterior relativity

With exposure weighted by c, late reporting, season, trend, a lockdown and a book-wide outbreak
give no policy a discount or a surcharge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..periods import Period
from .experience import numbers_of, totals
from .line import Rates, fit_line
from .timeline import quarters_of, supports_trend

LINE_WEIGHT = 20.0  # in a period's factor, the line counts for as much as this many claims
_ROUNDS = 3

FitRelativities = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True, eq=False)
class PolicyCells:
    """Cover and claims by policy (`unit`), risk class and `period`, a place among `periods`.

    `exposure` is already multiplied by any supplied tariff.
    """

    unit: Ints
    risk_class: Ints
    period: Ints
    exposure: Floats
    claims: Floats
    periods: tuple[Period, ...]


def calendar_factors(
    cells: PolicyCells, fit_relativities: FitRelativities | None, shares: Floats | None = None
) -> tuple[Floats, Floats]:
    """Each period's calendar factor, and each policy's posterior relativity.

    `fit_relativities` takes claims and exposure by class, and gives each class's relativity. Its
    last call has the final factors, up to their scale. Weighted by exposure × that tariff × the
    posterior relativity, the factors have a mean of 1. `shares`, from `count_shares`, let a period
    with few claims be shrunk towards what should have been reported so far.
    """
    size = len(cells.periods)
    claimed = np.flatnonzero(cells.claims)
    by_period, by_class, by_unit = (
        totals(group[claimed], cells.claims[claimed], max(group.max(initial=-1) + 1, least))
        for group, least in ((cells.period, size), (cells.risk_class, 0), (cells.unit, 0))
    )

    def given(factors: Floats) -> tuple[Floats, Floats]:
        """Each policy's posterior relativity, and each period's volume."""
        rated, calendar = cells.exposure, factors[cells.period]
        if fit_relativities is not None:
            exposure = totals(cells.risk_class, rated * calendar)
            rated = rated * fit_relativities(by_class, exposure)[cells.risk_class]
        posterior = _posterior_relativity(by_unit, totals(cells.unit, rated * calendar))
        return posterior, totals(cells.period, rated * posterior[cells.unit], size)

    if size == 1 or not by_period.any() or not cells.exposure.any():
        return np.ones(size), given(np.ones(size))[0]
    shares = np.ones(size) if shares is None else shares
    posterior, volume = np.ones(by_unit.size), totals(cells.period, cells.exposure, size)
    factors = np.ones(size)
    for _ in range(_ROUNDS):
        factors = _shrunk_rates(cells.periods, by_period, volume, shares)
        factors /= np.average(factors, weights=volume)
        posterior, volume = given(factors)
    return factors / np.average(factors, weights=volume), posterior


def _posterior_relativity(claims: Floats, exposure: Floats) -> Floats:
    """Under one Gamma stream, whose variance is taken from the moments."""
    if not claims.any() or not exposure.any():
        return np.ones(exposure.size)
    expected = exposure * (claims.sum() / exposure.sum())
    variance = max(((claims - expected) ** 2 - claims).sum() / (expected @ expected), 0.0)
    return (1 + variance * claims) / (1 + variance * expected)


def _shrunk_rates(
    periods: tuple[Period, ...], claims: Floats, volume: Floats, shares: Floats
) -> Floats:
    used, volume = volume > 0, volume * shares
    line = np.full(claims.size, claims.sum() / volume.sum())
    if supports_trend(periods[0].months, claims[used]):
        years = (numbers_of(periods) + 0.5) * periods[0].months / 12
        observed = np.divide(claims, volume, out=np.zeros(claims.size), where=used)
        rates = Rates(years, quarters_of(periods), observed, np.zeros(claims.size), volume)
        line = fit_line(rates, used).rates
    return shares * line * (used * claims + LINE_WEIGHT) / (volume * line + LINE_WEIGHT)
