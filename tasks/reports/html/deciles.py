"""Actual over expected claims, by decile of the premium that a policy would pay as a newcomer.

Its own premium has seen its claims, so an order by that would flatter any model.
"""

from collections.abc import Sequence

from ....sql.storage.warehouse import Row, Warehouse
from . import axes
from .chart import Chart, Frame
from .figures import fixed

_Z = 1.96


def read_deciles(warehouse: Warehouse, version: int) -> list[Row]:
    """Empty where all policies would pay the same."""
    rows = warehouse.rows("report/deciles", version=version)
    for row in rows:
        row["ratio"], margin = row["actual"] / row["expected"], _Z * row["error"] / row["expected"]
        row |= {"low": max(row["ratio"] - margin, 0), "high": row["ratio"] + margin}
    return rows if len(rows) > 1 else []


def decile_chart(deciles: Sequence[Row]) -> Chart:
    ends = [row[end] for row in deciles for end in ("low", "high")]
    x = axes.slots("decile, the cheapest first", [str(row["decile"]) for row in deciles], most=10)
    frame = Frame(x, axes.linear("claims, with 95% interval", [1, *ends]))
    marks = [frame.line([(x.low, 1), (x.high, 1)], "guide")]
    for slot, row in enumerate(deciles):
        tip = f"{fixed(row['actual'])} claims, and {fixed(row['expected'], 1)} expected"
        marks.append(frame.whisker(slot, row["low"], row["high"], "interval"))
        marks.append(frame.dot(slot, row["ratio"], "fitted", tip))
    return Chart("Actual over expected", frame, marks)
