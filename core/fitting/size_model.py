"""The size likelihood's E step, M step and derivatives.

A point is (ln mu, ln delta, ln delta/sigma, logit nu). The missing data are each claim's stream
and, for an unforeseeable claim, the gamma-distributed rate that makes its exponential a Lomax.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, log_expit

from ..arrays import Floats, Ints
from .cells import SizeCells
from .likelihood import (
    FAR,
    MOST_LOG_ODDS,
    TINY,
    Slopes,
    Space,
    chunks,
    missing_information,
    symmetric,
    weigh,
)

_BASIS = np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [0, 1, -1, 0], [0, 0, 0, 1]])
BEYOND_LIMIT = "beyond_limit"


def size_space(smallest: float, largest: float, *, censored: bool) -> Space:
    """The box for amounts in this range. Only censoring can put a stream's mean outside it."""
    far, slowest, fastest = np.log(FAR), -np.log(largest), -np.log(smallest)
    reach = far if censored else 1.0
    beyond = {(j, -1): BEYOND_LIMIT for j in range(3)} if censored else {}
    return Space(
        names=("mu", "delta", "sigma", "nu"),
        basis=_BASIS,
        lower=np.array([slowest - reach, -far, slowest - far, -MOST_LOG_ODDS]),
        upper=np.array([fastest + 1, far, fastest + far, MOST_LOG_ODDS]),
        faces={(1, 1): "exponential_tail", **beyond},
    )


class SizeSums(NamedTuple):
    """Expected sufficient statistics of the historical claims (1) and the unforeseeable (2).

    `span2` sums ln(1 + y/sigma), `share2` sums y/(sigma + y), and `exact` counts uncensored claims.
    """

    claims1: Floats
    exact1: Floats
    cost1: Floats
    claims2: Floats
    exact2: Floats
    span2: Floats
    share2: Floats
    exact_share2: Floats


class SizeTerms(NamedTuple):
    """A value for each point and amount."""

    log_f: Floats
    log_g: Floats
    amounts: Floats
    exact: Floats
    span: Floats
    share: Floats


@dataclass(frozen=True, eq=False)
class SizeModel:
    """`cells.weights` may have a row for each point."""

    space: Space
    cells: SizeCells

    def pick(self, rows: Ints) -> Self:
        if self.cells.weights.ndim == 1:
            return self
        return type(self)(self.space, self.cells._replace(weights=self.cells.weights[rows]))

    def expect(self, x: Floats) -> tuple[Floats, SizeSums]:
        totals = np.zeros((1 + len(SizeSums._fields), len(x)))
        for terms, loglik, first, second in self._weighed(self.space.natural(x)):
            totals += [loglik, *size_sums(terms, first, second)]
        return totals[0], SizeSums(*totals[1:])

    def maximise(self, x: Floats, sums: SizeSums) -> Floats:
        odds = np.log(sums.claims1 + TINY) - np.log(sums.claims2 + TINY)
        return self.space.point(np.column_stack([size_update(self.space.natural(x), sums), odds]))

    def slopes(self, x: Floats) -> Slopes:
        natural, totals = self.space.natural(x), np.zeros((1 + len(SizeSums._fields), len(x)))
        hessian = np.zeros((len(x), 4, 4))
        for terms, loglik, first, second in self._weighed(natural):
            sums = size_sums(terms, first, second)
            totals += [loglik, *sums]
            hessian += _hessian(natural, terms, first, second, sums)
        sums, odds = SizeSums(*totals[1:]), natural[3, :, 0]
        mixing = sums.claims1 * expit(-odds) - sums.claims2 * expit(odds)
        score = np.column_stack([size_score(natural, sums), mixing])
        return self.space.slopes(totals[0], score, hessian)

    def _weighed(self, natural: Floats) -> Iterator[tuple[SizeTerms, Floats, Floats, Floats]]:
        y, exact, weights = self.cells
        log_first, log_second = log_expit(natural[3]), log_expit(-natural[3])
        for chunk in chunks(y.size):
            terms = size_terms(natural, y[chunk], exact[chunk])
            branches = terms.log_f + log_first, terms.log_g + log_second
            yield terms, *weigh(*branches, weights[..., chunk])


def size_terms(natural: Floats, y: Floats, exact: Floats) -> SizeTerms:
    """`log_exponential` and `log_lomax`, with the pieces that their derivatives share."""
    mu, delta, sigma = np.exp(natural[:3])
    ratio = y / sigma
    span = np.log1p(ratio)
    log_f = exact * natural[0] - mu * y
    log_g = exact * ((natural[1] - natural[2]) - span) - delta * span
    return SizeTerms(log_f, log_g, y, exact, span, ratio / (1 + ratio))


def size_sums(terms: SizeTerms, first: Floats, second: Floats) -> SizeSums:
    """The statistics, given the weight of each amount in each stream."""
    exact_second = second * terms.exact
    return SizeSums(
        claims1=first.sum(axis=1),
        exact1=np.vecdot(first, terms.exact),
        cost1=np.vecdot(first, terms.amounts),
        claims2=second.sum(axis=1),
        exact2=exact_second.sum(axis=1),
        span2=np.vecdot(second, terms.span),
        share2=np.vecdot(second, terms.share),
        exact_share2=np.vecdot(exact_second, terms.share),
    )


def size_update(natural: Floats, sums: SizeSums) -> Floats:
    """Logarithms of mu, of delta given sigma, and of sigma given delta."""
    mu = np.maximum(sums.exact1, TINY) / np.maximum(sums.cost1, TINY)
    delta = (np.maximum(sums.exact2, TINY) / np.maximum(sums.span2, TINY)).clip(1 / FAR, FAR)
    pull = _sigma_score(delta, sums) / np.maximum(delta * sums.claims2, TINY)
    log_sigma = natural[2, :, 0] - np.log1p(np.maximum(-pull, -0.999))
    return np.stack([np.log(mu), np.log(delta), log_sigma], axis=1)


def size_score(natural: Floats, sums: SizeSums) -> Floats:
    """Slopes in ln mu, ln delta and ln sigma."""
    mu, delta = np.exp(natural[:2, :, 0])
    slopes = sums.exact1 - mu * sums.cost1, sums.exact2 - delta * sums.span2
    return np.stack([*slopes, _sigma_score(delta, sums)], axis=1)


def _sigma_score(delta: Floats, sums: SizeSums) -> Floats:
    return delta * sums.share2 + sums.exact_share2 - sums.exact2


def _hessian(
    natural: Floats, terms: SizeTerms, first: Floats, second: Floats, sums: SizeSums
) -> Floats:
    (mu, delta), odds = np.exp(natural[:2]), natural[3, :, 0]
    pull = (delta + terms.exact) * terms.share
    complete = {
        (0, 0): -mu[:, 0] * sums.cost1,
        (1, 1): -delta[:, 0] * sums.span2,
        (1, 2): delta[:, 0] * sums.share2,
        (2, 2): -np.vecdot(second, pull * (1 - terms.share)),
        (3, 3): -(sums.claims1 + sums.claims2) * expit(odds) * expit(-odds),
    }
    gaps = [mu * terms.amounts - terms.exact, terms.exact - delta * terms.span, pull - terms.exact]
    return symmetric(4, complete) + missing_information(gaps, first, second)
