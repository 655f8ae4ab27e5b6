"""From a book and its fits to each policy's premium."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..exact_totals import ExactTotals
from ..fitting.segment_fits import Fits
from ..model.book import WHOLE_BOOK, Book, Sample
from ..model.counts import frequency_interval
from ..model.histories import Histories
from ..model.pure_premiums import Posterior
from ..settings import ModelSettings, PricingSettings, Settings
from .basis import Basis, Method
from .choice import LastingTest, choose_basis, claims_behind_fits
from .renewal_factor import totals_by_factor
from .terms import Expenses, LevelFactors, Terms, capped

_MEASURES: tuple[str, ...] = ("premium", "frequency")
HIGH_RELATIVITY = 10

Premia = dict[str, Floats]  # a column each, for the policies in force
MONEY = (
    "pure_premium",
    "historical_premium",
    "unforeseeable_premium",
    "uncapped_premium",
    "premium",
)

_POLICIES_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Renewing:
    """The policies that the version in force has charged too, and their totals in both."""

    policies: int = 0
    before: float = 0.0
    now: float = 0.0

    def __add__(self, other: Self) -> "Renewing":
        return Renewing(
            self.policies + other.policies, self.before + other.before, self.now + other.now
        )


@dataclass(frozen=True)
class Surcharges:
    """The policies whose high relativity is over twice what one stream gives them."""

    policies: int = 0
    largest: tuple[float, float, int] = (0.0, 0.0, 0)  # its relativity, one stream's, its claims

    @classmethod
    def of(cls, relativity: Floats, one_stream: Floats, claims: Floats | Ints) -> Self:
        over = relativity > 2 * one_stream
        found = (relativity[over], one_stream[over], claims[over].astype(np.int64))
        rows = zip(*(column.tolist() for column in found), strict=True)
        return cls(int(over.sum()), max(rows, default=cls.largest))

    def __add__(self, other: Self) -> "Surcharges":
        return Surcharges(self.policies + other.policies, max(self.largest, other.largest))


@dataclass(frozen=True)
class PremiumTotals:
    """What the gates need to know of the premiums. The totals of shards add up."""

    policies: int = 0
    unusable: int = 0  # premiums that are not finite and positive
    largest_relativity: float = 0.0
    total: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(_MEASURES, 0.0))
    renewing: Mapping[str, Renewing] = field(
        default_factory=lambda: dict.fromkeys(_MEASURES, Renewing())
    )
    surcharges: Surcharges = Surcharges()
    bounded: int = 0  # the policies whose premiums max_premium_change bounds

    @classmethod
    def of(
        cls, premia: Mapping[str, Floats], before: Mapping[str, Floats], surcharges: Surcharges
    ) -> Self:
        """The totals of one shard. `before` is NaN where the version in force charged nothing."""
        premium, renewing = premia["premium"], dict(cls().renewing)
        for measure in before.keys() & _MEASURES:
            known = ~np.isnan(before[measure])
            totals = (float(side[measure][known].sum()) for side in (before, premia))
            renewing[measure] = Renewing(int(known.sum()), *totals)
        return cls(
            premium.size,
            int((~(np.isfinite(premium) & (premium > 0))).sum()),
            float(premia["relativity"].max(initial=0.0)),
            {measure: float(premia[measure].sum()) for measure in _MEASURES},
            renewing,
            surcharges,
        )

    def __add__(self, other: Self) -> "PremiumTotals":
        return PremiumTotals(
            self.policies + other.policies,
            self.unusable + other.unusable,
            max(self.largest_relativity, other.largest_relativity),
            {measure: self.total[measure] + other.total[measure] for measure in _MEASURES},
            {measure: self.renewing[measure] + other.renewing[measure] for measure in _MEASURES},
            self.surcharges + other.surcharges,
            self.bounded + other.bounded,
        )


@dataclass(frozen=True, eq=False)
class Renewals:
    """Some policies in force, with all that their premiums depend on."""

    segments: Sequence[str]
    segment: Ints  # a place among them
    histories: Histories
    tariff: Floats
    severity_tariff: Floats
    earlier: Sequence[Floats] = ()  # the relativities that max_change looks back to, oldest first
    charged: Sequence[Floats] = ()  # and the premiums that max_premium_change does
    whole: Histories | None = None  # all claims and cover, where `histories` are only a part

    def within(self, segments: Collection[str]) -> tuple["Renewals", Flags | slice]:
        """The policies of these segments, and their rows among all."""
        rows = np.array([name in segments for name in self.segments], np.bool_)[self.segment]
        if WHOLE_BOOK in segments or rows.all():
            return self, slice(None)
        own = (self.histories.where(rows), self.tariff[rows], self.severity_tariff[rows])
        whole = self.whole and self.whole.where(rows)
        earlier, charged = ([one[rows] for one in each] for each in (self.earlier, self.charged))
        return Renewals(self.segments, self.segment[rows], *own, earlier, charged, whole), rows


@dataclass(frozen=True, eq=False)
class Prices:
    """Each segment's terms, and the totals of the premiums that they give."""

    terms: dict[str, Terms]
    totals: PremiumTotals

    @property
    def in_money(self) -> bool:
        return self.terms[WHOLE_BOOK].basis.in_money


