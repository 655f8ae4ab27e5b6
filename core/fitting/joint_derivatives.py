"""The exact score and Hessian of the joint likelihood, for units with few amounts.

Given an active stream, m amounts have the density Σ_k w_k e_k. Here w_k is the prior chance that
k given claims are the unforeseeable ones, and e_k is the coefficient of z^k in Π (f + z g). Each
factor is carried as its Taylor series to second order, so one pass does the work of the fourteen
that differences of the score would take.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from ..arrays import Floats
from ..model.stream_split import LONGEST_RECURSION, Rounds, scaled_densities
from .count_fit import CountTerms, count_curvature, count_gaps, count_score, count_sums
from .likelihood import Derivatives, missing_information, responsibilities
from .size_fit import SizeTerms

_ALPHA1, _ALPHA2, _BETA, _P, _MU, _DELTA, _SIGMA = range(7)
_OF_AMOUNTS = [_ALPHA1, _ALPHA2, _MU, _DELTA, _SIGMA]
_P_LAST = [_ALPHA1, _ALPHA2, _BETA, _MU, _DELTA, _SIGMA, _P]

# Coefficients by the parameters that they multiply, in rising order: (), (i,) or (i, j).
Taylor = dict[tuple[int, ...], Floats]


def joint_derivatives(
    natural: Floats, counts: CountTerms, sizes: SizeTerms, rounds: Rounds
) -> Derivatives:
    """At one point, in the logarithms and log-odds of the seven parameters."""
    alpha1, alpha2, mu, delta = np.exp(natural[[_ALPHA1, _ALPHA2, _MU, _DELTA], 0, 0]).tolist()
    log_scale, density = _active_density(alpha1, alpha2, mu, delta, sizes, rounds)
    cost, exact = mu * rounds.total(sizes.amounts), rounds.total(sizes.exact)
    loglik, dormant, active = responsibilities(
        counts.log_dormant + rounds.total(sizes.log_f),
        counts.log_active + (log_scale + np.log(density[()])),
        counts.weights,
    )
    sums = count_sums(natural, counts, dormant, active)
    slopes = np.stack([density[i,] for i in _OF_AMOUNTS]) / density[()]

    score = np.append(count_score(natural, sums), np.zeros(3))
    score[_OF_AMOUNTS] += np.vecdot(slopes, active)
    score[_MU] += dormant[0] @ (exact - cost)

    # Louis's identity: each branch's own curvature, and the variance of the branches' scores.
    hessian, weights = np.zeros((7, 7)), active[0] / density[()]
    for key, coefficient in density.items():
        if len(key) == 2:
            hessian[key] = coefficient @ weights
    hessian = hessian + hessian.T
    hessian[np.ix_(_OF_AMOUNTS, _OF_AMOUNTS)] -= np.vecdot((slopes * active)[:, None], slopes)
    hessian[_MU, _MU] -= dormant[0] @ cost
    hessian[:4, :4] += count_curvature(natural, counts, dormant, active, sums)[0]
    first, second, rate = count_gaps(natural, counts)
    in_first, in_second, in_mu, *in_tail = slopes[:, None]
    gaps = [first + in_first, second + in_second, rate, in_mu - (exact - cost), *in_tail]
    hessian[np.ix_(_P_LAST, _P_LAST)] += missing_information(gaps, dormant, active)[0]
    return Derivatives(loglik, score[None], hessian[None])


def _active_density(
    alpha1: float, alpha2: float, mu: float, delta: float, sizes: SizeTerms, rounds: Rounds
) -> tuple[Floats, Taylor]:
    """The density of each unit's amounts: the logarithm of a scale, and a series to multiply it."""
    # Each density takes over its stream's rough share from the w_k, so that no term underflows.
    shares = (np.array([alpha1, alpha2]) + 1) / (alpha1 + alpha2 + 1)
    f, g, log_scale = scaled_densities(
        sizes.log_f[0] + np.log(shares[0]), sizes.log_g[0] + np.log(shares[1])
    )
    historical, unforeseeable = _size_series(mu, delta, f, g, sizes)
    product: Taylor = {(): np.ones((1, rounds.units.size))}
    density: Taylor = {}
    going_on = np.append(rounds.widths[1:], 0)
    for j, (span, width) in enumerate(zip(rounds.spans(), rounds.widths, strict=True)):
        before, product = product, {}
        for k, factor in ((slice(-1), historical), (slice(1, None), unforeseeable)):
            for key, so_far, term in _pairs(before, factor):
                if key not in product:
                    product[key] = np.zeros((j + 2, width))
                product[key][k] += so_far[:, :width] * term[span]
        if going_on[j] < width:
            ending = slice(going_on[j], width)
            for key, chances, terms in _pairs(_split_series(alpha1, alpha2, j + 1), product):
                if key not in density:
                    density[key] = np.zeros(rounds.units.size)
                np.einsum("k,ku->u", chances, terms[:, ending], out=density[key][ending])
    return rounds.total(log_scale), density


