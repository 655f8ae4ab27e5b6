"""Runs the user's own expectations on the rows that pass premia's rules."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Flags
from ...core.errors import DataError, SettingsError
from ...core.periods import Period, day_of
from ...sql.storage.staged import Check
from ..files.format_detection import Formats
from ..files.labels import read_labels
from ..files.layout import DATES, Layout
from ..files.rows import Rows
from ..files.table import Table
from .engine import EngineError, ExpectationResult, validate
from .user_expectations import UserExpectation

MAX_WHOLE_FILE_ROWS = 5_000_000


class UserSuite:
    def __init__(
        self, customs: Sequence[UserExpectation], table: Table, layout: Layout, formats: Formats
    ) -> None:
        self._customs, self._table, self._layout, self._formats = customs, table, layout, formats
        self._held: dict[str, list[pd.DataFrame]] = {c.rule: [] for c in customs if not c.by_row}
        self.quarantining = [custom for custom in customs if custom.action == "quarantine"]
        self._failures: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def failures(self, rows: Rows, good: Flags) -> list[tuple[UserExpectation, Flags]]:
        """The rows that each quarantining expectation rejects. The others report at the end."""
        found, at = [], np.flatnonzero(good)
        for custom in self._customs if at.size else ():
            frame = self._frame(custom, rows, at)
            if not custom.by_row:
                self._hold(custom, frame)
                continue
            bad = np.zeros(len(good), bool)
            bad[at] = self._rejected(custom, frame)
            if custom.action == "quarantine":
                found.append((custom, bad))
            elif bad.any():
                self._failures[custom.rule] += int(bad.sum())
                self._first_lines.setdefault(custom.rule, int(rows.batch.lines[bad][0]))
        return found

    def finish(self) -> list[Check]:
        checks = []
        for custom in self._customs:
            if custom.action == "quarantine" or (check := self._check(custom)) is None:
                continue
            checks.append(check)
            if not check.passed:
                place = self._table.place(self._first_lines.get(custom.rule, 0))
                message = (
                    f"{place}: {custom.rule} is not met. {check.detail} "
                    f"Mend the file, or change {custom.place}."
                )
                if custom.action == "refuse":
                    raise DataError(message)
                self._table.warnings.append(message)
        return checks

    def _check(self, custom: UserExpectation) -> Check | None:
        if custom.by_row:
            count = self._failures[custom.rule]
            return Check("rows", custom.rule, not count, count, f"Rows that break it: {count:,}.")
        if not self._held[custom.rule]:
            return None
        verdict = self._validate(custom, pd.concat(self._held[custom.rule], ignore_index=True))
        # Only a figure is shown, since other observed values may be ids.
        figure = isinstance(verdict.observed, int | float | np.number)
        detail = f"Observed: {verdict.observed:,.6g}." if figure else "Judged on the whole file."
        return Check("delivery", custom.rule, verdict.passed, 0, detail)

    def _hold(self, custom: UserExpectation, frame: pd.DataFrame) -> None:
        held = self._held[custom.rule]
        held.append(frame)
        if sum(map(len, held)) > MAX_WHOLE_FILE_ROWS:
            raise SettingsError(
                f"{custom.place}: it needs the whole of {self._table.name} in memory, and the "
                f"limit is {MAX_WHOLE_FILE_ROWS:,} rows. Remove it, or split the file."
            )

    def _rejected(self, custom: UserExpectation, frame: pd.DataFrame) -> Flags:
        """Equal rows get equal verdicts, so each different one is judged once."""
        groups = frame.groupby(list(frame.columns), dropna=False, sort=False).ngroup().to_numpy()
        first = np.unique(groups, return_index=True)[1]
        verdict = self._validate(custom, frame.iloc[first].reset_index(drop=True))
        return np.isin(groups, groups[first[verdict.rows]])

    def _validate(self, custom: UserExpectation, frame: pd.DataFrame) -> ExpectationResult:
        try:
            return validate(frame, [custom.expectation], name_rows=custom.by_row)[0]
        except (EngineError, TypeError, ValueError) as error:
            reason = error.reason if isinstance(error, EngineError) else error
            raise SettingsError(
                f"{custom.place}: it cannot be evaluated on {self._table.name} ({reason}). "
                "Check that its arguments suit the column."
            ) from None

    def _frame(self, custom: UserExpectation, rows: Rows, at: np.ndarray) -> pd.DataFrame:
        columns = {name: self._column(name, custom.numeric, rows, at) for name in custom.columns}
        return pd.DataFrame(columns or {"line": rows.batch.lines[at]})

    def _column(self, name: str, numeric: bool, rows: Rows, at: np.ndarray) -> Any:
        position = self._layout.extras[name]
        own = next((n for n, p in self._layout.columns.items() if p == position), "")
        if own == "period":
            return _period_labels(rows.spans.first[at], rows.spans.months[at])
        if own in DATES:
            return pd.to_datetime(rows.parsed[own].values[at], unit="D")
        if own in rows.parsed:
            return rows.parsed[own].values[at]
        if numeric and not own:
            read = self._formats.read_numbers(position, rows.batch.cells[position])
            return np.where(read.unreadable, np.inf, read.values)[at]
        cells = rows.batch.cells[position]
        text = rows.labels[own] if own in rows.labels else read_labels(cells, numeric=False)
        return pd.Series([value or None for value in text.take(at).to_pylist()], dtype=object)


def _period_labels(first: np.ndarray, months: np.ndarray) -> pd.Series:
    spans, index = np.unique(np.c_[first, months], axis=0, return_inverse=True)
    labels = np.array([str(Period(day_of(day), int(length))) for day, length in spans], object)
    return pd.Series(labels[index], dtype=object)