def samples_to_fit(
    book: Book, whole: Sample, method: Method, model: ModelSettings, pricing: PricingSettings
) -> list[Sample]:
    """The whole book, and each segment with claims enough for fits of its own."""

    def evidence(sample: Sample) -> int:
        if whole.claims:
            return claims_behind_fits(sample, method, pricing, sized=whole.amounts.size > 0)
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
    settings: Settings,
    levels: Mapping[str, LevelFactors],
    test_lasting: LastingTest,
) -> dict[str, Terms]:
    """Each segment's basis and balance factor. One without fits takes the whole book's."""
    own, pricing = {}, settings.pricing
    for sample in samples:
        basis, evidence = choose_basis(
            sample, fits[sample.segment], method, settings.model.streams, pricing, test_lasting
        )
        balance = balance_factor(basis, sample)
        level = levels[sample.segment]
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
    with_policies = [segment for segment in book.segments if book.policy_count(segment)]
    return {segment: own.get(segment, own[WHOLE_BOOK]) for segment in with_policies}


def balance_factor(basis: Basis, sample: Sample) -> float | None:
    """Observed cost over what the pure premiums would have charged. None if that is infinite.

    It never sees the level, which it would cancel.
    """
    policies, weights = sample.cells()
    charged = sum(
        (basis.posterior(part).pure_premium * part.exposure * weights[rows]).sum()
        for rows, part in policies.parts(_POLICIES_AT_ONCE)
    )
    if not np.isfinite(charged):
        return None
    claim = sample.mean_claim() if basis.sizes else basis.mean_claim
    return float(sample.claims * claim / charged)


def has_caps(pricing: PricingSettings) -> bool:
    return bool(pricing.min_relativity or pricing.max_relativity or pricing.max_change)


def cost_of_caps(
    renewals: Renewals, terms: Mapping[str, Terms], pricing: PricingSettings
) -> ExactTotals:
    """The total relativity before and after caps, for each segment that is `rebalanced`.

    That before is of the whole histories, so that leaving claims out of them takes no cost away.
    """
    totals = []
    for segment in _rebalanced_segments(terms):
        own, _ = renewals.within([segment])
        _, uncapped, relativity = _relativities(own, terms[segment], pricing)
        if own.whole:
            uncapped = (basis := terms[segment].basis).relativity(basis.posterior(own.whole))
        cost, known = own.tariff * own.severity_tariff, np.isfinite(uncapped + relativity)
        totals += [(cost * uncapped)[known], (cost * relativity)[known]]
    return ExactTotals.of_each(*totals)


def rebalanced(terms: Mapping[str, Terms], costs: ExactTotals) -> dict[str, Terms]:
    """Each segment gets back what caps took. `costs` is `cost_of_caps` of all policies."""
    pairs = zip(_rebalanced_segments(terms), costs.values.reshape(-1, 2).tolist(), strict=True)
    factors = {segment: before / after for segment, (before, after) in pairs if after}
    return {name: own.rebalanced(factors.get(own.fitted_on, 1.0)) for name, own in terms.items()}


