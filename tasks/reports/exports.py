"""Writes a table for people and other programs."""

from collections.abc import Callable, Iterator
from functools import partial
from math import isfinite
from pathlib import Path
from typing import Any, Literal

import pyarrow as pa

from ...core.arrow import pc
from ...core.errors import SettingsError
from ...sql.ledger import versions
from ...sql.ledger.seals import Part, sealed_rows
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
_FORMULA = r"^(?:[\s\v\x1c-\x1f\x{85}\p{Z}]*[=+\-@]|[\t\r])"
_NUMBER = r"^[+-]?\d+(?:[.,]\d+)?$"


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
        count = writer_of(path, form)(result)
    return {"table": table, "version": version, "file": str(path), "rows": count}


def writer_of(path: Path, form: Format | None = None) -> Callable[[pa.RecordBatchReader], int]:
    """What writes this file, whole or not at all, and returns its number of rows."""
    writers = {"csv": _write_csv, "parquet": write_parquet, "xlsx": _write_sheet}
    return partial(writers[_format(path, form)], path=path)


def _of_version(warehouse: Warehouse, table: Table, version: Row) -> pa.RecordBatchReader:
    number = version["version"]
    model = version["settings"]["model"]
    if table == "tariff" and any(model[name] for name in _BEYOND_CATEGORIES):
        return warehouse.stream("versions/tariff_tables", version=number)
    if table == "premia":
        return sealed_rows(warehouse, Part("version", number, table))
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
        file.write(_csv_lines([pa.array([name]) for name in batches.schema.names]))
        for batch in batches:
            file.write(_csv_lines(batch.columns))
            count += len(batch)
    return count


def _csv_lines(columns: list[pa.Array]) -> str:
    """As Python's csv module writes them, but a column at a time, which is several times faster."""
    rows = pc.binary_join_element_wise(*map(_csv_cells, columns), ",", null_handling="replace")
    return "".join(f"{row}\r\n" for row in rows.to_pylist())


def _csv_cells(column: pa.Array) -> pa.Array:
    # Arrow would write a double of 1.0 as 1, and Python a single of 0.48 as 0.47999998927116394.
    if column.type in (pa.string(), pa.float32()) or pa.types.is_integer(column.type):
        text = column.cast(pa.string())
    else:
        text = pa.array([c if c is None else str(c) for c in column.to_pylist()], pa.string())
    if pa.types.is_primitive(column.type):
        return text
    text = _inert(text)
    in_quotes = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, '[",\r\n]'), in_quotes, text)


def _inert(text: pa.Array) -> pa.Array:
    """A spreadsheet would run =1+1 from a CSV file. An apostrophe in front keeps it text."""
    is_formula, is_number = (pc.match_substring_regex(text, each) for each in (_FORMULA, _NUMBER))
    return pc.if_else(
        pc.and_not(is_formula, is_number), pc.binary_join_element_wise("'", text, ""), text
    )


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
        bold = book.add_format({"bold": True})
        for column, name in enumerate(batches.schema.names):
            sheet.write_string(0, column, name, bold)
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