def _size_series(
    mu: float, delta: float, f: Floats, g: Floats, sizes: SizeTerms
) -> tuple[Taylor, Taylor]:
    """Each amount's historical and unforeseeable density."""
    exact, share, cost, span = sizes.exact, sizes.share[0], mu * sizes.amounts, sizes.span[0]
    pull, hazard = (delta + exact) * share, delta * span
    bends = {
        (_DELTA, _DELTA): -hazard,
        (_DELTA, _SIGMA): delta * share,
        (_SIGMA, _SIGMA): pull * (share - 1),
    }
    return (
        _series(f, {_MU: exact - cost}, {(_MU, _MU): -cost}),
        _series(g, {_DELTA: exact - hazard, _SIGMA: pull - exact}, bends),
    )


@lru_cache(maxsize=LONGEST_RECURSION)
def _split_series(alpha1: float, alpha2: float, amounts: int) -> Taylor:
    """w_k = (α1)_(m-k) (α2)_k / (α1 + α2)_m for k from 0 to m, less the streams' rough shares."""
    shapes, drawn = np.array([[alpha1], [alpha2], [alpha1 + alpha2]]), np.arange(amounts)
    parts, of_both = shapes[:2] / (shapes[:2] + drawn), shapes[:2] / (shapes[2] + drawn)
    rising = _from(1.0, ((shapes + drawn) / (shapes + 1)).cumprod(axis=1, dtype=np.float64))
    slopes, bends = (
        _from(0.0, np.cumsum(own, axis=1)) - shared.sum(axis=1, keepdims=True)
        for own, shared in ((parts, of_both), (parts * (1 - parts), of_both * (1 - of_both)))
    )
    return _series(
        rising[0, ::-1] * rising[1] / rising[2, -1],
        {_ALPHA1: slopes[0, ::-1], _ALPHA2: slopes[1]},
        {
            (_ALPHA1, _ALPHA1): bends[0, ::-1],
            (_ALPHA1, _ALPHA2): of_both[0] @ of_both[1],
            (_ALPHA2, _ALPHA2): bends[1],
        },
    )


def _from(start: float, rows: Floats) -> Floats:
    return np.hstack([np.full((len(rows), 1), start), rows])


def _series(
    value: Floats, slopes: dict[int, Floats], bends: dict[tuple[int, int], Floats]
) -> Taylor:
    """Of a function with this value, whose logarithm has these first and second derivatives."""
    series: Taylor = {(): value, **{(i,): value * slope for i, slope in slopes.items()}}
    for (i, j), bend in bends.items():
        second = series[i,] * slopes[j] + value * bend
        series[i, j] = second / 2 if i == j else second
    return series


def _pairs(first: Taylor, second: Taylor) -> Iterator[tuple[tuple[int, ...], Floats, Floats]]:
    """The coefficients whose products add up to each coefficient of the two series' product."""
    for one, left in first.items():
        for other, right in second.items():
            if len(one) + len(other) <= 2:
                yield tuple(sorted(one + other)), left, right
