"""A line through rates by period:  log rate = level + season + slope × year + random walk + noise.

Given the variances of its parts, a Kalman smoother gives the line exactly. The variances are not
optimised: the line is averaged over a fixed grid of them, each point weighted by its restricted
(REML) likelihood and a prior. So a slope or a walk that the data cannot tell from 0 fades out, the
standard errors allow for unknown variances, and the result is a smooth function of the data.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import softmax

from ..arrays import Flags, Floats, Ints


def _spreads(smallest: float, usual: float, none: float) -> list[tuple[float, float]]:
    """Standard deviations and their prior weights: `none` for 0, and half-Cauchy for the rest."""
    spreads = smallest * 1.5 ** np.arange(12)
    weights = spreads / (1 + (spreads / usual) ** 2)
    return [(0.0, none), *zip(spreads, (1 - none) * weights / weights.sum(), strict=True)]


# Pairs of a standard deviation and its prior weight.
_WALKS = _spreads(0.008, usual=0.02, none=0.5)  # over a year
_NOISES = _spreads(0.01, usual=0.03, none=0.3)
_SLOPES = [(1e-6, 0.3), (0.03, 0.25), (0.1, 0.38), (0.3, 0.07)]
_SLOPES_AS_EXPECTED = [(0.025, 0.8), (0.08, 0.2)]  # around a slope that is expected
EXPECTED_SLOPE_ERROR = sum(weight * spread**2 for spread, weight in _SLOPES_AS_EXPECTED) ** 0.5
_SEASONS = [(0.05, 0.85), (0.4, 0.15)]
_FREE = 10.0  # the standard deviation of a level about which nothing is assumed
_ROUNDS = 5
_SLOPE = 1  # its column among the regressors


@dataclass(frozen=True, eq=False)
class Rates:
    """Rates at points in time. Points that are not used, past or future, are predicted.

    `quarters` run from 0 to 3, and are -1 where no season applies. The log of a rate has the
    sampling `variance` given, plus 1 / (rate × `volume`) if the rate counts claims on a volume.
    The slope is drawn towards `expected_slope`. Without one, it may well be exactly 0.
    """

    years: Floats
    quarters: Ints
    rates: Floats
    variance: Floats
    volume: Floats | None = None
    expected_slope: float | None = None


@dataclass(frozen=True, eq=False)
class Line:
    """The expected rate at each point, the seasonal factor in it, and the variance of its log.

    `apart` is the rate that the other points predict for each point. `apart_variance` is that of
    the log of a period's true rate around this prediction, so it includes the noise.
    """

    rates: Floats
    season: Floats
    variance: Floats
    apart: Floats
    apart_variance: Floats
    slope: float  # of the log, a year
    slope_error: float
    slope_credibility: float  # the weight of the data in the slope, against that of its prior
    shift_scores: Floats  # each shift of the level, in its standard errors


def fit_line(data: Rates, used: Flags, shifts: tuple[float, ...] = ()) -> Line:
    """Fit the `used` points, whose rates are not all 0. The level is free to jump at `shifts`."""
    unit = np.average(data.rates[used], weights=None if data.volume is None else data.volume[used])
    rates = np.where(used, data.rates / unit, 1.0)
    volume = np.where(used, np.inf if data.volume is None else data.volume * unit, 1.0)
    grid = _Grid.of(data, used, shifts)
    offset = (data.expected_slope or 0.0) * grid.regressors[:, _SLOPE]

    def linearised(log_rates: Floats) -> tuple[Floats, Floats]:
        """Working values of the log rates near these, and their sampling variance."""
        expected = np.exp(log_rates + offset)
        return log_rates + rates / expected - 1, data.variance + 1 / (volume * expected)

    # Start near the data, and then linearise around the line, so that periods without claims count.
    log_rates = np.log(rates + (1 - rates) / (1 + volume)) - offset * used
    for _ in range(_ROUNDS):
        fits = grid.fit(*linearised(log_rates))
        step = fits.average(fits.means) - log_rates
        log_rates = log_rates + np.sign(step) * np.log1p(np.abs(step))
    working, sampling = linearised(log_rates)
    fits = grid.fit(working, sampling)

    variances, noise = fits.variances(), grid.noise[:, None, None]
    mean, variance = fits.moments(fits.means, variances)
    others = np.maximum(1 - used * variances / (sampling + noise), 1e-9)
    apart = fits.moments(working - (working - fits.means) / others, variances / others + noise)
    estimates, squares = fits.moments(fits.coefficients, fits.covariance.diagonal(0, -2, -1))
    errors, seasons = np.sqrt(squares), _SLOPE + 1 + len(shifts)
    of_prior = fits.covariance[..., _SLOPE, _SLOPE] / grid.prior_variance[:, _SLOPE]
    return Line(
        rates=unit * np.exp(np.clip(mean + offset, -30, 30)),
        season=np.exp(grid.regressors[:, seasons:] @ estimates[seasons:]),
        variance=variance,
        apart=unit * np.exp(np.clip(apart[0] + offset, -30, 30)),
        apart_variance=apart[1],
        slope=float(estimates[_SLOPE]) + (data.expected_slope or 0.0),
        slope_error=float(errors[_SLOPE]),
        slope_credibility=float(1 - fits.average(of_prior)),
        shift_scores=(estimates / errors)[_SLOPE + 1 : seasons],
    )


@dataclass(frozen=True, eq=False)
class _Fits:
    """A line for each pair of walk and noise (first axis) and each prior (second axis)."""

    weights: Floats
    means: Floats
    coefficients: Floats
    covariance: Floats
    unexplained: Floats  # the regressors, less what the walk takes of them
    walk_variance: Floats

    def variances(self) -> Floats:
        x = self.unexplained[:, None]
        return self.walk_variance[:, None] + (x @ self.covariance * x).sum(axis=-1)

    def average(self, values: Floats) -> Floats:
        return np.tensordot(self.weights, values, 2)

    def moments(self, means: Floats, variances: Floats) -> tuple[Floats, Floats]:
        mean = self.average(means)
        return mean, self.average(variances + (means - mean) ** 2)


@dataclass(frozen=True, eq=False)
class _Grid:
    """The variances to average over, and the regressors: level, slope, shifts and season."""

    years: Floats
    used: Flags
    regressors: Floats
    walk: Floats
    noise: Floats
    prior_variance: Floats  # of each coefficient, under each prior
    log_prior: Floats

    @classmethod
    def of(cls, data: Rates, used: Flags, shifts: tuple[float, ...]) -> "_Grid":
        columns = [np.ones(used.size), data.years - data.years[used].mean()]
        columns += [1.0 * (data.years >= shift) for shift in shifts]
        seasons = [(data.quarters >= 0) * ((data.quarters == q) - 0.25) for q in range(4)]
        seasons = seasons if np.any(seasons) else []
        pairs = np.array(list(product(_WALKS, _NOISES)))
        slopes = _SLOPES if data.expected_slope is None else _SLOPES_AS_EXPECTED
        priors = np.array(list(product(slopes, _SEASONS if seasons else [(1.0, 1.0)])))
        spreads = [
            [_FREE, slope, *[_FREE] * len(shifts), *[season] * len(seasons)]
            for slope, season in priors[..., 0]
        ]
        return cls(
            data.years,
            used,
            np.column_stack(columns + seasons),
            walk=pairs[:, 0, 0] ** 2,
            noise=pairs[:, 1, 0] ** 2,
            prior_variance=np.square(spreads),
            log_prior=np.log(np.outer(pairs[..., 1].prod(1), priors[..., 1].prod(1))),
        )

    def fit(self, observed: Floats, sampling: Floats) -> _Fits:
        """Generalised least squares at each point of the grid."""
        columns = np.column_stack([observed, self.regressors])
        walks, walk_variance, products, log_determinant = self._smooth(columns, sampling)
        size = self.regressors.shape[1]
        precision = products[:, None, 1:, 1:] + np.eye(size) / self.prior_variance[:, None]
        covariance, score = np.linalg.inv(precision).astype(np.float64), products[:, None, 1:, 0]
        coefficients = (covariance @ score[..., None])[..., 0]
        deviance = (log_determinant + products[:, 0, 0])[:, None] - (coefficients * score).sum(-1)
        deviance += np.linalg.slogdet(precision)[1] + np.log(self.prior_variance).sum(1)
        unexplained = self.regressors - walks[..., 1:]
        means = walks[:, None, :, 0] + coefficients @ unexplained.transpose(0, 2, 1)
        weights = softmax(self.log_prior - deviance / 2)
        return _Fits(weights, means, coefficients, covariance, unexplained, walk_variance)

    def _smooth(self, columns: Floats, sampling: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The walk through each column and its variance, with C'V⁻¹C and log |V|."""
        order = np.argsort(self.years, kind="stable")
        drift = np.diff(self.years[order], prepend=self.years.min())[:, None] * self.walk
        walks = np.zeros((len(columns), self.walk.size, columns.shape[1]))
        errors, variances, spread = np.zeros_like(walks), np.zeros_like(drift), np.ones_like(drift)
        level, variance = np.zeros(walks.shape[1:]), np.zeros(self.walk.size)
        for i, added in zip(order, drift, strict=True):
            variance = variance + added
            if self.used[i]:
                errors[i], spread[i] = columns[i] - level, variance + sampling[i] + self.noise
                gain = variance / spread[i]
                level, variance = level + gain[:, None] * errors[i], variance * (1 - gain)
            walks[i], variances[i] = level, variance
        for i, later, added in zip(order[-2::-1], order[:0:-1], drift[:0:-1], strict=True):
            predicted = variances[i] + added
            gain = variances[i] / np.maximum(predicted, 1e-300)
            walks[i] += gain[:, None] * (walks[later] - walks[i])
            variances[i] += gain**2 * (variances[later] - predicted)
        products = errors.transpose(1, 2, 0) @ (errors / spread[..., None]).transpose(1, 0, 2)
        return walks.transpose(1, 0, 2), variances.T, products, np.log(spread).sum(axis=0)
