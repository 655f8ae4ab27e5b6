"""How much policies differ beyond their tariff, from moments that add up across shards."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Ints
from ..exact_totals import ExactTotals
from .cover import BookCover, Cover, LineRating


@dataclass(frozen=True)
class Heterogeneity:
    claims: float = 0.0
    rate: float = 0.0  # claims a rated year
    squared_errors: float = 0.0  # of the policies' claims about that rate
    squared_expected: float = 0.0

    @classmethod
    def of(cls, book: BookCover, rating: LineRating) -> Self:
        def moments(cover: Cover) -> ExactTotals:
            exposure, claimed = cover.rated_exposure(rating), cover.claim_count > 0
            claims = cover.claim_count[claimed].astype(np.float64)
            both = claims * exposure[claimed]
            return ExactTotals.of_each(claims, claims**2, exposure, exposure**2, both)

        claims, claims_squared, exposure, squared, both = book.total(moments).values.tolist()
        if not (claims and exposure):
            return cls()
        rate = claims / exposure
        expected = rate**2 * squared
        return cls(claims, rate, claims_squared - 2 * rate * both + expected, expected)

    @property
    def dispersion(self) -> float:
        """How many times more policies' claims vary than Poisson counts would.

        A policy's hidden risk stays with it, so its claims say less about its class than as many
        claims of different policies. Without this, a large fleet would pass for a factor's effect.
        """
        return max(self.squared_errors / self.claims, 1.0) if self.claims else 1.0

    def posterior(self, claims: Ints, rated_exposure: Floats) -> Floats:
        """Each policy's relativity under one Gamma stream with the variance of these moments."""
        excess = max(self.squared_errors - self.claims, 0.0)
        variance = excess / self.squared_expected if self.squared_expected else 0.0
        return (1 + variance * claims) / (1 + variance * self.rate * rated_exposure)
