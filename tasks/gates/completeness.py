"""The gates that ask, from the dates of the claims, whether all of them have come."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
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
from ...core.settings import MATERIAL
from ...sql.storage.warehouse import Row
from .check import Case, Finding, OpenBook, Outcome, gate, weighed

# Standard deviations. A smaller shortfall is sampling error, and holds nothing.
_ONCE_IN_A_HUNDRED, _ONCE_IN_A_THOUSAND = 2.33, 3.1
_CUT_BY_CHANCE = 0.025  # for all the files without a line end together
_SEGMENT_BY_CHANCE = 1e-4


@gate("completeness", order=60, read=lambda book: book.records.contents.months)
def completeness(case: Case, months: int) -> Outcome | None:
    """Judges the newest period as a whole, and then its last days. It is `months` long."""
    if not case.prices:
        return None
    past, least = _past(case), case.limits.min_completeness
    if past and past[-1].left_out == "excluded":
        return None
    if past:
        whole = _against_projection(past, least)
    else:
        whole = _against_earlier_periods(case.rated.book.experience, least)
    if case.daily is None or (whole and not whole.passed):
        return whole
    return _newest_days(case.daily, past, months, least) or whole


def _past(case: Case) -> list[PeriodRow]:
    return case.projection.past if case.projection else []


def _against_projection(past: Sequence[PeriodRow], least: float) -> Outcome | None:
    """The newest period's claims, against those that should have been reported so far."""
    newest, reported = past[-1], past[-1].reported_count or 0.0
    if not (expected := newest.expected_count or _expected_without_line(past)):
        return None
    told = (
        f"{newest.period} has {reported:,.0f} claims, {reported / expected:.0%} of the "
        f"{expected:,.0f} that should have been reported so far"
    )
    outcome = _at_least(told, reported / expected, least)
    if not outcome.passed and expected - reported < _ONCE_IN_A_HUNDRED * expected**0.5:
        return Outcome(True, f"{outcome.reason} With so few claims, chance explains that.")
    return outcome


def _expected_without_line(past: Sequence[PeriodRow]) -> float:
    """The claims expected at the earlier periods' frequency, where no trend line was fitted."""
    *earlier, newest = past
    earlier = [row for row in earlier if row.left_out != "excluded"]
    years = sum(row.exposure or 0.0 for row in earlier)
    frequency = sum(row.ultimate_count for row in earlier) / years if years else 0.0
    share = 1.0 if newest.count_share is None else newest.count_share
    return frequency * (newest.exposure or 0.0) * share


def _against_earlier_periods(experience: Series | None, least: float) -> Outcome | None:
    """Without a projection, the earlier periods' frequency is all that can be expected."""
    if experience is None or experience.exposure is None or not experience.claims[:-1].any():
        return None
    claims, exposure = experience.claims, experience.exposure
    ratio = (claims[-1] / exposure[-1]) / (claims[:-1].sum() / exposure[:-1].sum())
    told = f"The claim frequency of {experience.periods[-1]} is {ratio:.0%} of the earlier periods'"
    return _at_least(told, ratio, least)


def _at_least(told: str, ratio: float, least: float) -> Outcome:
    return Outcome(
        ratio >= least,
        f"{told}; gates.min_completeness asks for {least:.0%}.",
        "If its claims are not all in, deliver them or set model.immature_periods.",
    )


def _newest_days(
    daily: Daily, past: Sequence[PeriodRow], months: int, least: float
) -> Outcome | None:
    """What a whole period's count hides: claims that stop early, or a short quarter in a year.

    A triangle already allows for claims that are not reported yet.
    """
    end, is_developed = daily.whole.last, bool(past) and (past[-1].count_share or 1.0) < 1
    if least and not is_developed and (silent := [d for d in silences(daily) if d.last == end]):
        last = silent[0].first - timedelta(days=1)
        return Outcome(
            False,
            f"No policy has a claim after {last}, though {daily.expected(silent[0]):,.0f} are "
            f"expected by {end}.",
            f"Deliver the later claims, or pass --valuation-date {last}.",
        )
    if months == daily.months:
        return None
    found, enough = shortfall(daily, DateRange.of(Period.containing(end, daily.months))), least
    if is_developed:  # what is not yet reported of a year lies in its last quarter
        found = replace(found, expected=found.expected - _late(daily, past[-1]))
        enough = min(least, MISSING_SHARE)
    if daily.seen(found.days) >= enough * found.expected or _surprise(found) < _ONCE_IN_A_THOUSAND:
        return None
    return Outcome(
        False,
        f"{found}; gates.min_completeness asks for {least:.0%}.",
        f"Deliver its claims, or pass --valuation-date {found.days.first - timedelta(days=1)}.",
    )


