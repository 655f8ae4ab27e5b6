"""A penalised GLM with a log link, in which each row has one line in each table.

A penalty is counted in claims: a ridge of 4 weighs as much as four claims at the average rate.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, combinations, pairwise
from typing import Literal, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import ThreadpoolController

from ..arrays import Floats, Ints
from ..errors import PremiaError
from .factors import Bands, Levels
from .monotone import bounded_step, floor, rises
from .tables import Relativities, Table, size_of

THREAD_POOLS = ThreadpoolController()  # made once, since it searches all loaded libraries

WIDE = 500  # a table with more lines is never put in a dense matrix
_MAX_ITERATIONS = 200
_LAST_STEP = 1e-7  # convergence is quadratic, so such a step leaves an error of rounding alone

LIGHTEST = 1.0  # keeps a level without claims above zero
_HEAVIEST = 300.0  # times all claims; beyond it, rounding would show in the fit
_FEW_CLAIMS = 30.0  # with fewer, the lightest ridge rises: REML would fit a lone claim's class
_START = 4.0
_ROUNDS = 30
_FLAT = 0.05  # a table with fewer degrees of freedom than this is all 1


@dataclass(frozen=True, eq=False)
class Term:
    """A table in the making: each row's line, and a normal prior on the lines' log relativities.

    The prior's precision is `fixed` + Σ weight × shape. A `flat` term is left out of the fit,
    and one that is `held` enters it as an offset. restrictions.py sets the fields after `flat`.
    """

    axes: tuple[Levels, ...]
    lines: Ints
    fixed: sparse.csr_array
    shapes: tuple[sparse.csr_array, ...] = ()
    weights: tuple[float, ...] = ()
    flat: bool = False
    given: Floats | None = None  # the user's relativities, with NaN for the lines left to the fit
    held: Floats | None = None  # every line's relativity
    shared: Ints | None = None  # for each line, the line whose effect it takes
    directions: tuple[int, ...] = ()  # as in monotone.py

    @property
    def is_fitted(self) -> bool:
        return not self.flat and self.held is None

    @property
    def fitted_lines(self) -> Ints:
        """The line whose effect each row takes."""
        return self.lines if self.shared is None else self.shared[self.lines]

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
    """A model in which each row's mean `response` is exp(intercept + its effect in each term)."""

    family: Literal["poisson", "gamma"]
    terms: tuple[Term, ...]
    response: Floats
    weights: Floats
    intercept: float = 0.0
    effects: tuple[Floats, ...] = ()  # of the first terms; the others start from 0

    @property
    def all_effects(self) -> list[Floats]:
        found = [*self.effects, *(np.zeros(term.size) for term in self.terms[len(self.effects) :])]
        both = zip(self.terms, found, strict=True)
        return [effect if term.held is None else np.log(term.held) for term, effect in both]

    @property
    def mean(self) -> Floats:
        linear = np.full(self.response.size, self.intercept)
        for term, effect in zip(self.terms, self.all_effects, strict=True):
            linear += effect[term.lines]
        return np.exp(linear)

    def fitted(self) -> Self:
        """The model at the maximum of its penalised likelihood, found from the present effects."""
        used = [at for at, term in enumerate(self.terms) if term.is_fitted]
        intercept = Term((), np.zeros(self.response.size, np.int64), sparse.csr_array((1, 1)))
        terms = [intercept, *(replace(t, lines=t.fitted_lines) for t in self.terms if t.is_fitted)]
        effects = self.all_effects
        start = np.concatenate([[self.intercept], *(effects[at] for at in used)])
        offset = sum(np.log(t.held)[t.lines] for t in self.terms if t.held is not None)
        # On busy cores threads wait for each other, and their sums vary in the last digit.
        with THREAD_POOLS.limit(limits=1):
            found = self._maximum(terms, start, offset)
        effects = [np.zeros(term.size) for term in self.terms]
        for at, block in zip(used, blocks_of(terms)[1:], strict=True):
            term = self.terms[at]
            effect = floor(found[block], term.axes, term.directions)  # in order to the last digit
            effects[at] = effect if term.shared is None else effect[term.shared]
        return replace(self, intercept=float(found[0]), effects=tuple(effects))

    def relativities(self, weights: Floats) -> Relativities:
        """The tables, with a mean of 1 over rows of these weights."""
        tables = []
        for term, effect in zip(self.terms, self.all_effects, strict=True):
            multipliers = np.exp(effect) if term.held is None else term.held
            # A pair's table corrects the others, so its 1 stays 1.
            if len(term.axes) == 1 and term.held is None:
                multipliers = multipliers / np.average(multipliers[term.lines], weights=weights)
            tables.append(Table(term.axes, multipliers, fixed=term.given))
        product = Relativities(tuple(tables)).at([t.lines for t in self.terms], weights.size)
        return Relativities(tuple(tables), float(1 / np.average(product, weights=weights)))

    def _maximum(self, terms: Sequence[Term], effects: Floats, offset: Floats | float) -> Floats:
        """Newton's method. A step that would move a row's log mean by m is cut to log(1 + m).

        A row's curvature grows at most by the exponential of its move, so the cut step always
        gains. No likelihoods are compared, and so their rounding cannot stop the search early.
        """
        design = _indicators(terms)
        penalty = sparse.csr_array(sparse.block_diag([term.penalty for term in terms]))
        ordered = sparse.csr_array(sparse.block_diag([rises(t.axes, t.directions) for t in terms]))
        for _ in range(_MAX_ITERATIONS):
            mean = np.exp(design @ effects + offset)
            slope, bend = self.weights * (self.response - mean), self.weights * mean
            if self.family == "gamma":
                slope, bend = slope / mean, self.weights * self.response / mean
            score = design.T @ slope - penalty @ effects
            if ordered.nnz:
                hessian = design.T @ sparse.diags_array(bend) @ design + penalty
                step = bounded_step(hessian, score, ordered, effects)
            else:
                step = _newton_step(terms, design, penalty, bend, score)
            move = np.abs(design @ step).max()
            if move < _LAST_STEP:
                return effects + step
            effects = effects + step * np.log1p(move) / move
        raise PremiaError(
            "The tariff did not converge. Merge rare categories, shorten model.rating_factors, or "
            "raise model.tariff_penalty."
        )


