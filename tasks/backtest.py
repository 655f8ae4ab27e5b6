"""Predicts the held-out periods with each model, by the steps of a run, and scores them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.model.book import WHOLE_BOOK
from ..core.model.sizes import censor
from ..core.pricing.basis import Method
from ..core.pricing.choice import Streams
from ..core.pricing.prices import priced_segments
from ..core.studies import backtest
from ..core.studies.backtest import Holdout, Predictions
from ..sql.storage.warehouse import Row
from .fit import Fitted
from .price import price_policies
from .read_book import Inputs

_PRICED = "priced"
_WITHOUT_CAPS = dict.fromkeys(("min_relativity", "max_relativity", "max_change"))


@dataclass(frozen=True, eq=False)
class _Rates:
    """What each scored policy is charged for a rated year, before loading and expenses."""

    frequency: Floats
    cost: Floats
    method: Method
    in_money: bool


def score(inputs: Inputs, fitted: Fitted, holdout: Holdout) -> Row:
    """Every model gets the run's tariff, calendar factors and level."""
    priced = _rates(inputs, fitted, holdout)
    of_counts, of_cost = backtest.seasons(fitted.projections.get(WHOLE_BOOK), holdout.periods)
    weights = of_counts * holdout.count_shares, of_cost * holdout.cost_shares
    counts, costs = _predictions(inputs, fitted, holdout, priced, weights)
    infinite = [method for method, cost in costs.items() if not np.isfinite(cost).all()]
    costs = {method: cost for method, cost in costs.items() if method not in infinite}
    for_counts, for_cost = (holdout.total(holdout.during.exposure, each) for each in weights)
    models, differences = backtest.score_counts(holdout.claims, for_counts, counts)
    methods, method_differences = backtest.score_costs(holdout.cost, for_cost, costs)

    rate = priced.cost if np.isfinite(priced.cost).all() else priced.frequency
    rate = rate * holdout.total(holdout.during.rated_exposure) / holdout.exposure
    models[_PRICED] |= {
        "method": priced.method,
        "differences": [row for row in differences if row["model"] == _PRICED],
        "cost": methods.pop(_PRICED, None),
        "cost_differences": [row for row in method_differences if row["model"] == _PRICED],
        "lift": backtest.lift(holdout, rate, counts[_PRICED], costs.get(_PRICED)),
    }
    return {
        "period": backtest.label_of(holdout.periods),
        "periods": _periods(holdout),
        "policies": holdout.units.size,
        "claims": round(holdout.claims.sum()),
        "models": models,
        "differences": [row for row in differences if row["model"] != _PRICED],
        "methods": methods,
        "method_differences": [row for row in method_differences if row["model"] != _PRICED],
        "better_than_frequency": [
            row["model"]
            for row in method_differences
            if row["against"] == "frequency" and row["model"] != _PRICED and row["high"] < 0
        ],
        "warnings": [
            *holdout.warnings,
            *_incomplete(holdout, counts["flat"], inputs.settings.gates.min_completeness),
            *(f"The {m} method's premiums are infinite. Set pricing.limit." for m in infinite),
        ],
    }


def _predictions(
    inputs: Inputs, fitted: Fitted, holdout: Holdout, priced: _Rates, weights: tuple[Floats, Floats]
) -> tuple[Predictions, Predictions]:
    """The claims and the cost that should stand so far, by each period's weights for them."""
    settings, during, (of_counts, of_cost) = inputs.settings, holdout.during, weights
    level = fitted.projections.get(WHOLE_BOOK)
    frequency_factor, cost_factor = (level.frequency_factor, level.factor) if level else (1.0, 1.0)

    def rival(method: Method, streams: Streams) -> _Rates:
        pricing = settings.pricing.model_copy(update={"method": method, **_WITHOUT_CAPS})
        model = settings.model.model_copy(update={"streams": streams})
        own = settings.model_copy(update={"pricing": pricing, "model": model})
        able = [s for s in fitted.samples if method == "frequency" or s.claimants.amounts.size]
        return _rates(replace(inputs, settings=own), replace(fitted, samples=able), holdout)

    flat, plain = backtest.plain_frequencies(inputs.extract.full_book.policies, holdout)
    frequencies = {name: rate * frequency_factor for name, rate in plain.items()} | {
        "one_stream": rival("frequency", 1).frequency,
        "two_stream": rival("frequency", 2).frequency,
        _PRICED: priced.frequency,
    }
    years = holdout.total(during.rated_exposure, of_counts)
    counts = {"flat": flat * frequency_factor * holdout.total(during.exposure, of_counts)}
    counts |= {name: rate * years for name, rate in frequencies.items()}

    costs: Predictions = {}
    years = holdout.total(during.rated_exposure, of_cost)
    if (known := fitted.samples[0].claimants.amounts).size and holdout.cost.any():
        mean_cost = flat * censor(known, settings.pricing.limit)[0].mean() * cost_factor
        costs["flat"] = mean_cost * holdout.total(during.exposure, of_cost)
        for method in ("frequency", "product", "joint"):
            costs[method] = rival(method, settings.model.streams).cost * years
    if priced.in_money and holdout.cost.any():
        costs[_PRICED] = priced.cost * years
    return counts, costs


def _rates(inputs: Inputs, fitted: Fitted, holdout: Holdout) -> _Rates:
    """Per rated year, as held-out cover is charged by its own class. Joiners have no history."""
    prices, book = price_policies(inputs, fitted), inputs.extract.full_book
    assert prices, "hold_out refuses a book whose policies have no claims"
    premia, in_force = prices.premia, book.policies.in_force
    balance, rebalance = np.ones((2, in_force.sum()))
    for segment in priced_segments(prices.terms):
        members, terms = book.members(segment)[in_force], prices.terms[segment]
        balance[members], rebalance[members] = terms.balance_factor or 1.0, terms.rebalance_factor
    by_caps = premia["relativity"] / premia["uncapped_relativity"] * rebalance
    method = prices.terms[WHOLE_BOOK].basis.method
    # Under the other methods, caps act on the sizes of claims as well as on their number.
    frequency = premia["frequency"] * (by_caps if method == "frequency" else 1.0)
    cost = premia["pure_premium"] * balance * by_caps
    scored, tariff = (np.cumsum(in_force) - 1)[holdout.units], book.policies.tariff[holdout.units]
    return _Rates(frequency[scored] / tariff, cost[scored] / tariff, method, prices.in_money)


def _periods(holdout: Holdout) -> list[dict[str, Any]]:
    shares = holdout.count_shares.tolist(), holdout.cost_shares.tolist()
    return [
        {"period": str(period), "count_share": of_count, "cost_share": of_cost}
        for period, of_count, of_cost in zip(holdout.periods, *shares, strict=True)
    ]


def _incomplete(holdout: Holdout, flat: Floats, least: float) -> list[str]:
    share = holdout.claims.sum() / flat.sum()
    warning = (
        f"The claim frequency of {backtest.label_of(holdout.periods)} is {share:.0%} of the "
        "earlier periods', which favours low predictions. If its claims are not all in, set "
        "model.immature_periods."
    )
    return [warning] if share < least else []
