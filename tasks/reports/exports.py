"""Writes a table for people and other programs."""

import csv
import re
from collections.abc import Iterator
from math import isfinite
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from ...core.errors import SettingsError
from ...sql.ledger import versions
from ...sql.storage.atomic_files import replaced
from ...sql.storage.published import write_parquet
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace

Table = Literal["premia", "parameters", "bonus-malus", "tariff", "quarantine"]
Format = Literal["csv", "parquet", "xlsx"]

_FORMATS: tuple[Format, ...] = ("csv", "parquet", "xlsx")
_MOST_SHEET_ROWS = 1_048_575
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def export(
    workspace: Workspace, table: Table, version: int | None, path: Path | None, form: Format | None
) -> Row:
    form = _format(path, form)
    with workspace.read() as warehouse:
        if table == "quarantine":
            version, result = None, warehouse.stream("summaries/quarantine")
        else:
            version = versions.find_usable(warehouse, version)["version"]
            result = warehouse.stream(f"versions/{table.replace('-', '_')}", version=version)
        path = path or Path(f"{table}-v{version}.{form}" if version else f"{table}.{form}")
        workspace.refuse_own_file(path)
        write = {"csv": _write_csv, "parquet": write_parquet, "xlsx": _write_sheet}[form]
        count = write(result, path)
    return {"table": table, "version": version, "file": str(path), "rows": count}


def _format(path: Path | None, form: Format | None) -> Format:
    ending = path.suffix.lower().removeprefix(".") if path else None
    if ending in _FORMATS and form in (None, ending):
        return ending
    if path is None or (form and ending not in _FORMATS):
        return form or "csv"
    raise SettingsError(f"{path}: end its name in .{form or 'csv, .parquet or .xlsx'}.")


def _rows(batches: pa.RecordBatchReader) -> Iterator[tuple[Any, ...]]:
    for batch in batches:
        yield from zip(*(column.to_pylist() for column in batch.columns), strict=True)


def _write_csv(batches: pa.RecordBatchReader, path: Path) -> int:
    count = 0
    with replaced(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(batches.schema.names)
        for row in _rows(batches):
            writer.writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])
            count += 1
    return count


def _inert(text: str) -> str:
    """A spreadsheet would run =1+1 from a CSV file. An apostrophe in front keeps it text."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def _write_sheet(batches: pa.RecordBatchReader, path: Path) -> int:
    from xlsxwriter import Workbook

    count = 0
    with (
        replaced(path) as draft,
        draft.open("wb") as file,
        Workbook(file, {"constant_memory": True}) as book,
    ):
        sheet = book.add_worksheet()
        sheet.freeze_panes(1, 0)
        sheet.set_column(0, len(batches.schema) - 1, 20)
        sheet.write_row(0, 0, batches.schema.names, book.add_format({"bold": True}))
        for count, row in enumerate(_rows(batches), 1):
            if count > _MOST_SHEET_ROWS:
                raise SettingsError(
                    f"A sheet holds {_MOST_SHEET_ROWS:,} rows, too few. Export to .csv or .parquet."
                )
            for column, cell in enumerate(row):
                if isinstance(cell, int | float) and isfinite(cell):
                    sheet.write_number(count, column, cell)
                elif cell is not None:
                    sheet.write_string(count, column, str(cell))
    return count
