"""The gates that ask, from the dates of the claims, whether all of them have come."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from math import hypot

import numpy as np
from scipy.special import ndtri, pdtr

from ...core.model.book import WHOLE_BOOK
from ...core.model.daily import (
    IMPLAUSIBLE_CLAIMS,
    MISSING_SHARE,
    Daily,
    DateRange,
    Shortfall,
    shortfall,
    silences,
)
from ...core.model.series import Series
from ...core.periods import QUARTER, Period
from ...core.projection.results import PeriodRow
from ...core.settings import MATERIAL, GateSettings
from .gates import Anomaly, Gate, judge

_BEYOND_CHANCE = 3.1  # standard deviations: once in a thousand
_CUT_BY_CHANCE = 0.025  # for all the files without a line end together
_SEGMENT_BY_CHANCE = 1e-4


@dataclass(frozen=True)
class UnendedFile:
    """A delivery whose last line has no line end."""

    delivery: int
    kind: str
    file: str
    last_day: date  # of its last valid line
    latest_day: date
    middle: Sequence[date]  # half of its lines lie between these two days
    ends_long_before_cover: bool  # no claim is later, and cover begins over half a year later


def missing_periods(
    daily: Daily,
    gaps: Sequence[DateRange],
    others: Sequence[Anomaly],
    settled: Collection[str],
    excluded: Sequence[Period],
) -> Gate:
    """`daily` still has the gaps' cover. `others` are similar anomalies that are not left out."""
    accepted = [*map(DateRange.of, excluded), *(DateRange.parse(s) for s in settled if "/" in s)]
    anomalies = [*(_of_gap(daily, gap) for gap in gaps), *others]
    names = [*settled, *(gap.interval for gap in gaps if gap.lies_within(accepted))]
    gate = judge("missing_periods", anomalies, names, "If they will not come")
    if gate is None:
        return Gate("missing_periods", True, "No period with cover lacks its claims.")
    if gate.passed:
        return Gate(
            gate.gate,
            True,
            "Each gap was accepted by an approval or by projection.exclude.",
            gate.subjects,
        )
    return gate


def _of_gap(daily: Daily, gap: DateRange) -> Anomaly:
    periods = gap.periods(daily.months)
    labels = ", ".join(f'"{period}"' for period in periods)
    exclude = f", or add {labels} to projection.exclude" if gap == gap.widened(daily.months) else ""
    return Anomaly(
        gap.interval,
        f"{Shortfall(gap, daily.seen(gap), daily.expected(gap))}, so this version leaves those "
        f"days out, with their cover. Deliver their claims{exclude}.",
    )


def silent_segments(series: Mapping[str, Series], excluded: Sequence[Period]) -> Iterator[Anomaly]:
    """One region's missing file can hide in the whole book."""
    for segment, own in series.items():
        if segment == WHOLE_BOOK or own.exposure is None or not own.claims.any():
            continue
        whole = series[WHOLE_BOOK]
        if whole.exposure is None or whole.months != own.months:
            continue
        # The other segments show what season and late reports have done to each period.
        places = np.searchsorted(whole.numbers, own.numbers)
        rest = (whole.claims[places] - own.claims).clip(min=0)
        years = whole.exposure[places] - own.exposure
        volume = own.exposure * np.divide(rest, years, out=np.zeros(rest.size), where=years > 1e-9)
        for i, period in enumerate(own.periods):
            seen, others = int(own.claims[i]), volume.sum() - volume[i]
            expected = volume[i] * (own.claims.sum() - seen) / others if others > 0 else 0.0
            days = DateRange.of(period)
            if (
                expected >= IMPLAUSIBLE_CLAIMS
                and seen < MISSING_SHARE * expected
                and pdtr(seen, expected) < _SEGMENT_BY_CHANCE / len(series)
                and not days.lies_within(list(map(DateRange.of, excluded)))
            ):
                yield Anomaly(
                    f"{period} of {segment}".replace("/", " "),
                    f'In segment "{segment}", {Shortfall(days, seen, expected)}. Deliver its '
                    f'claims, or add "{period}" to projection.exclude.',
                )


def silent_movements(movements: Daily) -> Iterator[Anomaly]:
    """`movements` has each movement on its record date, in the place of claims."""
    for days in silences(movements):
        if movements.whole.first < days.first and days.last < movements.whole.last:
            yield Anomaly(
                f"movements from {days.first} to {days.last}",
                f"No movement is recorded from {days.first} to {days.last}, so claims may lack "
                "part of their amounts. Deliver those movements.",
            )


