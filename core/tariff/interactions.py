"""Tables for pairs of factors: which pairs have one, and how far each is shrunk."""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import SettingsError
from .factors import Bands, Levels
from .glm import Glm, Term
from .penalties import ridge
from .tables import size_of

Pairs = Literal["auto"] | Sequence[tuple[str, str]]

MOST_PAIRS, PAIR_BANDS = 8, 10
MOST_LINES_CHOSEN, MOST_LINES_STATED = 500, 2500
_RIDGES = 10 * 2.0 ** np.arange(12)


class _Side(NamedTuple):
    levels: Levels
    places: Ints


class _Trial(NamedTuple):
    """A pair's best ridge, the log-likelihood that it gains, and each line's rough relativity."""

    gain: float
    ridge: float
    relativities: Floats


def pair_terms(glm: Glm, pairs: Pairs, dispersion: float) -> list[Term]:
    """From a Poisson fit of the factors alone. The pair that explains most is taken first.

    "auto" goes on while a pair's gain pays for its one variance on BIC.
    """
    claims, expected = glm.response * glm.weights, glm.mean * glm.weights
    sides = {term.axes[0].factor: _side(term, expected) for term in glm.terms} if pairs else {}
    candidates = _candidates(sides, pairs)
    observed = {pair: _totals(sides, pair, claims) for pair in candidates}
    least, terms = np.log(max(claims.sum(), 20.0)) / 2, []
    while candidates and (pairs != "auto" or len(terms) < MOST_PAIRS):
        trials = {
            pair: _trial(observed[pair], _totals(sides, pair, expected), dispersion)
            for pair in candidates
        }
        best = max(candidates, key=lambda pair: trials[pair].gain)
        if pairs == "auto":
            candidates = [pair for pair in candidates if trials[pair].gain > least]
            if not candidates:
                break
        candidates.remove(best)
        lines = _lines(sides, best)
        terms.append(ridge(tuple(sides[name].levels for name in best), lines, trials[best].ridge))
        expected = expected * trials[best].relativities[lines]
    return terms


def _side(term: Term, expected: Floats) -> _Side:
    [levels] = term.axes
    if not isinstance(levels, Bands):
        return _Side(levels, term.lines)
    wider, places = levels.merged(term.total(expected), PAIR_BANDS)
    return _Side(wider, places[term.lines])


def _candidates(sides: dict[str, _Side], pairs: Pairs) -> list[tuple[str, str]]:
    def size(pair: Sequence[str]) -> int:
        return size_of([sides[name].levels for name in pair])

    if pairs == "auto":
        varied = sorted(name for name in sides if size([name]) > 1)
        return [pair for pair in combinations(varied, 2) if size(pair) <= MOST_LINES_CHOSEN]
    for pair in pairs:
        if size(pair) > MOST_LINES_STATED:
            raise SettingsError(
                f'model.interactions pairs "{pair[0]}" with "{pair[1]}", whose table would have '
                f"{size(pair):,} lines. Merge categories until it has at most "
                f"{MOST_LINES_STATED:,}, or leave the pair out."
            )
    return sorted({(min(pair), max(pair)) for pair in pairs})


def _lines(sides: dict[str, _Side], pair: tuple[str, str]) -> Ints:
    first, second = (sides[name] for name in pair)
    return first.places * len(second.levels.labels) + second.places


def _totals(sides: dict[str, _Side], pair: tuple[str, str], values: Floats) -> Floats:
    rows, columns = (len(sides[name].levels.labels) for name in pair)
    totals = np.bincount(_lines(sides, pair), values, rows * columns)
    return totals.astype(np.float64).reshape(rows, columns)


def _trial(claims: Floats, expected: Floats, dispersion: float) -> _Trial:
    plain = _restricted_loglik(claims, expected, dispersion, np.inf)
    gains = [_restricted_loglik(claims, expected, dispersion, each) - plain for each in _RIDGES]
    # Rounded, so that the order of names settles a tie, as between two copies of a factor.
    gains = np.round(gains, 4)
    best = float(_RIDGES[gains.argmax()])
    return _Trial(float(gains.max()), best, ((claims + best) / (expected + best)).ravel())


def _restricted_loglik(claims: Floats, expected: Floats, dispersion: float, ridge: float) -> float:
    """Of the cells' relative residuals, if each has an effect of variance dispersion / ridge.

    Rows and columns have free effects, so what either factor explains alone is no gain.
    """
    if claims.shape[0] < claims.shape[1]:
        claims, expected = claims.T, expected.T
    credibility = 1 / (1 + expected / ridge)
    weights, scores = expected * credibility, (claims - expected) * credibility
    of_rows, row_scores = weights.sum(1) + 1e-3, scores.sum(1)
    of_columns = np.diag(weights.sum(0) + 1e-3) - (weights.T / of_rows) @ weights
    column_scores = scores.sum(0) - (row_scores / of_rows) @ weights
    explained = (
        ((claims - expected) * scores).sum() / ridge
        + row_scores @ (row_scores / of_rows)
        + column_scores @ np.linalg.solve(of_columns, column_scores)
    )
    spread = np.log(of_rows).sum() + np.linalg.slogdet(of_columns)[1] - np.log(credibility).sum()
    return float(explained / dispersion - spread) / 2
