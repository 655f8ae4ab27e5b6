"""The standard error of each line of a tariff: how far its log relativity may be from the truth.

A shrunk line is biased, so its sampling error would promise too much, and so would the posterior
at the one penalty that was chosen. Here the lines of a table have a normal prior whose spread and
smoothness are unknown too, and the error is the root of the posterior mean of (true - fitted)².
With many claims that is the GLM's usual standard error. It does not ask how the tariff was fitted,
so it holds for stated penalties and monotone factors as well.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse
from scipy.special import softmax

from ..arrays import Floats, Ints, totals
from ..exact_totals import ExactTotals
from ..model.cover import BookCover, Cover, LineRating
from .factors import Bands, Levels
from .glm import THREAD_POOLS, WIDE, Term, blocks_of, cross_totals
from .tables import Relativities, Table

_SPREADS = np.geomspace(0.005, 1.5, 48)  # of a table's true log relativities
_REACHES = (0.03, 0.1, 0.3, 1.0)  # the share of a curve's bands over which it stays alike
_LEAST_SPREAD = 0.1  # that even a flat table may have
_NO_PENALTY = sparse.csr_array((0, 0))


class _Prior(NamedTuple):
    """A table's fitted logs, and a ridge that allows their spread, for the errors of the others."""

    term: Term
    fitted: Floats
    ridge: float

    @classmethod
    def of(cls, table: Table, term: Term, errors: Floats | float = _LEAST_SPREAD) -> Self:
        fitted = _centred_logs(table)
        return cls(term, fitted, float(1 / np.mean(fitted**2 + errors**2)))


class _Evidence(NamedTuple):
    """What the claims say of a table, along directions that are independent in prior and data."""

    directions: Floats | sparse.csr_array  # a row for each line, at a spread of 1
    information: Floats
    score: Floats


def class_dispersions(book: BookCover, rating: LineRating, rate: float, years: Floats) -> Floats:
    """How many times more each class's claims vary than Poisson counts, at `rate` a rated year.

    A policy keeps its hidden risk, so with m claims expected its dispersion is 1 + variance × m.
    A class takes the mean over its `years` of cover, and so fleets and long stays count for less.
    """

    def moments(cover: Cover) -> ExactTotals:
        assert cover.risk_class is not None
        expected, claims = rate * cover.rated_exposure(rating), cover.claim_count
        weight = (1 + expected) ** -2  # or a few fleets alone would set the variance
        sizes = cover.totals(
            cover.risk_class, lambda own: own.years * expected[own.unit], years.size
        )
        squares = (weight * x for x in ((claims - expected) ** 2, claims, expected**2))
        return ExactTotals.joined([sizes, ExactTotals.of_each(*squares)])

    sizes, (found, poisson, unit) = np.split(book.total(moments).values, [years.size])
    variance = max(found - poisson, 0.0) / unit if unit else 0.0
    return 1 + variance * np.divide(sizes, years, out=0 * years, where=years > 0)


def with_standard_errors(
    relativities: Relativities,
    lines: Sequence[Ints],
    weights: Floats,
    information: Floats,
    ratio: Floats,
) -> Relativities:
    """The tables with their errors. A fixed line has none.

    Each row of experience has its `lines`, the weight by which tables average 1, its `information`
    (expected claims over their dispersion), and its `ratio` of actual to expected.
    """
    tables, residual = list(relativities.tables), ratio - 1
    terms = {
        at: Term(table.axes, own, _NO_PENALTY)
        for at, (table, own) in enumerate(zip(tables, lines, strict=True))
        if table.fixed is None or np.isnan(table.fixed).any()
    }
    narrow = [at for at, term in terms.items() if len(term.axes) == 1 and term.size <= WIDE]
    errors = {
        at: _errors_alone(tables[at], term, information, residual)
        for at, term in terms.items()
        if at not in narrow
    }
    priors = [_Prior.of(tables[at], terms[at]) for at in narrow]
    wide = (
        _Prior.of(tables[at], terms[at], errors[at]) for at in errors if len(terms[at].axes) < 2
    )
    with THREAD_POOLS.limit(limits=1):
        widest = max(wide, key=lambda prior: prior.term.size, default=None)
        marginals = _marginals(priors, widest, information, residual)
        for at, known in zip(narrow, marginals, strict=True):
            errors[at] = _errors_of(tables[at], terms[at].total(weights), *known)
    for at, error in errors.items():
        if (fixed := tables[at].fixed) is not None:
            error[~np.isnan(fixed)] = np.nan
        tables[at] = replace(tables[at], errors=error)
    return replace(relativities, tables=tuple(tables))


