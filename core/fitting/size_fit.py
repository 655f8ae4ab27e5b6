"""The maximum-likelihood fit of claim sizes: its starts, likelihood, E step and M step.

A point is (ln mu, ln delta, ln delta/sigma, logit nu). The missing data are each claim's stream
and, for an unforeseeable claim, the gamma-distributed rate that makes its exponential a Lomax.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, logit

from ..arrays import Floats, Ints
from ..errors import SettingsError
from ..model.params import Boundary, Fit, SizeParams
from .cells import SizeCells, check_streams
from .likelihood import (
    CERTAIN,
    FAR,
    MOST_LOG_ODDS,
    TINY,
    Derivatives,
    Model,
    ParameterSpace,
    Starts,
    chunks,
    missing_information,
    mixing_score,
    responsibilities,
    symmetric,
)
from .search import (
    LONE,
    POLISHED,
    Maximum,
    SearchStage,
    as_fit,
    find_maximum,
    run_stages,
    stages_for,
)

_COARSE, _FINE = 0.12, 0.01  # widths of bins, in the logarithm of the amount

# Starts: the historical stream's share of claims, and whether it has the smallest or the largest.
_SMALL, _LARGE = 1, -1
_MANY_SPLITS = [(nu, side) for nu in (0.02, 0.15, 0.5, 0.85, 0.98) for side in (_SMALL, _LARGE)]
FEW_SIZE_SPLITS = [(0.1, _SMALL), (0.6, _SMALL), (0.95, _SMALL), (0.8, _LARGE)]


def fit_sizes(
    amounts: ArrayLike,
    nu: float | None = None,
    *,
    limit: float | None = None,
    streams: int = 2,
    start: SizeParams | None = None,
) -> Fit[SizeParams]:
    """Fit a mixture of an exponential and a Lomax to claim amounts.

    Parameters
    ----------
    amounts
        Each claim's amount, above 0.
    nu
        Fixes the exponential's weight. None estimates it.
    limit
        Amounts at or above it are censored there. None means no limit.
    streams
        2, or 1 for the exponential alone.
    start
        Parameters to try beside the usual starting points.

    Returns
    -------
    Fit[SizeParams]
        The highest maximum of the likelihood that was found.
    """
    check_streams(streams)
    if nu is not None and not 0 <= nu <= 1:
        raise SettingsError(f"nu is {nu:g}. It is a probability, from 0 to 1.")
    return fit_size_cells(SizeCells.compressed(amounts, limit), nu, streams=streams, start=start)


def fit_size_cells(
    cells: SizeCells, nu: float | None = None, *, streams: int = 2, start: SizeParams | None = None
) -> Fit[SizeParams]:
    money = float(cells.quantile(0.5))
    given = [size_start_at(start, money)] if start else []
    maximum = _size_maximum(cells.in_units_of(money), 1.0 if streams == 1 else nu, *given)
    maximum = replace(maximum, loglik=maximum.loglik - log_jacobian(cells, money))
    unused, exact, boundary = _special_case(maximum, nu, cells.weights.sum())
    return as_fit(
        maximum,
        SizeParams.from_estimates,
        units={"mu": 1 / money, "sigma": money},
        n_parameters=1 if streams == 1 else 4 if nu is None else 3,
        unused=unused,
        exact=exact,
        boundary=boundary if streams == 2 else None,
    )


def _size_maximum(cells: SizeCells, nu: float | None, *given: Starts) -> Maximum:
    """The highest maximum for cells whose median is about 1."""
    space = size_space(cells)
    fine = cells.binned(_FINE)
    models = [SizeModel(space, level) for level in (fine.binned(_COARSE), fine, cells)]
    stages, exponential = stages_for(*models), exponential_start(fine, space)
    if nu == 1:
        # The exponential's likelihood sees only totals, which bins keep.
        return run_stages([SearchStage(models[1], keep=1, gain=POLISHED)], exponential, np.zeros(1))
    if nu == 0:
        return find_maximum(stages, _lomax_start(fine))
    starts = Starts.join(size_starts(models[0].cells, _MANY_SPLITS, outliers=3), *given)
    if nu is not None:
        starts.x[:, 3] = logit(nu)
        return find_maximum(stages, Starts.of(starts.x, pin=[3]))
    maximum = find_maximum(stages, Starts.join(exponential, _lomax_start(fine), starts))
    return _larger_claims_unforeseeable(maximum, stages[1:])


def size_start_at(params: SizeParams, money: float) -> Starts:
    """Parameters as a start, for cells whose amounts are in units of `money`."""
    with np.errstate(all="ignore"):
        logs = np.log(
            [params.mu * money, params.delta, np.divide(params.delta * money, params.sigma)]
        )
    return Starts.at(logs, params.nu)


def log_jacobian(cells: SizeCells, money: float) -> float:
    """How much the log-likelihood rises when amounts are counted in units of `money`."""
    return float((cells.weights * cells.exact).sum() * np.log(money))


def _larger_claims_unforeseeable(maximum: Maximum, stages: list[SearchStage]) -> Maximum:
    """Two exponentials fit equally well either way round, so settle which is which."""
    log_mu, log_delta, log_rate, odds = maximum.x
    if maximum.pinned.any() or log_delta < maximum.space.upper[1] or log_rate <= log_mu:
        return maximum
    swapped = Starts.of([log_rate, log_delta, log_mu, -odds])
    other = run_stages(stages, swapped, np.zeros(1))
    return other if other.loglik > maximum.loglik - 1e-3 else maximum


def _special_case(
    maximum: Maximum, nu: float | None, claims: float
) -> tuple[tuple[str, ...], dict[str, float], Boundary | None]:
    """The parameters that mean nothing at this maximum, those known exactly, and its boundary."""
    if maximum.x[3] == CERTAIN:
        return ("delta", "sigma", "nu"), {}, Boundary.ONE_STREAM
    if maximum.x[3] == -CERTAIN:
        return ("mu",), {"nu": 0.0}, Boundary.NO_HISTORICAL
    if nu is not None:
        return (), {"nu": float(nu)}, None
    return (), {}, Boundary.LONE_CLAIM if expit(-abs(maximum.x[3])) * claims < LONE else None


# Starting points


def exponential_start(cells: SizeCells, space: ParameterSpace) -> Starts:
    """The exponential's own maximum."""
    log_mu = max(_log_rate(cells, cells.weights), space.lower[0])
    return Starts.of([log_mu, 0, 0, CERTAIN], pin=[1, 2, 3])