def ridge(axes: tuple[Levels, ...], lines: Ints, claims: float | None) -> Term:
    """A table whose lines are drawn towards 1 by so many claims, or by a number to be chosen."""
    identity = sparse.csr_array(sparse.eye_array(size_of(axes)))
    if claims is None:
        return Term(axes, lines, 0 * identity, (identity,), (_START,))
    return Term(axes, lines, claims * identity)


def main_effect(
    levels: Levels, lines: Ints, weights: Floats, claims: float | None, gaps: Floats | None = None
) -> Term:
    """A factor's own table. Categories have a ridge of `claims`, or one that is yet to be chosen.

    Bands are penalised for steps between neighbours, and for changes in those steps. The first
    penalty draws the curve towards a constant and the second towards a line. `gaps` are the
    distances between neighbours, where they are not all 1.
    """
    size = len(levels.labels)
    if not isinstance(levels, Bands):
        return ridge((levels,), lines, claims)
    bands, apart = np.split(np.eye(size), [levels.count])
    gap = (np.ones(levels.count - 1) if gaps is None else gaps)[:, None]
    slopes = np.diff(bands, axis=0) / gap
    bends = np.diff(slopes, axis=0) / np.sqrt((gap[:-1] + gap[1:]) / 2)
    rows = [slopes * np.sqrt(gap), bends, apart]
    shapes = tuple(sparse.csr_array(each.T @ each) for each in rows if len(each))
    # Differences leave the curve's height open. Its mean is 0, and codes and blanks shrink to that.
    share = (np.bincount(lines, weights, size) + 1e-6)[: levels.count] @ bands
    height = 100 * np.outer(share, share) / share.sum() ** 2
    return Term((levels,), lines, sparse.csr_array(height), shapes, (100.0,) * len(shapes))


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


def _newton_step(
    terms: Sequence[Term],
    design: sparse.csr_array,
    penalty: sparse.csr_array,
    bend: Floats,
    score: Floats,
) -> Floats:
    """Solves (X'WX + P) step = score by conjugate gradients, so memory is linear in the lines.

    The preconditioner is exact for the narrow tables together, and diagonal for the wide ones.
    """
    is_narrow = np.concatenate([np.full(term.size, term.size <= WIDE) for term in terms])
    diagonal = design.T @ bend + penalty.diagonal()
    block = cross_totals([term for term in terms if term.size <= WIDE], bend)
    block += penalty[is_narrow][:, is_narrow].toarray()
    # Rounding can lose a light penalty, which is all that tells aliased tables apart.
    factor = linalg.cho_factor(block + np.diag(1e-12 * diagonal[is_narrow]))

    def roughly_solved(residual: Floats) -> Floats:
        step = residual / diagonal
        step[is_narrow] = linalg.cho_solve(factor, residual[is_narrow])
        return step

    def curvature(step: Floats) -> Floats:
        return design.T @ (bend * (design @ step)) + penalty @ step

    hessian, inverse = (LinearOperator(penalty.shape, f) for f in (curvature, roughly_solved))  # pyright: ignore[reportCallIssue]
    return cg(hessian, score, rtol=1e-8, M=inverse)[0]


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


def _indicators(terms: Sequence[Term]) -> sparse.csr_array:
    """A row for each class and a column for each line; the penalty needs no base level."""
    starts = np.cumsum([0, *(term.size for term in terms)], dtype=np.int32)
    columns = np.column_stack([term.lines for term in terms]).astype(np.int32) + starts[:-1]
    rows = np.arange(0, columns.size + 1, len(terms))
    shape = len(columns), starts[-1]
    return sparse.csr_array((np.ones(columns.size), columns.ravel(), rows), shape=shape)


# How far each table is shrunk, chosen by restricted maximum likelihood (REML)


