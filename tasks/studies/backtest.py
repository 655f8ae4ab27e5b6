"""Predicts what is held out with each model, as a run would, and scores the predictions.

Each shard works out its policies' rates. Scores rank all policies, so they take one model's
predictions at a time.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats
from ...core.model.book import WHOLE_BOOK
from ...core.model.sizes import censor
from ...core.pricing.basis import Method, unknown_sizes
from ...core.pricing.choice import Streams
from ...core.pricing.prices import rates_per_rated_year
from ...core.pricing.terms import Terms
from ...core.progress import step
from ...core.settings import PricingSettings
from ...core.studies import backtest
from ...core.studies.backtest import label_of
from ...sql.storage.warehouse import Row
from ..book.shards import Shard, Shards
from ..model.price import choose_terms, renewals_of
from ..publish.version import PricedVersion
from .holdout import ONE_IN, Holdout

_PRICED = "priced"  # the model that is the run itself
_STREAMS: dict[str, Streams] = {"one_stream": 1, "two_stream": 2}
_METHODS: tuple[Method, ...] = ("frequency", "product", "joint")
_WITHOUT_CAPS = dict.fromkeys(("min_relativity", "max_relativity", "max_change"))

_Model = tuple[Mapping[str, Terms], PricingSettings]


@dataclass(frozen=True, eq=False)
class Predictions:
    """The claims and the cost that should stand so far, for each scored policy."""

    version: PricedVersion
    holdout: Holdout
    shards: Shards  # each has the table `rates`, which `rate_shard` describes
    models: Sequence[str]  # those that have rates there
    has_cost: bool

    @classmethod
    def of(cls, version: PricedVersion, holdout: Holdout) -> "Predictions":
        """Each model gets the run's tariff, calendar and level."""
        assert version.prices, "hold_out refuses a book whose policies have no claims"
        rated, terms = holdout.newcomers or version.rated, version.prices.terms
        has_cost, models = bool(holdout.total("paid").any()), dict[str, _Model]()
        if holdout.newcomers:  # without histories, streams and methods all agree
            terms = {name: terms.get(name, terms[WHOLE_BOOK]) for name in rated.book.segments}
        else:
            models |= {name: _rival(version, "frequency", n) for name, n in _STREAMS.items()}
            if has_cost and version.fitted.samples[0].claimants.amounts.size:
                streams = version.settings.model.streams
                models |= {method: _rival(version, method, streams) for method in _METHODS}
        models[_PRICED] = terms, version.settings.pricing
        rated.shards.run(rate_shard, rated.book.segments, models, bool(holdout.newcomers))
        return cls(version, holdout, rated.shards, list(models), has_cost)

    def rate(self, model: str, measure: str) -> Floats:
        return self.shards.column("rates", f"{model} {measure}")[self.holdout.is_scored]

    def counts(self) -> Iterator[tuple[str, Floats]]:
        holdout, level = self.holdout, self.version.fitted.levels[WHOLE_BOOK].frequency
        yield "flat", self._past("exposure") * level * holdout.total("exposure_for_counts")
        years = holdout.total("rated_for_counts")
        yield "tariff", self._past("rated_exposure") * level * years
        if holdout.credible is not None:
            yield "buhlmann_straub", holdout.credible[holdout.is_scored] * level * years
        for model in (model for model in self.models if model not in _METHODS):
            yield model, self.rate(model, "frequency") * years

    def costs(self) -> Iterator[tuple[str, Floats]]:
        fitted, prices, holdout = self.version.fitted, self.version.prices, self.holdout
        if not self.has_cost:
            return
        if (known := fitted.samples[0].claimants.amounts).size:
            level, limit = fitted.levels[WHOLE_BOOK], self.version.settings.pricing.limit
            mean_claim = censor(known, limit)[0].mean() * level.severity
            rate = self._past("exposure") * level.frequency * mean_claim
            yield "flat", rate * holdout.total("exposure_for_cost")
        years = holdout.total("rated_for_cost")
        for model in self.models:
            if model in _METHODS or (model == _PRICED and prices and prices.in_money):
                yield model, self.rate(model, "cost") * years

    def _past(self, years: str) -> float:
        """The claims per year of the policies that were fitted."""
        column = partial(self.version.rated.shards.column, "policies")
        return column("claim_count").sum() / column(years).sum()


