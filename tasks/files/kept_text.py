"""What is stored of a row's text. Columns that are not read may hold names and addresses."""

import hashlib

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Ints
from ...core.arrow import pc
from .cells import as_text
from .layout import Layout
from .table import Batch, Shape, Table, row_text

_HASH_DIGITS = 8  # as in the query deliveries/repeats


def kept_text(table: Table, layout: Layout, batch: Batch, rows: Ints) -> pa.Array:
    """Of a broken line nothing is kept, since any of its cells may be an unread column's."""
    cells = [as_text(batch.cells[at].take(rows)) for at in layout.used]
    text = row_text(cells, table.delimiter) if cells else pa.repeat("", len(rows))
    is_whole = batch.shapes[rows] == Shape.WHOLE
    return text if is_whole.all() else pc.if_else(pa.array(is_whole), text, None)


def text_hashes(batch: Batch, rows: Ints, wanted: Flags) -> pa.Array:
    """For the wanted ones among these rows, a short hash of the whole text. Null for the others."""
    hashes = [
        hashlib.sha256(text.encode()).hexdigest()[:_HASH_DIGITS]
        for text in batch.text(rows[wanted]).to_pylist()
    ]
    return pa.array(hashes, pa.string()).take(pa.array(np.cumsum(wanted) - 1, mask=~wanted))
