"""Holds out the last period, and predicts it with each model."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from ..core.errors import DataError
from ..core.fitting.segment_fits import Fits, fit_policies
from ..core.model.book import Amounts, Book
from ..core.model.sample import Sample
from ..core.model.sizes import censor
from ..core.periods import Period
from ..core.pricing.basis import Method
from ..core.pricing.choice import Streams
from ..core.pricing.prices import set_terms
from ..core.pricing.terms import Terms
from ..core.settings import Settings
from ..core.studies import backtest
from ..core.studies.backtest import Holdout, PolicyPeriods, Predictions
from ..sql.book.extract import arrays, extract_book, rated, read_amounts
from ..sql.book.scope import Records
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .fit import Workers
from .fit_tariff import fit_tariff


def hold_out(workspace: Workspace, settings: Settings) -> tuple[Book, Holdout]:
    """The book as it stood before its last period, and that period."""
    index = settings.pricing.index
    with workspace.read() as warehouse:
        records = Records.in_use(warehouse, settings)
        period = Period.containing(records.scope.experience_end, records.outline.months)
        _refuse_undated(records, period)
        eve = period.start - timedelta(days=1)
        records = replace(records, cover_until=eve)
        before = replace(records, scope=replace(records.scope, experience_end=eve))
        rating = fit_tariff(before, settings).rating
        book = extract_book(before, rating, index).book
        relations = rated(records, rating).given(spread_claims=False)
        rows = _by_policy_and_period(relations.table("policy_periods"))
        amounts = read_amounts(relations, index)
    first_month = period.number * period.months
    last = rows.pop("period") == period.number
    if not book.policies.claim_count.any() or last.sum() < 2:
        raise DataError(
            f"A backtest needs policies with cover in the last period ({period}), and claims of "
            "theirs in earlier ones. Deliver exposures and claims for at least two periods."
        )
    past, now = (PolicyPeriods(**{n: v[part] for n, v in rows.items()}) for part in (~last, last))
    own = amounts.where((amounts.first_month >= first_month) & np.isin(amounts.unit, now.unit))
    return book, Holdout(period, past, now, _cost(own, now, settings))


def fit_without(samples: Sequence[Sample], workers: Workers) -> dict[str, Fits]:
    fits = workers(fit_policies, [(sample,) for sample in samples])
    return {sample.segment: own for sample, own in zip(samples, fits, strict=True)}


def score(
    book: Book,
    holdout: Holdout,
    samples: Sequence[Sample],
    fits: dict[str, Fits],
    settings: Settings,
) -> Row:
    def terms(method: Method, streams: Streams) -> dict[str, Terms]:
        able = [s for s in samples if method == "frequency" or s.claimants.amounts.size]
        return set_terms(book, able, fits, method, streams, settings)

    now = holdout.during
    counts = backtest.plain_predictions(book, holdout) | {
        "one_stream": backtest.expected_claims(book, terms("frequency", 1), now),
        "two_stream": backtest.expected_claims(book, terms("frequency", 2), now),
    }
    costs: Predictions = {}
    if (known := samples[0].claimants.amounts).size and holdout.cost.any():
        costs["flat"] = counts["flat"] * censor(known, settings.pricing.limit)[0].mean()
        for method in ("frequency", "product", "joint"):
            costs[method] = backtest.expected_cost(book, terms(method, settings.model.streams), now)
    infinite = [method for method, cost in costs.items() if not np.isfinite(cost).all()]
    return {
        "period": str(holdout.period),
        "policies": now.unit.size,
        "claims": round(now.claim_count.sum()),
        **backtest.score_counts(now, counts),
        **backtest.score_costs(holdout, {m: c for m, c in costs.items() if m not in infinite}),
        "warnings": [
            *_incomplete(holdout, counts["flat"], settings.gates.min_completeness),
            *(f"The {m} premia are infinite. Set pricing.limit." for m in infinite),
        ],
    }


def _incomplete(holdout: Holdout, flat: np.ndarray, least: float) -> list[str]:
    share = holdout.during.claim_count.sum() / flat.sum()
    warning = (
        f"The claim frequency of {holdout.period} is {share:.0%} of the earlier periods', which "
        "favours low predictions. If its claims are not all in, set model.immature_periods."
    )
    return [warning] if share < least else []


def _by_policy_and_period(cells: pa.Table) -> dict[str, Any]:
    """The risk classes of each policy are summed."""
    sums = {"exposure": "exposure", "rated_exposure": "rated_exposure", "claims": "claim_count"}
    groups = cells.group_by(["unit", "period"], use_threads=False)
    summed = groups.aggregate([(name, "sum") for name in sums])
    summed = summed.sort_by([("unit", "ascending"), ("period", "ascending")])
    rows = arrays(summed.rename_columns({f"{name}_sum": new for name, new in sums.items()}))
    return {name: values[rows["exposure"] > 0] for name, values in rows.items()}


def _refuse_undated(records: Records, period: Period) -> None:
    if records.relations.given(day=period.start).value("straddling_claims"):
        raise DataError(
            f"Some claims are only counted on spells, and could lie in {period} or before it. "
            "A backtest needs their accident dates: deliver a claims file."
        )


def _cost(amounts: Amounts, now: PolicyPeriods, settings: Settings) -> np.ndarray:
    if not amounts.amount.size:
        return np.zeros(now.unit.size)
    paid, place = amounts.limited(settings.pricing.limit), np.searchsorted(now.unit, amounts.unit)
    unknown = now.claim_count - np.bincount(place, amounts.claims, now.unit.size)
    return np.bincount(place, paid, now.unit.size) + unknown * (paid.sum() / amounts.claims.sum())
