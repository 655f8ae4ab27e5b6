"""How the cost of a claim develops and moves, from each past period to the twelve months priced.

The line is fitted to capped amounts, since a few large claims would drown it. It only says how
periods compare. The level comes from all cost up to the limit, pooled over the years.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints, totals
from ..errors import SettingsError
from .development import Development, Valuations, limited
from .experience import Experience, Overrides, Timeline, supports_trend
from .line import EXPECTED_SLOPE_ERROR, Line, Rates, fit_line
from .price_index import PriceIndex
from .results import Trend
from .tail import Tail

# A low cap hides the inflation of injuries, so it is as high as leaves this many claims above it.
_CLAIMS_ABOVE_CAP, _LOWEST_QUANTILE, _HIGHEST_QUANTILE = 50, 0.97, 0.995
_UNSEEN = 0.05  # the standard error of what no triangle shows, such as a change of reserving
BULK_VARIATION = 9.0  # the squared coefficient of variation assumed of claims known only in total
_CAP_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class KnownCosts:
    """The claims of known cost: single claims, and the bulk that is known only in total."""

    valuations: Valuations
    limit: float  # the most that is paid for a claim
    latest: Floats  # the latest amount of each single claim that is not nil
    place: Ints  # the index of its period; the arrays below are by period
    single_claims: Floats
    bulk_claims: Floats
    bulk_cost: Floats
    mix: Floats  # the claims' mean severity relativity, over that of all periods

    @classmethod
    def of(cls, experience: Experience, valuations: Valuations, limit: float) -> Self:
        history, bulk = valuations.history, experience.sized_claims
        rows = history.is_latest & (history.amount > 0)
        chosen = slice(None) if rows.all() else rows  # a slice spares a large book the copy
        latest, place = history.amount[chosen], valuations.place[chosen]
        single = np.bincount(place, minlength=bulk.size).astype(np.float64)
        claims, mix = single + bulk, np.ones(single.size)
        if experience.severity_mix is not None and claims.any():
            mix = np.where(experience.severity_mix > 0, experience.severity_mix, 1.0)
            mix = mix / np.average(mix, weights=claims)
        return cls(valuations, limit, latest, place, single, bulk, experience.bulk_cost, mix)

    @property
    def claims(self) -> Floats:
        return self.single_claims + self.bulk_claims

    @property
    def is_mostly_bulk(self) -> bool:
        """Totals cannot be capped, so they shape the line only if they are most of the claims."""
        return self.bulk_claims.sum() > self.single_claims.sum()

    def cost(self, limit: Floats | float) -> Floats:
        """Each period's total, with single claims up to its limit."""
        singles = limited(self.latest, self.place, limit)
        return totals(self.place, singles, self.mix.size) + self.bulk_cost

    def singles(self, scale: Floats, limit: float) -> Floats:
        """The latest amount of each single claim, times its period's `scale`, and limited."""
        amounts = scale[self.place]
        amounts *= self.latest
        return np.minimum(amounts, limit, out=amounts)


@dataclass(frozen=True, eq=False)
class SeverityPattern:
    """The shape of severity over time. Its scale is left to the claims of whoever uses it.

    A claim's share is the part of its ultimate cost that is known: in `shares` at the limit as it
    stands, and in `levelled_shares` at the limit as it will bite in the year priced. `levelling`
    takes a past period's amounts to that year by index and trend, of which `indexing` is the
    index's part. `line` has a value for each point of the timeline, and 1 in the middle of the
    year priced. `variance` is that of the log of the cost priced, beyond its own sampling error.
    """

    development: Development
    tail: Tail
    shares: Floats
    levelled_shares: Floats
    indexing: float
    levelling: Floats
    line: Floats
    variance: float
    trend: Trend | None
    is_fitted: bool


