"""Roughly how many rows files hold, told without reading them. It is only for a progress bar."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from .workbook_scan import OLE_MARK

_SAMPLE_BYTES = 1 << 16
_PACKED = (b"PK", b"\x1f\x8b", OLE_MARK)


def estimated_rows(paths: Iterable[Path]) -> int | None:
    """None if any is packed, or cannot be read."""
    total = 0
    for path in paths:
        try:
            if (rows := _rows_of(path)) is None:
                return None
        except (OSError, ValueError, pa.ArrowException):  # reading it will say what is wrong
            return None
        total += rows
    return total


def _rows_of(path: Path) -> int | None:
    with pa.OSFile(str(path)) as file:
        start = file.read(_SAMPLE_BYTES)
        if start.startswith(b"PAR1"):
            return pq.ParquetFile(file).metadata.num_rows
        if start.startswith(_PACKED):
            return None
        return len(start.splitlines()) * file.size() // max(len(start), 1)
