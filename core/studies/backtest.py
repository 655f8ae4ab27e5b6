"""Scores predictions of periods, or of policies, that no fit has seen."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from scipy.special import kl_div, stdtrit

from ..arrays import Floats, Ints, Rows, totals
from ..errors import DataError
from ..periods import YEAR, Period
from ..projection.development import Valuations
from ..projection.experience import ClaimHistory
from ..projection.projection import Projection
from ..settings import ProjectionSettings

_TIE = 1e-12  # rates this close differ only by the rounding of (rate × exposure) ÷ exposure

# Gives each model's name and its value for each scored policy, one model at a time.
Predictions = Callable[[], Iterable[tuple[str, Floats]]]
Scores = tuple[dict[str, Any], list[dict[str, Any]]]  # each model's, and their paired differences


def label_of(periods: tuple[Period, ...]) -> str:
    first, last = periods[0], periods[-1]
    return str(first) if first == last else f"{first} to {last}"


def shares_so_far(
    history: ClaimHistory,
    periods: tuple[Period, ...],
    end: float,
    limit: float | None,
    settings: ProjectionSettings,
) -> tuple[Floats, Floats]:
    """The part of each period's ultimate count, and of its ultimate cost, that should be known."""
    last = periods[-1]
    first = min(periods[0].number, int(history.origin.min(initial=last.number)))
    every = tuple(Period.numbered(number, last.months) for number in range(first, last.number + 1))
    valuations = Valuations.of(history, every, end)
    counts = valuations.develop(valuations.counted)
    cost = valuations.develop_cost(limit or np.inf, settings.development, counts)
    return counts.shares[-len(periods) :], cost.shares[-len(periods) :] / cost.tail(settings).factor


def seasons(projection: Projection | None, periods: tuple[Period, ...]) -> tuple[Floats, Floats]:
    """How the claims and the cost of the year priced fall in each period, with a mean of 1."""
    year = YEAR // periods[0].months
    ahead = [row for row in projection.periods if row.is_future][:year] if projection else []
    if len(ahead) < year or not all(row.ultimate_count for row in ahead):
        return np.ones(len(periods)), np.ones(len(periods))
    counts, cost = np.array(
        [[r.ultimate_count, r.ultimate_cost or r.ultimate_count] for r in ahead]
    ).T
    places = [(period.number - ahead[0].period.number) % year for period in periods]
    return counts[places] / counts.mean(), cost[places] / cost.mean()


def score_counts(claims: Floats, exposure: Floats, predictions: Predictions) -> Scores:
    # Ranking and the losses each take much memory, so one is over before the other begins.
    ranked = {name: _ranking(claims, expected, exposure) for name, expected in predictions()}
    losses = {name: poisson_deviance(claims, expected) for name, expected in predictions()}
    scores = {n: {"poisson_deviance": float(losses[n].mean()), **ranked[n]} for n in ranked}
    return scores, _differences(losses)


def score_costs(cost: Floats, exposure: Floats, predictions: Predictions) -> Scores:
    ranked = {name: _ranking(cost, expected, exposure) for name, expected in predictions()}
    losses = {name: (cost - expected) ** 2 for name, expected in predictions()}
    scores = {n: {"rmse": float(np.sqrt(losses[n].mean())), **ranked[n]} for n in ranked}
    return scores, _differences(losses)


def lift(
    exposure: Floats,
    rate: Floats,
    claims: tuple[Floats, Floats],
    cost: tuple[Floats, Floats] | None,
) -> list[Any]:
    """Actual and expected figures for each tenth of the exposure, from the lowest `rate` up."""
    decile, rows = deciles(rate, exposure), []
    for number in np.unique(decile).tolist():
        own = decile == number
        actual, expected = (float(side[own].sum()) for side in claims)
        row = {
            "decile": number,
            "exposure": float(exposure[own].sum()),
            "rate": float(np.average(rate[own], weights=exposure[own])),
            "claims": actual,
            "expected_claims": expected,
            "actual_over_expected": actual / expected,
        }
        if cost:
            actual, expected = (float(side[own].sum()) for side in cost)
            row |= {"cost": actual, "expected_cost": expected, "cost_ratio": actual / expected}
        rows.append(row)
    return rows


def _ranking(observed: Floats, expected: Floats, exposure: Floats) -> dict[str, float]:
    return {
        "actual_over_expected": float(observed.sum() / expected.sum()),
        "gini": gini(observed, expected, exposure),
    }


