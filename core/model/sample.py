"""What the fits of one segment need: small enough to send to another machine, and without ids."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from .book import Amounts, Book
from .histories import Histories
from .series import Series
from .sizes import censor

_LEAST_SPREAD = 0.01  # of log tariffs; below it they cannot show how credibility varies


@dataclass(frozen=True, eq=False)
class Sample:
    segment: str
    claimants: Histories
    quiet_exposure: Floats  # policies without claims are alike but for their exposure
    quiet_policies: Ints
    amounts: Floats  # linked or not
    series: Series | None
    periods: Histories | None  # the series with its amounts, where they fit into it
    limit: float | None
    bulk_claims: int = 0  # those with only a total cost,
    bulk_cost: float = 0.0  # and that cost, limited
    quiet_tariff: Floats | None = None  # only where credibility is to be fitted by tariff

    @classmethod
    def of(
        cls, book: Book, segment: str, limit: float | None, *, by_tariff: bool = False
    ) -> "Sample":
        fitted, has_claims = book.fitted(segment), book.policies.claim_count > 0
        single, groups = book.policies.where(fitted & ~has_claims), book.quiet_of(segment)
        quiet = np.append(single.rated_exposure, groups.rated_exposure)
        sizes = np.append(np.ones(single.segment.size), groups.policies)[quiet > 0]
        tariff, quiet = (
            np.append(single.past_tariff, groups.past_tariff)[quiet > 0],
            quiet[quiet > 0],
        )
        tariffs = np.append(tariff, book.policies.past_tariff[fitted])
        by_tariff = bool(by_tariff and tariffs.size and np.ptp(np.log(tariffs)) > _LEAST_SPREAD)
        if by_tariff:
            quiet = quiet + 1j * tariff  # complex numbers sort as pairs do
        quiet, group = np.unique(quiet, return_inverse=True)
        policies = np.bincount(group, sizes, quiet.size).astype(np.int64)
        amounts, series = book.amounts_of(segment), book.series.get(segment)
        totals = book.totals_of(segment)
        return cls(
            segment=segment,
            claimants=book.histories(fitted & has_claims),
            quiet_exposure=quiet.real.copy(),
            quiet_policies=policies,
            amounts=np.sort(amounts.amount),
            series=series,
            periods=_period_histories(series, amounts) if series else None,
            limit=limit,
            bulk_claims=int(totals.claims.sum()),
            bulk_cost=float(totals.limited(limit).sum()),
            quiet_tariff=quiet.imag.copy() if by_tariff else None,
        )

    @property
    def claims(self) -> int:
        return int(self.claimants.counts.sum())

    def mean_claim(self, *, with_totals: bool = True) -> float:
        """Observed and limited, whether or not the amounts are linked to policies."""
        known = censor(self.amounts, self.limit)[0]
        if not (with_totals and self.bulk_claims):
            return float(known.mean())
        return float(known.sum() + self.bulk_cost) / (known.size + self.bulk_claims)

    def cells(self) -> tuple[Histories, Floats]:
        """The distinct histories, claimants first, and how many policies have each."""
        claimants, tariff = self.claimants, None
        if self.quiet_tariff is not None and claimants.tariff is not None:
            tariff = np.append(claimants.tariff, self.quiet_tariff)
        cells = Histories(
            np.concatenate(
                [claimants.counts, np.zeros(self.quiet_exposure.size)], dtype=np.float64
            ),
            np.append(claimants.exposure, self.quiet_exposure),
            claimants.amounts,
            claimants.units,
            tariff,
        )
        once = np.ones(claimants.counts.size)
        return cells, np.concatenate([once, self.quiet_policies], dtype=np.float64)


def _period_histories(series: Series, amounts: Amounts) -> Histories | None:
    number = amounts.first_month // series.months
    inside = (number == amounts.last_month // series.months) & np.isin(number, series.numbers)
    units = np.searchsorted(series.numbers, number[inside])
    if not inside.any() or (np.bincount(units, minlength=series.claims.size) > series.claims).any():
        return None
    return Histories(series.claims, series.relative_exposure, amounts.amount[inside], units)