def _late(daily: Daily, row: PeriodRow) -> float:
    """The period's claims that should not have been reported yet."""
    return max(1 - (row.count_share or 1.0), 0.0) * daily.expected(DateRange.of(row.period))


def _surprise(found: Shortfall) -> float:
    """By how many standard deviations the claims fall short of the expected."""
    return (found.expected - found.seen) / found.error if found.error else 0.0


_MOVEMENTS = """
-- A row per day on which movements were recorded. Days count from 1970.
SELECT recorded - DATE '1970-01-01' AS first, first AS last, count(*)::DOUBLE AS amount
FROM claim_states
WHERE movements AND NOT is_inferred AND recorded <= $experience_end
GROUP BY recorded
ORDER BY 1
"""


def _read_movements(book: OpenBook) -> Daily | None:
    return book.records.daily(_MOVEMENTS)


@gate("missing_periods", order=170, read=_read_movements)
def missing_periods(case: Case, movements: Daily | None) -> Outcome | None:
    """Gaps are left out of the experience. A silent segment or silent movements are not."""
    if not (daily := case.daily):
        return None
    gaps = case.rated.scope.missing
    excluded = [DateRange.of(Period.parse(label)) for label in case.settings.projection.exclude]
    findings = [
        *(_of_gap(daily, gap) for gap in gaps),
        *_silent_segments(case.rated.book.series, excluded),
        *(silent_movements(movements) if movements else ()),
    ]
    accepted = [*excluded, *(DateRange.parse(days) for days in case.settled if "/" in days)]
    settled = [*case.settled, *(gap.interval for gap in gaps if gap.lies_within(accepted))]
    outcome = weighed(findings, settled, "If they will not come")
    if outcome is None:
        return Outcome(True, "No period with cover lacks its claims.")
    if outcome.passed:
        reason = "Each gap was accepted by an approval or by projection.exclude."
        return replace(outcome, reason=reason)
    return outcome


def _of_gap(daily: Daily, gap: DateRange) -> Finding:
    periods = gap.periods(daily.months)
    labels = ", ".join(f'"{period}"' for period in periods)
    exclude = f", or add {labels} to projection.exclude" if gap == gap.widened(daily.months) else ""
    return Finding(
        gap.interval,
        f"{Shortfall(gap, daily.seen(gap), daily.expected(gap))}, so this version leaves those "
        f"days out, with their cover. Deliver their claims{exclude}.",
    )


def _silent_segments(series: Mapping[str, Series], excluded: list[DateRange]) -> Iterator[Finding]:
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
                and not days.lies_within(excluded)
            ):
                yield Finding(
                    f"{period} of {segment}".replace("/", " "),
                    f'In segment "{segment}", {Shortfall(days, seen, expected)}. Deliver its '
                    f'claims, or add "{period}" to projection.exclude.',
                )


def silent_movements(movements: Daily) -> Iterator[Finding]:
    """`movements` has each movement on its record date, in the place of claims."""
    for days in silences(movements):
        if movements.whole.first < days.first and days.last < movements.whole.last:
            yield Finding(
                f"movements from {days.first} to {days.last}",
                f"No movement is recorded from {days.first} to {days.last}, so claims may lack "
                "part of their amounts. Deliver those movements.",
            )


