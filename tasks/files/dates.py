"""Dates in any common spelling, as days since 1970. A date is the one written, in its own zone."""

import re
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats
from ...core.periods import month_number
from .cells import STORED, Parsed, by_distinct, mask, pc, trimmed

ORDERS = ("dmy", "mdy", "ymd")
EPOCH = date(1970, 1, 1)

_TIME = (
    r"(?:T|,? +|:)(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?"
    r" ?(?:[AaPp]\.?[Mm]\.?)? ?(?:Z|UTC|GMT|CES?T|[-+]\d\d(?::?\d\d)?)?$"
)
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_SERIAL = re.compile(rf"{STORED}?(\d{{5}})(?:[.,]\d+)?", re.ASCII)
_COMPACT = re.compile(r"(\d{8})(?:\.0+)?", re.ASCII)
_FILLERS = {"st", "nd", "rd", "th", "er", "de", "del", "of", "º"}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_EXCEL_EPOCH = date(1899, 12, 30)
# From 1980 only: SAS and Unix day numbers are smaller, and would pass for the 1950s and 1960s.
_SERIALS = range(29_221, 73_051)

Readings = tuple[float, float, float]  # by ORDERS
_NONE: Readings = (np.nan, np.nan, np.nan)


def day_number(day: date) -> int:
    return (day - EPOCH).days


def day_of(number: float) -> date:
    return EPOCH + timedelta(days=int(number))


def read_dates(cells: pa.Array, order: str, stated: bool) -> Parsed:
    if not is_typed(cells):
        return by_distinct(without_time(cells), lambda text: date_readings(text, stated)[order])
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        cells = pc.local_timestamp(cells)
    days = cells.cast(pa.date32(), safe=False).cast(pa.int32()).cast(pa.float64())
    return Parsed(days.to_numpy(zero_copy_only=False), mask(cells.is_null()))


def is_typed(cells: pa.Array) -> bool:
    return pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type)


def without_time(cells: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(trimmed(cells), _TIME, "")


def date_readings(text: pa.Array, stated: bool = False) -> dict[str, Floats]:
    """Each value under each order. Unless an order is `stated`, 24/03/15 is not year first."""
    readings = np.array([_readings(value[:40], stated) for value in text.to_pylist()])
    return dict(zip(ORDERS, readings.reshape(-1, len(ORDERS)).T, strict=True))


@lru_cache(maxsize=1 << 16)
def _readings(text: str, stated: bool) -> Readings:
    if found := _NUMERIC.fullmatch(text):
        first, mark, second, third = found.groups()
        if len(first) == 4:
            return _only(_day(first, second, third))
        year_first = _day(first, second, third) if stated or mark == "-" else np.nan
        return _day(third, second, first), _day(third, first, second), year_first
    if found := _SERIAL.fullmatch(text):
        serial = int(found[1])
        return _only(day_number(_EXCEL_EPOCH) + serial) if serial in _SERIALS else _NONE
    if found := _COMPACT.fullmatch(text):
        return _compact(found[1])
    return _only(_named(text))


def _only(day: float) -> Readings:
    return day, day, day


def _compact(digits: str) -> Readings:
    # Where digits make a date year first, the other orders give a year before 1300.
    if not np.isnan(day := _day(digits[:4], digits[4:6], digits[6:])):
        return _only(day)
    first, second, year = digits[:2], digits[2:4], digits[4:]
    return _day(year, second, first), _day(year, first, second), np.nan


def _named(text: str) -> float:
    parts = re.findall(r"[0-9]+|[^\W\d_]+", _WEEKDAY.sub("", text))
    numbers = [part for part in parts if part.isdecimal()]
    names = [part for part in parts if not part.isdecimal() and part.lower() not in _FILLERS]
    if len(numbers) != 2 or len(names) != 1 or (month := month_number(names[0])) is None:
        return np.nan
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return _day(year, str(month), day)


def _day(year: str, month: str, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return np.nan
    number = int(year) if len(year) == 4 else 1969 + (int(year) - 69) % 100
    try:
        return day_number(date(number, int(month), int(day))) if number >= 1900 else np.nan
    except ValueError:
        return np.nan
