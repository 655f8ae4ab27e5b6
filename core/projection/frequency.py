"""How claim frequency moves, from each past period to the twelve months priced."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats
from ..periods import QUARTER, YEAR, Period
from .development import Development
from .experience import Experience
from .line import Rates
from .outbreaks import RARE, Counts, Streams, find_jump, find_outliers, split_streams
from .overrides import Overrides
from .results import SURELY_ACTIVE, LeftOut, Trend
from .timeline import Timeline, supports_trend

NEW_LEVEL_AFTER = {QUARTER: 4, YEAR: 2}  # outliers in a row, up to the newest period


@dataclass(frozen=True, eq=False)
class FrequencyPattern:
    """The shape of frequency over time. Its scale is left to the claims of whoever uses it.

    `line` has a value for each point of the timeline, and the other arrays for each past period.
    `active` is a period's multiple of the line, and `load` the multiple that is priced. `variance`
    is that of the log of the frequency priced, beyond the sampling error of the claims' total.
    """

    shares: Floats
    line: Floats
    left_out: tuple[LeftOut | None, ...]
    active: Floats
    load: float = 1.0
    variance: float = 0.0
    trend: Trend | None = None
    streams: Streams | None = None  # None where no line was fitted
    new_levels: tuple[Period, ...] = ()  # the periods in which the data show a jump
    newest_outbreak: tuple[Period, ...] = ()

    @property
    def kept(self) -> Flags:
        return np.array([reason is None for reason in self.left_out])


def frequency_pattern(
    experience: Experience, timeline: Timeline, development: Development, overrides: Overrides
) -> FrequencyPattern:
    reasons: dict[LeftOut, Flags] = {
        "excluded": overrides.excluded,
        "no exposure": experience.volume <= 0,
    }
    usable = ~np.any(list(reasons.values()), axis=0)
    if supports_trend(timeline.months, experience.claims[usable]):
        pattern = _fitted(experience, timeline, development, overrides, reasons)
    else:
        reasons["before the lasting change"] = ~overrides.lasting & overrides.lasting.any()
        slope = np.log1p(overrides.frequency_trend or 0.0)
        line = np.exp(slope * (timeline.years - timeline.valuation))
        pattern = FrequencyPattern(development.shares, line, _named(reasons), np.ones(usable.size))
    if overrides.frequency_trend is None:
        return pattern
    return replace(pattern, trend=Trend(overrides.frequency_trend, None, fitted=False))


def _fitted(
    experience: Experience,
    timeline: Timeline,
    development: Development,
    overrides: Overrides,
    reasons: dict[LeftOut, Flags],
) -> FrequencyPattern:
    behind = timeline.behind
    usable = timeline.marked(~np.any(list(reasons.values()), axis=0))
    claims = timeline.padded(experience.claims)
    volume = timeline.padded(experience.earned_volume * development.shares)
    rates = Rates(
        timeline.years, timeline.quarters, claims, timeline.padded(development.share_variance)
    )
    whole = timeline.marked(experience.earned == 1)
    starts = np.flatnonzero(usable & timeline.marked(overrides.lasting))[:1].tolist()
    stated, lasts = len(starts), NEW_LEVEL_AFTER[timeline.months]
    while True:
        counts = Counts(rates, claims, volume, _shifts(timeline, usable, starts))
        outliers, line = find_outliers(counts, usable, np.isin(np.arange(usable.size), starts))
        run = max((_newest_run(outliers == side, usable, whole) for side in (-1, 1)), key=len)
        # Periods without any claim are missing data rather than a new level.
        if len(run) >= lasts and claims[run].any():
            starts.append(run[0])
        elif (jump := find_jump(counts, usable & (outliers == 0), line, lasts)) is not None:
            starts.append(jump)
        else:
            break

    high, kept = outliers > 0, usable & (outliers == 0)
    streams = split_streams(counts, kept, high, line)
    sure = high | ((streams.p_active > SURELY_ACTIVE) & (streams.p_ahead < RARE))
    line, fitted = streams.line, overrides.frequency_trend is None
    change = 0.0 if fitted else np.log1p(overrides.frequency_trend or 0.0) - line.slope
    seen = kept | high
    load_variance = streams.active[seen].var() / seen.sum() / streams.load**2
    reasons = {**reasons, "low": outliers[behind] < 0, "outbreak": high[behind]}
    return FrequencyPattern(
        shares=development.shares,
        line=line.rates * timeline.since_valuation(change),
        left_out=_named(reasons),
        active=streams.active[behind],
        load=streams.load if overrides.load_outbreaks else 1.0,
        variance=max(line.variance[-1] - 1 / claims[kept].sum(), 0.0)
        + overrides.load_outbreaks * load_variance,
        trend=Trend.of_slope(line.slope, line.slope_error),
        streams=streams,
        new_levels=tuple(timeline.past[start] for start in sorted(starts[stated:])),
        newest_outbreak=tuple(timeline.past[i] for i in _newest_run(sure, usable, whole)),
    )


def _shifts(timeline: Timeline, usable: Flags, starts: list[int]) -> tuple[float, ...]:
    """The times of new levels. The first period has no older level to differ from."""
    return tuple(timeline.years[start] for start in starts if usable[:start].any())


def _newest_run(marked: Flags, usable: Flags, whole: Flags) -> list[int]:
    """The marked periods in a row up to the newest. An unfinished period cannot end the run."""
    places = np.flatnonzero(usable & (whole | marked))
    unmarked = np.flatnonzero(~marked[places])
    return places[unmarked.max(initial=-1) + 1 :].tolist()


def _named(reasons: dict[LeftOut, Flags]) -> tuple[LeftOut | None, ...]:
    """The first reason that holds for each period."""
    return tuple(
        next((reason for reason, holds in zip(reasons, row, strict=True) if holds), None)
        for row in zip(*reasons.values(), strict=True)
    )