def with_chosen_penalties(glm: Glm, dispersion: float) -> Glm:
    """Choose penalties from a first fit, whose likelihood is taken as quadratic near its maximum.

    `dispersion` is how many times more the rows vary than the family says.
    """
    mean = glm.mean
    information = glm.weights * (mean if glm.family == "poisson" else 1.0)
    residual = glm.response / mean - 1
    terms, effects = list(glm.terms), glm.all_effects
    narrow = [at for at, term in enumerate(terms) if term.size <= WIDE and term.held is None]
    for at, term in enumerate(terms):
        if term.size > WIDE and term.held is None and term.shapes:
            terms[at] = _wide_penalty(term, effects[at], information, residual, dispersion)
    working = residual + sum(effects[at][terms[at].lines] for at in narrow)
    with THREAD_POOLS.limit(limits=1):
        chosen = _narrow_penalties([terms[at] for at in narrow], information, working, dispersion)
    for at, term in zip(narrow, chosen, strict=True):
        terms[at] = term
    return replace(glm, terms=tuple(terms))


def _narrow_penalties(
    terms: list[Term], information: Floats, working: Floats, dispersion: float
) -> list[Term]:
    """The Fellner–Schall iteration (Wood and Fasiolo, 2017). With precision S = Σ λ S_j,

    λ ← λ × dispersion × (tr S⁻¹ S_j − tr (H + S)⁻¹ S_j) / β' S_j β
    """
    if not any(term.shapes for term in terms):
        return terms
    hessian, target = _normal_equations(terms, information, working)
    terms, freedom, blocks = list(terms), np.zeros(len(terms)), blocks_of(terms)
    # Dense, since sparse sums of such small matrices take longer than their inverses.
    shapes = {
        at: np.array([s.toarray() for s in t.shapes]) for at, t in enumerate(terms) if t.shapes
    }
    bounds = {at: _bounds(terms[at], information.sum(), dispersion) for at in shapes}
    fixed = np.asarray(linalg.block_diag(*(term.fixed.toarray() for term in terms)))
    for _ in range(_ROUNDS):
        precision = fixed.copy()
        for at, own in shapes.items():
            precision[blocks[at], blocks[at]] += np.tensordot(terms[at].weights, own, 1)
        covariance = linalg.inv(hessian + precision)
        effects = covariance @ target
        for at, own in shapes.items():
            term, block = terms[at], blocks[at]
            penalty, effect = precision[block, block], effects[block]
            learnt = np.linalg.inv(penalty) - covariance[block, block]
            freedom[at], expected = (learnt * penalty).sum(), dispersion * np.tensordot(own, learnt)
            weights = list(map(_next_weight, term.weights, expected, own @ effect @ effect))
            terms[at] = replace(term, weights=tuple(np.clip(weights, *bounds[at]).tolist()))
    return [_with_rounded_weights(term, own) for term, own in zip(terms, freedom, strict=True)]


def _normal_equations(
    terms: list[Term], information: Floats, working: Floats
) -> tuple[Floats, Floats]:
    """X'WX and X'Wz, with the intercept eliminated."""
    hessian = cross_totals(terms, information)
    totals = hessian.diagonal()
    centred = information * (working - np.average(working, weights=information))
    target = np.concatenate([term.total(centred) for term in terms])
    return hessian - np.outer(totals, totals) / information.sum(), target


def _wide_penalty(
    term: Term, effect: Floats, information: Floats, residual: Floats, dispersion: float
) -> Term:
    """The same iteration for a wide table's ridge, with the other tables taken as known."""
    totals, [weight] = term.total(information), term.weights
    target = totals * effect + term.total(information * residual)
    [lightest], heaviest = _bounds(term, totals.sum(), dispersion)
    for _ in range(_ROUNDS):
        effect, learnt = target / (totals + weight), (1 / weight - 1 / (totals + weight)).sum()
        weight = _next_weight(weight, dispersion * learnt, effect @ effect)
        weight = float(np.clip(weight, lightest, heaviest))
    return _with_rounded_weights(
        replace(term, weights=(weight,)), (totals / (totals + weight)).sum()
    )


def _bounds(term: Term, claims: float, dispersion: float) -> tuple[Floats, float]:
    """Each shape's lightest weight, and the heaviest.

    A curve's steps add up, so the more lines a shape links, the more claims it needs.
    """
    links = np.array([1 + sparse.triu(shape, 1).nnz for shape in term.shapes])
    lightest = np.maximum(LIGHTEST, links * _FEW_CLAIMS * dispersion / claims)
    return lightest, _HEAVIEST * max(claims, _FEW_CLAIMS)


def _next_weight(weight: float, expected: float, found: Floats | float) -> float:
    """One step of the iteration. Where the data say nothing, the weight grows."""
    ratio = (max(expected, 0.0) + 1e-9 / weight) / (max(float(found), 0.0) + 1e-10 / weight)
    return weight * min(ratio, 10.0)


def _with_rounded_weights(term: Term, freedom: float) -> Term:
    """The term with its weights on a coarse grid, so that a refit elsewhere finds the very same."""
    weights = 2 ** (np.round(2 * np.log2(term.weights)) / 2)
    is_flat = bool(term.shapes and freedom < _FLAT)
    return replace(term, weights=tuple(weights.tolist()), flat=is_flat)
