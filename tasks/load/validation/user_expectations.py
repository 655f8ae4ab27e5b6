"""The user's own expectations, from `expectations` in premia.toml."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from typing import Any, Literal

import numpy as np
import pandas as pd

from ....core.arrays import Flags
from ....core.errors import DataError, SettingsError
from ....core.periods import Period, day_number, day_of
from ....core.section import suggestion
from ....core.sources import Kind, Source
from ....sql.storage.staged import Check
from ..columns.column_formats import ColumnFormats
from ..columns.layout import DATES, NUMBERS, Layout
from ..columns.rows import ParsedRows
from ..formats.cells import quoted, read_labels
from ..formats.table import Table
from .expectations import EngineError, ExpectationResult, expectation_types, validate

# These judge a row by itself, so a batch at a time gives the same answer as the whole file.
_BY_ROW = {
    *(f"expect_column_values_to_{ending}" for ending in ["be_between", "be_null", "not_be_null"]),
    *(f"expect_column_values_to_{ending}" for ending in ["be_in_set", "not_be_in_set"]),
    *(f"expect_column_values_to_{ending}" for ending in ["match_regex", "match_regex_list"]),
    "expect_column_values_to_not_match_regex",
    "expect_column_values_to_not_match_regex_list",
    "expect_column_values_to_match_strftime_format",
    "expect_column_value_lengths_to_be_between",
    "expect_column_value_lengths_to_equal",
    "expect_column_pair_values_a_to_be_greater_than_b",
    "expect_column_pair_values_to_be_equal",
    "expect_column_pair_values_to_be_in_set",
    "expect_multicolumn_sum_to_equal",
    "expect_multicolumn_values_to_be_equal",
    "expect_select_column_values_to_be_unique_within_record",
}
# These need a database, or would see premia's frame where the user means the file.
_UNSUPPORTED = ("query", "other_table", "like_pattern", "table_column")
_ABOUT_TEXT = ("length", "regex", "strftime", "unique", "null")
_ABOUT_NUMBERS = ("greater_than", "sum_to", "z_scores", "quantile", "outliers")
_ACTIONS = ["quarantine", "warn", "refuse"]
_BOUNDS = ("min_value", "max_value")

ValueType = Literal["date", "number", "text"]

MAX_WHOLE_FILE_ROWS = 5_000_000


@dataclass(frozen=True)
class UserExpectation:
    rule: str
    name: str  # its type in Great Expectations
    arguments: dict[str, Any]
    columns: tuple[str, ...]
    by_row: bool
    action: str
    place: str  # in the settings, for messages

    def type_of_others(self, layout: Layout) -> ValueType:
        """How it reads the columns that premia does not know: as what it compares them with."""
        if any(word in self.name for word in _ABOUT_TEXT):
            return "text"
        own = {_own_name(layout, column) for column in self.columns}
        values = [self.arguments[key] for key in _BOUNDS if key in self.arguments]
        values += self.arguments.get("value_set") or []
        if any(isinstance(value, date) for value in values):
            return "date"
        if "value_pairs_set" in self.arguments:  # each side has a type of its own
            return "text"
        if not own.isdisjoint(DATES):
            return "date"
        has_figures = values and all(type(value) in (int, float) for value in values)
        is_about_numbers = any(word in self.name for word in _ABOUT_NUMBERS)
        return "number" if has_figures or is_about_numbers or own & {*NUMBERS} else "text"


def other_columns(
    expectations: Sequence[UserExpectation], layout: Layout, wanted: ValueType
) -> set[int]:
    """The positions of the columns that only expectations read, and read as this type."""
    return {
        layout.extras[column]
        for stated in expectations
        if stated.type_of_others(layout) == wanted
        for column in stated.columns
        if not _own_name(layout, column)
    }


def _own_name(layout: Layout, column: str) -> str:
    return next((name for name, at in layout.columns.items() if at == layout.extras[column]), "")


def read_expectations(kind: Kind, source: Source) -> list[UserExpectation]:
    found, seen = [], Counter()
    for number, given in enumerate(source.expectations, start=1):
        place = f"premia.toml, expectation {number} under [{kind}]"
        try:
            found.append(_read_expectation(given, place, seen))
        except (ValueError, TypeError) as error:
            raise SettingsError(f"{place}: {_reason(error)}") from None
    return found


def _read_expectation(given: dict[str, Any], place: str, seen: Counter[str]) -> UserExpectation:
    arguments = {**given, **given.get("kwargs", {})}
    arguments.pop("kwargs", None)
    name = str(arguments.pop("type", None) or arguments.pop("expectation_type", ""))
    by_row = name in _BY_ROW and "mostly" not in arguments
    action = arguments.pop("action", "quarantine" if by_row else "warn")
    rule = str(arguments.pop("name", ""))
    _check_action(action, by_row)
    _build(name, arguments)  # so that wrong arguments are told before any file is read
    named = [arguments.get(key) for key in ("column", "column_A", "column_B")]
    columns = tuple(filter(None, [*named, *arguments.get("column_list", ())]))
    rule = rule or ":".join([name, *columns])
    seen[rule] += 1
    rule += f":{seen[rule]}" if seen[rule] > 1 else ""
    return UserExpectation(rule, name, arguments, columns, by_row, action, place)


def _check_action(action: Any, by_row: bool) -> None:
    if action not in _ACTIONS:
        raise ValueError(f'"{action}" is not an action. {suggestion(str(action), _ACTIONS)}')
    if action == "quarantine" and not by_row:
        raise ValueError('it judges the whole file, not rows. Set action = "warn" or "refuse".')


def _build(name: str, arguments: dict[str, Any]) -> Any:
    types = {
        known: kind
        for known, kind in expectation_types().items()
        if not any(word in known for word in _UNSUPPORTED)
    }
    if name not in types:
        hint = suggestion(name or "expect_column_values_to_be_between", list(types))
        raise ValueError(f'type "{name}" is not an expectation that premia can run. {hint}')
    if "row_condition" in arguments:
        raise ValueError("row_condition is not supported. Remove it.")
    for key in arguments:
        if key not in types[name].__fields__:
            known = [*types[name].args_keys, "mostly", "name", "action"]
            raise ValueError(f'{name} has no argument "{key}". {suggestion(key, known)}')
    return types[name](**arguments)


def _comparable(stated: UserExpectation, frame: pd.DataFrame) -> dict[str, Any]:
    """The arguments in their columns' types. To pandas, values of two types are just unequal."""
    given, changed = stated.arguments, {}
    columns = [frame[name] for name in stated.columns]
    for key in _BOUNDS:
        if isinstance(given.get(key), date | str) and columns:  # a number may be a count
            changed[key] = _in_type_of(columns[0], given[key])
    if "value_set" in given:
        changed["value_set"] = [_in_type_of(columns[0], value) for value in given["value_set"]]
    if pairs := given.get("value_pairs_set"):
        changed["value_pairs_set"] = [tuple(map(_in_type_of, columns, pair)) for pair in pairs]
    return given | changed


