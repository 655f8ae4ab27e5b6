"""Gives each policy in force its premium, a shard at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from typing import Any
from uuid import uuid4

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints
from ...core.exact_totals import ExactTotals, exact_totals
from ...core.model.book import WHOLE_BOOK, Policies
from ...core.model.histories import Histories
from ...core.periods import YEAR
from ...core.pricing import prices as pricing
from ...core.pricing.basis import Basis
from ...core.pricing.choice import (
    Lasting,
    YearlyHistories,
    choose_basis,
    choose_method,
    predict_years,
)
from ...core.pricing.prices import MONEY, PremiumTotals, Prices, Renewals, priced_segments
from ...core.pricing.renewal_factor import Restoration, restore
from ...core.pricing.terms import Terms
from ...core.progress import step
from ...core.settings import PricingSettings, Settings
from ..book.earlier import EarlierVersions
from ..book.past_premiums import PAST_PREMIUMS
from ..book.rated_book import CalendarYears, RatedBook, policies_of
from ..book.scope import arrays
from ..book.shards import Shard, Shards
from .fit import FittedModel

HISTORY = ("exposure", "claim_count", "rated_exposure", "tariff", "severity_tariff", "past_tariff")


@dataclass(frozen=True, eq=False)
class PricedBook(Prices):
    """Prices whose premiums stay in the shards until they are read."""

    shards: Shards
    table: str  # in which each shard has its premiums
    restoration: Restoration | None  # only where max_premium_change applies

    def rows(self) -> pa.RecordBatchReader:
        """The rows of the table `premia`, in the order of policies."""
        return self.shards.joined(self.table, without=[] if self.in_money else list(MONEY))

    @cached_property
    def premia(self) -> pricing.Premia:
        """The premiums of all shards at once, in memory."""
        rows = pa.concat_tables([shard.read(self.table) for shard in self.shards.each])
        return arrays(rows.drop_columns(["policy_id", "segment", *HISTORY]))


@dataclass(frozen=True)
class _Common:
    """What is the same for every shard."""

    segments: Sequence[str]
    terms: Mapping[str, Terms]
    one_stream: Mapping[str, Basis]  # what `model.streams = 1` would price each segment with
    settings: PricingSettings
    anchors: Sequence[str]  # the shards' tables that max_change looks back to
    has_baseline: bool
    is_bounded: bool  # by max_premium_change


@step("Price the policies")
def price_policies(
    rated: RatedBook, fitted: FittedModel, before: EarlierVersions, settings: Settings
) -> PricedBook | None:
    book, whole = rated.book, fitted.samples[0]
    if not whole.claims:
        return None
    method, shards = choose_method(settings.pricing, whole), rated.shards
    terms = choose_terms(rated, fitted, settings, before.anchors)
    plain = {
        sample.segment: choose_basis(
            sample, fitted.fits[sample.segment], method, 1, settings.pricing
        )[0]
        for sample in fitted.samples
    }
    one_stream = {segment: plain[own.fitted_on] for segment, own in terms.items()}
    has_baseline = before.in_force is not None
    bounded = before.has_past_premiums and terms[WHOLE_BOOK].basis.in_money
    common = _Common(
        book.segments, terms, one_stream, settings.pricing, before.anchors, has_baseline, bounded
    )
    table, restoration = f"premia-{uuid4().hex[:12]}", None
    if bounded:
        restoration = restore(shards.summed(weigh_bounds, common))
        terms = {n: replace(own, renewal_factor=restoration.factor) for n, own in terms.items()}
        common = replace(common, terms=terms)
    totals = sum(shards.run(price_shard, common, table), PremiumTotals())
    return PricedBook(terms, totals, shards, table, restoration)


def choose_terms(
    rated: RatedBook, fitted: FittedModel, settings: Settings, anchors: Sequence[str] = ()
) -> dict[str, Terms]:
    """Each segment's terms, with what caps take given back. `anchors` are as in `_Common`."""
    book, method = rated.book, choose_method(settings.pricing, fitted.samples[0])
    test_lasting = partial(_test_lasting, rated)
    terms = pricing.set_terms(
        book, fitted.samples, fitted.fits, method, settings, fitted.levels, test_lasting
    )
    if not pricing.has_caps(settings.pricing) and rated.at_fault_share is None:
        return terms
    costs = rated.shards.summed(weigh_caps, book.segments, terms, settings.pricing, anchors)
    return pricing.rebalanced(terms, costs)


@step("Weigh a shard's caps")
def weigh_caps(
    shard: Shard,
    segments: Sequence[str],
    terms: Mapping[str, Terms],
    settings: PricingSettings,
    anchors: Sequence[str],
) -> ExactTotals:
    return pricing.cost_of_caps(renewals_of(shard, segments, anchors)[1], terms, settings)


@step("Weigh a shard's bounds")
def weigh_bounds(shard: Shard, common: _Common) -> ExactTotals:
    _, renewals = renewals_of(shard, common.segments, common.anchors, is_bounded=True)
    return pricing.cost_of_bounds(renewals, common.terms, common.settings)


