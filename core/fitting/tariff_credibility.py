"""Credibility by tariff: the fit of counts in which α1, α2 and β are all multiplied by r^κ.

r is a policy's mean tariff relativity. The prior mean stays as it is, and with κ > 0 the policies
of a low tariff hide more variation, so that their claims count for more.
A point is that of the plain fit of counts, followed by κ.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, gammaln, log_expit, xlogy

from ..arrays import Floats, Ints
from ..model.histories import Histories
from ..model.params import CountParams, Fit, JointParams
from ..model.pure_premiums import joint_posterior
from ..model.special import rising_with_derivatives
from .compression import CountCells
from .count_fit import count_boundary, count_space, count_start_at
from .estimates import as_fit
from .search import (
    CERTAIN,
    POLISHED,
    Derivatives,
    Maximum,
    ParameterSpace,
    Starts,
    chunks,
    missing_information,
    responsibilities,
    run_newton,
)

KAPPA = "kappa"
_ROUGH, _FINE = 0.15, 0.04  # widths of bins, in the logarithms of exposure and tariff
_FINE_FROM = 100_000  # histories
_P_LAST = [0, 1, 2, 4, 3]
_UNITS_AT_ONCE = 2**16
_SHAPES = ("alpha1", "alpha2", "beta")


class _Cells(NamedTuple):
    counts: Floats
    exposure: Floats
    log_tariff: Floats
    weights: Floats

    def summaries(self, width: float) -> tuple["_Cells", "_Cells"]:
        """Bins as their means, and as four points each that keep their covariance too."""
        n, t, r, w = self
        key = (n * 2**14 + np.rint(np.log(t) / width)) * 2**14 + np.rint(r / width)
        place = np.searchsorted(np.unique(key), key)
        weights = np.bincount(place, w).astype(np.float64)

        def mean(values: Floats) -> Floats:
            return np.bincount(place, w * values) / weights

        means = _Cells(np.rint(mean(n)), mean(t), mean(r), weights)
        t, r = t - means.exposure[place], r - means.log_tariff[place]
        spread = np.sqrt(mean(t * t))
        along = np.divide(mean(t * r), spread, out=np.zeros(spread.size), where=spread > 0)
        across = np.sqrt(np.maximum(mean(r * r) - along**2, 0))
        first, second = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[:, :, None]
        return means, _Cells(
            np.tile(means.counts, 4),
            (means.exposure + first * spread).ravel(),
            (means.log_tariff + first * along + second * across).ravel(),
            np.tile(weights / 4, 4),
        )


@dataclass(frozen=True, eq=False)
class TariffSample:
    """The policies in ever more detail, in units of the `time` in which each has one claim."""

    policies: Histories
    weights: Floats
    time: float
    space: ParameterSpace
    rough: _Cells
    fine: _Cells | None  # only in a large book
    exact: _Cells

    @classmethod
    def of(cls, policies: Histories, weights: Floats) -> Self:
        n = np.asarray(policies.counts, dtype=np.float64)
        time = float((policies.exposure * weights).sum() / (n @ weights))
        log_tariff = np.log(policies.prior_scale(1.0)) + np.zeros(weights.size)
        exact = _Cells(n, policies.exposure / time, log_tariff, weights)
        space = _space(count_space(CountCells(n, exact.exposure, weights)))
        fine = exact.summaries(_FINE)[1] if weights.size >= _FINE_FROM else None
        return cls(
            policies, weights, time, space, (fine or exact).summaries(_ROUGH)[0], fine, exact
        )


def fit_counts_by_tariff(
    sample: TariffSample, plain: CountParams, *, streams: int
) -> Fit[CountParams]:
    """From the maximum without κ. The parameters are those of a policy whose tariff is 1."""
    one_stream = streams == 1 or plain.p == 1
    pinned = [1, 3] if one_stream else []
    maximum = _maximum(sample, plain, pinned, wider_starts=streams == 2)
    return _with_kappa(
        maximum,
        sample.time,
        n_parameters=2 * streams + 1,
        unused=("alpha2", "p") if one_stream else (),
        boundary=count_boundary(maximum, sample.weights) if streams == 2 else None,
    )


def fit_joint_by_tariff(
    sample: TariffSample, plain: Fit[JointParams], limit: float | None
) -> Fit[JointParams]:
    """Keeps the joint fit's mean intensities, p and sizes. The counts give β and κ."""
    maximum = _maximum(sample, plain.params.counts, [0, 1, 3])
    counts = _with_kappa(maximum, sample.time, n_parameters=2)
    refitted = [name for name in (*_SHAPES, KAPPA) if name in plain.estimates or name == KAPPA]
    estimates = plain.estimates | {name: counts.estimates[name] for name in refitted}
    params, loglik = JointParams.from_estimates(estimates), 0.0
    for units, part in sample.policies.parts(_UNITS_AT_ONCE):
        posterior = joint_posterior(params, part, limit, part.prior_scale(estimates[KAPPA]))
        loglik += float((posterior.loglik * sample.weights[units]).sum())
    return replace(
        plain,
        params=params,
        loglik=loglik,
        converged=plain.converged and counts.converged,
        estimates=estimates,
        std_errors=plain.std_errors | {name: counts.std_errors[name] for name in refitted},
        n_parameters=plain.n_parameters + 1,
        note="The shapes, beta and kappa were refitted to the counts alone.",
    )


