"""What the gates need to know of all premiums, as figures that add up across shards."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..arrays import Floats

_MEASURES: tuple[str, ...] = ("premium", "frequency")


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
class PremiumTotals:
    policies: int = 0
    unusable: int = 0  # premiums that are not finite and positive
    largest_relativity: float = 0.0
    total: Mapping[str, float] = field(default_factory=lambda: dict.fromkeys(_MEASURES, 0.0))
    renewing: Mapping[str, Renewing] = field(
        default_factory=lambda: dict.fromkeys(_MEASURES, Renewing())
    )

    @classmethod
    def of(cls, premia: Mapping[str, Floats], before: Mapping[str, Floats]) -> Self:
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
        )

    def __add__(self, other: Self) -> "PremiumTotals":
        return PremiumTotals(
            self.policies + other.policies,
            self.unusable + other.unusable,
            max(self.largest_relativity, other.largest_relativity),
            {measure: self.total[measure] + other.total[measure] for measure in _MEASURES},
            {measure: self.renewing[measure] + other.renewing[measure] for measure in _MEASURES},
        )
