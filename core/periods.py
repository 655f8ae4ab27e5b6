"""Calendar months, quarters and years, and the ways people write them."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

MONTH, QUARTER, YEAR = 1, 3, 12

_YEAR = r"(?P<year>(?:19|2[01])\d\d)"
_GAP = r"[\s\-_/.]*"
_SPELLINGS = [
    (months, re.compile(pattern, re.IGNORECASE | re.ASCII))
    for months, pattern in [
        (YEAR, rf"{_YEAR}(?:\.0)?"),
        (QUARTER, rf"{_YEAR}{_GAP}[QTK](?P<part>[1-4])"),
        (QUARTER, rf"[QTK](?P<part>[1-4]){_GAP}{_YEAR}"),
        (QUARTER, rf"(?P<part>[1-4]){_GAP}[QTK]{_GAP}{_YEAR}"),
        (MONTH, rf"{_YEAR}[-/M]?(?P<part>0[1-9]|1[0-2])"),
        (MONTH, rf"(?P<part>0[1-9]|1[0-2])[-/]{_YEAR}"),
    ]
]


@dataclass(frozen=True, order=True)
class Period:
    """A calendar month, quarter or year."""

    start: date
    months: int

    @classmethod
    def containing(cls, day: date, months: int = QUARTER) -> "Period":
        return cls(date(day.year, (day.month - 1) // months * months + 1, 1), months)

    @classmethod
    def parse(cls, text: str) -> "Period":
        for months, spelling in _SPELLINGS:
            if found := spelling.fullmatch(text.strip()):
                part = int(found.groupdict().get("part", 1))
                return cls(date(int(found["year"]), (part - 1) * months + 1, 1), months)
        raise ValueError(f'"{text}" is not a period such as 2024Q1, 2024-03 or 2024')

    @property
    def number(self) -> int:
        """Counts periods of this length, so that neighbours differ by one."""
        return (self.start.year * 12 + self.start.month - 1) // self.months

    @property
    def last_day(self) -> date:
        return self.shifted(1).start - timedelta(days=1)

    def shifted(self, periods: int) -> "Period":
        year, month = divmod((self.number + periods) * self.months, 12)
        return Period(date(year, month + 1, 1), self.months)

    def __str__(self) -> str:
        if self.months == YEAR:
            return str(self.start.year)
        if self.months == QUARTER:
            return f"{self.start.year}Q{(self.start.month + 2) // 3}"
        return f"{self.start:%Y-%m}"
