"""What each type of claim will have cost once it is settled, below its cap and above it."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, Rows, totals
from ..projection.development import Valuations
from ..projection.tail import Tail

CAP_QUANTILE = 0.98  # a claim above this quantile of its type is large
_LEAST_REPORTED = 0.05  # so that a period that has hardly begun cannot outweigh the others


@dataclass(frozen=True, eq=False)
class SizedClaims(Rows):
    """A row for each known amount and risk class. Several claims may share a mean `amount`."""

    risk_class: Ints
    period: Ints
    claim_type: Ints
    claims: Floats
    amount: Floats


@dataclass(frozen=True)
class TypeCost:
    """One type's ultimate `claims`, their cost up to the `cap`, and their `excess` over it."""

    claims: float
    cap: float
    capped: float
    excess: float

    @property
    def cost(self) -> float:
        return self.capped + self.excess


def developed_cost(own: SizedClaims, valuations: Valuations, limit: float | None) -> TypeCost:
    """Develops one type's claims by their own triangles, since injuries come late and then grow.

    Periods are pooled before they are developed, so a young large claim is not multiplied up.
    """
    counts = valuations.develop(valuations.sized)
    claims = totals(own.period, own.claims, counts.shares.size)
    claims /= np.maximum(counts.shares, _LEAST_REPORTED)

    def ultimate(cap: float) -> float:
        development = valuations.develop_cost(cap, (), counts)
        known = own.claims @ np.minimum(own.amount, cap)
        tail = Tail.fit(development.links).factor if development.links else 1.0
        return float(known * tail / np.average(development.shares, weights=claims))

    limit = limit or np.inf
    cap = min(float(np.quantile(own.amount, CAP_QUANTILE)), limit)
    capped = ultimate(cap)
    excess = max(ultimate(limit) - capped, 0.0) if cap < min(own.amount.max(), limit) else 0.0
    return TypeCost(float(claims.sum()), cap, capped, excess)
