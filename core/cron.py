"""Tells whether text is a cron schedule, without waiting for Prefect to start."""

import re

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAYS = ["sun", "mon", "tue", "wed", "thu", "fri", "sat"]
_LONGEST = [31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_FIELDS = [  # name, lowest, highest, and words for the values from the lowest up
    ("minute", 0, 59, []),
    ("hour", 0, 23, []),
    ("day", 1, 31, []),
    ("month", 1, 12, _MONTHS),
    ("weekday", 0, 7, _WEEKDAYS),
    ("second", 0, 59, []),
]
_PART = re.compile(r"(?:\*|(\w+)(?:-(\w+))?)(?:/0*[1-9]\d*)?", re.ASCII)


def check_cron(schedule: str) -> None:
    fields = schedule.lower().split()
    if len(fields) not in (5, 6):
        raise ValueError(
            f'"{schedule}" is not a cron schedule. Give the minute, hour, day, month and weekday, '
            'such as "0 7 * * *"'
        )
    _, _, days, months, *_ = (
        [value for part in field.split(",") for value in _values(part, *kind)]
        for field, kind in zip(fields, _FIELDS, strict=False)
    )
    if min(days) > max(_LONGEST[month - 1] for month in months):
        raise ValueError(f'"{schedule}" never comes, since the month has no such day')


def _values(part: str, name: str, lowest: int, highest: int, words: list[str]) -> range:
    known = {str(value): value for value in range(lowest, highest + 1)}
    known |= {f"0{value}": value for value in range(lowest, min(highest, 9) + 1)}
    known |= {word: value for value, word in enumerate(words, lowest)}
    if found := _PART.fullmatch(part):
        first, last = found[1] or str(lowest), found[2] or found[1] or str(highest)
        if first in known and last in known and known[first] <= known[last]:
            return range(known[first], known[last] + 1)
    raise ValueError(
        f'"{part}" is no {name} of a cron schedule. Give *, or a number or rising range within '
        f"{lowest}-{highest}"
    )