_UNENDED_FILES = """
-- A row per delivery whose file has no last line end: the day of its last valid line, its
-- latest day, and the days between which the middle half of its lines lie. Claims end long before
-- the cover if no claim is later, and some cover begins over half a year after their quarter.
WITH unended AS (
    SELECT delivery, kind, file
    FROM deliveries
    SEMI JOIN used USING (delivery)
    WHERE json_extract_string(profile, '$.cut_off') = 'true'
),
lines AS (
    SELECT delivery, line, first_day FROM claim_rows SEMI JOIN unended USING (delivery)
    UNION ALL
    SELECT delivery, line, first_day FROM exposure_rows SEMI JOIN unended USING (delivery)
    UNION ALL
    SELECT delivery, line, first_day FROM total_rows SEMI JOIN unended USING (delivery)
)
SELECT
    delivery,
    kind,
    file,
    arg_max(first_day, line) AS last_day,
    max(first_day) AS latest_day,
    quantile_disc(first_day, [0.25, 0.75]) AS middle,
    coalesce(
        kind = 'claims'
        AND max(first_day) >= (SELECT max(first_day) FROM claims)
        AND period_end(max(first_day), 3) + 184 < (SELECT max(first_day) FROM cover_kinds),
        false
    ) AS ends_long_before_cover
FROM unended
JOIN lines USING (delivery)
GROUP BY delivery, kind, file
ORDER BY delivery
"""


@gate("cut_off", order=180, read=lambda book: book.delivered.rows(_UNENDED_FILES))
def cut_off(case: Case, files: list[Row]) -> Outcome | None:
    """A missing line end is ordinary, and so is a quiet period. Together they are not."""
    daily, findings = case.daily, []
    silent = list(silences(daily)) if daily and files else []
    threshold = -ndtri(_CUT_BY_CHANCE / max(len(files), 1))
    for file in files:
        kind, delivery, latest = file["kind"], file["delivery"], file["latest_day"]
        if kind == "exposures":
            sign = daily and _fall_in_cover(daily, file["last_day"])
        elif file["ends_long_before_cover"]:
            sign = f"the claims stop on {latest}, long before the cover does"
        else:
            stops = [days for days in silent if (days.first - latest).days == 1]
            signs = [Shortfall(days, 0, daily.expected(days)) for days in stops if daily]
            signs += [s for s in _shortfalls(file, daily, _past(case)) if _surprise(s) > threshold]
            sign = signs and signs[0]
        if sign:
            text = (
                f"{file['file']} (delivery {delivery}) has no line end after its last line, and "
                f"{sign}, so it may have been cut off. Load the whole file with `premia ingest "
                f"FILE --replaces {delivery}`, or state its {kind}.control_totals."
            )
            findings.append(Finding(str(delivery), text))
    return weighed(findings, case.settled, "If it is whole")


def _shortfalls(file: Row, daily: Daily | None, past: Sequence[PeriodRow]) -> Iterator[Shortfall]:
    """A file in the order of dates loses its last period, and any other a part of each."""
    by_period = {row.period: row for row in past}
    months = past[0].period.months if past else QUARTER
    last_day = DateRange(file["last_day"], file["last_day"])
    for days in dict.fromkeys([last_day, DateRange(*file["middle"])]):
        rows = [by_period[period] for period in days.periods(months) if period in by_period]
        if any(row.left_out == "excluded" for row in rows):
            continue
        has_line = bool(rows) and all(row.expected_count is not None for row in rows)
        if has_line:  # the projection's line knows season and trend
            seen = sum(row.reported_count or 0.0 for row in rows)
            expected = sum(row.expected_count or 0.0 for row in rows)
            error = hypot(*(row.expected_error or 0.0 for row in rows))
            yield Shortfall(days.widened(months), seen, expected, error)
        if daily and not (has_line and months == daily.months):
            found = shortfall(daily, days.widened(daily.months))
            # What is not yet reported of a year lies in its last quarter.
            young = rows if months == daily.months or found.days.last >= daily.whole.last else []
            yield replace(found, expected=found.expected - sum(_late(daily, row) for row in young))


def _fall_in_cover(daily: Daily, day: date) -> str | None:
    """Says so if cover falls in that day's period by far more than the book's usual change."""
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
    if changes[place] > min(usual, 0.0) - max(_ONCE_IN_A_THOUSAND * spread, MATERIAL):
        return None
    return f"{period} has {-np.expm1(changes[place]):.0%} less cover than {periods[place]}"
