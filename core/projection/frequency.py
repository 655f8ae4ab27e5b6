"""How claim frequency moves, from each past period to the twelve months priced.

The historical line of claim counts is told apart from lockdowns, outbreaks and lasting changes. Low
outliers go first, or they would make every other period look active. What remains is given to the
paper's mixture, with the claims that the line expects as each period's exposure.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from ..arrays import Flags, Floats
from ..fitting.count_fit import fit_counts
from ..model.counts import probability_active
from ..model.params import CountParams
from ..model.series import FEWEST_PERIODS
from ..periods import QUARTER, YEAR, Period
from .development import Development
from .experience import Experience, Overrides, Timeline, supports_trend
from .line import Line, Rates, fit_line
from .results import SURELY_ACTIVE, LeftOut, Trend

_OUTLIER = 4.0  # standard deviations
_RARE = 0.2  # the most that 1 - p can be, for an active period to be called an outbreak
_JUMP = 4.5  # standard errors; more than for an outlier, as the date is picked from many
_SUSPECT = 3.0  # standard deviations, from which a period is set aside to be judged
_FEWEST_KEPT = 4
_MOST_SHIFTS = 3
_ALTERNATIONS = 4  # between the line and the mixture

_NEW_LEVEL_AFTER = {QUARTER: 4, YEAR: 2}  # outliers in a row, up to the newest period


@dataclass(frozen=True, eq=False)
class Streams:
    """The historical line, and the unforeseeable stream on top of it.

    `active` is each period's expected multiple of the line, and `load` is the long-run multiple.
    """

    line: Line
    p_active: Floats
    active: Floats
    load: float
    p_ahead: float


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
    """A fitted line where there is experience enough, and else a flat one or the stated trend."""
    reasons: dict[LeftOut, Flags] = {
        "excluded": overrides.excluded,
        "no exposure": experience.volume <= 0,
    }
    usable = ~np.any(list(reasons.values()), axis=0)
    if supports_trend(timeline.months, experience.claims[usable]):
        pattern = _fitted(experience, timeline, development, overrides, reasons)
    else:
        reasons["before the lasting change"] = ~overrides.lasting & overrides.lasting.any()
        slope = np.log1p(overrides.settings.frequency_trend or 0.0)
        line = np.exp(slope * (timeline.years - timeline.valuation))
        pattern = FrequencyPattern(
            development.shares, line, _first_reasons(reasons), np.ones(usable.size)
        )
    if overrides.settings.frequency_trend is None:
        return pattern
    return replace(pattern, trend=Trend(overrides.settings.frequency_trend, None, fitted=False))


def _fitted(
    experience: Experience,
    timeline: Timeline,
    development: Development,
    overrides: Overrides,
    reasons: dict[LeftOut, Flags],
) -> FrequencyPattern:
    """Look for outliers and new levels until no more are found, and then split the streams."""
    behind = timeline.behind
    usable = timeline.padded(~np.any(list(reasons.values()), axis=0))
    claims = timeline.padded(experience.claims)
    volume = timeline.padded(experience.earned_volume * development.shares)
    rates = Rates(
        timeline.years, timeline.quarters, claims, timeline.padded(development.share_variance)
    )
    whole = timeline.padded(experience.earned == 1)
    starts = np.flatnonzero(usable & timeline.padded(overrides.lasting))[:1].tolist()
    stated, lasts = len(starts), _NEW_LEVEL_AFTER[timeline.months]
    while True:
        counts = _Counts(rates, claims, volume, _shifts(timeline, usable, starts))
        outliers, line = _find_outliers(counts, usable, np.isin(np.arange(usable.size), starts))
        run = max((_newest_run(outliers == side, usable, whole) for side in (-1, 1)), key=len)
        # Periods without any claim are missing data rather than a new level.
        if len(run) >= lasts and claims[run].any():
            starts.append(run[0])
        elif (jump := _find_jump(counts, usable & (outliers == 0), line, lasts)) is not None:
            starts.append(jump)
        else:
            break

    high, kept = outliers > 0, usable & (outliers == 0)
    streams = _split_streams(counts, kept, high, line)
    sure = high | ((streams.p_active > SURELY_ACTIVE) & (streams.p_ahead < _RARE))
    line, trend = streams.line, overrides.settings.frequency_trend
    change = 0.0 if trend is None else np.log1p(trend) - line.slope
    seen, is_loaded = kept | high, overrides.settings.outbreaks == "load"
    load_variance = streams.active[seen].var() / seen.sum() / streams.load**2
    reasons = {**reasons, "low": outliers[behind] < 0, "outbreak": high[behind]}
    return FrequencyPattern(
        shares=development.shares,
        line=line.rates * timeline.since_valuation(change),
        left_out=_first_reasons(reasons),
        active=streams.active[behind],
        load=streams.load if is_loaded else 1.0,
        variance=max(line.variance[-1] - 1 / claims[kept].sum(), 0.0) + is_loaded * load_variance,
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


def _first_reasons(reasons: dict[LeftOut, Flags]) -> tuple[LeftOut | None, ...]:
    """The first reason that holds for each period."""
    return tuple(
        next((reason for reason, holds in zip(reasons, row, strict=True) if holds), None)
        for row in zip(*reasons.values(), strict=True)
    )


# Outliers, jumps and the unforeseeable stream


@dataclass(frozen=True, eq=False)
class _Counts:
    """The claims at each point of the timeline, on a volume that allows for late reports."""

    rates: Rates
    claims: Floats
    volume: Floats
    shifts: tuple[float, ...]  # the years at which the level is free to jump

    def line(self, used: Flags, active: Floats | float = 1.0) -> Line:
        volume = self.volume * active
        rates = np.divide(self.claims, volume, out=np.zeros(volume.size), where=used)
        return fit_line(replace(self.rates, rates=rates, volume=volume), used, self.shifts)

    def residuals(self, rates: Floats, variance: Floats | float = 0.0) -> Floats:
        """Negative binomial deviance residuals, around rates whose logs have this variance."""
        n, mean = self.claims, np.maximum(self.volume * rates, 1e-300)
        shape = 1 / np.maximum(variance + self.rates.variance, 1e-7)
        ratio = np.log(n + shape) - np.log(mean + shape)
        deviance = xlogy(n, n) - n * np.log(mean) - (n + shape) * ratio
        return np.sign(n - mean) * np.sqrt(2 * np.maximum(deviance, 0.0))

    def surprise(self, line: Line, kept: Flags) -> Floats:
        """Residuals against what the other periods predict.

        Where the level jumps, a period is far from the line but close to one of its neighbours.
        So a period that is not `kept` is measured from the level of the nearer kept neighbour.
        """
        places, level = np.flatnonzero(kept), line.rates / line.season
        after = np.searchsorted(places, np.arange(kept.size))
        between = ~kept & (after > 0) & (after < places.size)
        sides = level[places[after - 1]], level[places[after % places.size]]
        one, other = (
            self.residuals(line.apart * np.where(between, side / level, 1.0), line.apart_variance)
            for side in sides
        )
        return np.median([one, other, np.zeros(kept.size)], axis=0)


def _find_outliers(counts: _Counts, usable: Flags, protected: Flags) -> tuple[Floats, Line]:
    """-1 for low outliers, 1 for high ones and else 0, and the line through the other periods.

    Outliers hide each other, and a walk bends towards them. So suspects are first set aside by a
    straight line, and then taken back unless the full line, fitted without them, rejects them too.
    """
    # At most a third of the periods beyond those that level, slope and season need can be outliers.
    spare = usable.sum() - 1 - np.unique(counts.rates.quarters[usable]).size
    fewest = max(_FEWEST_KEPT, usable.sum() - int(np.ceil(spare / 3)))

    def bound(kept: Flags) -> float:
        """Few periods can be close to their line by chance, so they must reject by more."""
        return _OUTLIER * min(1 + 8 / max(spare - (usable & ~kept).sum(), 1) ** 2, 1.5)

    def without(suspicion: Floats, kept: Flags, most: int) -> Flags:
        # Rounded, so that noise in the last digits cannot choose between equal suspects.
        size = np.where(kept & ~protected, np.abs(suspicion), 0.0).round(6)
        worst = np.argsort(-size, kind="stable")[: max(min(most, kept.sum() - fewest), 0)]
        rest = kept & ~np.isin(np.arange(kept.size), worst[size[worst] > _SUSPECT])
        return rest if counts.claims[rest].any() else kept

    kept = without(_robust_residuals(counts, usable), usable, most=usable.size)
    while True:
        line = counts.line(kept)
        cleared = usable & ~kept & (np.abs(counts.surprise(line, kept)) < bound(kept))
        if not cleared.any():
            break
        kept = kept | cleared
    # Around a level that wanders, only the full line can show an outlier.
    while (worst := kept & ~without(counts.surprise(line, kept), kept, most=1)).any():
        rest = counts.line(kept & ~worst)
        if np.abs(counts.surprise(rest, kept & ~worst)[worst]) < bound(kept & ~worst):
            break
        kept, line = kept & ~worst, rest
    return np.where(usable & ~kept, np.sign(counts.residuals(line.rates)), 0.0), line


def _robust_residuals(counts: _Counts, usable: Flags) -> Floats:
    """Residuals in robust standard deviations, from a line and a season made of medians."""
    years, quarters = counts.rates.years[usable], counts.rates.quarters[usable]
    if np.unique(quarters, return_counts=True)[1].min() < 3:
        quarters = np.zeros_like(quarters)  # of two, a median cannot tell which is the outlier
    levels = np.searchsorted(np.sort(counts.shifts), years, side="right")
    logs = np.log((counts.claims[usable] + 0.5) / counts.volume[usable])
    alike = (quarters[:, None] == quarters) & (levels[:, None] == levels)
    later, earlier = np.nonzero(np.tril(alike, -1))
    slopes = (logs[later] - logs[earlier]) / (years[later] - years[earlier])
    fitted = years * (np.median(slopes) if slopes.size else 0.0)
    for groups in (levels, quarters):
        for group in np.unique(groups):
            fitted[groups == group] += np.median((logs - fitted)[groups == group])
    rates = np.ones(usable.size)
    rates[usable] = np.exp(fitted)
    residuals = counts.residuals(rates)
    # The medians put some residuals at 0, which says nothing about their spread.
    sizes = np.sort(np.abs(residuals[usable]))[np.unique(quarters).size :]
    return residuals / max(1.0, 1.4826 * float(np.median(sizes))) if sizes.size else 0 * residuals


def _find_jump(counts: _Counts, kept: Flags, line: Line, margin: int) -> int | None:
    """The period from which the level clearly differs, with `margin` periods on either side.

    A walk alone would follow the jump, but would pass part of it on to the slope.
    """
    places = np.flatnonzero(kept)
    years, quarters = counts.rates.years[kept], counts.rates.quarters[kept]
    starts = np.arange(max(margin, _FEWEST_KEPT), places.size - margin + 1)
    starts = starts[~np.isin(years[starts], counts.shifts)]
    if not starts.size or len(counts.shifts) >= _MOST_SHIFTS:
        return None
    # The likeliest date is the one at which a step helps a straight line most.
    expected = (counts.volume * line.rates)[kept]
    weights = (1 / expected + line.apart_variance[kept]) ** -0.5
    logs = np.log(line.rates[kept]) + counts.claims[kept] / expected - 1
    known = [quarters[:, None] == np.unique(quarters), years[:, None] >= np.array(counts.shifts)]
    straight = weights[:, None] * np.column_stack([years - years.mean(), *known])
    columns = weights[:, None] * np.column_stack([logs, years[:, None] >= years[starts]])
    rest = columns - straight @ np.linalg.lstsq(straight, columns, rcond=1e-10)[0]
    gains = (rest[:, 0] @ rest[:, 1:]) ** 2 / ((rest[:, 1:] ** 2).sum(axis=0) + 1e-9)
    start = starts[gains.round(6).argmax()]
    if not counts.claims[places[start:]].any():
        return None
    trial = replace(counts, shifts=(*counts.shifts, years[start])).line(kept)
    return int(places[start]) if abs(trial.shift_scores[-1]) > _JUMP else None


def _split_streams(counts: _Counts, kept: Flags, high: Flags, line: Line) -> Streams:
    """Split by the paper's mixture if it wins on BIC, and else by the `high` outliers' excess."""
    seen = kept | high
    expected = counts.volume * line.rates
    mixture = _winning_mixture(counts.claims[seen], expected[seen])
    if mixture is None:
        load = 1 + (counts.claims - expected)[high].sum() / expected[seen].sum()
        active = np.divide(counts.claims, expected, out=np.ones(seen.size), where=high)
        return Streams(line, high.astype(np.float64), active, float(load), high.sum() / seen.sum())

    claims, p_active = counts.claims[seen].round(), np.zeros(seen.size)
    for left in reversed(range(_ALTERNATIONS)):
        p_active[seen] = probability_active(mixture, claims, (counts.volume * line.rates)[seen])
        if not left:
            break
        line = counts.line(kept, active=1 + p_active * mixture.alpha2 / mixture.alpha1)
        again = fit_counts(claims, (counts.volume * line.rates)[seen], start=mixture)
        mixture = again.params if again.converged and _is_stream(again.params) else mixture
    excess = mixture.alpha2 / mixture.alpha1
    load = 1 + (1 - mixture.p) * excess
    return Streams(line, p_active, 1 + p_active * excess, load, 1 - mixture.p)


def _winning_mixture(claims: Floats, expected: Floats) -> CountParams | None:
    if claims.size < FEWEST_PERIODS or not claims.round().any():
        return None
    one, two = (fit_counts(claims.round(), expected, streams=streams) for streams in (1, 2))
    wins = two.converged and two.bic(claims.size) < one.bic(claims.size)
    return two.params if wins and _is_stream(two.params) else None


def _is_stream(params: CountParams) -> bool:
    """Whether the second branch of a mixture is an occasional stream on top of the usual claims.

    A mixture also fits a few slack or empty periods, by calling all the ordinary ones active.
    """
    return 1 / 3 < params.p < 1 and params.alpha1 / params.beta > 0.4