def newest_days(
    daily: Daily, past: Sequence[PeriodRow], months: int, settings: GateSettings
) -> Gate | None:
    """What a whole period's count hides: claims that stop early, or a short quarter in a year.

    A triangle already allows for claims that are not reported yet.
    """
    if past and past[-1].left_out == "excluded":
        return None
    is_developed = bool(past) and (past[-1].count_share or 1.0) < 1
    end, least = daily.whole.last, settings.min_completeness
    if least and not is_developed and (silent := [d for d in silences(daily) if d.last == end]):
        last = silent[0].first - timedelta(days=1)
        reason = (
            f"No policy has a claim after {last}, though {daily.expected(silent[0]):,.0f} are "
            f"expected by {end}. Deliver the later claims, or pass --valuation-date {last}."
        )
        return Gate("completeness", False, reason)
    if months == daily.months:
        return None
    found = shortfall(daily, DateRange.of(Period.containing(end, daily.months)))
    if is_developed:  # what is not yet reported of a year lies in its last quarter
        found = replace(found, expected=found.expected - _late(daily, past[-1]))
        least = min(least, MISSING_SHARE)
    if daily.seen(found.days) >= least * found.expected or _surprise(found) < _BEYOND_CHANCE:
        return None
    reason = (
        f"{found}; gates.min_completeness asks for {settings.min_completeness:.0%}. Deliver its "
        f"claims, or pass --valuation-date {found.days.first - timedelta(days=1)}."
    )
    return Gate("completeness", False, reason)


def cut_off(
    files: Sequence[UnendedFile],
    daily: Daily | None,
    past: Sequence[PeriodRow],
    settled: Collection[str],
) -> Gate | None:
    """A missing line end is ordinary, and so is a quiet period. Together they are not."""
    anomalies, silent = [], list(silences(daily)) if daily else []
    threshold = -ndtri(_CUT_BY_CHANCE / max(len(files), 1))
    for file in files:
        if file.kind == "exposures":
            sign = daily and _fall_in_cover(daily, file.last_day)
        elif file.ends_long_before_cover:
            sign = f"the claims stop on {file.latest_day}, long before the cover does"
        else:
            stops = [days for days in silent if (days.first - file.latest_day).days == 1]
            signs = [Shortfall(days, 0, daily.expected(days)) for days in stops if daily]
            signs += [s for s in _periods_of(file, daily, past) if _surprise(s) > threshold]
            sign = signs and signs[0]
        if sign:
            text = (
                f"{file.file} (delivery {file.delivery}) has no line end after its last line, and "
                f"{sign}, so it may have been cut off. Load the whole file with `premia ingest "
                f"FILE --replaces {file.delivery}`, or state its {file.kind}.control_totals."
            )
            anomalies.append(Anomaly(str(file.delivery), text))
    return judge("cut_off", anomalies, settled, "If it is whole")


def _periods_of(
    file: UnendedFile, daily: Daily | None, past: Sequence[PeriodRow]
) -> Iterator[Shortfall]:
    """A file in the order of dates loses its last period, and any other a part of each."""
    by_period = {row.period: row for row in past}
    months = past[0].period.months if past else QUARTER
    for days in dict.fromkeys([DateRange(file.last_day, file.last_day), DateRange(*file.middle)]):
        rows = [by_period[period] for period in days.periods(months) if period in by_period]
        if any(row.left_out == "excluded" for row in rows):
            continue
        has_line = bool(rows) and all(row.expected_count is not None for row in rows)
        if has_line:  # it knows season and trend
            seen = sum(row.reported_count or 0.0 for row in rows)
            expected = sum(row.expected_count or 0.0 for row in rows)
            error = hypot(*(row.expected_error or 0.0 for row in rows))
            yield Shortfall(days.widened(months), seen, expected, error)
        if daily and not (has_line and months == daily.months):
            found = shortfall(daily, days.widened(daily.months))
            # What is not yet reported of a year lies in its last quarter.
            young = rows if months == daily.months or found.days.last >= daily.whole.last else []
            yield replace(found, expected=found.expected - sum(_late(daily, row) for row in young))


def _late(daily: Daily, row: PeriodRow) -> float:
    """The period's claims that should not have been reported yet."""
    return max(1 - (row.count_share or 1.0), 0.0) * daily.expected(DateRange.of(row.period))


def _fall_in_cover(daily: Daily, day: date) -> str | None:
    """Beyond the book's other changes from one period to the next."""
    periods, years, _ = daily.by_period
    if (period := Period.containing(day, daily.months)) not in periods[1:]:
        return None
    days = [daily.cover[daily.places(DateRange.of(each))].size for each in periods]
    changes, place = np.diff(np.log(years / days)), periods.index(period) - 1
    others = np.delete(changes, slice(place, place + 2))
    usual, spread = 0.0, 0.05
    if others.size >= 3:
        usual = float(np.median(others))
        spread = 1.4826 * float(np.median(np.abs(others - usual)))
    if changes[place] > min(usual, 0.0) - max(_BEYOND_CHANCE * spread, MATERIAL):
        return None
    return f"{period} has {-np.expm1(changes[place]):.0%} less cover than {periods[place]}"


def _surprise(found: Shortfall) -> float:
    """Standard deviations below the expected."""
    return (found.expected - found.seen) / found.error if found.error else 0.0