@step("Price a shard's policies")
def price_shard(shard: Shard, common: _Common, table: str) -> PremiumTotals:
    history, renewals = renewals_of(
        shard, common.segments, common.anchors, is_bounded=common.is_bounded
    )
    premia = pricing.price(renewals, common.terms, common.settings)
    shard.write(table, pa.table(history | premia))
    before = {}
    if common.has_baseline:
        charged = shard.for_policies("baseline", history["policy_id"])
        before = arrays(charged.drop_columns("policy_id"))
    high = pricing.surcharges(renewals, premia["relativity"], common.one_stream, common.settings)
    bounded = int(np.isfinite(renewals.charged).any(axis=0).sum())
    return replace(PremiumTotals.of(premia, before, high), bounded=bounded)


def _test_lasting(rated: RatedBook, segment: str, one: Basis, two: Basis) -> Lasting:
    totals = rated.shards.summed(predict_shard, rated.years, rated.book.segments, segment, one, two)
    return Lasting.of(totals)


@step("Test whether the second stream lasts")
def predict_shard(
    shard: Shard,
    years: CalendarYears,
    segments: Sequence[str],
    segment: str,
    one: Basis,
    two: Basis,
) -> ExactTotals:
    """How well the bases with `one` stream and with `two` predict each claimant's years."""
    amounts, claims = arrays(shard.read("amounts")), arrays(shard.read("claim_years"))
    cover, is_claimant = shard.cover(), shard.read("ids")["is_claimant"].to_numpy()
    policies = policies_of(shard, segments).where(is_claimant)
    calendar_years = np.union1d(years.shares.period, claims["year"])

    def by_year(claimant: Ints, year: Ints, values: Floats) -> Floats:
        shape = (policies.segment.size, calendar_years.size)
        cell = np.ravel_multi_index((claimant, np.searchsorted(calendar_years, year)), shape)
        return exact_totals(cell, values, prod(shape)).reshape(shape)

    lines = np.flatnonzero(is_claimant[cover.unit])
    at, piece = cover.spans.pieces(cover.span[lines])
    rated = (cover.exposure * cover.relativity(years.rating))[lines[at]] * years.shares.share[piece]
    histories = YearlyHistories(
        _histories(policies, amounts["amount"], amounts["claimant"]),
        by_year(claims["claimant"], claims["year"], claims["claims"].astype(np.float64)),
        by_year(
            (np.cumsum(is_claimant) - 1)[cover.unit[lines[at]]], years.shares.period[piece], rated
        ),
        np.searchsorted(calendar_years, amounts["month"] // YEAR),
    )
    if segment != WHOLE_BOOK:
        histories = histories.where(policies.segment == segments.index(segment))
    return predict_years(histories, one, two)


def _histories(policies: Policies, amounts: Floats, owners: Ints) -> Histories:
    claims, exposure = policies.claim_count, policies.rated_exposure
    return Histories(claims, exposure, amounts, owners, policies.past_tariff)


def renewals_of(
    shard: Shard, segments: Sequence[str], anchors: Sequence[str] = (), *, is_bounded: bool = False
) -> tuple[dict[str, Any], Renewals]:
    """The shard's policies in force: their stored columns, and what prices them."""
    ids, policies = shard.read("ids"), policies_of(shard, segments)

    def in_force(policies: Policies, table: str) -> Histories:
        amounts = arrays(shard.read(table))
        owners = np.flatnonzero(ids["is_claimant"])[amounts["claimant"]]
        return _histories(policies, amounts["amount"], owners).where(policies.in_force)

    histories, whole = in_force(policies, "amounts"), None
    if own := arrays(shard.read("own_policies")):
        policies = replace(policies, **own)
        histories, whole = in_force(policies, "own_amounts"), histories
    priced = policies.where(policies.in_force)
    priced_ids = ids["policy_id"].filter(pa.array(policies.in_force))
    earlier = [shard.for_policies(name, priced_ids)["relativity"].to_numpy() for name in anchors]
    names = pa.array(segments, pa.string())
    columns = {
        "policy_id": priced_ids,
        "segment": pa.DictionaryArray.from_arrays(priced.segment.astype(np.int32), names),
        **{name: getattr(priced, name) for name in HISTORY},
    }
    tariffs, charged = (priced.tariff, priced.severity_tariff), []
    if is_bounded:
        past = shard.read("past_premiums").filter(pa.array(policies.in_force))
        columns |= {name: past[name] for name in PAST_PREMIUMS}
        charged = list(arrays(past).values())
    return columns, Renewals(segments, priced.segment, histories, *tariffs, earlier, charged, whole)


def fits_used(prices: Prices | None) -> set[tuple[str, str]]:
    """Each segment and fit that a premium rests on."""
    used = [prices.terms[segment] for segment in priced_segments(prices.terms)] if prices else []
    return {
        (terms.fitted_on, fit)
        for terms in used
        for fit in (terms.basis.count_fit, terms.basis.size_fit)
        if fit
    }
