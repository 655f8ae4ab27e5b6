"""The rules for rows. Each is a figure for every row, and the range expected of it."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...core.sources import ExposureSource, Source
from ..files.cells import is_blank, matches
from ..files.dates import day_number
from ..files.footer import TOTAL
from ..files.layout import DATES, NUMBERS, WHEN, Layout
from ..files.rows import Rows
from ..files.table import Shape

MAX_EXPOSURE = {"exposures": 1e6, "totals": 1e10}
MAX_COUNT = 1e9
MAX_AMOUNT = 1e13
MAX_SPELL_YEARS = 50
_FIRST_DAY, _LAST_DAY = day_number(date(1900, 1, 1)), day_number(date(2199, 12, 31))
_TINY, _HUGE = 1e-300, 1e300

_SHAPES = {
    Shape.WRONG_WIDTH: ("field_count", "the line has more or fewer fields than the header"),
    Shape.BAD_QUOTES: ("quotes", "a quotation mark is not closed, or stands inside a field"),
    Shape.TRUNCATED: ("truncated_line", "the last line is truncated"),
}
_MAY_BE_BLANK = {
    "exposures": ("claim_count",),
    "claims": ("amount",),
    "totals": ("exposure",),
}
_FORMS = (
    dict.fromkeys(NUMBERS, "a number in the column's format")
    | dict.fromkeys(DATES, "a date in the column's format")
    | {"period": "a period such as 2024Q1, 2024-03 or 2024"}
)


@dataclass(frozen=True)
class Rule:
    """A NaN figure passes. With the default range, the figure is a flag for a fault."""

    name: str
    column: str | None  # whose cell the cause quotes
    fault: str
    figure: Callable[[Rows], np.ndarray]
    low: float = 0
    high: float = 0


def shape_rules() -> list[Rule]:
    return [
        Rule(name, None, fault, lambda rows, shape=shape: rows.batch.shapes == shape)
        for shape, (name, fault) in _SHAPES.items()
    ]


def value_rules(layout: Layout, source: Source, today: date) -> list[Rule]:
    """Those that apply to the columns of this file."""
    rules = [*_cell_rules(layout), *_figure_rules(layout), *_time_rules(layout, source, today)]
    return [rule for rule in rules if rule.column is None or rule.column in layout.columns]


def _value(name: str) -> Callable[[Rows], np.ndarray]:
    return lambda rows: rows.parsed[name].values


def _cell_rules(layout: Layout) -> list[Rule]:
    rules = []
    if layout.kind == "exposures":
        rules.append(Rule("policy_id_present", "policy_id", "is blank", _lacks_policy))
    if not layout.among(WHEN):  # elsewhere a subtotal is caught by its lack of a date
        rules.append(Rule("subtotal", "policy_id", "marks a sum, not a policy", _is_subtotal))
    for name in layout.among((*WHEN, *NUMBERS)):
        if name not in _MAY_BE_BLANK[layout.kind]:
            rules.append(
                Rule(f"{name}_present", name, "is blank", lambda r, n=name: r.parsed[n].blank)
            )
        fault = f"is not {_FORMS[name]}"
        rules.append(
            Rule(f"{name}_readable", name, fault, lambda r, n=name: r.parsed[n].unreadable)
        )
    return rules


def _figure_rules(layout: Layout) -> list[Rule]:
    def ranged(name: str, fault: str, low: float, high: float) -> Rule:
        return Rule(f"{name}_range", name, fault, _value(name), low, high)

    most = MAX_EXPOSURE.get(layout.kind, 0)
    return [
        ranged("exposure", f"is not between 0 and {most:,.0f} years", 0, most),
        ranged("claim_count", f"is not between 0 and {MAX_COUNT:,.0f}", 0, MAX_COUNT),
        ranged("tariff", "is not a finite number above 0", _TINY, _HUGE),
        ranged("amount", "is infinite or too large to be an amount", -MAX_AMOUNT, MAX_AMOUNT),
        Rule("claim_count_whole", "claim_count", "is not a whole number", _has_fraction),
        Rule("claim_on_zero_exposure", "claim_count", "stands on no exposure", _lacks_exposure),
    ]


def _time_rules(layout: Layout, source: Source, today: date) -> list[Rule]:
    rules = [
        Rule(f"{name}_range", name, "is not in 1900 to 2199", _value(name), _FIRST_DAY, _LAST_DAY)
        for name in ("start_date", "end_date")
    ]
    if isinstance(source, ExposureSource):
        shortest = 1 if source.end_date_inclusive else 0
        fault = f"is before the start date, or over {MAX_SPELL_YEARS} years after it"
        longest = MAX_SPELL_YEARS * 365.25 + 1
        return [*rules, Rule("spell_length", "end_date", fault, _days, shortest, longest)]
    name = "accident_date" if "accident_date" in layout.columns else "period"
    column = name if name in layout.columns else None
    fault = f"{'' if column else 'the period setting '}is in the future, or before 1900"
    return [Rule(f"{name}_range", column, fault, _first_day, _FIRST_DAY, day_number(today))]


def _lacks_policy(rows: Rows) -> np.ndarray:
    return is_blank(rows.labels["policy_id"])


def _is_subtotal(rows: Rows) -> np.ndarray:
    return matches(rows.labels["policy_id"], f"(?i:{TOTAL}):?")


def _has_fraction(rows: Rows) -> np.ndarray:
    counts = rows.parsed["claim_count"].values
    return np.floor(counts) < counts


def _lacks_exposure(rows: Rows) -> np.ndarray:
    return (rows.parsed["claim_count"].values > 0) & (rows.exposure == 0)


def _first_day(rows: Rows) -> np.ndarray:
    return rows.spans.first


def _days(rows: Rows) -> np.ndarray:
    return rows.spans.last - rows.spans.first + 1
