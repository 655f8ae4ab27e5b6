"""The joint E step for one block of units, small enough to bound the memory that it takes."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats
from ..model.quadrature import ShareIntegrals
from ..model.sizes import censor
from ..model.split import Split
from ..model.urn import Rounds, split_by_urn
from .claimants import Claimants
from .count_model import CountModel, count_sums
from .likelihood import CHUNK, Space, weigh
from .size_model import size_sums, size_terms
from .tallies import Grid, tally

_LONG_UNITS = 256
# The urn keeps a triangle of states for each unit.
_MOST_STATES = 2**18


@dataclass(frozen=True, eq=False)
class ShortBlock:
    """Units with few amounts, which are laid out in rounds."""

    counts: CountModel
    rounds: Rounds
    amounts: Floats
    exact: Floats

    @classmethod
    def of(cls, space: Space, units: Claimants, limit: float) -> Self:
        widths = len(units) - np.cumsum(np.bincount(units.known))[:-1]
        claims = np.concatenate([units.first[:width] + j for j, width in enumerate(widths)])
        rounds = Rounds(np.arange(len(units)), claims, widths)
        return cls(
            CountModel.of(space, [units.cells]), rounds, *censor(units.amounts[claims], limit)
        )

    def expect(self, natural: Floats) -> list[Floats]:
        """The log-likelihood, the `CountSums` and the `SizeSums`."""
        terms = size_terms(natural[4:], self.amounts, self.exact)
        alpha1, alpha2 = np.exp(natural[:2])
        split, chance = split_by_urn(alpha1, alpha2, terms.log_f, terms.log_g, self.rounds)
        sums, active = _expect_counts(self.counts, natural, self.rounds.total(terms.log_f), split)
        second = self.rounds.spread(active) * chance
        first = np.maximum(self.rounds.spread(self.counts.weights) - second, 0)
        return [*sums, *size_sums(terms, first, second)]


@dataclass(frozen=True, eq=False)
class LongBlock:
    """Units with many amounts, which are tallied on a grid."""

    counts: CountModel
    amounts: Floats
    exact: Floats
    tallies: Floats

    @classmethod
    def of(cls, space: Space, units: Claimants, limit: float, grid: Grid) -> Self:
        lists = [units.amounts_of(unit) for unit in range(len(units))]
        return cls(CountModel.of(space, [units.cells]), *tally(lists, limit, grid))

    def expect(self, natural: Floats) -> list[Floats]:
        """The log-likelihood, the `CountSums` and the `SizeSums`."""
        terms = size_terms(natural[4:], self.amounts, self.exact)
        points = zip(*np.exp(natural[:2, :, 0]), terms.log_f, terms.log_g, strict=True)
        integrals = [ShareIntegrals.of(a1, a2, f, g, self.tallies) for a1, a2, f, g in points]
        split = Split(*np.stack([integral.split for integral in integrals], axis=1))
        sums, active = _expect_counts(self.counts, natural, terms.log_f @ self.tallies.T, split)
        second = np.stack(list(map(ShareIntegrals.unforeseeable_claims, integrals, active)))
        return [*sums, *size_sums(terms, self.counts.weights @ self.tallies - second, second)]


def blocks_of(
    space: Space, units: Claimants, limit: float, grid: Grid, longest_short: int
) -> Iterator[ShortBlock | LongBlock]:
    long = int((units.known > longest_short).sum())
    for first in range(0, long, _LONG_UNITS):
        yield LongBlock.of(
            space, units.pick(slice(first, min(first + _LONG_UNITS, long))), limit, grid
        )
    first = long
    while first < len(units):
        size = min(CHUNK, _MOST_STATES // int(units.known[first]) ** 2)
        yield ShortBlock.of(space, units.pick(slice(first, first + size)), limit)
        first += size


def _expect_counts(
    counts: CountModel, natural: Floats, if_dormant: Floats, split: Split
) -> tuple[list[Floats], Floats]:
    """The log-likelihood and the `CountSums`, and each unit's weight in the active branch."""
    (terms,) = counts.terms(natural[:4])
    branches = terms.log_dormant + if_dormant, terms.log_active + split.log_density
    loglik, dormant, active = weigh(*branches, terms.weights)
    sums = count_sums(natural, terms, dormant, active)
    # The amounts move clusters of claims from one stream to the other.
    sums = sums._replace(
        clusters1=sums.clusters1 + np.vecdot(active, split.score1),
        clusters2=sums.clusters2 + np.vecdot(active, split.score2),
    )
    return [loglik, *sums], active
