"""How far each table is shrunk, chosen by restricted maximum likelihood (REML).

A penalty is counted in claims: a ridge of 4 weighs as much as four claims at the average rate.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from ..arrays import Floats, Ints
from .factors import Bands, Levels
from .glm import WIDE, Glm, Term, blocks_of, cross_totals
from .tables import size_of

LIGHTEST = 1.0  # keeps a level without claims above zero
_HEAVIEST = 300.0  # times all claims; beyond it, rounding would show in the fit
_FEW_CLAIMS = 30.0  # with fewer, the lightest ridge rises: REML would fit a lone claim's class
_START = 4.0
_ROUNDS = 30
_FLAT = 0.05  # a table with fewer degrees of freedom than this is all 1


def ridge(axes: tuple[Levels, ...], lines: Ints, claims: float) -> Term:
    return Term(axes, lines, claims * sparse.eye_array(size_of(axes), format="csr"))


def main_effect(levels: Levels, lines: Ints, weights: Floats, claims: float | None) -> Term:
    """A factor's own table. Categories have a ridge of `claims`, or one that is yet to be chosen.

    Bands are penalised for steps between neighbours, and for changes in those steps. The first
    penalty draws the curve towards a constant and the second towards a line.
    """
    size = len(levels.labels)
    if not isinstance(levels, Bands):
        if claims is not None:
            return ridge((levels,), lines, claims)
        identity = sparse.csr_array(sparse.eye_array(size))
        return Term((levels,), lines, 0 * identity, (identity,), (_START,))
    bands, apart = np.split(np.eye(size), [levels.count])
    rows = [np.diff(bands, 1, axis=0), np.diff(bands, 2, axis=0), apart]
    shapes = tuple(sparse.csr_array(each.T @ each) for each in rows if len(each))
    # Differences leave the curve's height open. Its mean is 0, and codes and blanks shrink to that.
    share = (np.bincount(lines, weights, size) + 1e-6)[: levels.count] @ bands
    height = 100 * np.outer(share, share) / share.sum() ** 2
    return Term((levels,), lines, sparse.csr_array(height), shapes, (100.0,) * len(shapes))


def with_chosen_penalties(glm: Glm, dispersion: float) -> Glm:
    """From a first fit, whose likelihood is taken as quadratic around its maximum.

    `dispersion` is how many times more the rows vary than the family says.
    """
    mean = glm.mean
    information = glm.weights * (mean if glm.family == "poisson" else 1.0)
    residual = glm.response / mean - 1
    terms, effects = list(glm.terms), glm.all_effects
    narrow = [at for at, term in enumerate(terms) if term.size <= WIDE]
    for at, term in enumerate(terms):
        if at not in narrow and term.shapes:
            terms[at] = _alone(term, effects[at], information, residual, dispersion)
    working = residual + sum(effects[at][terms[at].lines] for at in narrow)
    with threadpool_limits(1):
        chosen = _together([terms[at] for at in narrow], information, working, dispersion)
    for at, term in zip(narrow, chosen, strict=True):
        terms[at] = term
    return replace(glm, terms=tuple(terms))


def _together(
    terms: list[Term],
    information: Floats,
    working: Floats,
    dispersion: float,
) -> list[Term]:
    """The Fellner–Schall iteration (Wood and Fasiolo, 2017). With precision S = Σ λ S_j,

    λ ← λ × dispersion × (tr S⁻¹ S_j − tr (H + S)⁻¹ S_j) / β' S_j β
    """
    if not any(term.shapes for term in terms):
        return terms
    hessian, target = _normal_equations(terms, information, working)
    terms, freedom, blocks = list(terms), np.zeros(len(terms)), blocks_of(terms)
    bounds = [_bounds(term, information.sum(), dispersion) for term in terms]
    for _ in range(_ROUNDS):
        penalties = [term.penalty.toarray() for term in terms]
        covariance = linalg.inv(hessian + np.asarray(linalg.block_diag(*penalties)))
        effects = covariance @ target
        for at, (term, penalty, block) in enumerate(zip(terms, penalties, blocks, strict=True)):
            learnt = linalg.inv(penalty) - covariance[block, block]
            freedom[at], effect = (learnt * penalty).sum(), effects[block]
            weights = [
                _updated(weight, dispersion * (shape * learnt).sum(), effect @ shape @ effect)
                for weight, shape in zip(term.weights, term.shapes, strict=True)
            ]
            terms[at] = replace(term, weights=tuple(np.clip(weights, *bounds[at]).tolist()))
    return [_settled(term, own) for term, own in zip(terms, freedom, strict=True)]


def _normal_equations(
    terms: list[Term], information: Floats, working: Floats
) -> tuple[Floats, Floats]:
    """X'WX and X'Wz, with the intercept eliminated."""
    hessian = cross_totals(terms, information)
    totals = hessian.diagonal()
    centred = information * (working - np.average(working, weights=information))
    target = np.concatenate([term.total(centred) for term in terms])
    return hessian - np.outer(totals, totals) / information.sum(), target


def _alone(
    term: Term,
    effect: Floats,
    information: Floats,
    residual: Floats,
    dispersion: float,
) -> Term:
    """The same iteration for a wide table's ridge, with the other tables taken as known."""
    totals, [weight] = term.total(information), term.weights
    target = totals * effect + term.total(information * residual)
    [lightest], heaviest = _bounds(term, totals.sum(), dispersion)
    for _ in range(_ROUNDS):
        effect, learnt = target / (totals + weight), (1 / weight - 1 / (totals + weight)).sum()
        weight = _updated(weight, dispersion * learnt, effect @ effect)
        weight = float(np.clip(weight, lightest, heaviest))
    return _settled(replace(term, weights=(weight,)), (totals / (totals + weight)).sum())


def _bounds(term: Term, claims: float, dispersion: float) -> tuple[Floats, float]:
    """Each shape's lightest weight, and the heaviest.

    A curve's steps add up, so the more lines a shape links, the more claims it needs.
    """
    links = np.array([1 + sparse.triu(shape, 1).nnz for shape in term.shapes])
    lightest = np.maximum(LIGHTEST, links * _FEW_CLAIMS * dispersion / claims)
    return lightest, _HEAVIEST * max(claims, _FEW_CLAIMS)


def _updated(weight: float, expected: float, found: Floats | float) -> float:
    """A shape that the data say nothing about gives 0 over 0, and its weight then grows."""
    ratio = (max(expected, 0.0) + 1e-9 / weight) / (max(float(found), 0.0) + 1e-10 / weight)
    return weight * min(ratio, 10.0)


def _settled(term: Term, freedom: float) -> Term:
    """Weights are rounded to a coarse grid, so that a refit elsewhere finds the very same."""
    weights = 2 ** (np.round(2 * np.log2(term.weights)) / 2)
    is_flat = bool(term.shapes and freedom < _FLAT)
    return replace(term, weights=tuple(weights.tolist()), flat=is_flat)
