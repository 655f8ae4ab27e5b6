"""The projection's table of accident periods, past and priced."""

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from .experience import Experience
from .frequency import FrequencyPattern
from .level import Level
from .results import PeriodRow
from .severity import Amounts, SeverityPattern
from .timeline import Timeline


def past_rows(
    experience: Experience,
    amounts: Amounts,
    frequency: FrequencyPattern,
    severity: SeverityPattern,
    places: Ints,
    tail: float,
    limit: float,
) -> list[PeriodRow]:
    """Each period's own claims, developed by the chain ladder."""
    cost, sized, streams = amounts.cost(limit), amounts.claims, frequency.streams
    reported = experience.earned_volume * frequency.shares[places]
    kept = frequency.kept[places]
    on_line = (reported * (frequency.line[places] * frequency.active[places]))[kept].sum()
    scale = experience.claims[kept].sum() / on_line if on_line else 0.0
    rows = []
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
    experience: Experience,
    timeline: Timeline,
    pattern: FrequencyPattern,
    frequency: Level,
    severity: Level,
) -> list[PeriodRow]:
    """The periods that the year priced touches, each with the cover of the last full period."""
    covered = experience.volume > 0
    whole = covered & (experience.earned == 1)
    last = int(np.flatnonzero(whole if whole.any() else covered).max(initial=0))
    earned = experience.earned[last]
    exposure = None if experience.exposure is None else float(experience.exposure[last] / earned)
    mix = experience.earned_volume[last] / earned
    rows = []
    for i, period in enumerate(timeline.priced):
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
                p_active=float(pattern.streams.p_ahead) if pattern.streams else None,
                frequency=_per(count, 1.0 if exposure is None else exposure),
                severity=mean,
            )
        )
    return [row for row in rows if row.period > experience.periods[-1]]


def _per(count: float, exposure: float) -> float | None:
    return count / exposure if exposure > 0 else None
