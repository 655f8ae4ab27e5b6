"""Scores predictions of periods that no fit has seen."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..model.book import Policies
from ..periods import YEAR, Period
from ..projection.development import Valuations
from ..projection.experience import ClaimHistory
from ..projection.projection import Projection
from ..settings import ProjectionSettings
from .credibility import buhlmann_straub
from .scoring import deciles, gini, paired_interval, poisson_deviance, squared_error

Predictions = dict[str, Floats]  # by model, for each policy that is scored
Scores = tuple[dict[str, Any], list[dict[str, Any]]]  # each model's, and their paired differences


@dataclass(frozen=True, eq=False)
class PolicyPeriods:
    """A value for each policy and period with cover. Periods are given by their numbers."""

    unit: Ints
    period: Ints
    exposure: Floats
    rated_exposure: Floats
    claim_count: Floats

    def where(self, chosen: Flags) -> "PolicyPeriods":
        return PolicyPeriods(**{name: values[chosen] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class Holdout:
    """`units` are the policies with cover in the held-out `periods`, and `cost` is theirs.

    The shares are the parts of each period's ultimate that should be known so far.
    """

    periods: tuple[Period, ...]
    before: PolicyPeriods  # as it was known then, and rated by the calendar factors too
    during: PolicyPeriods
    units: Ints
    cost: Floats  # limited; a claim of unknown size costs the mean known one
    count_shares: Floats
    cost_shares: Floats
    warnings: tuple[str, ...]

    @property
    def claims(self) -> Floats:
        return self.total(self.during.claim_count)

    @property
    def exposure(self) -> Floats:
        return self.total(self.during.exposure)

    def total(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Each policy's sum of values `during` the periods, with a weight for each period."""
        if weights is not None:
            values = values * weights[self.during.period - self.periods[0].number]
        return np.bincount(self.during.unit, values)[self.units].astype(np.float64)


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
    cost = counts = valuations.develop(valuations.counted)
    if settings.development:
        cost = valuations.stated(settings.development, counts)
    elif valuations.sized.any():
        cost = valuations.develop(valuations.cost(limit or np.inf), counts)
    return counts.shares[-len(periods) :], cost.shares[-len(periods) :] / settings.tail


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


def plain_frequencies(policies: Policies, holdout: Holdout) -> tuple[float, Predictions]:
    """By the methods that need no fit: claims per year of cover, and per rated year."""
    past, claims = holdout.before, policies.claim_count.sum()
    credible = buhlmann_straub(
        past.unit, past.claim_count, past.rated_exposure, policies.tariff.size
    )
    return float(claims / policies.exposure.sum()), {
        "tariff": np.full(holdout.units.size, claims / policies.rated_exposure.sum()),
        "buhlmann_straub": credible[holdout.units],
    }


def score_counts(claims: Floats, exposure: Floats, predictions: Predictions) -> Scores:
    losses = {name: poisson_deviance(claims, expected) for name, expected in predictions.items()}
    scores = {
        name: {"poisson_deviance": float(losses[name].mean()), **_ranking(claims, e, exposure)}
        for name, e in predictions.items()
    }
    return scores, _differences(losses)


def score_costs(cost: Floats, exposure: Floats, predictions: Predictions) -> Scores:
    losses = {name: squared_error(cost, e) for name, e in predictions.items()}
    scores = {
        name: {"rmse": float(np.sqrt(losses[name].mean())), **_ranking(cost, e, exposure)}
        for name, e in predictions.items()
    }
    return scores, _differences(losses)


def lift(holdout: Holdout, rate: Floats, claims: Floats, cost: Floats | None) -> list[Any]:
    """Actual and expected figures for each tenth of the exposure, from the lowest `rate` up."""
    exposure, observed = holdout.exposure, holdout.claims
    decile, rows = deciles(rate, exposure), []
    for number in np.unique(decile).tolist():
        own = decile == number
        actual, expected = float(observed[own].sum()), float(claims[own].sum())
        row = {
            "decile": number,
            "exposure": float(exposure[own].sum()),
            "rate": float(np.average(rate[own], weights=exposure[own])),
            "claims": actual,
            "expected_claims": expected,
            "actual_over_expected": actual / expected,
        }
        if cost is not None:
            actual, expected = float(holdout.cost[own].sum()), float(cost[own].sum())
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
