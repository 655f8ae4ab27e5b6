"""A penalised GLM with a log link, in which each row has one line in each table."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, combinations, pairwise
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from ..arrays import Floats, Ints
from ..errors import PremiaError
from .factors import Levels
from .tables import Relativities, Table, size_of

_MAX_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class Term:
    """A table in the making: each row's line, and a normal prior on the lines' log relativities.

    The prior's precision is `fixed` + Σ weight × shape. A `flat` term is left out of the fit.
    """

    axes: tuple[Levels, ...]
    lines: Ints
    fixed: sparse.csr_array
    shapes: tuple[sparse.csr_array, ...] = ()
    weights: tuple[float, ...] = ()
    flat: bool = False

    @property
    def size(self) -> int:
        return size_of(self.axes)

    @property
    def penalty(self) -> sparse.csr_array:
        return sum((w * s for w, s in zip(self.weights, self.shapes, strict=True)), self.fixed)

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.lines, values, self.size).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Glm:
    """Each row's mean `response` is exp(intercept + its effect in each term)."""

    family: Literal["poisson", "gamma"]
    terms: tuple[Term, ...]
    response: Floats
    weights: Floats
    intercept: float = 0.0
    effects: tuple[Floats, ...] = ()  # of the first terms; the others start from 0

    @property
    def all_effects(self) -> list[Floats]:
        return [*self.effects, *(np.zeros(term.size) for term in self.terms[len(self.effects) :])]

    @property
    def mean(self) -> Floats:
        linear = np.full(self.response.size, self.intercept)
        for term, effect in zip(self.terms, self.effects, strict=False):
            linear += effect[term.lines]
        return np.exp(linear)

    def fitted(self) -> Self:
        """At the maximum of the penalised likelihood, found from the present effects."""
        used = [at for at, term in enumerate(self.terms) if not term.flat]
        effects = [np.zeros(term.size) for term in self.terms]
        if not used or np.allclose(self.response, 1, rtol=1e-12, atol=0):
            mean = np.average(self.response, weights=self.weights)
            return replace(self, intercept=float(np.log(mean)), effects=tuple(effects))
        start = [[self.intercept], *(self.all_effects[at] for at in used)]
        terms = [self.terms[at] for at in used]
        intercept, found = self._solve(terms, np.concatenate(start) if self.effects else None)
        for at, block in zip(used, blocks_of(terms), strict=True):
            effects[at] = found[block]
        return replace(self, intercept=intercept, effects=tuple(effects))

    def relativities(self, weights: Floats) -> Relativities:
        """The tables, with a mean of 1 over rows of these weights."""
        tables = []
        for term, effect in zip(self.terms, self.all_effects, strict=True):
            multipliers = np.exp(effect)
            if len(term.axes) == 1:  # a pair's table corrects the others, so its 1 stays 1
                multipliers = multipliers / np.average(multipliers[term.lines], weights=weights)
            tables.append(Table(term.axes, multipliers))
        product = Relativities(tuple(tables)).at([t.lines for t in self.terms], weights.size)
        return Relativities(tuple(tables), float(1 / np.average(product, weights=weights)))

    def _solve(self, terms: Sequence[Term], start: Floats | None) -> tuple[float, Floats]:
        # glum takes seconds to import, and most books have no rating factors.
        from glum import GeneralizedLinearRegressor

        penalty = sparse.block_diag([term.penalty for term in terms], format="csc")
        unit = penalty.diagonal().min()
        model = GeneralizedLinearRegressor(
            family=self.family,
            link="log",
            alpha=unit / self.weights.sum(),  # glum divides the deviance by the total weight
            l1_ratio=0,
            P2=sparse.csc_matrix(penalty / unit),
            solver="irls-ls",
            gradient_tol=1e-12,
            step_size_tol=1e-11,
            max_iter=_MAX_ITERATIONS,
            start_params=start,
        )
        # On busy cores glum's threads wait for each other, and their sums vary in the last digit.
        with threadpool_limits(1), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Line search failed")  # _polished finishes the job
            model.fit(_indicators(terms), self.response, sample_weight=self.weights)
        if model.n_iter_ >= _MAX_ITERATIONS:
            raise PremiaError(
                "The tariff did not converge. Merge rare categories, or shorten "
                "model.rating_factors."
            )
        with threadpool_limits(1):
            return self._polished(terms, penalty, float(model.intercept_), model.coef_)

    def _polished(
        self, terms: Sequence[Term], penalty: Any, intercept: float, effects: Floats
    ) -> tuple[float, Floats]:
        """Under a heavy penalty, rounding stops glum's line search some 1e-7 from the maximum.

        A refit must agree to 1e-9, and a full Newton step from there is safe and gives that.
        """
        for _ in range(2):
            parts = (effects[at][t.lines] for t, at in zip(terms, blocks_of(terms), strict=True))
            mean = np.exp(sum(parts, intercept))
            slope = self.weights * (self.response - mean)
            bend = self.weights * mean
            if self.family == "gamma":
                slope, bend = slope / mean, self.weights * self.response / mean
            score = np.concatenate([term.total(slope) for term in terms]) - penalty @ effects
            if max(np.abs(score).max(), abs(slope.sum())) < 2e-12 * self.weights.sum():
                break
            cross = cross_totals(terms, bend)
            totals = cross.diagonal()[None]
            hessian = np.block([[bend.sum(), totals], [totals.T, cross + penalty.toarray()]])
            step = np.linalg.solve(hessian, np.append(slope.sum(), score))
            intercept, effects = intercept + float(step[0]), effects + step[1:]
        return intercept, effects


def blocks_of(terms: Sequence[Term]) -> list[slice]:
    """Where each term's lines lie among those of all."""
    return [slice(*ends) for ends in pairwise(accumulate((t.size for t in terms), initial=0))]


def cross_totals(terms: Sequence[Term], weights: Floats) -> Floats:
    """X'WX: the weight of the rows that each two lines share."""
    totals = np.diag(np.concatenate([term.total(weights) for term in terms]))
    placed = zip(terms, blocks_of(terms), strict=True)
    for (one, rows), (other, columns) in combinations(placed, 2):
        cells = np.bincount(one.lines * other.size + other.lines, weights, one.size * other.size)
        totals[rows, columns] = cells.reshape(one.size, other.size)
        totals[columns, rows] = totals[rows, columns].T
    return totals


def _indicators(terms: Sequence[Term]) -> sparse.csc_matrix:
    """A row for each class and a column for each line; the penalty needs no base level."""
    starts = np.cumsum([0, *(term.size for term in terms)], dtype=np.int32)
    columns = np.column_stack([term.lines for term in terms]).astype(np.int32) + starts[:-1]
    rows = np.arange(0, columns.size + 1, len(terms))
    shape = len(columns), starts[-1]
    by_row = sparse.csr_matrix((np.ones(columns.size), columns.ravel(), rows), shape=shape)
    return sparse.csc_matrix(by_row)


def pooled(columns: Sequence[Ints]) -> tuple[Ints, Ints]:
    """Each row's place among the distinct rows in order, and one row for each of those."""
    key = np.zeros(columns[0].size, np.int64)
    for column in columns:
        width = int(column.max(initial=0)) + 1
        if (int(key.max(initial=0)) + 1) * width > 2**62:
            key = np.unique(key, return_inverse=True)[1]
        key = key * width + column
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    return place, first
