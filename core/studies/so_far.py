"""Evidence on the newest period that allows for its youth, and for trend and season.

Its claims are compared with those that should have been reported so far, and their amounts with
earlier claims as those stood at the same age.
"""

from collections.abc import Collection
from datetime import timedelta
from itertools import compress

import numpy as np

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
from .surveillance import CountEvidence, Evidence, OutbreakEvidence, SizeEvidence

_SAME_AGE = 0.25  # ages that differ by less than this part of a period


def evidence_so_far(
    series: Series,
    history: ClaimHistory,
    settings: ProjectionSettings,
    limit: float | None,
    delivered: Collection[int] = (),
) -> Evidence:
    """`delivered` numbers the periods as at which files of claims came."""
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
    """Against the year before, so that inflation is no drift."""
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