def _lomax_start(cells: SizeCells) -> Starts:
    return Starts.of([0, 1, -float(np.log(cells.quantile(0.6))), -CERTAIN], pin=[0, 3])


def size_starts(cells: SizeCells, splits: list[tuple[float, int]], outliers: int) -> Starts:
    """Cuts of the sorted amounts into two streams, with more for the `outliers` extreme few, and
    streams of one scale that differ only in their tails."""
    rare = np.minimum(4.0 ** np.arange(outliers) / cells.weights.sum(), 0.4)
    extremes = [(share, _SMALL) for share in (*rare, *(1 - rare))]
    extremes += [(share, _LARGE) for share in (*rare[: outliers - 1], *(1 - rare))]
    cuts = [_cut(cells, nu, side) for nu, side in splits + extremes]
    rate = -np.log(cells.quantile(0.63))
    alike = [[rate, 0.5, rate, logit(nu)] for nu in (0.9, 0.5, 0.1)[:outliers]]
    return Starts.of(cuts + alike)


def _cut(cells: SizeCells, nu: float, side: int) -> list[float]:
    """The point at which the share nu of claims, from the small or large `side`, is historical."""
    w = cells.weights[::side]
    first = (nu * w.sum() - (np.cumsum(w) - w)).clip(0, w)[::side]
    # Exponentials overlap, so a cut through the body overstates how far apart the streams are.
    blur = 4 * nu * (1 - nu) * 0.3
    rate1, rate2 = _log_rate(cells, first), _log_rate(cells, cells.weights - first)
    gap = blur * np.clip(rate1 - rate2, -3, 3)
    return [rate1 - gap * (1 - nu), 1.5, rate2 + gap * nu, float(logit(nu))]


def _log_rate(cells: SizeCells, weights: Floats) -> float:
    return float(np.log(((weights * cells.exact).sum() + TINY) / (weights * cells.amounts).sum()))


# The likelihood: E step, M step and derivatives


def size_space(cells: SizeCells) -> ParameterSpace:
    """The box for these amounts. Only censoring can put a stream's mean outside their range."""
    far, slowest, fastest = np.log(FAR), -np.log(cells.amounts.max()), -np.log(cells.amounts.min())
    censored = not cells.exact[-1]
    reach = far if censored else 1.0
    beyond = {(j, -1): Boundary.BEYOND_LIMIT for j in range(3)} if censored else {}
    return ParameterSpace(
        names=("mu", "delta", "sigma", "nu"),
        basis=np.array([[1.0, 0, 0, 0], [0, 1, 0, 0], [0, 1, -1, 0], [0, 0, 0, 1]]),
        lower=np.array([slowest - reach, -far, slowest - far, -MOST_LOG_ODDS]),
        upper=np.array([fastest + 1, far, fastest + far, MOST_LOG_ODDS]),
        boundaries={(1, 1): Boundary.EXPONENTIAL_TAIL, **beyond},
    )


class SizeSums(NamedTuple):
    """Expected sufficient statistics of the historical claims (1) and the unforeseeable (2).

    `span2` sums ln(1 + y/sigma), `share2` sums y/(sigma + y), and `exact` counts uncensored claims.
    """

    claims1: Floats
    exact1: Floats
    cost1: Floats
    claims2: Floats
    exact2: Floats
    span2: Floats
    share2: Floats
    exact_share2: Floats


class SizeTerms(NamedTuple):
    """Each point's log-densities of each amount, and the terms that `SizeSums` adds up."""

    log_f: Floats
    log_g: Floats
    amounts: Floats
    exact: Floats
    span: Floats
    share: Floats