def _differences(losses: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """Each model's mean loss less each earlier one's, with its 95% interval."""
    names = ("difference", "low", "high")
    return [
        {"model": b, "against": a}
        | dict(zip(names, paired_interval(losses[b], losses[a]), strict=True))
        for a, b in combinations(losses, 2)
    ]


# The scores, and the classical credibility that the model is compared with


def poisson_deviance(observed: Floats, expected: Floats) -> Floats:
    """Each unit's 2·(n·ln(n/e) − n + e): infinite for a claim that was held impossible."""
    return 2 * kl_div(observed, expected)


def gini(observed: Floats, expected: Floats, exposure: Floats) -> float:
    """Twice the area between the diagonal and the ordered Lorenz curve.

    The curve plots the share of claims against the share of exposure, from the lowest predicted
    rate up. Units with one rate form one straight piece, so a flat rate scores 0, as does any
    rate where there are no claims. Units without exposure have no rate, and are left out.
    """
    if not (covered := exposure > 0).all():
        observed, expected, exposure = observed[covered], expected[covered], exposure[covered]
    if not observed.any():
        return 0.0
    rank = _ranks(expected / exposure)
    widths = np.bincount(rank, exposure) / exposure.sum()
    rises = np.bincount(rank, observed) / observed.sum()
    area = widths @ (np.cumsum(rises) - rises / 2)
    return float(1 - 2 * area)


def deciles(rates: Floats, exposure: Floats) -> Ints:
    """Each unit's tenth of the exposure, from 1 for the lowest rates. Equal rates stay together."""
    rank = _ranks(rates)
    widths = np.bincount(rank, exposure) / exposure.sum()
    middles = np.cumsum(widths) - widths / 2
    return np.minimum(10 * middles, 9).astype(np.int64)[rank] + 1


def paired_interval(a: Floats, b: Floats) -> tuple[float, float, float]:
    """The mean of a − b over the same units, and the ends of its 95% Student interval."""
    differences = np.subtract(a, b, dtype=np.float64)
    units = differences.size
    if units < 2 or not np.isfinite(differences).all():
        raise DataError("Comparing two models needs finite scores for at least two policies.")
    mean = float(differences.mean())
    margin = float(stdtrit(units - 1, 0.975) * differences.std(ddof=1) / np.sqrt(units))
    return mean, mean - margin, mean + margin


def _ranks(rates: Floats) -> Ints:
    """Numbers the distinct rates from the lowest up."""
    order = np.argsort(rates)
    rates = rates[order]
    steps = rates[:-1] < rates[1:] * (1 - _TIE)
    del rates
    ranks = np.zeros(order.size, np.int64)
    ranks[order[1:]] = np.cumsum(steps)
    return ranks


@dataclass(frozen=True, eq=False)
class UnitTotals(Rows):
    """Each unit's sums over its periods with exposure."""

    periods: Floats
    exposure: Floats
    claims: Floats
    squares: Floats  # of the periods' frequencies about the unit's own, weighted by exposure

    @classmethod
    def of(cls, units: Ints, claims: Floats, exposure: Floats, n_units: int) -> "UnitTotals":
        """Of units 0 to `n_units` − 1, from one row per unit and period."""
        covered = exposure > 0
        units, claims, exposure = units[covered], claims[covered], exposure[covered]
        n, t = totals(units, claims, n_units), totals(units, exposure, n_units)
        squares = totals(units, exposure * (claims / exposure - n[units] / t[units]) ** 2, n_units)
        return cls(totals(units, np.ones(units.size), n_units), t, n, squares)


def buhlmann_straub(units: UnitTotals) -> Floats:
    """Each unit's credibility frequency.

    A unit without exposure gets the collective mean. So does every unit where their frequencies
    differ no more than chance explains.
    """
    weight, n_units = units.exposure, units.exposure.size
    if not (seen := weight > 0).any():
        raise DataError("Credibility needs at least one period with exposure.")
    own = units.claims / np.where(seen, weight, 1)
    overall = float(units.claims.sum() / weight.sum())

    # With one period a unit its variance cannot be seen; for Poisson claims it is the mean.
    repeats = units.periods.sum() - seen.sum()
    within = units.squares.sum() / repeats if repeats else overall
    between = _between_variance(own[seen] - overall, weight[seen], float(within))
    if between <= 0:
        return np.full(n_units, overall)
    credibility = np.zeros(n_units)
    credibility[seen] = weight[seen] / (weight[seen] + within / between)
    collective = np.average(own, weights=credibility)
    return credibility * own + (1 - credibility) * collective


def _between_variance(deviations: Floats, weight: Floats, within: float) -> float:
    """The unbiased estimate of the variance of true frequencies, which can come out negative."""
    if weight.size < 2:
        return 0.0
    excess = weight @ deviations**2 - (weight.size - 1) * within
    return float(excess / (weight.sum() - weight @ weight / weight.sum()))
