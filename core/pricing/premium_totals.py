"""What the gates need to know of all premiums, as figures that add up across shards."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Floats, Ints

_MEASURES: tuple[str, ...] = ("premium", "frequency")
HIGH_RELATIVITY = 10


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
    policies: int = 0
    unusable: int = 0  # premiums that are not finite and positive
    largest_relativity: float = 0.0
    total: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(_MEASURES, 0.0))
    renewing: Mapping[str, Renewing] = field(
        default_factory=lambda: dict.fromkeys(_MEASURES, Renewing())
    )
    surcharges: Surcharges = Surcharges()

    @classmethod
    def of(
        cls, premia: Mapping[str, Floats], before: Mapping[str, Floats], surcharges: Surcharges
    ) -> Self:
        """`before` is NaN for a policy that the version in force did not charge."""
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
        )
