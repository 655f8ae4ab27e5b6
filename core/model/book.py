"""A portfolio as the model sees it at a valuation date, and each segment's sample for the fits."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints, NarrowInts, Rows
from .histories import Histories
from .series import Series
from .sizes import censor

WHOLE_BOOK = "all"

_LEAST_SPREAD = 0.01  # of log tariffs; below it they cannot show how credibility varies


@dataclass(frozen=True, eq=False)
class Policies(Rows):
    """A row for each policy, in the order of their ids."""

    segment: Ints
    exposure: Floats
    rated_exposure: Floats  # each year of cover times its tariff relativity
    claim_count: Ints
    tariff: Floats  # the frequency relativity of its latest cover
    in_force: Flags
    severity_tariff: Floats  # the severity relativity of its latest cover
    past_tariff: Floats  # the mean `tariff` over its experience, or else the latest

    @classmethod
    def none(cls) -> "Policies":
        ints, floats = np.zeros(0, np.int64), np.zeros(0)
        return cls(ints, floats, floats, ints, floats, np.zeros(0, np.bool_), floats, floats)


@dataclass(frozen=True, eq=False)
class ClaimFreeGroups(Rows):
    """A row for each group of policies without claims that the fits cannot tell apart."""

    segment: Ints = field(default_factory=partial(np.zeros, 0, np.int64))
    rated_exposure: Floats = field(default_factory=partial(np.zeros, 0))
    past_tariff: Floats = field(default_factory=partial(np.zeros, 0))
    policies: Ints = field(default_factory=partial(np.zeros, 0, np.int64))


@dataclass(frozen=True, eq=False)
class Amounts(Rows):
    """A row for each known cost. Months are numbered from January of year 0."""

    amount: Floats
    unit: NarrowInts  # its policy's index in `Policies`, or -1
    segment: NarrowInts
    first_month: NarrowInts
    last_month: NarrowInts
    claims: Ints  # the number of claims that the amount is the total of
    listed: Flags  # from a claims file, and not from the claim_cost of cover

    def limited(self, limit: float | None) -> Floats:
        return np.minimum(self.amount, self.claims * (limit or np.inf))

    def where(self, chosen: Flags | Ints) -> Self:
        if chosen.dtype == np.bool_ and chosen.all():  # a large book has no memory for a copy
            return self
        return super().where(chosen)


@dataclass(frozen=True, eq=False)
class SeverityMix(Rows):
    """The severity relativity of each known cost, with its policy, period number and claims."""

    unit: Ints
    period: Ints
    claims: Floats
    relativity: Floats

    @property
    def mean(self) -> float:
        return float(np.average(self.relativity, weights=self.claims)) if self.unit.size else 1.0

    def by_period(self, numbers: Ints) -> Floats:
        """The mean relativity in each period. One without known costs has the mean of all."""
        own = self.where(np.isin(self.period, numbers))
        place = np.searchsorted(numbers, own.period)
        claims = np.bincount(place, own.claims, numbers.size)
        totals = np.bincount(place, own.claims * own.relativity, numbers.size)
        return np.divide(totals, claims, out=np.full(numbers.size, self.mean), where=claims > 0)


@dataclass(frozen=True, eq=False)
class Book:
    """The policies, amounts and counts of a portfolio, which are all that the fits see of it.

    Each policy that ever had cover is in `policies` or, to save memory, counted in `claim_free`.
    """

    segments: tuple[str, ...]  # the whole book comes first
    policies: Policies
    amounts: Amounts  # of single claims
    totals: Amounts  # of several claims each: they count in the mean claim, and are no size
    series: Mapping[str, Series]  # the portfolio's counts, for each segment that has them
    experience: Series | None  # the policies' claims and exposure, an unfinished period included
    severity_mix: SeverityMix | None = None  # where there is a severity tariff
    unowned_claims: int = 0  # the claims that no policy accounts for
    claim_free: ClaimFreeGroups = field(default_factory=ClaimFreeGroups)

    def policy_count(self, segment: str = WHOLE_BOOK) -> int:
        return int(self.members(segment).sum() + self.claim_free_of(segment).policies.sum())

    def claim_free_of(self, segment: str) -> ClaimFreeGroups:
        return self.claim_free.where(self._within(self.claim_free.segment, segment))

    def members(self, segment: str) -> Flags:
        """Marks the policies of a segment."""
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
        """Marks the policies of a segment that have experience."""
        return self.members(segment) & (self.policies.rated_exposure > 0)

    def _within(self, codes: NarrowInts, segment: str) -> Flags:
        if segment == WHOLE_BOOK:
            return np.ones(codes.size, dtype=np.bool_)
        return codes == self.segments.index(segment)


@dataclass(frozen=True, eq=False)
class Sample:
    """The data that one segment's fits and tests rest on."""

    segment: str
    claimants: Histories  # the policies with claims
    claim_free_exposure: Floats  # the distinct rated exposures of the other policies
    claim_free_policies: Ints  # the number of policies with each of them
    amounts: Floats  # sorted, whether or not they are linked to a policy
    series: Series | None
    periods: Histories | None  # the series with its amounts, where they fit into it
    limit: float | None
    bulk_claims: int = 0  # the claims of which only a total cost is known
    bulk_cost: float = 0.0  # that total, limited
    claim_free_tariff: Floats | None = None  # only where credibility is to be fitted by tariff

    @classmethod
    def of(
        cls, book: Book, segment: str, limit: float | None, *, by_tariff: bool = False
    ) -> "Sample":
        fitted, has_claims = book.fitted(segment), book.policies.claim_count > 0
        single, groups = book.policies.where(fitted & ~has_claims), book.claim_free_of(segment)
        exposure = np.append(single.rated_exposure, groups.rated_exposure)
        covered = exposure > 0
        sizes = np.append(np.ones(single.segment.size), groups.policies)[covered]
        tariff = np.append(single.past_tariff, groups.past_tariff)[covered]
        tariffs = np.append(tariff, book.policies.past_tariff[fitted])
        by_tariff = bool(by_tariff and tariffs.size and np.ptp(np.log(tariffs)) > _LEAST_SPREAD)
        # Complex numbers sort as pairs do, so policies are grouped by exposure and tariff at once.
        keys = exposure[covered] + 1j * tariff if by_tariff else exposure[covered]
        distinct, group = np.unique(keys, return_inverse=True)
        amounts, series = book.amounts_of(segment), book.series.get(segment)
        totals = book.totals_of(segment)
        return cls(
            segment=segment,
            claimants=book.histories(fitted & has_claims),
            claim_free_exposure=distinct.real.copy(),
            claim_free_policies=np.bincount(group, sizes, distinct.size).astype(np.int64),
            amounts=np.sort(amounts.amount),
            series=series,
            periods=_period_histories(series, amounts) if series else None,
            limit=limit,
            bulk_claims=int(totals.claims.sum()),
            bulk_cost=float(totals.limited(limit).sum()),
            claim_free_tariff=distinct.imag.copy() if by_tariff else None,
        )

    @property
    def claims(self) -> int:
        return int(self.claimants.counts.sum())

    def mean_claim(self, *, with_totals: bool = True) -> float:
        """The observed mean limited claim, whether or not the amounts are linked to policies."""
        known = censor(self.amounts, self.limit)[0]
        if not (with_totals and self.bulk_claims):
            return float(known.mean())
        return float(known.sum() + self.bulk_cost) / (known.size + self.bulk_claims)

    def cells(self) -> tuple[Histories, Floats]:
        """The distinct histories, claimants first, and how many policies have each."""
        claimants, tariff = self.claimants, None
        if self.claim_free_tariff is not None and claimants.tariff is not None:
            tariff = np.append(claimants.tariff, self.claim_free_tariff)
        cells = Histories(
            np.concatenate(
                [claimants.counts, np.zeros(self.claim_free_exposure.size)], dtype=np.float64
            ),
            np.append(claimants.exposure, self.claim_free_exposure),
            claimants.amounts,
            claimants.units,
            tariff,
        )
        once = np.ones(claimants.counts.size)
        return cells, np.concatenate([once, self.claim_free_policies], dtype=np.float64)


def _period_histories(series: Series, amounts: Amounts) -> Histories | None:
    """The periods as units with their amounts. None if one has more amounts than claims."""
    number = amounts.first_month // series.months
    inside = (number == amounts.last_month // series.months) & np.isin(number, series.numbers)
    units = np.searchsorted(series.numbers, number[inside])
    if not inside.any() or (np.bincount(units, minlength=series.claims.size) > series.claims).any():
        return None
    return Histories(series.claims, series.relative_exposure, amounts.amount[inside], units)
