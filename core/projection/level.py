"""A book's level, scaled a step at a time from its patterns, and its table of accident periods.

Each average divides what was reported by what should have been reported so far, as the Cape Cod
method does. A young period therefore weighs little, and is never just grossed up.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints
from .development import Development
from .experience import Experience, Overrides, Timeline, numbers_of
from .frequency import FrequencyPattern
from .results import PeriodRow
from .severity import BULK_VARIATION, KnownCosts, SeverityPattern


@dataclass(frozen=True, eq=False)
class Patterns:
    """What a book shows about development and time, which its small segments borrow."""

    timeline: Timeline
    counts: Development
    frequency: FrequencyPattern
    severity: SeverityPattern
    skipped: tuple[str, ...]
    warnings: tuple[str, ...]

    def places(self, experience: Experience) -> Ints:
        """The index of each of a book's periods among those of the patterns."""
        return np.searchsorted(numbers_of(self.timeline.past), numbers_of(experience.periods))


@dataclass(frozen=True, eq=False)
class ProjectedLevel:
    """A `past` average, the `steps` from there to the year priced, and each priced period's value.

    `variance` is that of the log of the steps' product.
    """

    past: float | None
    steps: dict[str, float]
    ahead: Floats | None
    variance: float


def frequency_level(experience: Experience, patterns: Patterns) -> ProjectedLevel:
    """The pattern of frequency, scaled to this book's claims."""
    pattern, timeline, places = patterns.frequency, patterns.timeline, patterns.places(experience)
    claims, volume = experience.claims, experience.earned_volume
    calendar_volume = experience.volume @ experience.calendar
    if not claims[volume > 0].any():
        return ProjectedLevel(0.0, {}, np.zeros(len(timeline.priced)), 0.0)
    kept = _kept_or_else(pattern.kept[places] & (volume > 0), claims, volume > 0)
    reported = volume * pattern.shares[places]
    historical = reported * pattern.active[places]
    ahead = pattern.line[timeline.ahead] * (
        claims[kept].sum() / (historical * pattern.line[places])[kept].sum()
    )
    past, priced = claims.sum() / calendar_volume, ahead @ timeline.weights
    averages = {
        "mix of periods": claims.sum() / volume.sum(),
        "late claims": claims.sum() / reported.sum(),
        "unusual periods": claims[kept].sum() / historical[kept].sum(),
        "frequency trend": priced,
        "outbreak load": priced * pattern.load,
    }
    variance = pattern.variance + 1 / claims[kept].sum()
    return ProjectedLevel(float(past), _steps(past, averages), ahead * pattern.load, variance)


def severity_level(
    experience: Experience, amounts: KnownCosts, patterns: Patterns, overrides: Overrides
) -> ProjectedLevel:
    """The pattern of severity, scaled to this book's cost. Without any, only steps are known."""
    pattern, places = patterns.severity, patterns.places(experience)
    excluded, tail, limit = overrides.excluded, pattern.tail.factor, amounts.limit
    cost, shares = amounts.cost(limit), pattern.shares[places]
    if not cost.any() or not amounts.claims.any():
        claims = experience.claims if experience.claims.any() else np.ones(shares.size)
        steps = {
            "development of amounts": claims.sum() / (claims @ shares),
            "tail": tail,
            "severity trend": pattern.levelling[places].mean(),
        }
        steps = {name: _rounded_to_one(factor) for name, factor in steps.items()}
        return ProjectedLevel(None, steps, None, 0.0)

    kept = _kept_or_else(~excluded, cost * amounts.claims, np.ones_like(excluded))
    known = amounts.claims * shares
    levelling, line = pattern.levelling[places], pattern.line[places]
    # The limit stays as it is while claims inflate, so it is applied after they have.
    levelled = (amounts.cost(limit / levelling) * levelling)[kept].sum()
    mix = amounts.mix if pattern.is_fitted else 1.0
    expected = amounts.claims * mix * pattern.levelled_shares[places] * line * levelling
    indexed = amounts.cost(limit / pattern.indexing) * pattern.indexing
    past, priced = cost.sum() / amounts.claims.sum(), levelled / expected[kept].sum()
    averages = {
        "development of amounts": cost.sum() / known.sum(),
        "unusual periods": cost[kept].sum() / known[kept].sum(),
        "price index": indexed[kept].sum() / known[kept].sum(),
        "severity trend": priced,
    }
    singles = amounts.singles(levelling * kept, limit)
    singles, bulk = singles[singles > 0], amounts.bulk_claims[kept].sum()
    squares = ((singles - singles.mean()) ** 2).sum() if singles.size else 0.0
    squares += bulk * BULK_VARIATION * (levelled / amounts.claims[kept].sum()) ** 2
    return ProjectedLevel(
        float(past),
        _steps(past, averages) | {"tail": tail},
        tail * priced * pattern.line[patterns.timeline.ahead],
        pattern.variance + float(squares / levelled**2),
    )