def _in_type_of(column: Any, value: Any) -> Any:
    wanted = "text: write it in quotes, as the file spells it"
    with suppress(ValueError):
        if column.dtype.kind == "M":
            wanted = "a date such as 2024-01-31"
            return datetime.combine(datetime.fromisoformat(str(value)), time.min)
        if column.dtype.kind == "f":
            wanted = "a number"
            return float(str(value))
        if not isinstance(value, bool):
            return str(value)
    raise ValueError(f"{quoted(str(value))} is not {wanted}")


def _reason(error: Any) -> str:
    if not hasattr(error, "errors"):
        return str(error)
    first = error.errors()[0]
    subject = "" if first["loc"][0] == "__root__" else f"{first['loc'][0]}: "
    return f"{subject}{first['msg'].rstrip('.')}. Correct its arguments."


class UserSuite:
    """Judges one file by the user's expectations."""

    def __init__(
        self,
        expectations: Sequence[UserExpectation],
        table: Table,
        layout: Layout,
        formats: ColumnFormats,
    ) -> None:
        self._expectations, self._table, self._layout, self._formats = (
            expectations,
            table,
            layout,
            formats,
        )
        self._held: dict[str, list[pd.DataFrame]] = {
            c.rule: [] for c in expectations if not c.by_row
        }
        self.quarantining = [stated for stated in expectations if stated.action == "quarantine"]
        self._failures: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def failures(self, rows: ParsedRows, good: Flags) -> list[tuple[UserExpectation, Flags]]:
        """The rows that each quarantining expectation rejects. The others report at the end."""
        found, at = [], np.flatnonzero(good)
        for stated in self._expectations if at.size else ():
            frame = self._frame(stated, rows, at)
            if not stated.by_row:
                self._hold(stated, frame)
                continue
            bad = np.zeros(len(good), bool)
            bad[at] = self._rejected(stated, frame)
            if stated.action == "quarantine":
                found.append((stated, bad))
            elif bad.any():
                self._failures[stated.rule] += int(bad.sum())
                self._first_lines.setdefault(stated.rule, int(rows.batch.lines[bad][0]))
        return found

    def finish(self) -> list[Check]:
        checks = []
        for stated in self._expectations:
            if stated.action == "quarantine" or (check := self._check(stated)) is None:
                continue
            checks.append(check)
            if not check.passed:
                place = self._table.place(self._first_lines.get(stated.rule, 0))
                message = (
                    f"{place}: {stated.rule} is not met. {check.detail} "
                    f"Mend the file, or change {stated.place}."
                )
                if stated.action == "refuse":
                    raise DataError(message)
                self._table.warnings.append(message)
        return checks

    def _check(self, stated: UserExpectation) -> Check | None:
        if stated.by_row:
            count = self._failures[stated.rule]
            return Check("rows", stated.rule, not count, count, f"Rows that break it: {count:,}.")
        if not self._held[stated.rule]:
            return None
        verdict = self._validate(stated, pd.concat(self._held[stated.rule], ignore_index=True))
        # Only a figure is shown, since other observed values may be ids.
        figure = isinstance(verdict.observed, int | float | np.number)
        detail = f"Observed: {verdict.observed:,.6g}." if figure else "Judged on the whole file."
        return Check("delivery", stated.rule, verdict.passed, 0, detail)

    def _hold(self, stated: UserExpectation, frame: pd.DataFrame) -> None:
        held = self._held[stated.rule]
        held.append(frame)
        if sum(map(len, held)) > MAX_WHOLE_FILE_ROWS:
            raise SettingsError(
                f"{stated.place}: it needs the whole of {self._table.name} in memory, and the "
                f"limit is {MAX_WHOLE_FILE_ROWS:,} rows. Remove it, or split the file."
            )

    def _rejected(self, stated: UserExpectation, frame: pd.DataFrame) -> Flags:
        """The rows that fail. Equal rows get equal verdicts, so each is judged only once."""
        groups = frame.groupby(list(frame.columns), dropna=False, sort=False).ngroup().to_numpy()
        first = np.unique(groups, return_index=True)[1]
        verdict = self._validate(stated, frame.iloc[first].reset_index(drop=True))
        return np.isin(groups, groups[first[verdict.rows]])

    def _validate(self, stated: UserExpectation, frame: pd.DataFrame) -> ExpectationResult:
        try:
            expectation = _build(stated.name, _comparable(stated, frame))
            return validate(frame, [expectation], name_rows=stated.by_row)[0]
        except (EngineError, TypeError, ValueError) as error:
            reason = error.args[0] if isinstance(error, EngineError) else error
            raise SettingsError(
                f"{stated.place}: it cannot be evaluated on {self._table.name} ({reason}). "
                "Check that its arguments suit the column."
            ) from None

    def _frame(self, stated: UserExpectation, rows: ParsedRows, at: np.ndarray) -> pd.DataFrame:
        others = stated.type_of_others(self._layout)
        columns = {name: self._column(name, others, rows, at) for name in stated.columns}
        return pd.DataFrame(columns or {"line": rows.batch.lines[at]})

    def _column(self, name: str, others: ValueType, rows: ParsedRows, at: np.ndarray) -> Any:
        position, own = self._layout.extras[name], _own_name(self._layout, name)
        if own == "period":
            return _period_labels(rows.spans.first[at], rows.spans.months[at])
        if own in DATES:
            return pd.to_datetime(rows.parsed[own].values[at], unit="D")
        if own in rows.parsed:
            return rows.parsed[own].values[at]
        cells = rows.batch.cells[position]
        if others == "number" and not own:
            read = self._formats.read_numbers(position, cells)
            return np.where(read.unreadable, np.inf, read.values)[at]
        if others == "date" and not own:
            read = self._formats.read_dates(position, cells)
            days = np.where(read.unreadable, day_number(date.max), read.values)
            return pd.to_datetime(days[at], unit="D")
        text = rows.labels[own] if own in rows.labels else read_labels(cells, numeric=False)
        return pd.Series([value or None for value in text.take(at).to_pylist()], dtype=object)


def _period_labels(first: np.ndarray, months: np.ndarray) -> pd.Series:
    spans, index = np.unique(np.c_[first, months], axis=0, return_inverse=True)
    labels = np.array([str(Period(day_of(day), int(length))) for day, length in spans], object)
    return pd.Series(labels[index], dtype=object)
