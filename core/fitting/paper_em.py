"""The paper's plain EM, step by step: one start, exact M steps, and a stop at a small step.

It is here to be compared with the paper. `fit_counts` and `fit_sizes` are faster, and do not stop
at a lesser maximum.
"""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ..arrays import Floats
from ..errors import DataError
from ..model.counts import log_pmf, probability_active
from ..model.params import CountParams, SizeParams
from ..model.sizes import log_density, log_exponential, log_lomax
from ..model.special import digamma_rising, log_weights
from .cells import checked_amounts, checked_counts

P = TypeVar("P", CountParams, SizeParams)


@dataclass(frozen=True)
class PaperRun(Generic[P]):
    """The start and every iterate, with their log-likelihoods.

    `settled` says that the last step was small, which need not mean that a maximum was reached.
    """

    trace: tuple[P, ...]
    logliks: tuple[float, ...]
    settled: bool

    @property
    def params(self) -> P:
        return self.trace[-1]

    @property
    def iterations(self) -> int:
        return len(self.trace) - 1


def paper_count_em(
    counts: ArrayLike,
    start: CountParams | None = None,
    *,
    tolerance: float = 1e-3,
    most_iterations: int = 10_000,
) -> PaperRun[CountParams]:
    """Fit claim counts by the paper's plain EM.

    Parameters
    ----------
    counts
        The number of claims in each period. Periods have equal exposure.
    start
        The first iterate; by default from the method of moments.
    tolerance
        Stop when no parameter moves by this much in a step.
    most_iterations
        Stop after this many steps in any case.

    Returns
    -------
    PaperRun[CountParams]
        Every iterate in `trace`, the last in `params`, and whether the steps `settled`.
    """
    n, _, _ = checked_counts(counts, None)
    return _iterate(
        start or _moment_start(n),
        lambda params: _count_step(params, n),
        lambda params: log_pmf(params, n, 1.0),
        tolerance,
        most_iterations,
    )


def paper_size_em(
    amounts: ArrayLike,
    start: SizeParams,
    *,
    estimate_nu: bool = False,
    tolerance: float = 1e-7,
    most_iterations: int = 10_000,
) -> PaperRun[SizeParams]:
    """Fit claim amounts by the paper's plain EM.

    Parameters
    ----------
    amounts
        Each claim's amount, above 0.
    start
        The first iterate.
    estimate_nu
        Whether nu is fitted too, or stays as in `start`.
    tolerance
        Stop when no parameter moves by this much in a step.
    most_iterations
        Stop after this many steps in any case.

    Returns
    -------
    PaperRun[SizeParams]
        Every iterate in `trace`, the last in `params`, and whether the steps `settled`.
    """
    y = checked_amounts(amounts, None)
    return _iterate(
        start,
        lambda params: _size_step(params, y, estimate_nu),
        lambda params: log_density(params, y),
        tolerance,
        most_iterations,
    )


def _iterate(
    start: P, step: Callable[[P], P], log_terms: Callable[[P], Floats], tolerance: float, most: int
) -> PaperRun[P]:
    trace, logliks, settled = [start], [float(log_terms(start).sum())], False
    while len(trace) <= most and not settled:
        with np.errstate(all="ignore"):
            params = step(trace[-1])
            loglik = float(log_terms(params).sum())
        # On a boundary the M step has no root, and the plain method can go no further.
        if not loglik >= logliks[-1] - 1e-9 * abs(logliks[-1]):
            break
        settled = bool(np.abs(np.subtract(astuple(params), astuple(trace[-1]))).max() < tolerance)
        trace.append(params)
        logliks.append(loglik)
    return PaperRun(tuple(trace), tuple(logliks), settled)


def _moment_start(counts: Floats) -> CountParams:
    """Cut the periods into the two tightest groups, and match their means and pooled variance."""
    n = np.sort(counts)
    below = np.arange(1, n.size)
    explained = np.cumsum(n - n.mean())[:-1] ** 2 * n.size / (below * (n.size - below))
    excess = n.var() - explained.max(initial=0) / n.size - n.mean()
    cut = int(explained.argmax()) + 1 if n.size > 1 else 1
    if excess <= 0 or not n[:cut].any():
        raise DataError("These counts give no start by moments. Pass one, or use fit_counts.")
    low, high, beta = float(n[:cut].mean()), float(n[cut:].mean()), float(n.mean() / excess)
    return CountParams(low * beta, (high - low) * beta, beta, cut / n.size)


def _count_step(params: CountParams, n: Floats) -> CountParams:
    active = probability_active(params, n, 1.0)

    def beta_for(alpha1: float, alpha2: float) -> float:
        return float((alpha1 + alpha2 * active.mean()) / n.mean())

    def score(alpha1: float, alpha2: float) -> list[float]:
        decay = np.log1p(1 / beta_for(alpha1, alpha2))
        return [
            np.average(digamma_rising(shape, n) - decay, weights=weights + 1e-300)
            for shape, weights in ((alpha1, 1 - active), (alpha1 + alpha2, active))
        ]

    alpha1, alpha2 = _positive_root(score, params.alpha1, params.alpha2)
    return CountParams(alpha1, alpha2, beta_for(alpha1, alpha2), float(1 - active.mean()))


def _size_step(params: SizeParams, y: Floats, estimate_nu: bool) -> SizeParams:
    log_nu, log_rest = log_weights(params.nu)
    odds = log_nu - log_rest + log_exponential(params.mu, y, 1.0)
    odds -= log_lomax(params.delta, params.sigma, y, 1.0)
    historical, rest = expit(odds), expit(-odds) / expit(-odds).sum()

    def delta_for(sigma: float) -> float:
        return float(1 / (rest @ np.log1p(y / sigma)))

    def score(sigma: float) -> list[float]:
        return [(delta_for(sigma) + 1) * float(rest @ (y / (sigma + y))) - 1]

    (sigma,) = _positive_root(score, params.sigma)
    nu = float(historical.mean()) if estimate_nu else params.nu
    return SizeParams(float(historical.sum() / (historical @ y)), delta_for(sigma), sigma, nu)


def _positive_root(score: Callable[..., list[float]], *guess: float) -> list[float]:
    # Slow to import, and no other part of the model needs it.
    from scipy.optimize import root

    found = root(
        lambda factors: score(*(guess * np.exp(factors - 1))), np.ones(len(guess)), tol=1e-11
    )
    return (guess * np.exp(found.x - 1)).tolist()
