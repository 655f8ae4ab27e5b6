"""Chooses the rows and columns of each table that `premia export` writes."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import pyarrow as pa

from ...core.errors import SettingsError
from ...sql.ledger import versions
from ...sql.ledger.seals import Part, sealed_rows
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.published import write_rates
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from .table_files import Format, format_of, writer_of

ExportName = Literal[
    "premia",
    "parameters",
    "bonus-malus",
    "tariff",
    "actual-expected",
    "triangle",
    "projection",
    "quarantine",
]


@dataclass(frozen=True)
class Origin:
    """An accident period's cumulative `values` by age. An age that no valuation shows is absent."""

    period: str
    values: dict[int, float]
    reported: float | None
    ultimate: float | None

    @property
    def to_ultimate(self) -> float | None:
        return self.ultimate / self.reported if self.reported and self.ultimate else None


@dataclass(frozen=True)
class Triangle:
    """A development triangle of count or cost. `links` lead from each age to the next.

    `curve` holds a fitted tail's values for the links that it passes through.
    """

    segment: str
    measure: str
    origins: list[Origin]
    links: dict[int, float]
    curve: dict[int, float]

    @property
    def oldest_age(self) -> int:
        return max(max(origin.values) for origin in self.origins)


def read_triangles(warehouse: Warehouse, version: int) -> list[Triangle]:
    """A version's triangles, the whole book's first."""
    cells = defaultdict[tuple[str, str], dict[str, dict[int, float]]](dict)
    for row in warehouse.rows("summaries/triangle_cells", version=version):
        by_age = cells[row["segment"], row["measure"]].setdefault(row["period"], {})
        by_age[row["age"]] = row["value"]
    links, curves = (defaultdict[tuple[str, str], dict[int, float]](dict) for _ in range(2))
    for row in warehouse.rows("summaries/link_factors", version=version):
        links[row["segment"], row["measure"]][row["age"]] = row["factor"]
        if row["curve"] is not None:
            curves[row["segment"], row["measure"]][row["age"]] = row["curve"]
    periods = warehouse.rows("summaries/projection", version=version)
    past = {(row["segment"], row["period"]): row for row in periods if not row["is_future"]}

    def origin(segment: str, measure: str, period: str) -> Origin:
        row, values = past[segment, period], cells[segment, measure][period]
        return Origin(period, values, row[f"reported_{measure}"], row[f"ultimate_{measure}"])

    return [
        Triangle(*key, [origin(*key, period) for period in cells[key]], links[key], curves[key])
        for key in cells
    ]


def export(
    workspace: Workspace,
    table: ExportName,
    version: int | None,
    path: Path | None,
    form: Format | None,
) -> Row:
    form = format_of(path, form)
    with workspace.read() as warehouse:
        version, result = _exported(warehouse, table, version)
        path = path or Path(f"{table}-v{version}.{form}" if version else f"{table}.{form}")
        workspace.refuse_own_file(path)
        count = writer_of(path, form)(result)
    return {"table": table, "version": version, "file": str(path), "rows": count}


def export_rates(workspace: Workspace, version: int | None, path: Path | None) -> Row:
    """Writes the same rates.json that is published with the version."""
    if path and path.suffix.lower() != ".json":
        raise SettingsError(f"{path}: the rate book is JSON, so end its name in .json.")
    with workspace.read() as warehouse:
        version = versions.find_usable(warehouse, version).version
        path = path or Path(f"rates-v{version}.json")
        workspace.refuse_own_file(path)
        write_rates(warehouse, version, path)
    return {"table": "rates", "version": version, "file": str(path), "rows": None}


def exported_rows(workspace: Workspace, table: ExportName, version: int | None) -> pa.Table:
    with workspace.read() as warehouse:
        return _exported(warehouse, table, version)[1].read_all()


def _exported(
    warehouse: Warehouse, table: ExportName, version: int | None
) -> tuple[int | None, pa.RecordBatchReader]:
    """The version that the table belongs to, if any, and its rows."""
    if table == "quarantine":
        return None, warehouse.stream("summaries/quarantine")
    found = versions.find_usable(warehouse, version)
    return found.version, _of_version(warehouse, table, found)


def _of_version(
    warehouse: Warehouse, table: ExportName, version: StoredVersion
) -> pa.RecordBatchReader:
    number = version.version
    if table == "tariff" and version.release != (1, 0, 0):  # which stored no tariff_lines
        return warehouse.stream("versions/tariff_tables", version=number)
    if table == "premia":
        return sealed_rows(warehouse, Part("version", number, table))
    if table == "actual-expected" and not warehouse.rows(
        "versions/actual_expected", version=number
    ):
        raise SettingsError(
            f"Version {number} has no actual over expected. That needs rating factors, segments, "
            "report.by or charged_premium, and a run of release 3 or later."
        )
    if table not in ("triangle", "projection"):
        return warehouse.stream(f"versions/{table.replace('-', '_')}", version=number)
    if version.applies_from is None:
        raise SettingsError(
            f"Version {number} was not projected, so it has no {table}. Run again without "
            "enabled = false under [projection]."
        )
    if table == "projection":
        return warehouse.stream("summaries/projection", version=number)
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
