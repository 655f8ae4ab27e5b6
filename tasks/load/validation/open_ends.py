"""Cover that is still running has no end. It is stored so that each later day earns its share."""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, Floats
from ....core.errors import DataError
from ....core.periods import MONTH, Period, day_number, day_of
from ..columns.spans import OPEN_END, last_day_after, years_spanned
from .staged_rows import StagedRows

_NEAR = 31  # days, since exposures are rounded
_ROUNDED = 4  # days in the last of two decimals of a year


class _OpenCover(NamedTuple):
    lines: Floats
    first: Floats
    given: Floats  # the exposure
    counts: Floats
    reached: Floats  # the day up to which that exposure runs


def settle_open_ends(rows: StagedRows, record_date: date | None, today: date) -> None:
    """Ends running cover on the extract's day if it has figures up to then, or else lets it run.

    A given exposure is what was earned until the extract, and a claim count is of that time too.
    """
    if not rows.summary.has_open_ends:
        return
    extracted = day_number(record_date) if record_date else _common_day(rows, today)
    with rows.amendments() as amendments:
        for cover in _open_cover(rows):
            amendments.change(_settled(rows, cover, extracted, record_date is not None, today))
        rows.amend(amendments)


def _open_cover(rows: StagedRows) -> Iterator[_OpenCover]:
    for batch in rows.numbers("last_day", "line", "first_day", "exposure", "claim_count"):
        is_open = batch.pop("last_day") == OPEN_END
        if is_open.any():
            lines, first, given, counts = (values[is_open] for values in batch.values())
            reached = last_day_after(first, np.nan_to_num(given))
            yield _OpenCover(lines, first, given, counts, reached)


def _settled(
    rows: StagedRows, cover: _OpenCover, extracted: float, is_stated: bool, today: date
) -> pa.Table:
    lines, first, given, counts, reached = cover
    is_known = ~np.isnan(extracted) & (first <= extracted)
    until = np.where(is_known, extracted, np.where(np.isnan(given), np.nan, reached))
    so_far = years_spanned(first, until)

    # Cover ends with its figures where they would otherwise be spread over years to come.
    ends = ~np.isnan(counts) | (given == 0) | (np.isnan(extracted) & (given > 0))
    if is_stated:
        ends &= is_known | ~np.isnan(given)
    _refuse_unknown_reach(rows, lines, ends & ~(until <= day_number(today) + 366))

    is_one_vehicle = np.isnan(given) | ~is_known | (np.abs(reached - until) <= _NEAR)
    vehicles = np.where(is_one_vehicle, 1, given / np.maximum(so_far, 1e-9))
    days_a_year = last_day_after(first, np.ones(len(first))) - first + 1  # the first is exactly 1
    running = vehicles * (OPEN_END - first + 1) / days_a_year
    changes = {
        "line": lines.astype(np.int64),
        "last_day": np.where(ends, np.maximum(until, first), OPEN_END).astype(np.int32),
        "exposure": np.where(ends, np.where(np.isnan(given), so_far, given), running),
    }
    return pa.table(changes)


def _common_day(rows: StagedRows, today: date) -> float:
    """The day that most exposures run up to, if there is one: the day of the extract."""
    reached: Counter[float] = Counter()
    for cover in _open_cover(rows):
        reached.update(cover.reached[cover.given > 0].tolist())
    if not reached:
        return np.nan
    days, counts = np.array(sorted(reached.items())).T
    day = days[np.searchsorted(counts.cumsum(), reached.total() // 2, side="right")]
    is_common = counts[np.abs(days - day) <= _NEAR].sum() > reached.total() / 2
    if not is_common or day > day_number(today) + 366:
        return np.nan
    month_end = day_number(Period.containing(day_of(day - _ROUNDED), MONTH).last_day)
    return month_end if abs(month_end - day) <= _ROUNDED else day


def _refuse_unknown_reach(rows: StagedRows, lines: Floats, unknown: Flags) -> None:
    if unknown.any():
        raise DataError(
            f"{rows.table.place(int(lines[unknown][0]))}: this cover has no end, and the file does "
            "not say up to which day its claim_count or exposure was taken. Give that day with "
            '--record-date, or put claim_count = "" or exposure = "" in columns under [exposures] '
            "if the claims come in a file of their own and a row is one vehicle."
        )
