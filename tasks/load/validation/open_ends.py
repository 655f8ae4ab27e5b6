"""Cover that is still running has no end. It is stored so that each later day earns its share."""

from collections import Counter
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, Floats, Ints
from ....core.arrow import pc
from ....core.errors import DataError
from ....core.periods import MONTH, Period, day_number, day_of
from ..columns.spans import OPEN_END, last_day_after, years_spanned
from ..formats.cells import as_floats
from .staged_rows import StagedRows

_FIGURES = ("last_day", "first_day", "exposure", "claim_count")
_NEAR = 31  # days, since exposures are rounded
_ROUNDED = 4  # days in the last of two decimals of a year


class _OpenCover(NamedTuple):
    is_open: Flags  # of each row of a batch. The other fields are of the open rows alone
    first: Floats
    given: Floats  # the exposure, without its sign
    reverses: Flags
    counts: Floats
    reached: Floats  # the day up to which that exposure runs


def settle_open_ends(rows: StagedRows, record_date: date | None, today: date) -> None:
    """Ends running cover on the extract's day if it has figures up to then, or else lets it run.

    A given exposure is what was earned until the extract, and a claim count is of that time too.
    """
    if not rows.summary.has_open_ends:
        return
    extracted = day_number(record_date) if record_date else _common_day(rows, today)
    is_stated = record_date is not None
    rows.write(_settled(rows, batch, extracted, is_stated, today) for batch in rows.batches())


def _open_cover(batch: pa.RecordBatch) -> _OpenCover:
    is_open = as_floats(batch["last_day"]) == OPEN_END
    first, given, counts = (as_floats(batch[name])[is_open] for name in _FIGURES[1:])
    reached = last_day_after(first, np.abs(np.nan_to_num(given)))
    return _OpenCover(is_open, first, np.abs(given), given < 0, counts, reached)


def _settled(
    rows: StagedRows, batch: pa.RecordBatch, extracted: float, is_stated: bool, today: date
) -> pa.RecordBatch:
    is_open, first, given, reverses, counts, reached = _open_cover(batch)
    lines = batch["line"].to_numpy()[is_open]
    is_known = ~np.isnan(extracted) & (first <= extracted)
    until = np.where(is_known, extracted, np.where(np.isnan(given), np.nan, reached))
    so_far = years_spanned(first, until)

    # Cover ends with its figures where they would otherwise be spread over years to come.
    ends = ~np.isnan(counts) | (given == 0) | (np.isnan(extracted) & (given > 0))
    ends &= ~reverses  # a reversal takes back all the days that its cover has
    if is_stated:
        ends &= is_known | ~np.isnan(given)
    _refuse_unknown_reach(rows, lines, ends & ~(until <= day_number(today) + 366))

    is_one_vehicle = np.isnan(given) | ~is_known | (np.abs(reached - until) <= _NEAR)
    vehicles = np.where(is_one_vehicle, 1, given / np.maximum(so_far, 1e-9))
    days_a_year = last_day_after(first, np.ones(len(first))) - first + 1  # the first is exactly 1
    running = vehicles * (OPEN_END - first + 1) / days_a_year
    changes = {
        "last_day": np.where(ends, np.maximum(until, first), OPEN_END).astype(np.int32),
        "exposure": np.where(ends, np.where(np.isnan(given), so_far, given), running)
        * np.where(reverses, -1, 1),
    }
    for name, values in changes.items():
        column = batch[name]
        column = pc.replace_with_mask(column, pa.array(is_open), pa.array(values).cast(column.type))
        batch = batch.set_column(batch.schema.get_field_index(name), name, column)
    return batch


def _common_day(rows: StagedRows, today: date) -> float:
    """The day that most exposures run up to, if there is one: the day of the extract."""
    reached: Counter[float] = Counter()
    for cover in map(_open_cover, rows.batches(_FIGURES)):
        reached.update(cover.reached[(cover.given > 0) & ~cover.reverses].tolist())
    if not reached:
        return np.nan
    days, counts = np.array(sorted(reached.items())).T
    day = days[np.searchsorted(counts.cumsum(), reached.total() // 2, side="right")]
    is_common = counts[np.abs(days - day) <= _NEAR].sum() > reached.total() / 2
    if not is_common or day > day_number(today) + 366:
        return np.nan
    month_end = day_number(Period.containing(day_of(day - _ROUNDED), MONTH).last_day)
    return month_end if abs(month_end - day) <= _ROUNDED else day


def _refuse_unknown_reach(rows: StagedRows, lines: Ints, unknown: Flags) -> None:
    if unknown.any():
        raise DataError(
            f"{rows.table.place(int(lines[unknown][0]))}: this cover has no end, and the file does "
            "not say up to which day its claim_count or exposure was taken. Give that day with "
            '--record-date, or put claim_count = "" or exposure = "" in columns under [exposures] '
            "if the claims come in a file of their own and a row is one vehicle."
        )
