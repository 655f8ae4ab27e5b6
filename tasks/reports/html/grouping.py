"""Rows grouped or ordered by one column."""

import re
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from ....sql.storage.warehouse import Row


def by(rows: Iterable[Row], column: str) -> defaultdict[Any, list[Row]]:
    """Unlike Jinja's `groupby`, it keeps the query's order and tells "a" from "A"."""
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups


def naturally(rows: Iterable[Row], column: str) -> list[Row]:
    """So that "class 2" comes before "class 10"."""
    return sorted(rows, key=lambda row: re.sub(r"\d+", lambda n: n[0].zfill(20), row[column]))
