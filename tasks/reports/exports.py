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
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from .triangles import read_triangles

Table = Literal[
    "premia", "parameters", "bonus-malus", "tariff", "triangle", "projection", "quarantine"
]
Format = Literal["csv", "parquet", "xlsx"]

_FORMATS: tuple[Format, ...] = ("csv", "parquet", "xlsx")
_MOST_SHEET_ROWS = 1_048_575
# Without these settings the tariff is exported in the columns of release 1.0.0.
_BEYOND_CATEGORIES = ("numeric_factors", "interactions", "severity_tariff")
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
            found = versions.find_usable(warehouse, version)
            version, result = found["version"], _of_version(warehouse, table, found)
        path = path or Path(f"{table}-v{version}.{form}" if version else f"{table}.{form}")
        workspace.refuse_own_file(path)
        write = {"csv": _write_csv, "parquet": write_parquet, "xlsx": _write_sheet}[form]
        count = write(result, path)
    return {"table": table, "version": version, "file": str(path), "rows": count}


def _of_version(warehouse: Warehouse, table: Table, version: Row) -> pa.RecordBatchReader:
    number = version["version"]
    model = version["settings"]["model"]
    if table == "tariff" and any(model[name] for name in _BEYOND_CATEGORIES):
        return warehouse.stream("versions/tariff_tables", version=number)
    if table not in ("triangle", "projection"):
        return warehouse.stream(f"versions/{table.replace('-', '_')}", version=number)
    if version["applies_from"] is None:
        raise SettingsError(
            f"Version {number} was not projected, so it has no {table}. Set edition = 2, or "
            "enabled = true under [projection], in premia.toml and run again."
        )
    if table == "projection":
        return warehouse.stream("report/projection", version=number)
    return _triangle_sheet(warehouse, number).to_reader()


def _triangle_sheet(warehouse: Warehouse, version: int) -> pa.Table:
    """A row per accident period and a column per age, with each triangle's link factors below."""
    triangles = read_triangles(warehouse, version)
    if not triangles:
        raise SettingsError(
            f"Version {version} has no triangle, since its claims have no history. Deliver claims "
            "with report dates, movements, or an extract each quarter, and run again."
        )
    rows = []
    for triangle in triangles:
        key = {"version": version, "segment": triangle.segment, "measure": triangle.measure}
        rows += [key | vars(origin) | _by_age(origin.values) for origin in triangle.origins]
        rows.append(key | {"period": "link factor"} | _by_age(triangle.links))
    ages = range(1, max(triangle.oldest_age for triangle in triangles) + 1)
    columns = (
        {"version": pa.int32()}
        | dict.fromkeys(("segment", "measure", "period"), pa.string())
        | dict.fromkeys((*map(str, ages), "reported", "ultimate"), pa.float64())
    )
    return pa.Table.from_pylist(rows, pa.schema(columns))


def _by_age(values: dict[int, float]) -> Row:
    return {str(age): value for age, value in values.items()}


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
