"""The days and years that a row stands for, given its period or dates, cancellation and sign."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....core.arrays import Flags, Floats, Ints
from ....core.periods import YEAR, Period, day_number
from ..formats.cells import STORED, ParsedColumn, distinct, is_nothing

OPEN_END = day_number(date(2099, 12, 31))  # the last day of cover that is still running
_FAR_AHEAD = 15 * 365  # days from today, beyond which an end date stands for "none"
_NO_DATE = day_number(date(1900, 1, 1))  # what some databases write for a blank
_ROUNDING = 0.02


@dataclass(frozen=True)
class Spans:
    """Each row's first and last day, both included, as days since 1970; NaN where unknown."""

    first: Floats
    last: Floats
    months: NDArray[np.int8]  # of a calendar period; 0 for dates

    def years(self) -> Floats:
        if self.months.any():
            return self.months / YEAR
        return years_spanned(self.first, self.last)


def read_periods(cells: pa.Array) -> tuple[ParsedColumn, Spans]:
    text, index = distinct(cells)
    first, last, months = np.array([_span(label) for label in text.to_pylist()]).reshape(-1, 3).T
    spans = Spans(first[index], last[index], months.astype(np.int8)[index])
    return ParsedColumn(spans.first, is_nothing(text)[index]), spans


def one_period(label: str, rows: int) -> Spans:
    first, last, months = _span(label)
    return Spans(np.full(rows, first), np.full(rows, last), np.full(rows, months, np.int8))


def _span(label: str) -> tuple[float, float, float]:
    try:
        period = Period.parse(label[:40].replace(STORED, "?"))
    except ValueError:
        return np.nan, np.nan, 0
    return float(day_number(period.start)), float(day_number(period.last_day)), period.months


def years_spanned(first: Floats, last: Floats) -> Floats:
    """Whole years to the last anniversary, then the share of the year after it."""
    known = np.abs(first) + np.abs(last) < 1e7
    start, end = (np.where(known, days, 0).astype(np.int64) for days in (first, last + 1))
    years = (end - start) // 365
    years -= _anniversary(start, years) > end
    latest = _anniversary(start, years)
    return np.where(
        known, years + (end - latest) / (_anniversary(start, years + 1) - latest), np.nan
    )


def last_day_after(first: Floats, years: Floats) -> Floats:
    """The inverse of `years_spanned`."""
    start, whole = first.astype(np.int64), years.astype(np.int64)
    latest = _anniversary(start, whole)
    return latest + np.round((years - whole) * (_anniversary(start, whole + 1) - latest)) - 1


def _anniversary(start: Ints, years: Ints) -> Ints:
    month = _in_unit(start, "D", "M")
    into_month = start - _in_unit(month, "M", "D")
    return _in_unit(month + YEAR * years, "M", "D") + into_month


def _in_unit(times: Ints, unit: str, to_unit: str) -> Ints:
    """Days as months, or months as days. NumPy is slow at this, so a short range is tabulated."""
    low, high = (times.min(), times.max()) if len(times) else (0, 0)
    is_short = high - low < len(times)
    asked = np.arange(low, high + 1) if is_short else times
    converted = asked.astype(f"datetime64[{unit}]").astype(f"datetime64[{to_unit}]").view(np.int64)
    return converted[times - low] if is_short else converted


@dataclass(frozen=True)
class Cover:
    """Rows of exposures, once open ends, negative exposures and cancellations are understood."""

    parsed: dict[str, ParsedColumn]  # as the rules are to judge them
    spans: Spans
    exposure: Floats  # NaN for running cover, unless it is given
    reverses: Flags
    is_cancelled: Flags  # its cancellation date has moved its last day


def read_cover(
    parsed: dict[str, ParsedColumn], spans: Spans, *, inclusive: bool, today: date
) -> Cover:
    nowhere = np.zeros(len(spans.first), bool)
    is_open = reverses = is_cancelled = nowhere
    if "end_date" in parsed:
        end = parsed["end_date"]
        is_open = end.blank | (end.values > day_number(today) + _FAR_AHEAD)
        parsed = parsed | {
            "end_date": ParsedColumn(np.where(is_open, OPEN_END, end.values), nowhere)
        }
        spans = replace(spans, last=np.where(is_open, OPEN_END, spans.last))
    if "exposure" in parsed:
        reverses = parsed["exposure"].values < 0
        parsed = parsed | _without_signs(parsed, reverses)
    if "exposure" in parsed:
        exposure = parsed["exposure"].values
        blank = parsed["exposure"].blank
    else:
        exposure, blank = np.where(is_open, np.nan, spans.years()), nowhere
    if "cancellation_date" in parsed:
        day = parsed["cancellation_date"].values
        last = np.where(day > _NO_DATE, day - (0 if inclusive else 1), np.nan)
        is_cancelled = (last < spans.last) & (spans.months == 0)
        spans, exposure = _cancelled(spans, exposure, last)
    if (excused := blank & is_open).any():
        parsed = parsed | {
            "exposure": ParsedColumn(np.where(excused, 0, exposure), blank & ~excused)
        }
    return Cover(parsed, spans, exposure, reverses, is_cancelled)


def _without_signs(parsed: dict[str, ParsedColumn], reverses: Flags) -> dict[str, ParsedColumn]:
    return {
        name: replace(cells, values=np.where(reverses, np.abs(cells.values), cells.values))
        for name, cells in parsed.items()
        if name in ("exposure", "claim_count", "claim_cost")
    }


def _cancelled(spans: Spans, exposure: Floats, last: Floats) -> tuple[Spans, Floats]:
    """Ends the cover on `last`, and cuts each exposure that is for the whole term.

    That may be the term of one vehicle or of several. Any other exposure is taken as earned.
    """
    is_cut = last < spans.last
    last = np.where(is_cut, np.maximum(last, spans.first - 1), spans.last)
    term = spans.years()
    by_period = term * (last - spans.first + 1) / np.maximum(spans.last - spans.first + 1, 1)
    is_dated = spans.months == 0
    left = np.where(is_dated, Spans(spans.first, last, 0 * spans.months).years(), by_period)
    with np.errstate(over="ignore", invalid="ignore"):  # an absurd exposure is quarantined later
        vehicles = np.where(np.isnan(exposure), 1, exposure / np.maximum(term, 1e-9))
        is_whole_term = np.abs(vehicles / np.maximum(np.round(vehicles), 1) - 1) < _ROUNDING
        exposure = np.where(is_cut & (is_whole_term | (left == 0)), vehicles * left, exposure)
    return replace(spans, last=np.where(is_dated, last, spans.last)), exposure
