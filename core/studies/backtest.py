"""Scores predictions of a period that no fit has seen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..model.book import Book
from ..periods import Period
from ..pricing.basis import Posterior
from ..pricing.prices import priced_segments
from ..pricing.terms import Terms
from .credibility import buhlmann_straub
from .scoring import gini, paired_interval, poisson_deviance, squared_error

Predictions = dict[str, Floats]  # by model, for each policy of the period


@dataclass(frozen=True, eq=False)
class PolicyPeriods:
    """A value for each policy and period with cover."""

    unit: Ints
    exposure: Floats
    rated_exposure: Floats
    claim_count: Floats


@dataclass(frozen=True, eq=False)
class Holdout:
    period: Period
    before: PolicyPeriods
    during: PolicyPeriods
    cost: Floats  # limited; a claim of unknown size costs the period's mean known one


def plain_predictions(book: Book, holdout: Holdout) -> Predictions:
    """Expected claims by the methods that need no fit."""
    past, now, policies = holdout.before, holdout.during, book.policies
    claims = policies.claim_count.sum()
    credible = buhlmann_straub(
        past.unit, past.claim_count, past.rated_exposure, policies.tariff.size
    )
    return {
        "flat": claims / policies.exposure.sum() * now.exposure,
        "tariff": claims / policies.rated_exposure.sum() * now.rated_exposure,
        "buhlmann_straub": credible[now.unit] * now.rated_exposure,
    }


def expected_claims(book: Book, terms: Mapping[str, Terms], now: PolicyPeriods) -> Floats:
    return _predict(book, terms, now, lambda _, posterior: posterior.frequency)


def expected_cost(book: Book, terms: Mapping[str, Terms], now: PolicyPeriods) -> Floats:
    """Balanced on the past, without loading or caps."""
    return _predict(book, terms, now, lambda own, p: p.pure_premium * (own.balance_factor or 1))


def score_counts(now: PolicyPeriods, predictions: Predictions) -> dict[str, Any]:
    losses = {name: poisson_deviance(now.claim_count, e) for name, e in predictions.items()}
    return {
        "models": {
            name: {
                "poisson_deviance": float(losses[name].mean()),
                **_ranking(now.claim_count, e, now),
            }
            for name, e in predictions.items()
        },
        "differences": _differences(losses),
    }


def score_costs(holdout: Holdout, predictions: Predictions) -> dict[str, Any]:
    losses = {name: squared_error(holdout.cost, e) for name, e in predictions.items()}
    return {
        "methods": {
            name: {
                "rmse": float(np.sqrt(losses[name].mean())),
                **_ranking(holdout.cost, expected, holdout.during),
            }
            for name, expected in predictions.items()
        },
        "method_differences": _differences(losses),
    }


def _predict(
    book: Book,
    terms: Mapping[str, Terms],
    now: PolicyPeriods,
    rate: Callable[[Terms, Posterior], Floats],
) -> Floats:
    yearly = np.empty(book.policies.tariff.size)
    for segment in priced_segments(terms):
        members, own = book.members(segment), terms[segment]
        yearly[members] = rate(own, own.basis.posterior(book.histories(members)))
    return yearly[now.unit] * now.rated_exposure


def _ranking(observed: Floats, expected: Floats, now: PolicyPeriods) -> dict[str, float]:
    return {
        "actual_over_expected": float(observed.sum() / expected.sum()),
        "gini": gini(observed, expected, now.exposure),
    }


def _differences(losses: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """Each model's mean loss less each earlier one's, with its 95% interval."""
    names = ("difference", "low", "high")
    return [
        {"model": b, "against": a}
        | dict(zip(names, paired_interval(losses[b], losses[a]), strict=True))
        for a, b in combinations(losses, 2)
    ]
