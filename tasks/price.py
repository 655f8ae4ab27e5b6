"""Gives each policy in force its premium, a shard at a time."""

import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import accumulate, chain, pairwise
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa

from ..core.arrays import Floats, Ints
from ..core.exact_totals import ExactTotals
from ..core.model.histories import Histories
from ..core.pricing import prices as pricing
from ..core.pricing.choice import choose_method
from ..core.pricing.premium_totals import PremiumTotals
from ..core.pricing.prices import MONEY, Prices, Renewals, priced_segments
from ..core.pricing.terms import Level, Terms
from ..core.settings import PricingSettings
from ..sql.book.cover import arrays
from .fit import Fitted
from .read_book import Inputs
from .shards import Shard, Shards
from .sum_policies import policies_of

HISTORY = ("exposure", "claim_count", "rated_exposure", "tariff", "severity_tariff", "past_tariff")

_Amounts = tuple[Floats, Ints]  # of a shard's claims, and each one's place among its claimants


@dataclass(frozen=True, eq=False)
class PricedBook(Prices):
    shards: Shards
    table: str  # in which each shard has its premiums

    def rows(self) -> pa.RecordBatchReader:
        """Those of the table `premia`, in the order of policies."""
        hidden = [] if self.in_money else list(MONEY)
        tables = (shard.read(self.table).drop_columns(hidden) for shard in self.shards.each)
        first = next(tables)
        batches = (batch for table in chain([first], tables) for batch in table.to_batches())
        return pa.RecordBatchReader.from_batches(first.schema, batches)

    @cached_property
    def premia(self) -> pricing.Premia:
        """Every shard's at once."""
        rows = pa.concat_tables([shard.read(self.table) for shard in self.shards.each])
        return arrays(rows.drop_columns(["policy_id", "segment", *HISTORY]))


@dataclass(frozen=True)
class _Common:
    """What is the same for every shard."""

    segments: Sequence[str]
    terms: Mapping[str, Terms]
    settings: PricingSettings
    earlier: Sequence[str]  # the tables of the versions that max_change looks back to
    baseline: str | None


def price_policies(inputs: Inputs, fitted: Fitted) -> PricedBook | None:
    book, settings, whole = inputs.extract.book, inputs.settings, fitted.samples[0]
    if not whole.claims:
        return None
    method, shards = choose_method(settings.pricing, whole), inputs.extract.shards
    levels = {
        segment: Level(projection.frequency_factor, projection.severity_factor)
        for segment, projection in fitted.projections.items()
    }
    terms = pricing.set_terms(
        book, fitted.samples, fitted.fits, method, settings.model.streams, settings, levels
    )
    looked_back = (inputs.year_ago, inputs.baseline) if settings.pricing.max_change else ()
    earlier = [version.name for version in looked_back if version]
    common = _Common(
        book.segments, terms, settings.pricing, earlier, inputs.baseline and inputs.baseline.name
    )
    amounts, table = _amounts_by_shard(inputs), f"premia-{uuid4().hex[:12]}"
    if pricing.has_caps(settings.pricing):
        costs = reduce(operator.add, shards.run(weigh_caps, common, own=amounts))
        common = replace(common, terms=(terms := pricing.rebalanced(terms, costs)))
    totals = sum(shards.run(price_shard, common, table, own=amounts), PremiumTotals())
    return PricedBook(terms, totals, shards, table)


def weigh_caps(shard: Shard, amounts: _Amounts, common: _Common) -> ExactTotals:
    return pricing.cost_of_caps(_renewals(shard, amounts, common)[1], common.terms, common.settings)


def price_shard(shard: Shard, amounts: _Amounts, common: _Common, table: str) -> PremiumTotals:
    history, renewals = _renewals(shard, amounts, common)
    premia = pricing.price(renewals, common.terms, common.settings)
    shard.write(table, pa.table(history | premia))
    before = {}
    if common.baseline:
        charged = shard.for_policies(common.baseline, history["policy_id"])
        before = arrays(charged.drop_columns("policy_id"))
    return PremiumTotals.of(premia, before)


def _renewals(shard: Shard, amounts: _Amounts, common: _Common) -> tuple[dict[str, Any], Renewals]:
    """The shard's policies in force: their stored columns, and what prices them."""
    ids, policies = shard.read("ids"), policies_of(shard, common.segments)
    amount, claimant = amounts
    owners = np.flatnonzero(ids["is_claimant"])[claimant]
    every = Histories(
        policies.claim_count, policies.rated_exposure, amount, owners, policies.past_tariff
    )
    histories, priced = every.where(policies.in_force), policies.where(policies.in_force)
    priced_ids = ids["policy_id"].filter(pa.array(policies.in_force))
    earlier = [
        shard.for_policies(name, priced_ids)["relativity"].to_numpy() for name in common.earlier
    ]
    names = pa.array(common.segments, pa.string())
    columns = {
        "policy_id": priced_ids,
        "segment": pa.DictionaryArray.from_arrays(priced.segment.astype(np.int32), names),
        **{name: getattr(priced, name) for name in HISTORY},
    }
    tariffs = priced.tariff, priced.severity_tariff
    return columns, Renewals(common.segments, priced.segment, histories, *tariffs, earlier)


def _amounts_by_shard(inputs: Inputs) -> list[_Amounts]:
    """Amounts stand in the order of their claimants, and so of the shards."""
    amounts = inputs.extract.book.amounts
    firsts = list(accumulate(inputs.extract.shards.claimants, initial=0))
    rows = pairwise(np.searchsorted(amounts.unit, firsts).tolist())
    return [
        (amounts.amount[start:end], amounts.unit[start:end] - first)
        for first, (start, end) in zip(firsts, rows, strict=False)
    ]


def fits_used(prices: Prices | None) -> set[tuple[str, str]]:
    """Each segment and fit that a premium rests on."""
    used = [prices.terms[segment] for segment in priced_segments(prices.terms)] if prices else []
    return {
        (terms.fitted_on, fit)
        for terms in used
        for fit in (terms.basis.count_fit, terms.basis.size_fit)
        if fit
    }
