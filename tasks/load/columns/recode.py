"""The `recode` setting: cells that are read as if the file had another value there."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ....core.arrays import Floats, pc
from ..formats.cells import STORED, as_stored_text, distinct, read_labels
from ..formats.dates import DateStyle
from ..formats.numbers import read_numbers
from ..formats.table import Batch
from .survey import Formats

Codes = Mapping[str, str]  # what a cell holds, to what it is read as

# Not 12.000 or 12,000, which may be twelve thousand.
_ZERO_FRACTION = r"^(-?\d+)(?:[.,]0{1,2}|\.0{4,})$"
_NUMBER_OR_DATE = re.compile(r"-?\d+\.\d+|\d{4}-\d\d-\d\d")


def without_codes(batches: Iterable[Batch], columns: Mapping[int, Codes]) -> Iterator[Batch]:
    """With blanks for the cells to recode, which must have no say in their column's format."""
    blanks = {at: dict.fromkeys(codes, "") for at, codes in columns.items()}
    return recoded(batches, blanks, Formats({}, {}, {}, set()))


def recoded(
    batches: Iterable[Batch], columns: Mapping[int, Codes], formats: Formats
) -> Iterator[Batch]:
    """`columns` are by position in the header."""
    for batch in batches:
        cells = {at: _recode(batch.cells[at], at, codes, formats) for at, codes in columns.items()}
        yield replace(batch, cells=batch.cells | cells)


def _recode(cells: pa.Array, at: int, codes: Codes, formats: Formats) -> pa.Array:
    text, index = distinct(as_stored_text(cells))
    old = pa.array([unicodedata.normalize("NFC", code.strip()) for code in codes], pa.string())
    new = list(codes.values())
    labels = read_labels(text, numeric=False)
    found = pc.coalesce(pc.index_in(labels, old), pc.index_in(_whole(labels), _whole(old)))
    # The settings write numbers and dates in one way, whatever the file does.
    if at in formats.decimals:
        values, wanted = formats.read_numbers(at, text), read_numbers(old, ".")
    elif at in formats.orders:
        values, wanted = formats.read_dates(at, text), DateStyle().read(old, "ymd")
    else:
        return pc.coalesce(pa.array(new, pa.string()).take(found), text).take(index)
    found = pc.coalesce(
        found, pc.index_in(_known(values.values), _known(wanted.values), skip_nulls=True)
    )
    new = [STORED + value if _NUMBER_OR_DATE.fullmatch(value) else value for value in new]
    return pc.coalesce(pa.array(new, pa.string()).take(found), text).take(index)


def _whole(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, _ZERO_FRACTION, r"\1")


def _known(values: Floats) -> pa.Array:
    return pa.array(values, mask=np.isnan(values))
