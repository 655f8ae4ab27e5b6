"""What the report tells of each projected segment."""

from dataclasses import dataclass
from datetime import date, timedelta

from ....core.model.book import WHOLE_BOOK
from ....core.periods import MONTH, Period
from ....sql.ledger import versions
from ....sql.storage.warehouse import Row, Warehouse
from ..levels import past_average
from ..triangles import Triangle, read_triangles
from .grouping import by, naturally
from .waterfall import Waterfall, waterfall


@dataclass(frozen=True)
class Outlook:
    segment: str
    waterfall: Waterfall
    trends: list[Row]
    periods: list[Row]
    triangles: list[Triangle]
    prices_policies: bool

    @property
    def unit(self) -> str:
        """What the level measures."""
        has_exposure = any(row["exposure"] is not None for row in self.periods)
        per = "per year of cover" if has_exposure else "per period"
        return f"{'cost' if self.waterfall.in_money else 'claims'} {per}"


def read_outlooks(
    warehouse: Warehouse, version: Row, premia: dict[str | None, Row]
) -> dict[str, Outlook]:
    """`premia` are by segment, with the whole book's under None."""

    def by_segment(query: str) -> dict[str, list[Row]]:
        return by(warehouse.rows(query, version=version["version"]), "segment")

    steps, periods = by_segment("report/level_steps"), by_segment("report/projection")
    parameters = by_segment("versions/parameters")
    triangles = read_triangles(warehouse, version["version"])
    outlooks = dict[str, Outlook]()
    levels = warehouse.rows("versions/levels", version=version["version"])
    terms = versions.terms_of(warehouse, version) if levels else {}
    for level in naturally(levels, "segment"):
        segment, own = level["segment"], terms.get(level["segment"])
        outlooks[segment] = Outlook(
            segment,
            waterfall(
                level,
                steps[segment],
                premia.get(None if segment == WHOLE_BOOK else segment),
                own,
                past_average(warehouse, version, level, own) if own else None,
            ),
            [row for row in parameters[segment] if row["fit"] == "projection"],
            periods[segment],
            [triangle for triangle in triangles if triangle.segment == segment],
            segment in terms,
        )
    return outlooks


def last_day_priced(applies_from: date) -> date:
    month = Period.containing(applies_from, MONTH).shifted(12)
    return month.start + timedelta(days=applies_from.day - 2)