def _maximum(
    sample: TariffSample, plain: CountParams, pinned: list[int], *, wider_starts: bool = False
) -> Maximum:
    space, x = sample.space, count_start_at(plain, sample.time).x[0]
    if plain.p == 1:
        x[[1, 3]] = 0.0, CERTAIN
    # A second stream may only have stood in for κ, so one start has it nearly gone.
    points = [[*x, 0.0], [*x, 0.6], *[[0.0, 0.0, x[2], 5.0, 0.6]] * (wider_starts and not pinned)]
    starts = Starts.free(np.array(points)).pin(pinned)
    ends, at = run_newton(_Model(space, sample.rough), starts, gain=1e-10, steps=100, race=True)
    best = ends.pick(np.argsort(-at.loglik.round(5), kind="stable")[:1])
    if sample.fine is not None:
        best, _ = run_newton(_Model(space, sample.fine), best, gain=1e-12, steps=60, idle=8)
    top, at = run_newton(_Model(space, sample.exact), best, gain=POLISHED, steps=60, idle=8)
    return Maximum(space, top.x[0], top.pinned[0], float(at.loglik[0]), at.score[0], at.hessian[0])


def _space(plain: ParameterSpace) -> ParameterSpace:
    basis = np.eye(5)
    basis[:4, :4] = plain.basis
    lower, upper = np.append(plain.lower, 0.0), np.append(plain.upper, 1.0)
    return replace(plain, names=(*plain.names, KAPPA), basis=basis, lower=lower, upper=upper)


def _with_kappa(maximum: Maximum, time: float, **described: Any) -> Fit[CountParams]:
    """`as_fit` takes every coordinate for a logarithm, and κ is none."""
    fit = as_fit(maximum, CountParams.from_estimates, units={"beta": time}, **described)
    error = fit.std_errors[KAPPA]
    return replace(
        fit,
        estimates=fit.estimates | {KAPPA: float(maximum.x[4])},
        std_errors=fit.std_errors | {KAPPA: error and error / fit.estimates[KAPPA]},
    )


@dataclass(frozen=True, eq=False)
class _Model:
    space: ParameterSpace
    cells: _Cells

    def pick(self, rows: Ints) -> Self:
        return self

    def derivatives(self, x: Floats) -> Derivatives:
        loglik, score, hessian = np.zeros(len(x)), np.zeros(x.shape), np.zeros((len(x), 5, 5))
        for point, natural in enumerate(self.space.natural(x)[:, :, 0].T):
            for chunk in chunks(self.cells.weights.size):
                found = _derivatives(natural, _Cells(*(each[chunk] for each in self.cells)))
                for total, part in zip((loglik, score, hessian), found, strict=True):
                    total[point] += part
        return self.space.derivatives(loglik, score, hessian)


def _derivatives(natural: Floats, cells: _Cells) -> tuple[float, Floats, Floats]:
    """In ln α1, ln α2, ln β, logit p and κ, which moves the first three by ln r each."""
    n, t, log_tariff, weights = cells
    alpha1, alpha2, beta = np.exp(natural[:3, None] + natural[4] * log_tariff)
    decay, credibility, odds = np.log1p(t / beta), t / (beta + t), natural[3]
    first = rising_with_derivatives(alpha1, n)
    second = rising_with_derivatives(alpha1 + alpha2, n) if odds < CERTAIN else first
    shared = xlogy(n, credibility) - alpha1 * decay
    loglik, dormant, active = responsibilities(
        log_expit(odds) + first[0] + shared,
        log_expit(-odds) + second[0] + shared - alpha2 * decay,
        weights,
    )
    slope, active_slope, bend = first[1] - decay, second[1] - decay, active * second[2]
    shapes = weights * alpha1 + active * alpha2
    scores = [
        alpha1 * (dormant * slope + active * active_slope),
        alpha2 * active * active_slope,
        shapes * credibility - weights * n * (1 - credibility),
    ]
    if_branch_known = {
        (0, 0): scores[0] + alpha1**2 * (dormant * first[2] + bend),
        (0, 1): alpha1 * alpha2 * bend,
        (1, 1): scores[1] + alpha2**2 * bend,
        (0, 2): weights * alpha1 * credibility,
        (1, 2): active * alpha2 * credibility,
        (2, 2): -(shapes + weights * n) * credibility * (1 - credibility),
    }
    powers = np.array([np.ones(n.size), log_tariff, log_tariff**2])
    by_power = np.zeros((3, 3, 3))
    for (i, j), values in if_branch_known.items():
        by_power[:, i, j] = by_power[:, j, i] = np.vecdot(powers, values)
    hessian = np.zeros((5, 5))
    hessian[:3, :3], hessian[4, 4] = by_power[0], by_power[2].sum()
    hessian[:3, 4] = hessian[4, :3] = by_power[1].sum(axis=0)
    hessian[3, 3] = -weights.sum() * expit(odds) * expit(-odds)
    if odds < CERTAIN:
        gaps = [alpha1 * (active_slope - slope), alpha2 * active_slope, alpha2 * credibility]
        gaps.append(log_tariff * (gaps[0] + gaps[1] + gaps[2]))
        unknown = missing_information([gap[None] for gap in gaps], dormant[None], active[None])
        hessian[np.ix_(_P_LAST, _P_LAST)] += unknown[0]
    mixing = dormant.sum() * expit(-odds) - active.sum() * expit(odds)
    score = np.array([*map(np.sum, scores), mixing, sum(row @ log_tariff for row in scores)])
    return float(loglik - weights @ gammaln(n + 1)), score, hessian