def cost_of_bounds(
    renewals: Renewals, terms: Mapping[str, Terms], pricing: PricingSettings
) -> ExactTotals:
    """The total premium at each renewal factor, as `renewal_factor.restore` takes it."""
    totals = []
    for shared, own, _ in _by_terms(renewals, terms):
        posterior, uncapped, relativity = _relativities(own, shared, pricing)
        cost = own.tariff * shared.cost_factor * shared.severity(own.severity_tariff)
        loaded = shared.loaded(posterior.pure_premium * cost, relativity / uncapped)
        due, known = shared.office_premium(loaded), np.isfinite(loaded) & (loaded > 0)
        bounds = shared.bounds(pricing.max_premium_change, own.charged)
        ends = (np.where(np.isfinite(bounds[1]), end, due)[known] for end in bounds)
        slope = loaded[known] / (1 - shared.expenses.variable_expense)
        fixed = float(shared.expenses.before_minimum(np.array(0.0)))
        totals.append(totals_by_factor(due[known], slope, fixed, *ends))
    return sum(totals[1:], totals[0])


def price(renewals: Renewals, terms: Mapping[str, Terms], pricing: PricingSettings) -> Premia:
    """The columns of premiums."""
    premia = Premia()
    for shared, own, rows in _by_terms(renewals, terms):
        posterior, uncapped, relativity = _relativities(own, shared, pricing)
        columns = _columns(
            shared, own.histories, posterior, own.tariff, relativity, own.severity_tariff
        )
        if own.charged:
            loaded = shared.loaded(columns["pure_premium"], relativity / uncapped)
            bounds = shared.bounds(pricing.max_premium_change, own.charged)
            columns["premium"] = shared.bounded_premium(loaded, *bounds)
        for name, values in columns.items():
            if name not in premia:
                premia[name] = np.full(renewals.segment.size, np.nan)
            premia[name][rows] = values
    return premia


def rates_per_rated_year(
    renewals: Renewals, terms: Mapping[str, Terms], pricing: PricingSettings
) -> Floats:
    """Two rows: the frequency and the cost that each is charged, before loading and expenses."""
    rates = np.full((2, renewals.segment.size), np.nan)
    for shared, own, rows in _by_terms(renewals, terms):
        posterior, uncapped, relativity = _relativities(own, shared, pricing)
        by_caps = relativity / uncapped * shared.rebalance_factor
        # Under the other methods, caps act on the sizes of claims as well as on their number.
        on_counts = by_caps if shared.basis.method == "frequency" else 1.0
        cost = posterior.pure_premium * shared.cost_factor * shared.severity(own.severity_tariff)
        rates[0, rows] = posterior.frequency * shared.frequency_factor * on_counts
        rates[1, rows] = cost * (shared.balance_factor or 1.0) * by_caps
    return rates


def surcharges(
    renewals: Renewals,
    relativity: Floats,
    one_stream: Mapping[str, Basis],
    pricing: PricingSettings,
) -> Surcharges:
    """Sets the high relativities beside those that each segment's `one_stream` basis would give."""
    high = relativity > HIGH_RELATIVITY
    limits = pricing.min_relativity, pricing.max_relativity, pricing.max_change
    found = Surcharges()
    for place in map(int, np.unique(renewals.segment[high])):
        rows, basis = high & (renewals.segment == place), one_stream[renewals.segments[place]]
        own, earlier = renewals.histories.where(rows), [each[rows] for each in renewals.earlier]
        plain = capped(basis.relativity(basis.posterior(own)), *limits, earlier)
        found += Surcharges.of(relativity[rows], plain, own.counts)
    return found


def priced_segments(terms: Mapping[str, Terms]) -> list[str]:
    return [segment for segment in terms if segment != WHOLE_BOOK] or [WHOLE_BOOK]


def _by_terms(
    renewals: Renewals, terms: Mapping[str, Terms]
) -> Iterator[tuple[Terms, Renewals, Flags | slice]]:
    """Segments that share their terms are priced together."""
    alike = defaultdict[Terms, list[str]](list)
    for segment in priced_segments(terms):
        alike[terms[segment]].append(segment)
    return ((shared, *renewals.within(segments)) for shared, segments in alike.items())


def _rebalanced_segments(terms: Mapping[str, Terms]) -> list[str]:
    """A thin segment is not rebalanced alone: a few policies would pay back their own caps."""
    return sorted({terms[segment].fitted_on for segment in priced_segments(terms)})


def _relativities(
    own: Renewals, terms: Terms, pricing: PricingSettings
) -> tuple[Posterior, Floats, Floats]:
    """The posterior, and the relativity before and after caps."""
    posterior = terms.basis.posterior(own.histories)
    uncapped = terms.basis.relativity(posterior)
    limits = pricing.min_relativity, pricing.max_relativity, pricing.max_change
    return posterior, uncapped, capped(uncapped, *limits, own.earlier)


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