def severity_pattern(
    amounts: KnownCosts,
    timeline: Timeline,
    overrides: Overrides,
    *,
    ordinary: Flags,
    counts: Development,
    index: PriceIndex,
) -> SeverityPattern:
    """Fit a line to the `ordinary` periods only, as an outbreak has claims of its own kind."""
    valuations, limit, stated = amounts.valuations, amounts.limit, overrides.settings.severity_trend
    sized = valuations.develop(valuations.sized, counts) if valuations.has_amounts else counts
    claim_shares = sized.shares

    def develop(cap: Floats | float) -> tuple[Development, Floats]:
        """The development of cost up to a cap, and the share of a claim's cost that is known."""
        cost = valuations.develop_cost(cap, overrides.settings.development, counts)
        return cost, cost.shares / claim_shares

    since = timeline.years - timeline.valuation
    used = ordinary & (amounts.claims > 0) & (amounts.cost(limit) > 0)
    prices = index.at(timeline.years) if amounts.claims.any() else np.ones(since.size)
    if stated is not None and amounts.claims.any():
        prices[:] = index.at(np.array([timeline.valuation]))
    line, cap, growth = None, None, np.ones(used.size)
    # Without an index or a line, the stated or expected trend also brings the past up to date.
    expected = None
    if index.years.size == 1 and amounts.claims.any():
        expected = float(np.log1p(overrides.settings.expected_inflation))
    is_assumed = stated is None and timeline.spans_over_a_year
    slope = 0.0 if expected is None else expected if is_assumed else np.log1p(stated or 0.0)
    shape = np.exp(slope * since)
    if supports_trend(timeline.months, amounts.claims[used]):
        cap, slope = _large_claim(amounts, overrides.settings.large_claim), expected or 0.0
        for _ in range(_CAP_ROUNDS):
            # A fixed cap would cut more off each later year, and so hide part of the trend.
            growth = np.exp(slope * since[timeline.behind])
            caps = cap * growth * amounts.mix
            line = _capped_line(amounts, timeline, used, cap, growth, expected, *develop(caps))
            slope, shape = line.slope, line.rates

    change = 0.0 if stated is None else np.log1p(stated) - slope
    future = prices * timeline.since_valuation(change)
    future[timeline.behind] = 1.0
    shape, trended = shape * future, np.exp(slope * since) * future
    levelling = trended[-1] / trended[timeline.behind]
    levelled, levelled_shares = develop(limit / levelling)
    weights = amounts.claims / claim_shares * ~overrides.excluded
    variance = levelled.total_variance(weights) if weights.any() else 0.0
    trend = None if stated is None else Trend(stated, None, fitted=False)
    if line is not None and cap is not None:
        sampling = _capping(amounts, cap, growth)[1] / amounts.claims[used].sum()
        variance += max(line.variance[-1] - sampling, 0.0)
        credibility = None if expected is None else line.slope_credibility
        trend = trend or Trend.of_slope(line.slope, line.slope_error, credibility)
    elif is_assumed and expected is not None:
        ahead = timeline.years[-1] - np.average(
            timeline.years[timeline.behind], weights=amounts.claims
        )
        variance += float(EXPECTED_SLOPE_ERROR * ahead) ** 2
        trend = replace(Trend.of_slope(expected, EXPECTED_SLOPE_ERROR, 0.0), fitted=False)
    development, shares = develop(limit)
    tail = development.tail(overrides.settings)
    return SeverityPattern(
        development=development,
        tail=tail,
        shares=shares,
        levelled_shares=levelled_shares,
        indexing=float(prices[-1]),
        levelling=levelling,
        line=shape / shape[-1],
        variance=variance + tail.variance + _UNSEEN**2,
        trend=trend,
        is_fitted=line is not None,
    )


def _large_claim(amounts: KnownCosts, stated: float | None) -> float:
    """The amount at which claims are capped when the line is fitted."""
    if amounts.is_mostly_bulk:
        return amounts.limit
    singles = amounts.latest
    if stated is None:
        # Where amounts are not developed, the newest large claims are too low to show a trend.
        highest = _HIGHEST_QUANTILE if amounts.valuations.shows_amounts_move else _LOWEST_QUANTILE
        share = np.clip(1 - _CLAIMS_ABOVE_CAP / singles.size, _LOWEST_QUANTILE, highest)
        return float(np.quantile(singles, share))
    if stated < (median := np.median(singles)):
        raise SettingsError(
            f"projection.large_claim is {stated:g}, below the median claim of {median:,.0f}, so "
            "capped amounts would show no trend. Raise it in premia.toml, or leave it out."
        )
    return stated


def _capping(amounts: KnownCosts, cap: float, growth: Floats) -> tuple[float, float]:
    """The part of a small rise in all claims that shows in capped cost, and the variance with
    which one capped claim measures the log of such a rise."""
    if amounts.is_mostly_bulk:
        return 1.0, BULK_VARIATION
    capped = amounts.singles(1 / (growth * amounts.mix), cap)
    showing = max(float(capped[capped < cap * (1 - 1e-9)].sum() / capped.sum()), 0.25)
    return showing, max(float(capped.var() / capped.mean() ** 2), 0.01) / showing**2


def _capped_line(
    amounts: KnownCosts,
    timeline: Timeline,
    used: Flags,
    cap: float,
    growth: Floats,
    expected_slope: float | None,
    development: Development,
    shares: Floats,
) -> Line:
    """The line through the size of claims, from their cost up to a cap that moves by `growth`."""
    claims, cost = amounts.claims, amounts.cost(cap * growth * amounts.mix)
    if not amounts.is_mostly_bulk:
        claims, cost = amounts.single_claims, cost - amounts.bulk_cost
    used, claims = used & (claims > 0), np.maximum(claims, 1e-9)
    showing, variance = _capping(amounts, cap, growth)
    relative = cost / (claims * shares * amounts.mix * growth)
    relative /= np.average(relative, weights=claims * used)
    sampling = variance / (claims * np.minimum(shares, 1.0))
    rates = Rates(
        years=timeline.years,
        quarters=np.full(timeline.years.size, -1),
        rates=timeline.padded(growth * relative ** (1 / showing)),
        variance=timeline.padded(sampling + development.share_variance / showing**2),
        expected_slope=expected_slope,
    )
    return fit_line(rates, timeline.padded(used))