def _errors_alone(table: Table, term: Term, information: Floats, residual: Floats) -> Floats:
    """The errors of a pair's or a wide table, with all other tables as they were fitted."""
    fitted, curvature = _centred_logs(table), term.total(information)
    score = curvature * fitted + term.total(information * residual)
    each_line = sparse.csr_array(sparse.eye_array(term.size))
    return _root_mean_square([_Evidence(each_line, curvature, score)], fitted)


def _marginals(
    priors: Sequence[_Prior], wide: _Prior | None, information: Floats, residual: Floats
) -> Iterator[tuple[Floats, Floats]]:
    """The curvature and score of each table's likelihood, with the others integrated out.

    Factors go together, as do a region and its postcodes. The `wide` table is eliminated first,
    since its own block is diagonal.
    """
    intercept = Term((), np.zeros(residual.size, np.int64), _NO_PENALTY)
    terms = [*(prior.term for prior in priors), intercept]
    ridge = np.repeat([*(prior.ridge for prior in priors), 0.0], [term.size for term in terms])
    fitted = sum(prior.fitted[prior.term.lines] for prior in (*priors, wide) if prior)
    working = information * (residual + fitted)
    hessian = cross_totals(terms, information) + np.diag(ridge)
    target = np.concatenate([term.total(working) for term in terms])
    if wide:
        lines, size = wide.term.lines, wide.term.size
        cells = (totals(t.lines * size + lines, information, t.size * size) for t in terms)
        shared = np.concatenate(list(cells)).reshape(-1, size)
        absorbed = shared / (wide.term.total(information) + wide.ridge)
        hessian -= absorbed @ shared.T
        target -= absorbed @ wide.term.total(working)
    covariance = linalg.inv(hessian)
    mean = covariance @ target
    for block in blocks_of(terms)[:-1]:
        precision = linalg.inv(covariance[block, block])
        yield precision - np.diag(ridge[block]), precision @ mean[block]


def _errors_of(table: Table, weights: Floats, curvature: Floats, score: Floats) -> Floats:
    """A factor's table averages 1 by these weights, so each line is measured against that mean."""
    share, fitted = weights * table.relativities, _centred_logs(table)
    share, evidence = share / share.sum(), []
    for root in map(np.linalg.cholesky, _correlations(*table.axes)):
        values, vectors = np.linalg.eigh(root.T @ curvature @ root)
        directions = root @ vectors
        centred = directions - share @ directions
        evidence.append(_Evidence(centred, np.maximum(values, 0), score @ directions))
    return _root_mean_square(evidence, fitted - share @ fitted)


def _correlations(levels: Levels) -> Iterator[Floats]:
    """How the true lines may go together: not at all, or along a Matérn curve over the bands."""
    unrelated = np.eye(len(levels.labels))
    yield unrelated
    if isinstance(levels, Bands):
        places, bands = np.arange(levels.count) / levels.count, slice(levels.count)
        for reach in _REACHES:
            distance, curve = np.abs(places - places[:, None]) / reach, unrelated.copy()
            curve[bands, bands] = (1 + distance) * np.exp(-distance)
            yield curve + 1e-8 * unrelated


def _root_mean_square(evidence: Sequence[_Evidence], fitted: Floats) -> Floats:
    """Of true less fitted, over each prior and spread. All spreads are equally likely at first."""
    logliks, squares = [], []
    for directions, information, score in evidence:
        variance = 1 / (_SPREADS**-2 + information[:, None])  # by direction and spread
        logliks.append((score**2 @ variance + np.log(variance / _SPREADS**2).sum(0)) / 2)
        bias = directions @ (variance * score[:, None]) - fitted[:, None]
        squares.append(directions**2 @ variance + bias**2)
    return np.sqrt(np.hstack(squares) @ softmax(np.array(logliks) + np.log(_SPREADS)).ravel())


def _centred_logs(table: Table) -> Floats:
    logs = np.log(table.relativities)
    return logs - logs.mean()
