"""A version's development triangles, as the report and the export lay them out."""

from collections import defaultdict
from dataclasses import dataclass

from ...sql.storage.warehouse import Warehouse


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
    """Of the `measure` count or cost. `links` lead from each age to the next."""

    segment: str
    measure: str
    origins: list[Origin]
    links: dict[int, float]

    @property
    def oldest_age(self) -> int:
        return max(max(origin.values) for origin in self.origins)


def read_triangles(warehouse: Warehouse, version: int) -> list[Triangle]:
    """The whole book's come first."""
    cells = defaultdict[tuple[str, str], dict[str, dict[int, float]]](dict)
    for row in warehouse.rows("report/triangle_cells", version=version):
        by_age = cells[row["segment"], row["measure"]].setdefault(row["period"], {})
        by_age[row["age"]] = row["value"]
    links = defaultdict[tuple[str, str], dict[int, float]](dict)
    for row in warehouse.rows("report/link_factors", version=version):
        links[row["segment"], row["measure"]][row["age"]] = row["factor"]
    periods = warehouse.rows("report/projection", version=version)
    past = {(row["segment"], row["period"]): row for row in periods if not row["is_future"]}

    def origin(segment: str, measure: str, period: str) -> Origin:
        row, values = past[segment, period], cells[segment, measure][period]
        return Origin(period, values, row[f"reported_{measure}"], row[f"ultimate_{measure}"])

    return [
        Triangle(*key, [origin(*key, period) for period in cells[key]], links[key]) for key in cells
    ]
