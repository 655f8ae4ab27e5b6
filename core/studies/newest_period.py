"""What the newest period shows so far, beside what the earlier periods lead one to expect.

Its claims are compared with those that should have been reported by now, on the book's trend, and
their amounts with earlier claims as those stood at the same age. A book whose claims are final at
once is the case in which every period is fully reported.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import compress

import numpy as np
from scipy.special import betainc, softmax

from ..arrays import Flags, Floats
from ..model.series import Series
from ..periods import YEAR, Period
from ..projection.development import Valuations
from ..projection.experience import (
    ClaimHistory,
    Experience,
    Overrides,
    Timeline,
    quarters_of,
    supports_trend,
)
from ..projection.frequency import FrequencyPattern, frequency_pattern
from ..projection.line import Rates, fit_line
from ..settings import ProjectionSettings

Observation = tuple[Period, float, float]  # a period, its actual and its expected claims

_SAME_AGE = 0.25  # ages that differ by less than this part of a period
# Medians of the forecast's lognormal priors on three standard deviations; the drift's is a year's.
_SWING, _SEASON, _DRIFT = 0.03, 0.03, 0.015
# Their logarithms' distances from those medians. The data pins the swing down most closely.
_GRID = np.arange(-2.4, 3.3, 0.4), np.arange(-2.0, 3.5), np.arange(-2.0, 3.5)
# An exceptional period, such as an outbreak, has this prior chance and this further variance.
_EXCEPTION_CHANCE, _EXCEPTION_VARIANCE = 0.03, 0.25
_DOUBLINGS = 60


@dataclass(frozen=True)
class CountEvidence:
    """The newest period's claims, and (period, actual, expected) for the earlier ones.

    `share_variance` is that of the log of the share of the claims that should be known so far.
    """

    actual: float
    expected: float
    history: Sequence[Observation]
    share_variance: float = 0.0


@dataclass(frozen=True)
class OutbreakEvidence:
    """What the projection's streams say of the newest period, net of trend, season and delay.

    `excess` is the newest period's share of claims on top of the historical line, and `p_ahead`
    the share of all periods in which the stream is active.
    """

    p_active: float
    excess: float
    p_ahead: float


@dataclass(frozen=True, eq=False)
class SizeEvidence:
    """The newest period's amounts, and those of about a year before it.

    Unless `same_age`, the earlier amounts have had longer to develop than the new ones.
    """

    new_amounts: Floats
    earlier_amounts: Floats
    limit: float | None = None
    same_age: bool = True


@dataclass(frozen=True)
class Evidence:
    """What is known of the newest period. A part that is None is not checked."""

    period: Period
    counts: CountEvidence | None = None
    stream: OutbreakEvidence | None = None
    sizes: SizeEvidence | None = None


def evidence_so_far(
    series: Series,
    history: ClaimHistory,
    settings: ProjectionSettings,
    limit: float | None,
    delivered: Collection[int] = (),
) -> Evidence:
    """The evidence on the last period of the series.

    `delivered` has the number of each period for which a file of claims came.
    """
    experience, period = _experience(series, history), series.periods[-1]
    sizes = _sizes(history, period, limit, delivered)
    overrides = Overrides.of(settings, experience.periods)
    if overrides.excluded[-1]:  # known to be unusual, and priced by no version
        return Evidence(period, sizes=sizes)
    valuations = Valuations.of(experience.history, experience.periods, experience.end)
    development = valuations.develop(valuations.counted)
    timeline = Timeline.of(experience, period.last_day + timedelta(days=1), period.last_day)
    pattern = frequency_pattern(experience, timeline, development, overrides)
    counts = _counts(experience, pattern, overrides, float(development.share_variance[-1]))
    return Evidence(period, counts, _outbreak(pattern), sizes)


def _experience(series: Series, history: ClaimHistory) -> Experience:
    """The finished periods of the whole book, before any tariff."""
    periods, end = series.periods, series.periods[-1].number + 1.0
    ones, none = np.ones(len(periods)), np.zeros(len(periods))
    volume, claims = series.relative_exposure, series.claims.astype(np.float64)
    return Experience(periods, series.exposure, volume, ones, claims, none, none, history, end)


def _counts(
    experience: Experience, pattern: FrequencyPattern, overrides: Overrides, share_variance: float
) -> CountEvidence | None:
    earlier = overrides.counted
    earlier[-1] = False
    if not experience.claims[earlier].any():
        return None
    volume = experience.earned_volume * pattern.shares
    expected = (volume * _trended_rates(experience, volume, earlier, pattern.kept)).tolist()
    *rows, (_, actual, newest) = zip(
        experience.periods, experience.claims.tolist(), expected, strict=True
    )
    return CountEvidence(actual, newest, list(compress(rows, earlier)), share_variance)


def _trended_rates(experience: Experience, volume: Floats, earlier: Flags, usual: Flags) -> Floats:
    """The rate that earlier periods predict for the newest, taken back in time by their trend.

    The season is left to the forecast, which allows for how little of it a short history shows.
    """
    claims, years, used = experience.claims, experience.years, earlier & usual
    if not supports_trend(experience.months, claims[earlier]) or not claims[used].any():
        return np.full(claims.size, claims[earlier].sum() / volume[earlier].sum())
    quarters, exact = quarters_of(experience.periods), np.zeros(claims.size)
    line = fit_line(Rates(years, quarters, claims / volume, exact, volume), used)
    return line.rates[-1] * np.exp(line.slope * (years - years[-1]))


def _outbreak(pattern: FrequencyPattern) -> OutbreakEvidence | None:
    if (streams := pattern.streams) is None:
        return None
    newest = len(pattern.left_out) - 1
    return OutbreakEvidence(
        float(streams.p_active[newest]), float(streams.active[newest] - 1), float(streams.p_ahead)
    )


def _sizes(
    history: ClaimHistory, period: Period, limit: float | None, delivered: Collection[int]
) -> SizeEvidence | None:
    """The newest amounts and those of the year before, so that inflation is no drift."""
    if not (history.amount > 0).any():
        return None
    # Where claims are never restated, each keeps the amount with which it was delivered.
    stated = history.valuations if history.restated else np.array(list(delivered)) + 1.0
    lags, times = range(1, YEAR // period.months + 1), history.valuations[::-1]

    def compare(now: float, moments: dict[int, float], *, same_age: bool) -> SizeEvidence:
        earlier = [_amounts(history, period.number - lag, then) for lag, then in moments.items()]
        new = _amounts(history, period.number, now)
        return SizeEvidence(new, np.concatenate(earlier), limit, same_age)

    def seen(among: Floats, now: float) -> dict[int, float]:
        """For each earlier period, the valuation among these at which it was as old as now."""
        return {lag: t for lag in lags for t in among.tolist() if abs(now - lag - t) < _SAME_AGE}

    latest = float(times[0])
    for now in times[times > period.number].tolist():
        if moments := seen(stated, now):
            # Without a triangle the history dates no claim, and its one valuation knows them all.
            known = moments if times.size > 1 else dict.fromkeys(moments, latest)
            return compare(now, known, same_age=True)
    return compare(latest, dict.fromkeys(lags, latest) | seen(times, latest), same_age=False)


def _amounts(history: ClaimHistory, origin: int, time: float) -> Floats:
    """Each claim of an accident period, as it stood at a valuation."""
    known = history.where((history.origin == origin) & (history.recorded < time))
    return known.amount[known.is_latest]


@dataclass(frozen=True, eq=False)
class Forecast:
    """A mixture of Poisson counts, each with this mean and variance of its log-intensity."""

    weight: Floats
    log_mean: Floats
    log_variance: Floats

    def cdf(self, claims: int) -> float:
        # A gamma intensity with the lognormal's moments gives a count law in closed form.
        shape = 1 / np.expm1(self.log_variance)
        mean = np.exp(self.log_mean + self.log_variance / 2)
        return float(self.weight @ betainc(shape, claims + 1, shape / (shape + mean)))

    def quantile(self, probability: float) -> int:
        most = next(
            (2**n for n in range(_DOUBLINGS) if self.cdf(2**n) >= probability), 2**_DOUBLINGS
        )
        return bisect_left(range(most), probability, key=self.cdf)


def forecast_claims(
    period: Period, expected: float, history: Sequence[Observation], share_variance: float
) -> Forecast:
    """The predictive law of a period's claims. The history needs some claims.

    The log of actual over expected claims is a level, plus a slow drift, a season, the period's own
    swing and Poisson noise. Nobody knows how large drift, season and swing are, so the forecast
    averages over a grid of sizes by their posterior weight. A short history leans on the priors.
    """
    periods = [row[0] for row in history]
    actual, earlier = np.array([row[1:] for row in history], dtype=np.float64).T
    level = actual.sum() / earlier.sum()
    # Half a claim keeps an empty period finite and takes most of the bias out of the logarithm.
    deviation = np.log((actual + 0.5) / (level * earlier + 0.5))
    poisson = 1 / (level * earlier + 0.5)
    log_prior, covariance = _covariances([*periods, period])
    readings = _readings(deviation, poisson, log_prior, covariance)
    log_weight, mean, variance = np.concatenate(list(readings), axis=1)
    weight = softmax(log_weight)
    kept = weight > 1e-9
    log_mean = np.log(level * expected) + mean
    return Forecast(
        weight[kept] / weight[kept].sum(), log_mean[kept], variance[kept] + share_variance
    )


def _covariances(periods: Sequence[Period]) -> tuple[Floats, Floats]:
    """For each point of the grid, its log prior and the covariance of the log-intensities."""
    month = np.array([period.month_numbers[0] for period in periods])
    age = (month[-1] - month) / YEAR
    same_season = (month[:, None] - month) % YEAR == 0
    shapes = np.stack([np.eye(month.size), same_season, np.minimum.outer(age, age)])
    steps = np.stack(np.meshgrid(*_GRID), axis=-1).reshape(-1, 3)
    variances = (np.array([_SWING, _SEASON, _DRIFT]) * np.exp(steps)) ** 2
    unknown_level = 1.0
    return -(steps**2).sum(axis=1) / 2, unknown_level + np.tensordot(variances, shapes, 1)


def _readings(
    deviation: Floats, poisson: Floats, log_prior: Floats, covariance: Floats
) -> Iterator[Floats]:
    """The forecast's log weight, mean and variance, with 0, 1, 2 … periods taken as exceptional.

    Otherwise one outbreak would widen every later interval.
    """
    past, cross, own = covariance[:, :-1, :-1], covariance[:, :-1, -1], covariance[:, -1, -1]
    exceptional = np.zeros(deviation.size, dtype=np.bool_)
    for count in range(deviation.size // 4 + 1):
        noisy = past + np.diag(poisson + _EXCEPTION_VARIANCE * exceptional)
        precision = np.linalg.inv(noisy)
        pull = precision @ deviation
        log_weight = log_prior - (pull @ deviation + np.linalg.slogdet(noisy).logabsdet) / 2
        log_weight += count * np.log(_EXCEPTION_CHANCE / (1 - _EXCEPTION_CHANCE))
        explained = np.einsum("gi,gij,gj->g", cross, precision, cross)
        yield np.stack([log_weight, (cross * pull).sum(axis=1), own - explained])
        # Each period's squared error, in standard deviations, when predicted from the others.
        surprise = softmax(log_weight) @ (pull**2 / np.einsum("gii->gi", precision))
        exceptional[np.argmax(np.where(exceptional, -1, surprise))] = True