def _rival(version: PricedVersion, method: Method, streams: Streams) -> _Model:
    settings, fitted = version.settings, version.fitted
    pricing = settings.pricing.model_copy(update={"method": method, **_WITHOUT_CAPS})
    model = settings.model.model_copy(update={"streams": streams})
    own = settings.model_copy(update={"pricing": pricing, "model": model})
    able = [s for s in fitted.samples if method == "frequency" or s.claimants.amounts.size]
    return choose_terms(version.rated, replace(fitted, samples=able), own), pricing


@step("Rate a shard's policies by each model")
def rate_shard(
    shard: Shard, segments: Sequence[str], models: Mapping[str, _Model], as_newcomers: bool
) -> None:
    """Writes a row per policy, with each model's frequency and cost for a rated year.

    They are for a rated year, since held-out cover is charged by its own class.
    """
    renewals, in_force = renewals_of(shard, segments)[1], shard.read("policies")["in_force"]
    if as_newcomers:
        renewals = replace(renewals, histories=unknown_sizes(*np.zeros((2, renewals.tariff.size))))
    columns = {}
    for name, (terms, pricing) in models.items():
        rates = np.full((2, len(in_force)), np.nan)
        rates[:, in_force.to_numpy()] = rates_per_rated_year(renewals, terms, pricing)
        columns[f"{name} frequency"], columns[f"{name} cost"] = rates
    shard.write("rates", pa.table(columns))


@step("Score the models")
def score(version: PricedVersion, holdout: Holdout) -> Row:
    """The document of `premia backtest`."""
    predicted = Predictions.of(version, holdout)
    claims = holdout.total("claims")
    models, differences = backtest.score_counts(
        claims, holdout.total("exposure_for_counts"), predicted.counts
    )
    infinite = [method for method, own in predicted.costs() if not np.isfinite(own).all()]
    methods, method_differences = backtest.score_costs(
        cost := holdout.cost(),
        holdout.total("exposure_for_cost"),
        lambda: (each for each in predicted.costs() if each[0] not in infinite),
    )
    assert version.prices
    models[_PRICED] |= {
        "method": version.prices.terms[WHOLE_BOOK].basis.method,
        "differences": [row for row in differences if row["model"] == _PRICED],
        "cost": (of_cost := methods.pop(_PRICED, None)),
        "cost_differences": [row for row in method_differences if row["model"] == _PRICED],
        "lift": _lift(predicted, claims, cost if of_cost else None),
    }
    return {
        "period": label_of(holdout.periods),
        "periods": _periods(holdout),
        "share_held_out": 1 / ONE_IN if holdout.newcomers else None,
        "policies": claims.size,
        "claims": round(claims.sum()),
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
            *_incomplete(holdout, models["flat"], version.settings.gates.min_completeness),
            *(f"The {m} method's premiums are infinite. Set pricing.limit." for m in infinite),
        ],
    }


def _lift(predicted: Predictions, claims: Floats, cost: Floats | None) -> list[Row]:
    holdout, rate_of = predicted.holdout, partial(predicted.rate, _PRICED)
    exposure, rate = holdout.total("exposure"), rate_of("cost")
    counts = claims, rate_of("frequency") * holdout.total("rated_for_counts")
    costs = None if cost is None else (cost, rate * holdout.total("rated_for_cost"))
    rate = rate if np.isfinite(rate).all() else rate_of("frequency")
    rate *= holdout.total("rated") / exposure
    return backtest.lift(exposure, rate, counts, costs)


def _periods(holdout: Holdout) -> list[Row]:
    shares = holdout.count_shares.tolist(), holdout.cost_shares.tolist()
    return [
        {"period": str(period), "count_share": of_count, "cost_share": of_cost}
        for period, of_count, of_cost in zip(holdout.periods, *shares, strict=True)
    ]


def _incomplete(holdout: Holdout, flat: Row, least: float) -> list[str]:
    share = flat["actual_over_expected"]
    warning = (
        f"The claim frequency of {label_of(holdout.periods)} is {share:.0%} of the "
        "earlier periods', which favours low predictions. If its claims are not all in, set "
        "model.immature_periods."
    )
    return [warning] if share < least and not holdout.newcomers else []
