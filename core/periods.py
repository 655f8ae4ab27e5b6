"""Calendar months, quarters and years, and the ways people write them."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import date, timedelta

MONTH, QUARTER, YEAR = 1, 3, 12
_EPOCH = date(1970, 1, 1)

_YEAR = r"(?P<year>(?:19|2[01])\d\d)"
_GAP = r"[\s\-_/.]*"
_QUARTER = r"(?:[QTK]|QTR|KWARTAAL|QUARTER|QUARTAL|TRIM(?:ESTRE)?)"
_SPELLINGS = [
    (months, re.compile(pattern, re.IGNORECASE | re.ASCII))
    for months, pattern in [
        (YEAR, rf"{_YEAR}(?:[.,]0+)?"),
        (QUARTER, rf"{_YEAR}{_GAP}{_QUARTER}{_GAP}0?(?P<part>[1-4])"),
        (QUARTER, rf"{_QUARTER} ?(?P<part>[1-4]){_GAP}{_YEAR}"),
        (QUARTER, rf"(?P<part>[1-4])(?:st|nd|rd|th|er|e|º|°)?{_GAP}{_QUARTER}{_GAP}{_YEAR}"),
        (MONTH, rf"{_YEAR}[-/M]?(?P<part>0[1-9]|1[0-2])"),
        (MONTH, rf"(?P<part>0[1-9]|1[0-2])[-/.]{_YEAR}"),
    ]
]
_NAMED_MONTH = re.compile(rf"(?P<name>[^\W\d_]+){_GAP}{_YEAR}")
# English, French, German, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTH_NAMES = [
    "january janvier januar janner enero janeiro gennaio januari",
    "february fevrier februar febrero fevereiro febbraio februari",
    "march mars marz maerz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin juni junio junho giugno",
    "july juillet juli julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october octobre oktober octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dezembro dicembre",
]


def month_number(name: str) -> int | None:
    """The month that a name, or its first three or more letters, can only mean."""
    start = "".join(filter(str.isalpha, unicodedata.normalize("NFKD", name.casefold())))
    found = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(known.startswith(start) for known in names.split())
    ]
    return found[0] if len(found) == 1 and len(start) >= 3 else None


@dataclass(frozen=True, order=True)
class Period:
    """A calendar month, quarter or year."""

    start: date
    months: int

    @classmethod
    def containing(cls, day: date, months: int = QUARTER) -> "Period":
        return cls(date(day.year, (day.month - 1) // months * months + 1, 1), months)

    @classmethod
    def numbered(cls, number: int, months: int) -> "Period":
        year, month = divmod(number * months, 12)
        return cls(date(year, month + 1, 1), months)

    @classmethod
    def parse(cls, text: str) -> "Period":
        for months, spelling in _SPELLINGS:
            if found := spelling.fullmatch(text.strip()):
                part = int(found.groupdict().get("part", 1))
                return cls(date(int(found["year"]), (part - 1) * months + 1, 1), months)
        found = _NAMED_MONTH.fullmatch(text.strip())
        if found and (month := month_number(found["name"])):
            return cls(date(int(found["year"]), month, 1), MONTH)
        raise ValueError(f'"{text}" is not a period such as 2024Q1, 2024-03 or 2024')

    @property
    def number(self) -> int:
        """Counts periods of this length, so that neighbours differ by one."""
        return (self.start.year * 12 + self.start.month - 1) // self.months

    @property
    def last_day(self) -> date:
        return self.shifted(1).start - timedelta(days=1)

    @property
    def days(self) -> int:
        return (self.last_day - self.start).days + 1

    @property
    def month_numbers(self) -> range:
        """The numbers of its months, counted from January of year 0."""
        return range(self.number * self.months, (self.number + 1) * self.months)

    def shifted(self, periods: int) -> "Period":
        return Period.numbered(self.number + periods, self.months)

    def __str__(self) -> str:
        if self.months == YEAR:
            return str(self.start.year)
        if self.months == QUARTER:
            return f"{self.start.year}Q{(self.start.month + 2) // 3}"
        return f"{self.start:%Y-%m}"


def day_number(day: date) -> int:
    """Days from 1970, as arrays hold dates."""
    return (day - _EPOCH).days


def day_of(number: float) -> date:
    return _EPOCH + timedelta(days=int(number))
