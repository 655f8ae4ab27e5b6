"""From a book and its fits to each policy's premium."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..fitting.segment_fits import Fits
from ..model.book import WHOLE_BOOK, Book
from ..model.counts import frequency_interval
from ..model.histories import Histories
from ..model.sample import Sample
from ..settings import ModelSettings, PricingSettings, Settings
from .basis import Basis, Method, Posterior
from .caps import capped
from .choice import Streams, choose_basis, evidence_of
from .terms import Expenses, Level, Terms

Premia = dict[str, Floats]  # a column each, for the policies in force
MONEY = (
    "pure_premium",
    "historical_premium",
    "unforeseeable_premium",
    "uncapped_premium",
    "premium",
)


@dataclass(frozen=True, eq=False)
class Prices:
    terms: dict[str, Terms]
    premia: Premia

    @property
    def in_money(self) -> bool:
        return self.terms[WHOLE_BOOK].basis.in_money


def samples_to_fit(
    book: Book, whole: Sample, method: Method, model: ModelSettings, pricing: PricingSettings
) -> list[Sample]:
    """The whole book, and each segment with claims enough for fits of its own."""

    def evidence(sample: Sample) -> int:
        if whole.claims:
            return evidence_of(sample, method, pricing, sized=whole.amounts.size > 0)
        return max(sample.amounts.size, int(sample.series.claims.sum()) if sample.series else 0)

    segments = (
        Sample.of(book, segment, pricing.limit, by_tariff=model.credibility_by_tariff)
        for segment in book.segments[1:]
    )
    return [whole, *(sample for sample in segments if evidence(sample) >= model.min_segment_claims)]


def set_terms(
    book: Book,
    samples: Sequence[Sample],
    fits: Mapping[str, Fits],
    method: Method,
    streams: Streams,
    settings: Settings,
    levels: Mapping[str, Level] | None = None,
) -> dict[str, Terms]:
    """Each segment's basis and balance factor. One without fits takes the whole book's."""
    own, pricing = {}, settings.pricing
    for sample in samples:
        basis, evidence = choose_basis(sample, fits[sample.segment], method, streams, pricing)
        balance = balance_factor(basis, sample, pooled=settings.checks.strict)
        level = levels[sample.segment] if levels else None
        mix = book.severity_mix_of(sample.segment)
        own[sample.segment] = Terms(
            basis,
            sample.segment,
            evidence,
            balance,
            pricing.loading,
            level=level,
            severity_mix=mix.mean if mix else 1.0,
            expenses=Expenses.of(vars(pricing)),
        )
    with_policies = [segment for segment in book.segments if book.members(segment).any()]
    return {segment: own.get(segment, own[WHOLE_BOOK]) for segment in with_policies}


def balance_factor(basis: Basis, sample: Sample, *, pooled: bool) -> float | None:
    """Observed cost over what the pure premia would have charged. None if that is infinite.

    It never sees the level, which it would cancel.
    """
    policies, weights = sample.cells()
    charged = (basis.posterior(policies).pure_premium * policies.exposure * weights).sum()
    if not np.isfinite(charged):
        return None
    claim = sample.mean_claim(pooled=pooled) if basis.sizes else basis.mean_claim
    return float(sample.claims * claim / charged)


def price_book(
    book: Book, terms: Mapping[str, Terms], pricing: PricingSettings, earlier: Sequence[Floats] = ()
) -> Prices:
    """`earlier` are the relativities that pricing.max_change looks back to, oldest first."""
    in_force = book.policies.in_force
    final, premia = dict(terms), Premia()
    # A thin segment is not rebalanced alone: a few policies would pay back their own caps.
    shared = [name for name in priced_segments(terms) if terms[name].fitted_on == WHOLE_BOOK]
    own = [name for name in priced_segments(terms) if name not in shared]
    for segment in [WHOLE_BOOK, *own] if shared else own:  # later ones overwrite the first
        chosen = in_force & book.members(segment)
        rows = chosen[in_force]
        anchors = [anchor[rows] for anchor in earlier]
        final[segment], columns = _price(book, chosen, terms[segment], pricing, anchors)
        for name, values in columns.items():
            premia.setdefault(name, np.empty(rows.size))[rows] = values
    return Prices(final | dict.fromkeys(shared, final[WHOLE_BOOK]), premia)


def priced_segments(terms: Mapping[str, Terms]) -> list[str]:
    return [segment for segment in terms if segment != WHOLE_BOOK] or [WHOLE_BOOK]


def _price(
    book: Book, chosen: Flags, terms: Terms, pricing: PricingSettings, earlier: Sequence[Floats]
) -> tuple[Terms, Premia]:
    histories, tariff = book.histories(chosen), book.policies.tariff[chosen]
    severity, posterior = book.policies.severity_tariff[chosen], terms.basis.posterior(histories)
    uncapped = terms.basis.relativity(posterior)
    limits = pricing.min_relativity, pricing.max_relativity, pricing.max_change
    relativity = capped(uncapped, *limits, earlier)
    if tariff.size:
        cost = tariff * severity
        terms = terms.rebalanced(float((cost * uncapped).sum() / (cost * relativity).sum()))
    return terms, _columns(terms, histories, posterior, tariff, relativity, severity)


def premium_columns(
    terms: Terms,
    histories: Histories,
    tariff: Floats,
    relativity: Floats,
    severity_tariff: Floats | float | None = None,
) -> Premia:
    """The premiums of policies that are charged `relativity`, which is after any caps."""
    posterior = terms.basis.posterior(histories)
    return _columns(terms, histories, posterior, tariff, relativity, severity_tariff)


def _columns(
    terms: Terms,
    histories: Histories,
    posterior: Posterior,
    tariff: Floats,
    relativity: Floats,
    severity_tariff: Floats | float | None,
) -> Premia:
    low, high = frequency_interval(
        terms.basis.prior(histories), histories.counts, histories.exposure, posterior.p_active
    )
    of_claims = tariff * terms.frequency_factor
    of_cost = tariff * terms.cost_factor * terms.severity(severity_tariff)
    uncapped, pure_premium = terms.basis.relativity(posterior), posterior.pure_premium * of_cost
    return {
        "frequency": posterior.frequency * of_claims,
        "frequency_low": low * of_claims,
        "frequency_high": high * of_claims,
        "p_active": posterior.p_active,
        "relativity": relativity,
        "uncapped_relativity": uncapped,
        "pure_premium": pure_premium,
        "historical_premium": posterior.historical_premium * of_cost,
        "unforeseeable_premium": posterior.unforeseeable_premium * of_cost,
        "uncapped_premium": terms.office_premium(pure_premium * terms.markup),
        "premium": terms.premium(pure_premium, relativity / uncapped),
    }
