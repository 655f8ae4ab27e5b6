"""The days that a row spans, and how many years they make."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...core.arrays import Floats, Ints
from ...core.periods import YEAR, Period, day_number
from .cells import STORED, Parsed, distinct, is_nothing


@dataclass(frozen=True)
class Spans:
    """Days since 1970, both ends included; NaN where they are not known."""

    first: Floats
    last: Floats
    months: NDArray[np.int8]  # of a calendar period; 0 for dates

    def years(self) -> Floats:
        if self.months.any():
            return self.months / YEAR
        return years_spanned(self.first, self.last)


def read_periods(cells: pa.Array) -> tuple[Parsed, Spans]:
    text, index = distinct(cells)
    first, last, months = np.array([_span(label) for label in text.to_pylist()]).reshape(-1, 3).T
    spans = Spans(first[index], last[index], months.astype(np.int8)[index])
    return Parsed(spans.first, is_nothing(text)[index]), spans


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
    month = _converted(start, "D", "M")
    into_month = start - _converted(month, "M", "D")
    return _converted(month + YEAR * years, "M", "D") + into_month


def _converted(times: Ints, unit: str, to_unit: str) -> Ints:
    """NumPy's calendar is slow, so many times in a short range are looked up in a table."""
    low, high = (times.min(), times.max()) if len(times) else (0, 0)
    is_short = high - low < len(times)
    asked = np.arange(low, high + 1) if is_short else times
    converted = asked.astype(f"datetime64[{unit}]").astype(f"datetime64[{to_unit}]").view(np.int64)
    return converted[times - low] if is_short else converted
