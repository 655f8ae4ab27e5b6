"""Credibility by tariff: the fit of counts in which α1, α2 and β are all multiplied by r^κ.

r is a policy's mean tariff relativity. The prior mean stays as it is, and with κ > 0 the policies
of a low tariff hide more variation, so that their claims count for more.
A point is that of the plain fit of counts, followed by κ.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, gammaln, log_expit

from ..arrays import Floats, Ints
from ..model.histories import Histories
from ..model.joint import joint_posterior
from ..model.params import CountParams, Fit, JointParams
from ..model.special import digamma_rising, log_rising, trigamma_rising
from .compression import CountCells
from .count_fit import count_boundary, count_space, count_start_at
from .estimates import as_fit
from .likelihood import CERTAIN, Derivatives, ParameterSpace, Starts, chunks, responsibilities
from .newton import run_newton
from .search import POLISHED, Maximum

KAPPA = "kappa"
_BIN = 0.15  # of the logarithms of exposure and tariff, while the maximum is still far
_SHAPES = ("alpha1", "alpha2", "beta")


class _Cells(NamedTuple):
    counts: Floats
    exposure: Floats
    log_tariff: Floats
    weights: Floats

    def binned(self) -> "_Cells":
        steps = [np.rint(x / _BIN) for x in (np.log(self.exposure), self.log_tariff)]
        key = (self.counts * 2**14 + steps[0]) * 2**14 + steps[1]
        place = np.unique(key, return_inverse=True)[1]
        weights = np.bincount(place, self.weights).astype(np.float64)
        n, t, r = (np.bincount(place, self.weights * x) / weights for x in self[:3])
        return _Cells(np.rint(n), t, r, weights)


def fit_counts_by_tariff(
    policies: Histories, weights: Floats, plain: CountParams, *, streams: int
) -> Fit[CountParams]:
    """From the maximum without κ. The parameters are those of a policy whose tariff is 1."""
    one_stream = streams == 1 or plain.p == 1
    pinned = [1, 3] if one_stream else []
    maximum, time = _maximum(policies, weights, plain, pinned, wider_starts=streams == 2)
    return _with_kappa(
        maximum,
        time,
        n_parameters=2 * streams + 1,
        unused=("alpha2", "p") if one_stream else (),
        boundary=count_boundary(maximum, weights) if streams == 2 else None,
    )


def fit_joint_by_tariff(
    policies: Histories, weights: Floats, plain: Fit[JointParams], limit: float | None
) -> Fit[JointParams]:
    """Keeps the joint fit's mean intensities, p and sizes. The counts give β and κ."""
    maximum, time = _maximum(policies, weights, plain.params.counts, [0, 1, 3])
    counts = _with_kappa(maximum, time, n_parameters=2)
    refitted = [name for name in (*_SHAPES, KAPPA) if name in plain.estimates or name == KAPPA]
    estimates = plain.estimates | {name: counts.estimates[name] for name in refitted}
    params = JointParams.from_estimates(estimates)
    scale = policies.prior_scale(estimates[KAPPA])
    return replace(
        plain,
        params=params,
        loglik=float(joint_posterior(params, policies, limit, scale).loglik @ weights),
        converged=plain.converged and counts.converged,
        estimates=estimates,
        std_errors=plain.std_errors | {name: counts.std_errors[name] for name in refitted},
        n_parameters=plain.n_parameters + 1,
        note="The shapes, beta and kappa were refitted to the counts alone.",
    )


def _maximum(
    policies: Histories,
    weights: Floats,
    plain: CountParams,
    pinned: list[int],
    *,
    wider_starts: bool = False,
) -> tuple[Maximum, float]:
    """The maximum, and the unit of time in which the policies have one claim each."""
    time = float(policies.exposure @ weights / (policies.counts @ weights))
    log_tariff = np.log(policies.prior_scale(1.0)) + np.zeros(weights.size)
    cells = _Cells(
        np.asarray(policies.counts, float), policies.exposure / time, log_tariff, weights
    )
    space = _space(count_space(CountCells(cells.counts, cells.exposure, weights)))
    x = count_start_at(plain, time).x[0]
    if plain.p == 1:
        x[[1, 3]] = 0.0, CERTAIN
    # A second stream may only have stood in for κ, so one start has it nearly gone.
    points = [[*x, 0.0], [*x, 0.6], *[[0.0, 0.0, x[2], 5.0, 0.6]] * (wider_starts and not pinned)]
    starts = Starts.free(np.array(points)).pin(pinned)
    ends, at = run_newton(_Model(space, cells.binned()), starts, gain=1e-10, steps=100, race=True)
    best = ends.pick(np.argsort(-at.loglik.round(5), kind="stable")[:1])
    top, at = run_newton(_Model(space, cells), best, gain=POLISHED, steps=60, idle=8)
    found = Maximum(space, top.x[0], top.pinned[0], float(at.loglik[0]), at.score[0], at.hessian[0])
    return found, time


def _space(plain: ParameterSpace) -> ParameterSpace:
    basis = np.eye(5)
    basis[:4, :4] = plain.basis
    lower, upper = np.append(plain.lower, 0.0), np.append(plain.upper, 1.0)
    return ParameterSpace((*plain.names, KAPPA), basis, lower, upper, plain.boundaries)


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
    decay, credibility, none = np.log1p(t / beta), t / (beta + t), np.zeros(n.size)
    claimed = np.flatnonzero(n)

    def branch(extra: Floats, sign: int) -> tuple[Floats, Floats, Floats]:
        shape, rising = alpha1 + extra, np.zeros((3, n.size))
        if claimed.size:
            a, k = shape[claimed], n[claimed]
            rising[:, claimed] = [f(a, k) for f in (log_rising, digamma_rising, trigamma_rising)]
        slope, bend = rising[1] - decay, rising[2]
        of_beta = shape * credibility - n * (1 - credibility)
        score = [alpha1 * slope, extra * slope, of_beta, none + sign * expit(-sign * natural[3])]
        hessian = np.zeros((4, 4, n.size))
        for i, own in enumerate((alpha1, extra)):
            hessian[i, i] = own * slope + own**2 * bend
            hessian[i, 2] = hessian[2, i] = own * credibility
        hessian[0, 1] = hessian[1, 0] = alpha1 * extra * bend
        hessian[2, 2] = -(shape + n) * credibility * (1 - credibility)
        hessian[3, 3] = -expit(natural[3]) * expit(-natural[3])
        return log_expit(sign * natural[3]) + rising[0] - shape * decay, np.array(score), hessian

    loglik, score, hessian = branch(none, 1)
    if natural[3] < CERTAIN:
        if_active, active_score, active_hessian = branch(alpha2, -1)
        active = responsibilities(loglik, if_active, none + 1)[2]
        gap, loglik = active_score - score, np.logaddexp(loglik, if_active)
        score = score + active * gap
        hessian += active * (active_hessian - hessian + (1 - active) * gap * gap[:, None])
    shared = n[claimed] * np.log(credibility[claimed]) - gammaln(n[claimed] + 1)
    along, total = weights * log_tariff, np.zeros((5, 5))
    total[:4, :4] = hessian @ weights
    total[4, :4] = total[:4, 4] = (hessian[:3] @ along).sum(0)
    total[4, 4] = (hessian[:3, :3] @ (along * log_tariff)).sum()
    scores = np.append(score @ weights, (score[:3] @ along).sum())
    return float(loglik @ weights + shared @ weights[claimed]), scores, total
