"""Dates in any common spelling, as days since 1970. A time of day or a time zone is ignored."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime
from functools import lru_cache, partial
from itertools import chain

import numpy as np
import pyarrow as pa

from ....core.arrays import Floats, Ints
from ....core.arrow import pc
from ....core.periods import day_number, month_number
from .cells import SAS_MISSING, STORED, ParsedColumn, by_distinct, distinct, mask, may_hold

ORDERS = ("dmy", "mdy", "ymd")

_TIME = (
    r"(?:T|,? +|:)(?:[01]?\d|2[0-3]):[0-5]\d(?::[0-5]\d(?:[.,]\d+)?)?"
    r" ?(?:[AaPp]\.?[Mm]\.?)? ?(?:Z|UTC|GMT|CES?T|[-+]\d\d(?::?\d\d)?)?$"
)
_CLOCK = r"(?:[01]?\d|2[0-4])(?:[:.h][0-5]\d){1,2}(?:[.,:]\d+)?(?: ?[AaPp]\.?[Mm]\.?)?"
_COMPACT_CLOCK = r"[0-2]\d(?:[0-5]\d){1,2}(?:\.?\d{1,9})?"
_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_ZONE = rf"(?: ?(?:Z|[A-Z]{{2,5}}|\w+/[\w/-]+))?(?: ?{_OFFSET})?(?: [A-Z]{{2,5}}| ?[(\[].*[)\]])?"
# Each leaves the date alone.
_TIMESTAMPS = [
    (rf"^(\d{{4}}-\d\d-\d\d)(?:-{_CLOCK}|Z|[-+]\d\d:\d\d)$", r"\1"),  # Db2, XML
    (rf"^((?:19|2\d|99)\d\d[01]\d[0-3]\d)[T _]?{_COMPACT_CLOCK}{_ZONE}$", r"\1"),
    (rf"^(\w+ \w+ +\d+) {_CLOCK}{_ZONE} (\d{{4}})$", r"\1 \2"),  # Java, Unix
    (rf"^(.{{6,}}?)(?:T|,? +|:){_CLOCK}{_ZONE}$", r"\1"),
]
_DATE_LENGTH = len("2024-01-05")
_BLANKS = rf"{SAS_MISSING}|-|0000-00-00"
_STORED_DAY = re.compile(rf"{STORED}(\d{{4}})-(\d\d)-(\d\d)")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?", re.ASCII)
_SERIAL = re.compile(rf"{STORED}?(\d{{5}})(?:[.,]\d+)?", re.ASCII)
_COMPACT = re.compile(r"(\d{8})(?:\.0+)?", re.ASCII)
_FILLERS = {"st", "nd", "rd", "th", "er", "de", "del", "of", "º"}
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", re.IGNORECASE)
_EXCEL_EPOCH = date(1899, 12, 30)
# From 1980 only: SAS and Unix day numbers are smaller, and would pass for the 1950s and 1960s.
_SERIALS = range(29_221, 73_051)
_DAYS_TO_1904 = 1_462
_SAS_EPOCH = date(1960, 1, 1)
_SAS_NUMBER = re.compile(rf"{STORED}?(\d{{1,12}})(?:[.,]\d+)?", re.ASCII)
_SAS_LAST_DAY = (date.max - _SAS_EPOCH).days
_SAS_FIRST_SECOND = 315_619_200  # of 1970; a smaller number, such as 20240105, is neither

_Readings = tuple[float, float, float]  # by ORDERS
_NONE: _Readings = (np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class DateStyle:
    """All that reading a column of dates depends on, but for the order of day and month."""

    order_is_stated: bool = False  # unless it is, 24/03/15 is not year first
    pattern: str | None = None  # for strptime, or "sas"
    from_1904: bool = False  # of a workbook's day numbers

    def read(self, cells: pa.Array, order: str) -> ParsedColumn:
        if not is_typed(cells):
            return by_distinct(
                *self.distinct_days(cells), lambda t: self.readings(t)[order], _BLANKS
            )
        if pa.types.is_timestamp(cells.type) and cells.type.tz:
            cells = pc.local_timestamp(cells)
        days = cells.cast(pa.date32(), safe=False).cast(pa.int32()).cast(pa.float64())
        return ParsedColumn(days.to_numpy(zero_copy_only=False), mask(cells.is_null()))

    def distinct_days(self, cells: pa.Array) -> tuple[pa.Array, Ints]:
        """The different values without their time of day, and which of them each row has."""
        text, text_of_row = distinct(cells)
        days, day_of_text = distinct(self.without_time(text))
        return days, day_of_text[text_of_row]

    def without_time(self, text: pa.Array) -> pa.Array:
        if self.pattern:
            return text
        if (pc.max(pc.binary_length(text)).as_py() or 0) > _DATE_LENGTH:
            for pattern, replacement in _TIMESTAMPS:
                text = pc.replace_substring_regex(text, pattern, replacement)
        return pc.replace_substring_regex(text, _TIME, "") if may_hold(text, ":") else text

    def readings(self, text: pa.Array) -> dict[str, Floats]:
        """Each value of `distinct_days` under each order."""
        values = pc.utf8_slice_codeunits(text, 0, 60).to_numpy(zero_copy_only=False)
        readings = np.fromiter(chain.from_iterable(map(_reader(self), values)), float)
        return dict(zip(ORDERS, readings.reshape(-1, len(ORDERS)).T, strict=True))


def is_typed(cells: pa.Array) -> bool:
    return pa.types.is_date(cells.type) or pa.types.is_timestamp(cells.type)


@lru_cache(maxsize=8)
def _reader(style: DateStyle) -> Callable[[str], _Readings]:
    return lru_cache(maxsize=1 << 16)(partial(_readings, style))


def _readings(style: DateStyle, text: str) -> _Readings:
    if found := _STORED_DAY.match(text):
        return _only(_day(*found.groups()))
    if style.pattern:
        return _only(_sas(text) if style.pattern == "sas" else _by_pattern(text, style.pattern))
    if found := _NUMERIC.fullmatch(text):
        first, mark, second, third = found.groups()
        if len(first) == 4:
            return _only(_day(first, second, third))
        year_first = _day(first, second, third) if style.order_is_stated or mark == "-" else np.nan
        return _day(third, second, first), _day(third, first, second), year_first
    if found := _SERIAL.fullmatch(text):
        serial = int(found[1]) + _DAYS_TO_1904 * style.from_1904
        return _only(day_number(_EXCEL_EPOCH) + serial) if serial in _SERIALS else _NONE
    if found := _COMPACT.fullmatch(text):
        return _compact(found[1])
    return _only(_named(text))


def _only(day: float) -> _Readings:
    """The readings of a date that is the same day under every order."""
    return day, day, day


def _sas(text: str) -> float:
    """Reads SAS's count of days since 1960, or of seconds for a date with a time."""
    if not (found := _SAS_NUMBER.fullmatch(text)):
        return np.nan
    number = int(found[1])
    days = number // 86_400 if number >= _SAS_FIRST_SECOND else number
    return day_number(_SAS_EPOCH) + days if days <= _SAS_LAST_DAY else np.nan


def _by_pattern(text: str, pattern: str) -> float:
    try:
        return day_number(datetime.strptime(text, pattern).date())  # noqa: DTZ007
    except ValueError:
        return np.nan


def _compact(digits: str) -> _Readings:
    # Where digits make a date year first, the other orders give a year before 1300.
    if not np.isnan(day := _day(digits[:4], digits[4:6], digits[6:])):
        return _only(day)
    first, second, year = digits[:2], digits[2:4], digits[4:]
    return _day(year, second, first), _day(year, first, second), np.nan


def _named(text: str) -> float:
    """Reads a date whose month is a name, such as 5 Jan 2024."""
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
