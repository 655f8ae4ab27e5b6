"""Rows by the value of one column."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ...sql.warehouse import Row


def by(rows: Iterable[Row], column: str) -> defaultdict[Any, list[Row]]:
    """Unlike Jinja's `groupby`, it keeps the query's order and tells "a" from "A"."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups
