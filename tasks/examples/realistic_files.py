"""Writes a realistic book as an insurer would deliver it: new cover, and claim movements."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow.compute as pc

from ...core.periods import Period
from .book_files import SEGMENT_SETTING, FileFormat, write_table
from .realistic_book import RealisticBook
from .realistic_claims import LIMIT

_SETTINGS = """\
# A simulated motor liability book, {first} to {last}, drawn with seed {seed}. Claims are reported
# late, their estimates develop, and some close at nil. Frequency has a season and moves by
# {true.frequency_trend:+.0%} a year, and amounts by {true.severity_trend:+.0%}.
# For the year from {true.applies_from}, the true mean cost by policy is {true.mean_cost:,.2f}.
# Paths are relative to this file. The columns have premia's own names, so none is mapped.

[exposures]
files = ["inbox/exposures_*"]

[claims]
files = ["inbox/claims_*"]
rows = "movements"  # a claim's rows add up to its incurred amount

[checks]
max_volume_ratio = 5  # the book opens with every policy, and then a quarter of them renew at a time

[pricing]
limit = {limit:_}

[model]
rating_factors = ["driver_age", "power", "area"]
"""


def write_book(book: RealisticBook, folder: Path, file_format: FileFormat) -> Path:
    """Write every quarter to `folder`/inbox, and return the path of settings that read them."""
    for period in book.periods:
        write_delivery(book, [period], folder / "inbox", file_format)
    return write_settings(book, folder)


def write_settings(book: RealisticBook, folder: Path, model: str = "") -> Path:
    """`model` holds further lines for that section."""
    first, last = book.periods[0], book.periods[-1]
    text = _SETTINGS.format(
        first=first, last=last, seed=book.seed, true=book.truth[last], limit=LIMIT
    )
    folder.mkdir(parents=True, exist_ok=True)
    settings = folder / "premia.toml"
    segments = SEGMENT_SETTING if book.segments > 1 else ""
    settings.write_text(text + segments + model, encoding="utf-8")
    return settings


def write_delivery(
    book: RealisticBook, periods: Sequence[Period], folder: Path, file_format: FileFormat
) -> list[Path]:
    """The cover that started in these quarters, then the movements that were recorded in them."""
    first, last = periods[0], periods[-1]
    span = str(first) if first == last else f"{first}-{last}"
    kinds = {"exposures": (book.cover, "start_date"), "claims": (book.movements, "record_date")}
    written = []
    for kind, (table, day) in kinds.items():
        rows = table.filter((pc.field(day) >= first.start) & (pc.field(day) <= last.last_day))
        if rows.num_rows:
            written.append(write_table(rows.sort_by(day), folder / f"{kind}_{span}.{file_format}"))
    return written
