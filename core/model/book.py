"""A portfolio as the model sees it at a valuation date."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial

import numpy as np

from ..arrays import Flags, Floats, Ints, NarrowInts
from .histories import Histories
from .series import Series

WHOLE_BOOK = "all"


@dataclass(frozen=True, eq=False)
class Policies:
    """A value for each of some policies, in the order of their ids."""

    segment: Ints
    exposure: Floats
    rated_exposure: Floats  # each year of cover times its tariff relativity
    claim_count: Ints
    tariff: Floats  # of its latest cover
    in_force: Flags
    severity_tariff: Floats  # of its latest cover too
    past_tariff: Floats  # the mean over its experience; without any, that of its latest cover

    @classmethod
    def none(cls) -> "Policies":
        ints, floats = np.zeros(0, np.int64), np.zeros(0)
        return cls(ints, floats, floats, ints, floats, np.zeros(0, np.bool_), floats, floats)

    @classmethod
    def joined(cls, parts: Sequence["Policies"]) -> "Policies":
        return cls(*(np.concatenate([vars(p)[each.name] for p in parts]) for each in fields(cls)))

    def where(self, chosen: Flags | Ints) -> "Policies":
        return Policies(**{name: values[chosen] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class QuietPolicies:
    """A value for each group of policies without claims that the fits cannot tell apart."""

    segment: Ints = field(default_factory=partial(np.zeros, 0, np.int64))
    rated_exposure: Floats = field(default_factory=partial(np.zeros, 0))
    past_tariff: Floats = field(default_factory=partial(np.zeros, 0))
    policies: Ints = field(default_factory=partial(np.zeros, 0, np.int64))


@dataclass(frozen=True, eq=False)
class Amounts:
    """A value for each known cost. Months are numbered from January of year 0."""

    amount: Floats
    unit: NarrowInts  # its policy's place in Policies, or -1
    segment: NarrowInts
    first_month: NarrowInts
    last_month: NarrowInts
    claims: Ints  # how many the amount is the total of
    listed: Flags  # from a claims file, and not from the claim_cost of cover

    def limited(self, limit: float | None) -> Floats:
        return np.minimum(self.amount, self.claims * (limit or np.inf))

    def where(self, chosen: Flags) -> "Amounts":
        if chosen.all():  # the usual case, in which a large book has no memory for a copy
            return self
        return Amounts(**{name: values[chosen] for name, values in vars(self).items()})


@dataclass(frozen=True, eq=False)
class SeverityMix:
    """The severity relativity of each known cost, with its policy, period number and claims."""

    unit: Ints
    period: Ints
    claims: Floats
    relativity: Floats

    def where(self, chosen: Flags) -> "SeverityMix":
        return SeverityMix(**{name: values[chosen] for name, values in vars(self).items()})

    @property
    def mean(self) -> float:
        return float(np.average(self.relativity, weights=self.claims)) if self.unit.size else 1.0

    def by_period(self, numbers: Ints) -> Floats:
        """A period without known costs has the mean of all."""
        own = self.where(np.isin(self.period, numbers))
        place = np.searchsorted(numbers, own.period)
        claims = np.bincount(place, own.claims, numbers.size)
        totals = np.bincount(place, own.claims * own.relativity, numbers.size)
        return np.divide(totals, claims, out=np.full(numbers.size, self.mean), where=claims > 0)


@dataclass(frozen=True, eq=False)
class Book:
    """Each policy that ever had cover is in `policies` or, to save memory, counted in `quiet`."""

    segments: tuple[str, ...]  # the whole book comes first
    policies: Policies
    amounts: Amounts  # of single claims
    totals: Amounts  # of several claims each: they count in the mean claim, and are no size
    series: Mapping[str, Series]  # the portfolio's counts, for each segment that has them
    experience: Series | None  # the policies' claims and exposure, an unfinished period included
    severity_mix: SeverityMix | None = None  # where there is a severity tariff
    unowned_claims: int = 0  # those that no policy accounts for
    quiet: QuietPolicies = field(default_factory=QuietPolicies)

    def policy_count(self, segment: str = WHOLE_BOOK) -> int:
        return int(self.members(segment).sum() + self.quiet_of(segment).policies.sum())

    def quiet_of(self, segment: str) -> QuietPolicies:
        own = self._within(self.quiet.segment, segment)
        return QuietPolicies(**{name: values[own] for name, values in vars(self.quiet).items()})

    def members(self, segment: str) -> Flags:
        return self._within(self.policies.segment, segment)

    def amounts_of(self, segment: str) -> Amounts:
        return self.amounts.where(self._within(self.amounts.segment, segment))

    def totals_of(self, segment: str) -> Amounts:
        return self.totals.where(self._within(self.totals.segment, segment))

    def severity_mix_of(self, segment: str) -> SeverityMix | None:
        mix = self.severity_mix
        return mix and mix.where(self.members(segment)[mix.unit])

    def histories(self, chosen: Flags) -> Histories:
        """The chosen policies' claims, rated exposure and amounts."""
        linked = self.amounts.where(self.amounts.unit >= 0)
        owned = linked.where(chosen[linked.unit])
        return Histories(
            self.policies.claim_count[chosen],
            self.policies.rated_exposure[chosen],
            owned.amount,
            (np.cumsum(chosen) - 1)[owned.unit],
            self.policies.past_tariff[chosen],
        )

    def fitted(self, segment: str) -> Flags:
        """The policies of a segment that have experience."""
        return self.members(segment) & (self.policies.rated_exposure > 0)

    def with_amounts(self, amount: Floats) -> "Book":
        return replace(self, amounts=replace(self.amounts, amount=amount))

    def _within(self, codes: NarrowInts, segment: str) -> Flags:
        if segment == WHOLE_BOOK:
            return np.ones(codes.size, dtype=np.bool_)
        return codes == self.segments.index(segment)
