"""The settings that a draft suggests from the first rows of each file."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats
from ...core.periods import Period
from ...core.sources import Kind
from . import dates, numbers
from .cells import distinct
from .format_detection import FormatEvidence
from .layout import DATES, NUMBERS, WHEN
from .spans import read_periods
from .table import Batch, Table

_IN_A_NAME = re.compile(r"(?<!\d)(?:Q[1-4][-_ ]?\d{4}|\d{4}(?:[-_ ]?[QT][1-4])?)(?!\d)", re.I)


def hints(kind: Kind, tables: Sequence[Table], columns: Mapping[str, str]) -> Iterator[str]:
    """Lines of TOML. What the files cannot tell is left commented out, never guessed."""
    first = tables[0]
    if first.part_name:
        yield f"sheet = {json.dumps(first.part_name, ensure_ascii=False)}  # guess"
    if first.guessed_encoding:
        yield f'# encoding = "{first.guessed_encoding}"  # guess: the file is not UTF-8'
    if not any(columns.get(name) for name in WHEN):
        yield _period(tables)
    figures, days = ([columns[n] for n in names if n in columns] for names in (NUMBERS, DATES))
    if any(_is_undecided(table, figures, numbers.number_readings) for table in tables):
        yield '# decimal = ","  # choose "," or ".": figures such as 1.234 could be read both ways'
    if any(_is_undecided(table, days, _date_readings) for table in tables):
        yield '# date_order = "dmy"  # choose "dmy" or "mdy": the dates could be read both ways'
    if "exposure" in columns:
        yield '# exposure_unit = "years"  # or "months", "days"'
    if "end_date" in columns:
        yield "end_date_inclusive = true  # guess: false if a year runs 1 January to 1 January"
    if kind == "claims":
        yield '# keep = { Guarantee = ["TPL"] }  # use only these rows'
        yield "# cumulative = true  # if each file is a full extract that replaces the last"


def is_period(table: Table, header: str) -> bool:
    """A column called Month may hold 1 to 12, which names no period."""
    return all(
        np.isfinite(read_periods(cells)[0].values).any() for cells, _ in _sample(table, [header])
    )


def _period(tables: Sequence[Table]) -> str:
    found = _IN_A_NAME.search(tables[0].name) if len(tables) == 1 else None
    try:
        return f'period = "{Period.parse(found[0] if found else "")}"  # guess, from the name'
    except ValueError:
        return '# period = "2024Q1"  # set this, or name a period or date column below'


def _sample(table: Table, headers: Sequence[str]) -> Iterator[tuple[pa.Array, Batch]]:
    positions = [table.header.index(header) for header in headers if header in table.header]
    batch = next((batch for batch in table.batches(positions) if len(batch.lines)), None)
    if batch:
        yield from ((batch.cells[at], batch) for at in positions)


def _is_undecided(
    table: Table, headers: Sequence[str], read: Callable[[pa.Array], dict[str, Floats]]
) -> bool:
    leaders = set()
    for cells, batch in _sample(table, headers):
        if not pa.types.is_primitive(cells.type) and not numbers.is_typed(cells):
            votes, (text, index) = FormatEvidence(), distinct(cells)
            votes.add(read(text), text, index, batch.lines)
            leaders.add(len(votes.best_formats))
    return 1 not in leaders and max(leaders, default=0) > 1


def _date_readings(text: pa.Array) -> dict[str, Floats]:
    return dates.DateStyle().readings(dates.DateStyle().days_only(text))
