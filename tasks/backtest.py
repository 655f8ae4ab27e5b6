"""Holds out the last period, and predicts it with each model."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np

from ..core.errors import DataError
from ..core.fitting.segment_fits import Fits, fit_policies
from ..core.model.book import Amounts, Book
from ..core.model.price_level import indexed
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
from ..sql.book.extract import arrays, read_amounts, read_book
from ..sql.book.scope import Scope, choose_scope, narrow_to, open_book
from ..sql.storage import clock
from ..sql.storage.warehouse import Row, Warehouse
from ..sql.storage.workspace import Workspace
from .fit import Workers
from .read_book import at_price_level


def hold_out(workspace: Workspace, settings: Settings) -> tuple[Book, Holdout]:
    """The book as it stood before its last period, and that period."""
    model = settings.model
    with workspace.read() as warehouse:
        outline = open_book(warehouse, warehouse.value("deliveries/in_use"), model.segment_by)
        scope = choose_scope(warehouse, outline, None, model.immature_periods, clock.today())
        period = Period.containing(scope.experience_end, outline.months)
        _refuse_undated(warehouse, scope, period)
        eve = period.start - timedelta(days=1)
        before = replace(scope, experience_end=eve)
        extract = read_book(warehouse, outline, before, model, cover_until=eve)
        book = at_price_level(extract, settings).book
        narrow_to(warehouse, scope)
        warehouse.run("book/placed")
        rows = arrays(warehouse.table("book/policy_periods", months=outline.months))
        amounts = read_amounts(warehouse)
    first_month = period.number * period.months
    last = rows.pop("period") == first_month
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
        return set_terms(book, able, fits, method, streams, settings.pricing)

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
        "claims": int(now.claim_count.sum()),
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


def _refuse_undated(warehouse: Warehouse, scope: Scope, period: Period) -> None:
    narrow_to(warehouse, scope)
    if warehouse.value("book/straddling_claims", day=period.start):
        raise DataError(
            f"Some claims are only counted on spells, and could lie in {period} or before it. "
            "A backtest needs their accident dates: deliver a claims file."
        )


def _cost(amounts: Amounts, now: PolicyPeriods, settings: Settings) -> np.ndarray:
    if not amounts.amount.size:
        return np.zeros(now.unit.size)
    paid = censor(indexed(amounts, settings.pricing.index), settings.pricing.limit)[0]
    place = np.searchsorted(now.unit, amounts.unit)
    unknown = now.claim_count - np.bincount(place, minlength=now.unit.size)
    return np.bincount(place, paid, now.unit.size) + unknown * paid.mean()
