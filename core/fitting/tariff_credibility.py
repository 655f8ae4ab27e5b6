"""Credibility by tariff: the fit of counts in which α1, α2 and β are all multiplied by r^κ.

r is a policy's mean tariff relativity. The prior mean stays as it is, and with κ > 0 the policies
of a low tariff hide more variation, so that their claims count for more.
A point is that of the plain fit of counts, followed by κ.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag
from scipy.special import expit, gammaln, log_expit, xlogy

from ..arrays import Floats, totals
from ..model.histories import Histories
from ..model.params import CountParams, Fit, JointParams
from ..model.pure_premiums import joint_posterior
from ..model.special import rising_with_derivatives
from .cells import CountCells
from .count_fit import as_count_fit, count_space, count_start_at
from .likelihood import (
    CERTAIN,
    Derivatives,
    Likelihood,
    ParameterSpace,
    Starts,
    chunks,
    missing_information,
    mixing_score,
    responsibilities,
)
from .search import POLISHED, Maximum, as_fit, run_newton

_ROUGH, _FINE = 0.15, 0.04  # widths of bins, in the logarithms of exposure and tariff
_FINE_FROM = 100_000  # histories
_P_LAST = [0, 1, 2, 4, 3]
_UNITS_AT_ONCE = 2**16


class _TariffCells(NamedTuple):
    counts: Floats
    exposure: Floats
    log_tariff: Floats
    weights: Floats

    def summaries(self, width: float) -> tuple["_TariffCells", "_TariffCells"]:
        """Bins as their means, and as four points each that keep their covariance too."""
        n, t, r, w = self
        key = (n * 2**14 + np.rint(np.log(t) / width)) * 2**14 + np.rint(r / width)
        place = np.searchsorted(np.unique(key), key)
        weights = totals(place, w)

        def mean(values: Floats) -> Floats:
            return np.bincount(place, w * values) / weights

        means = _TariffCells(np.rint(mean(n)), mean(t), mean(r), weights)
        t, r = t - means.exposure[place], r - means.log_tariff[place]
        spread = np.sqrt(mean(t * t))
        along = np.divide(mean(t * r), spread, out=np.zeros(spread.size), where=spread > 0)
        across = np.sqrt(np.maximum(mean(r * r) - along**2, 0))
        first, second = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[:, :, None]
        return means, _TariffCells(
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
    rough: _TariffCells
    fine: _TariffCells | None  # only in a large book
    exact: _TariffCells

    @classmethod
    def of(cls, policies: Histories, weights: Floats) -> Self:
        n = np.asarray(policies.counts, dtype=np.float64)
        time = float((policies.exposure * weights).sum() / (n @ weights))
        log_tariff = np.log(policies.prior_scale(1.0)) + np.zeros(weights.size)
        exact = _TariffCells(n, policies.exposure / time, log_tariff, weights)
        plain = count_space(CountCells(n, exact.exposure, weights))
        space = replace(
            plain,
            names=(*plain.names, "kappa"),
            basis=np.asarray(block_diag(plain.basis, 1.0)),
            lower=np.append(plain.lower, 0.0),
            upper=np.append(plain.upper, 1.0),
        )
        fine = exact.summaries(_FINE)[1] if weights.size >= _FINE_FROM else None
        return cls(
            policies, weights, time, space, (fine or exact).summaries(_ROUGH)[0], fine, exact
        )


def fit_counts_by_tariff(
    sample: TariffSample, plain: CountParams, *, streams: int
) -> Fit[CountParams]:
    """Fit κ too, starting from the `plain` fit. The parameters are those at a tariff of 1."""
    pinned = [1, 3] if streams == 1 or plain.p == 1 else []
    maximum = _maximum(sample, plain, pinned)
    return as_count_fit(maximum, sample.time, sample.weights, streams)


def fit_joint_by_tariff(
    sample: TariffSample, plain: Fit[JointParams], limit: float | None
) -> Fit[JointParams]:
    """Keep the `plain` joint fit's mean intensities, p and sizes, and fit β and κ to the counts."""
    maximum = _maximum(sample, plain.params.counts, [0, 1, 3])
    counts = as_fit(maximum, dict, units={"beta": sample.time}, n_parameters=2)
    refitted = [name for name in ("alpha1", "alpha2", "beta") if name in plain.estimates] + [
        "kappa"
    ]
    estimates = plain.estimates | {name: counts.estimates[name] for name in refitted}
    params, loglik = JointParams.from_estimates(estimates), 0.0
    for units, part in sample.policies.parts(_UNITS_AT_ONCE):
        posterior = joint_posterior(params, part, limit, part.prior_scale(estimates["kappa"]))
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


def _maximum(sample: TariffSample, plain: CountParams, pinned: list[int]) -> Maximum:
    space, x = sample.space, count_start_at(plain, sample.time).x[0]
    if plain.p == 1:
        x[[1, 3]] = 0.0, CERTAIN
    points = [[*x, 0.0], [*x, 0.6]]
    if not pinned:  # a second stream may only have stood in for κ, so one start has it nearly gone
        points.append([0.0, 0.0, x[2], 5.0, 0.6])
    starts = Starts.of(points, pinned)
    ends, at = run_newton(
        _TariffLikelihood(space, sample.rough), starts, gain=1e-10, steps=100, race=True
    )
    best = ends.pick(np.argsort(-at.loglik.round(5), kind="stable")[:1])
    if sample.fine is not None:
        best, _ = run_newton(
            _TariffLikelihood(space, sample.fine), best, gain=1e-12, steps=60, idle=8
        )
    top, at = run_newton(
        _TariffLikelihood(space, sample.exact), best, gain=POLISHED, steps=60, idle=8
    )
    return Maximum.at(space, top, at, 0)


@dataclass(frozen=True, eq=False)
class _TariffLikelihood(Likelihood):
    cells: _TariffCells

    def derivatives(self, x: Floats) -> Derivatives:
        loglik, score, hessian = np.zeros(len(x)), np.zeros(x.shape), np.zeros((len(x), 5, 5))
        for point, natural in enumerate(self.space.natural(x)[:, :, 0].T):
            for chunk in chunks(self.cells.weights.size):
                found = _derivatives(natural, _TariffCells(*(each[chunk] for each in self.cells)))
                for total, part in zip((loglik, score, hessian), found, strict=True):
                    total[point] += part
        return self.space.derivatives(loglik, score, hessian)


def _derivatives(natural: Floats, cells: _TariffCells) -> tuple[float, Floats, Floats]:
    """Derivatives in ln α1, ln α2, ln β, logit p and κ, which moves the first three by ln r."""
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
    mixing = mixing_score(dormant.sum(), active.sum(), odds)
    score = np.array([*map(np.sum, scores), mixing, sum(row @ log_tariff for row in scores)])
    return float(loglik - weights @ gammaln(n + 1)), score, hessian
