"""Opens a file by what it holds, whatever its name says."""

from pathlib import Path

from ...core.errors import DataError, SettingsError
from ...core.sources import Source
from .delimited import DelimitedTable
from .parquet import ParquetTable
from .table import Table
from .workbook import WorkbookTable


def open_table(path: Path, source: Source, wanted: frozenset[str]) -> Table:
    """`wanted` are folded column names, by which the header and the sheet are recognised."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
    except OSError as error:
        raise SettingsError(
            f"{path}: the file cannot be opened ({error.strerror}). Check its name and permissions."
        ) from None
    if start.startswith(b"PAR1"):
        return ParquetTable(path)
    if start.startswith(b"PK\x03\x04"):
        return WorkbookTable(path, source.sheet, wanted)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(
            f"{path.name}: this is an old xls workbook, or one locked with a password. "
            "Save it as xlsx, without a password."
        )
    return DelimitedTable(path, source, wanted)