@dataclass(frozen=True, eq=False)
class SizeModel(Model):
    """The likelihood of amounts. `cells.weights` may have a row for each point's own sample."""

    cells: SizeCells

    def pick(self, rows: Ints) -> Self:
        if self.cells.weights.ndim == 1:
            return self
        return type(self)(self.space, self.cells._replace(weights=self.cells.weights[rows]))

    def e_step(self, x: Floats) -> tuple[Floats, SizeSums]:
        totals = np.zeros((1 + len(SizeSums._fields), len(x)))
        for terms, loglik, first, second in self._responsibilities(self.space.natural(x)):
            totals += [loglik, *size_sums(terms, first, second)]
        return totals[0], SizeSums(*totals[1:])

    def m_step(self, x: Floats, sums: SizeSums) -> Floats:
        odds = np.log(sums.claims1 + TINY) - np.log(sums.claims2 + TINY)
        return self.space.point(np.column_stack([size_update(self.space.natural(x), sums), odds]))

    def derivatives(self, x: Floats) -> Derivatives:
        natural, totals = self.space.natural(x), np.zeros((1 + len(SizeSums._fields), len(x)))
        hessian = np.zeros((len(x), 4, 4))
        for terms, loglik, first, second in self._responsibilities(natural):
            sums = size_sums(terms, first, second)
            totals += [loglik, *sums]
            hessian += _hessian(natural, terms, first, second, sums)
        sums = SizeSums(*totals[1:])
        mixing = mixing_score(sums.claims1, sums.claims2, natural[3, :, 0])
        score = np.column_stack([size_score(natural, sums), mixing])
        return self.space.derivatives(totals[0], score, hessian)

    def _responsibilities(
        self, natural: Floats
    ) -> Iterator[tuple[SizeTerms, Floats, Floats, Floats]]:
        y, exact, weights = self.cells
        log_first, log_second = log_expit(natural[3]), log_expit(-natural[3])
        for chunk in chunks(y.size):
            terms = size_terms(natural, y[chunk], exact[chunk])
            branches = terms.log_f + log_first, terms.log_g + log_second
            yield terms, *responsibilities(*branches, weights[..., chunk])


def size_terms(natural: Floats, y: Floats, exact: Floats) -> SizeTerms:
    """`log_exponential` and `log_lomax`, with the pieces that their derivatives share."""
    mu, delta, sigma = np.exp(natural[:3])
    ratio = y / sigma
    span = np.log1p(ratio)
    log_f = exact * natural[0] - mu * y
    log_g = exact * ((natural[1] - natural[2]) - span) - delta * span
    return SizeTerms(log_f, log_g, y, exact, span, ratio / (1 + ratio))


def size_sums(terms: SizeTerms, first: Floats, second: Floats) -> SizeSums:
    """The statistics, given the weight of each amount in each stream."""
    exact_second = second * terms.exact
    return SizeSums(
        claims1=first.sum(axis=1),
        exact1=np.vecdot(first, terms.exact),
        cost1=np.vecdot(first, terms.amounts),
        claims2=second.sum(axis=1),
        exact2=exact_second.sum(axis=1),
        span2=np.vecdot(second, terms.span),
        share2=np.vecdot(second, terms.share),
        exact_share2=np.vecdot(exact_second, terms.share),
    )


def size_update(natural: Floats, sums: SizeSums) -> Floats:
    """Logarithms of mu, of delta given sigma, and of sigma given delta."""
    mu = np.maximum(sums.exact1, TINY) / np.maximum(sums.cost1, TINY)
    delta = (np.maximum(sums.exact2, TINY) / np.maximum(sums.span2, TINY)).clip(1 / FAR, FAR)
    pull = _sigma_score(delta, sums) / np.maximum(delta * sums.claims2, TINY)
    log_sigma = natural[2, :, 0] - np.log1p(np.maximum(-pull, -0.999))
    return np.stack([np.log(mu), np.log(delta), log_sigma], axis=1)


def size_score(natural: Floats, sums: SizeSums) -> Floats:
    """Derivatives in ln mu, ln delta and ln sigma."""
    mu, delta = np.exp(natural[:2, :, 0])
    slopes = sums.exact1 - mu * sums.cost1, sums.exact2 - delta * sums.span2
    return np.stack([*slopes, _sigma_score(delta, sums)], axis=1)


def _sigma_score(delta: Floats, sums: SizeSums) -> Floats:
    return delta * sums.share2 + sums.exact_share2 - sums.exact2


def _hessian(
    natural: Floats, terms: SizeTerms, first: Floats, second: Floats, sums: SizeSums
) -> Floats:
    (mu, delta), odds = np.exp(natural[:2]), natural[3, :, 0]
    pull = (delta + terms.exact) * terms.share
    complete = {
        (0, 0): -mu[:, 0] * sums.cost1,
        (1, 1): -delta[:, 0] * sums.span2,
        (1, 2): delta[:, 0] * sums.share2,
        (2, 2): -np.vecdot(second, pull * (1 - terms.share)),
        (3, 3): -(sums.claims1 + sums.claims2) * expit(odds) * expit(-odds),
    }
    gaps = [mu * terms.amounts - terms.exact, terms.exact - delta * terms.span, pull - terms.exact]
    return symmetric(4, complete) + missing_information(gaps, first, second)
