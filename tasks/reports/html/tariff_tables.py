"""The tariff's tables, each cut to what a page can show."""

from itertools import groupby
from operator import itemgetter

import numpy as np

from ....core.tariff.lines import tariff_lines
from ....core.tariff.tables import Tariff
from ....sql.storage.warehouse import Row

ENDS = 15


def tariff_tables(tariff: Tariff) -> list[Row]:
    lines = (line for line in tariff_lines(tariff) if line["factor"])
    tables = [t for t in (*tariff.frequency.tables, *tariff.severity.tables) if t.relativities.size]
    groups = groupby(lines, itemgetter("measure", "factor", "second_factor"))
    return [
        {"measure": measure, "factors": list(filter(None, factors)), "table": table}
        | ({} if factors[1] else _shown(list(own)))
        for table, ((measure, *factors), own) in zip(tables, groups, strict=True)
    ]


def _shown(lines: list[Row]) -> Row:
    """Of a long table, bands at even steps, or else the lowest and the highest lines."""
    is_curve, shown = lines[0]["low"] is not None, lines
    if len(lines) > 2 * ENDS:
        ranked = sorted(lines, key=itemgetter("relativity"))
        bands = sum(line["low"] != line["high"] for line in lines)  # before any code or blank
        steps = np.union1d(np.linspace(0, bands - 1, 2 * ENDS).round(), range(bands, len(lines)))
        shown = [lines[int(at)] for at in steps] if is_curve else ranked[:ENDS] + ranked[-ENDS:]
    return {
        "lines": shown,
        "count": len(lines),
        "is_curve": is_curve,
        "in_order": is_curve or shown is not lines,
    }
