"""The rules for rows, which sort each batch into good and quarantined."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags
from ....core.arrow import pc
from ....core.columns import COLUMNS, Column, Range
from ....core.periods import day_number
from ....core.settings import Settings
from ....core.sources import ClaimSource
from ..columns.data_rows import TOTAL
from ..columns.layout import WHEN, Layout
from ..columns.rows import ParsedRows, kept_text
from ..columns.spans import OPEN_END
from ..formats.cells import STORED, joined, matches, trimmed
from ..formats.table import Shape, Table
from .expectations import RangeSuite
from .quarantine import Quarantine
from .user_expectations import UserSuite

MAX_SPELL_YEARS = 50

_SHAPES = {
    Shape.WRONG_WIDTH: ("field_count", "the line has more or fewer fields than the header"),
    Shape.BAD_QUOTES: ("quotes", "a quotation mark is not closed, or stands inside a field"),
    Shape.TRUNCATED: ("truncated_line", "the last line is truncated"),
}
_FORMS = {
    "number": "a number in the column's format",
    "count": "a number in the column's format",
    "date": "a date in the column's format",
    "period": "a period such as 2024Q1, 2024-03 or 2024",
}


@dataclass(frozen=True)
class Rule:
    """A figure of each row, and the range in which it must lie. A NaN figure passes.

    With the default range, the figure is a flag that is set for a fault.
    """

    name: str
    column: str | None  # whose cell the cause quotes
    fault: str
    figure: Callable[[ParsedRows], np.ndarray]
    low: float = 0
    high: float = 0


class RowScreen:
    """Applies premia's rules and the user's expectations, and quarantines the rows that fail."""

    def __init__(
        self,
        table: Table,
        layout: Layout,
        rules: Sequence[Rule],
        user_suite: UserSuite,
        quarantine: Quarantine,
        ranges: RangeSuite,
    ) -> None:
        self._table, self._layout, self._user_suite = table, layout, user_suite
        self._quarantine, self._ranges = quarantine, ranges
        self._positions = layout.numeric_factors | layout.columns
        self._shape_rules = _shape_rules() if table.unit == "line" else []
        self._rules = [*self._shape_rules, *rules]
        for rule in self._rules:
            quarantine.expect(rule.name, f"{rule.column or ''} {rule.fault}".strip())
        for stated in user_suite.quarantining:
            quarantine.expect(stated.rule, "this expectation is not met")

    def good_rows(self, rows: ParsedRows) -> Flags:
        figures = [(rule.figure(rows), (rule.low, rule.high)) for rule in self._rules]
        broken, bad = (np.zeros(len(rows.batch.lines), bool) for _ in range(2))
        for rule, failed in zip(self._rules, self._ranges.failures(figures), strict=True):
            if failed.any():
                # The cells of a broken line are not in their columns, so it breaks no other rule.
                failed &= ~broken
                self._set_aside(
                    rows, rule.name, self._positions.get(rule.column or ""), rule.fault, failed
                )
                bad |= failed
                broken |= failed & (rule in self._shape_rules)
        for stated, failed in self._user_suite.failures(rows, ~bad):
            position = self._layout.extras[stated.columns[0]]
            self._set_aside(rows, stated.rule, position, "is not as expected", failed)
            bad |= failed
        return ~bad

    def _set_aside(
        self, rows: ParsedRows, rule: str, position: int | None, fault: str, failed: Flags
    ) -> None:
        batch, at = rows.batch, np.flatnonzero(failed)
        if position is None:
            why = pa.repeat(fault, len(at))
        else:
            why = _causes(
                self._table.heading(position), trimmed(batch.cells[position]).take(at), fault
            )
        facts = {name: rows.id_of(name).take(at) for name in ("policy_id", "claim_id")}
        facts["amount"] = pa.array(rows.cost[at], from_pandas=True)
        text = kept_text(self._table, self._layout, batch, at)
        self._quarantine.add(rule, batch.lines[at], why, text, facts)


def _causes(header: str, cells: pa.Array, fault: str) -> pa.Array:
    """For each cell, a sentence such as: amount "1O0" is not a number."""
    text = pc.replace_substring(cells, STORED, "")
    text = pc.replace_substring_regex(pc.utf8_slice_codeunits(text, 0, 60), r"[\pC\pZ]", " ")
    shown = pc.if_else(pc.equal(text, ""), " ", joined(' "', text, '" '))
    return joined(header, shown, fault)


def _shape_rules() -> list[Rule]:
    return [
        Rule(name, None, fault, lambda rows, shape=shape: rows.batch.shapes == shape)
        for shape, (name, fault) in _SHAPES.items()
    ]


def value_rules(
    layout: Layout, settings: Settings, today: date, record_date: date | None
) -> list[Rule]:
    """The rules that apply to the columns of this file."""
    columns = [column for name, column in COLUMNS[layout.kind].items() if name in layout.columns]
    rules = [rule for column in columns for rule in _column_rules(column, today)]
    rules += _row_rules(layout, settings, today)
    if layout.kind == "claims":
        rules += _history_rules(layout, settings.claims, record_date)
    rules = [rule for rule in rules if rule.column is None or rule.column in layout.columns]
    fault = f"is not {_FORMS['number']}"
    return rules + [
        Rule(f"{name}_readable", name, fault, partial(_is_no_number, name))
        for name in layout.numeric_factors
        if name not in layout.columns
    ]


def _column_rules(column: Column, today: date) -> Iterator[Rule]:
    name = column.name
    if not column.may_be_blank:
        yield Rule(f"{name}_present", name, "is blank", lambda rows: rows.is_blank(name))
    if column.type in _FORMS:
        fault = f"is not {_FORMS[column.type]}"
        yield Rule(f"{name}_readable", name, fault, lambda rows: rows.parsed[name].unreadable)
    if column.range:
        fault, bounds = column.range.fault, _bounds(column.range, today)
        yield Rule(f"{name}_range", name, fault, lambda rows: rows.parsed[name].values, *bounds)
    if column.type == "count":
        yield Rule(f"{name}_whole", name, "is not a whole number", partial(_has_fraction, name))


def _row_rules(layout: Layout, settings: Settings, today: date) -> Iterator[Rule]:
    """The rules that look at more than one cell."""
    yield Rule(
        "claim_on_zero_exposure",
        "claim_count",
        "is above 0, but the exposure is 0",
        _lacks_exposure,
    )
    yield Rule(
        "cost_without_claim",
        "claim_cost",
        "is above 0, but claim_count is 0 or blank",
        _lacks_claim,
    )
    if not layout.among(WHEN):  # elsewhere a subtotal is caught by its lack of a date
        yield Rule("subtotal", "policy_id", "marks a sum, not a policy", _is_subtotal)
        if allowed := COLUMNS[layout.kind]["period"].range:
            fault = f"the period setting {allowed.fault}"
            yield Rule("period_range", None, fault, _first_day, *_bounds(allowed, today))
    if layout.kind == "exposures":
        fault = f"is before the start date, or over {MAX_SPELL_YEARS} years after it"
        longest = MAX_SPELL_YEARS * 365.25 + (0 if settings.exposures.end_date_inclusive else 1)
        yield Rule("spell_length", "end_date", fault, _days_to_end, 0, longest)


def _history_rules(layout: Layout, source: ClaimSource, record_date: date | None) -> Iterator[Rule]:
    early = "is before the accident"
    yield Rule("report_before_accident", "report_date", early, partial(_is_early, "report_date"))
    yield Rule("record_before_accident", "record_date", early, partial(_is_early, "record_date"))
    if record_date and "record_date" not in layout.columns:
        fault = f"the accident is after --record-date {record_date}"
        yield Rule(
            "record_before_accident", None, fault, _first_day, -np.inf, day_number(record_date)
        )
    if source.are_movements:
        yield Rule(
            "claim_id_present", "claim_id", "is blank", lambda rows: rows.is_blank("claim_id")
        )


def _bounds(allowed: Range, today: date) -> list[float]:
    ends = allowed.low, today if allowed.high == "today" else allowed.high
    return [day_number(end) if isinstance(end, date) else end for end in ends]


def _is_subtotal(rows: ParsedRows) -> np.ndarray:
    return matches(rows.labels["policy_id"], f"(?i:{TOTAL}):?")


def _has_fraction(name: str, rows: ParsedRows) -> np.ndarray:
    counts = rows.parsed[name].values
    return np.floor(counts) < counts


def _lacks_exposure(rows: ParsedRows) -> np.ndarray:
    return (rows.parsed["claim_count"].values > 0) & (rows.exposure == 0)


def _lacks_claim(rows: ParsedRows) -> np.ndarray:
    return (rows.parsed["claim_cost"].values > 0) & ~(rows.parsed["claim_count"].values > 0)


def _is_no_number(factor: str, rows: ParsedRows) -> np.ndarray:
    read = rows.numeric_factors[factor]
    return ~np.isfinite(read.values) & ~read.blank


def _is_early(name: str, rows: ParsedRows) -> np.ndarray:
    return rows.parsed[name].values < rows.spans.first


def _first_day(rows: ParsedRows) -> np.ndarray:
    return rows.spans.first


def _days_to_end(rows: ParsedRows) -> np.ndarray:
    start, end = (rows.parsed[name].values for name in ("start_date", "end_date"))
    return np.where(end == OPEN_END, np.nan, end - start)
