"""Sorts each batch of rows into good and quarantined."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags
from ..files.kept_text import kept_text
from ..files.layout import Layout
from ..files.rows import Rows
from ..files.table import Table
from .quarantine import Quarantine, causes
from .row_suite import RangeSuite
from .rules import Rule, shape_rules
from .user_suite import UserSuite


class RowScreen:
    def __init__(
        self,
        table: Table,
        layout: Layout,
        rules: Sequence[Rule],
        customs: UserSuite,
        quarantine: Quarantine,
        ranges: RangeSuite,
    ) -> None:
        self._table, self._layout, self._customs = table, layout, customs
        self._quarantine, self._ranges = quarantine, ranges
        self._positions = layout.numeric_factors | layout.columns
        self._shape_rules = shape_rules() if table.unit == "line" else []
        self._rules = [*self._shape_rules, *rules]
        for rule in self._rules:
            quarantine.expect(rule.name, f"{rule.column or ''} {rule.fault}".strip())
        for custom in customs.quarantining:
            quarantine.expect(custom.rule, "this expectation is not met")

    def good_rows(self, rows: Rows) -> Flags:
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
        for custom, failed in self._customs.failures(rows, ~bad):
            position = self._layout.extras[custom.columns[0]]
            self._set_aside(rows, custom.rule, position, "is not as expected", failed)
            bad |= failed
        return ~bad

    def _set_aside(
        self, rows: Rows, rule: str, position: int | None, fault: str, failed: Flags
    ) -> None:
        batch, at = rows.batch, np.flatnonzero(failed)
        if position is None:
            why = causes(None, None, fault, at)
        else:
            why = causes(self._table.header[position], batch.cells[position], fault, at)
        facts = {name: rows.id_of(name).take(at) for name in ("policy_id", "claim_id")}
        facts["amount"] = pa.array(rows.cost[at], from_pandas=True)
        text = kept_text(self._table, self._layout, batch, at)
        self._quarantine.add(rule, batch.lines[at], why, text, facts)