def _kept_or_else(kept: Flags, values: Floats, otherwise: Flags) -> Flags:
    """The `kept` periods, unless a small segment has all of its claims outside them."""
    return kept if values[kept].any() else otherwise


def _steps(start: float, averages: dict[str, float]) -> dict[str, float]:
    """Each average over the one before."""
    before = [start, *averages.values()]
    return {
        name: _rounded_to_one(now / before[i]) for i, (name, now) in enumerate(averages.items())
    }


def _rounded_to_one(factor: float) -> float:
    """A step that differs from 1 only by rounding is 1."""
    return 1.0 if abs(factor - 1) < 1e-13 else float(factor)


def past_rows(experience: Experience, amounts: KnownCosts, patterns: Patterns) -> list[PeriodRow]:
    """Each period's own claims, developed by the chain ladder."""
    frequency, severity, places = patterns.frequency, patterns.severity, patterns.places(experience)
    cost, sized, streams = amounts.cost(amounts.limit), amounts.claims, frequency.streams
    reported = experience.earned_volume * frequency.shares[places]
    kept = frequency.kept[places]
    on_line = (reported * (frequency.line[places] * frequency.active[places]))[kept].sum()
    scale = experience.claims[kept].sum() / on_line if on_line else 0.0
    rows, tail = [], severity.tail.factor
    for i, place in enumerate(places.tolist()):
        exposure = None if experience.exposure is None else float(experience.exposure[i])
        count = float(experience.claims[i] / frequency.shares[place])
        mean = float(tail * cost[i] / sized[i] / severity.shares[place]) if sized[i] else None
        row = PeriodRow(
            period=experience.periods[i],
            is_future=False,
            exposure=exposure,
            reported_count=float(experience.claims[i]),
            ultimate_count=count,
            reported_cost=float(cost[i]) if sized.any() else None,
            ultimate_cost=count * (mean or 0.0) if mean or (sized.any() and not count) else None,
            p_active=None,
            frequency=_per(count, float(experience.earned[i]) if exposure is None else exposure),
            severity=mean,
            left_out=frequency.left_out[place],
            count_share=float(frequency.shares[place]),
        )
        if streams:
            expected = float(scale * reported[i] * streams.line.apart[place])
            variance = expected + expected**2 * streams.line.apart_variance[place]
            row = replace(row, expected_count=expected, expected_error=float(variance**0.5))
            if row.left_out in (None, "outbreak", "low"):
                row = replace(row, p_active=float(streams.p_active[place]))
        rows.append(row)
    return rows


def future_rows(
    experience: Experience, patterns: Patterns, frequency: ProjectedLevel, severity: ProjectedLevel
) -> list[PeriodRow]:
    """The periods that the year priced touches, each with the cover of the last full period."""
    covered = experience.volume > 0
    whole = covered & (experience.earned == 1)
    last = int(np.flatnonzero(whole if whole.any() else covered).max(initial=0))
    earned = experience.earned[last]
    exposure = None if experience.exposure is None else float(experience.exposure[last] / earned)
    mix = experience.earned_volume[last] / earned
    rows, streams = [], patterns.frequency.streams
    for i, period in enumerate(patterns.timeline.priced):
        count = 0.0 if frequency.ahead is None else float(frequency.ahead[i] * mix)
        mean = None if severity.ahead is None else float(severity.ahead[i])
        rows.append(
            PeriodRow(
                period=period,
                is_future=True,
                exposure=exposure,
                reported_count=None,
                ultimate_count=count,
                reported_cost=None,
                ultimate_cost=None if mean is None else count * mean,
                p_active=float(streams.p_ahead) if streams else None,
                frequency=_per(count, 1.0 if exposure is None else exposure),
                severity=mean,
            )
        )
    return [row for row in rows if row.period > experience.periods[-1]]


def _per(count: float, exposure: float) -> float | None:
    return count / exposure if exposure > 0 else None
