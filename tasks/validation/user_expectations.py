"""The user's own expectations, from `expectations` in premia.toml."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from ...core.errors import SettingsError
from ...core.section import suggestion
from ...core.sources import Kind, Source
from ..files.layout import DATES, IDS
from .engine import expectation_types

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


@dataclass(frozen=True)
class UserExpectation:
    rule: str
    expectation: Any
    columns: tuple[str, ...]
    numeric: bool  # whether columns that premia does not know are read as numbers
    by_row: bool
    action: str
    place: str  # in the settings, for messages


def read_expectations(kind: Kind, source: Source) -> list[UserExpectation]:
    found, seen = [], Counter()
    for number, given in enumerate(source.expectations, start=1):
        place = f"premia.toml, expectation {number} under [{kind}]"
        try:
            found.append(_custom(given, place, seen))
        except (ValueError, TypeError) as error:
            raise SettingsError(f"{place}: {_reason(error)}") from None
    return found


def _custom(given: dict[str, Any], place: str, seen: Counter[str]) -> UserExpectation:
    arguments = {**given, **given.get("kwargs", {})}
    arguments.pop("kwargs", None)
    name = str(arguments.pop("type", None) or arguments.pop("expectation_type", ""))
    by_row = name in _BY_ROW and "mostly" not in arguments
    action = arguments.pop("action", "quarantine" if by_row else "warn")
    rule = str(arguments.pop("name", ""))
    _check_action(action, by_row)
    expectation = _build(name, _comparable(arguments))
    named = [arguments.get(key) for key in ("column", "column_A", "column_B")]
    columns = tuple(filter(None, [*named, *arguments.get("column_list", ())]))
    rule = rule or ":".join([name, *columns])
    seen[rule] += 1
    rule += f":{seen[rule]}" if seen[rule] > 1 else ""
    return UserExpectation(
        rule, expectation, columns, _is_numeric(name, arguments), by_row, action, place
    )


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


def _comparable(arguments: dict[str, Any]) -> dict[str, Any]:
    """In the frame dates are timestamps, and ids and periods are text, however TOML spells them."""
    column, changed = arguments.get("column"), {}
    for key in {"min_value", "max_value"} & set(arguments):
        if isinstance(arguments[key], date) or column in DATES:
            changed[key] = datetime.fromisoformat(str(arguments[key]))
    if column in ("period", *IDS) and "value_set" in arguments:
        changed["value_set"] = [str(value) for value in arguments["value_set"]]
    return arguments | changed


def _is_numeric(name: str, arguments: dict[str, Any]) -> bool:
    if any(word in name for word in _ABOUT_TEXT):
        return False
    values = [arguments.get("min_value"), arguments.get("max_value")]
    values += arguments.get("value_set") or []
    figures = any(type(value) in (int, float) for value in values)
    return figures or any(word in name for word in _ABOUT_NUMBERS)


def _reason(error: Any) -> str:
    if not hasattr(error, "errors"):
        return str(error)
    first = error.errors()[0]
    subject = "" if first["loc"][0] == "__root__" else f"{first['loc'][0]}: "
    return f"{subject}{first['msg'].rstrip('.')}. Correct its arguments."
