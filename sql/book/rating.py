"""The tariff relativities and calendar factor of each line of cover."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...core.periods import Period
from ...core.pricing.version_warnings import listed
from ...core.tariff.factors import BLANK, Values
from ...core.tariff.tables import Tariff
from ..ledger.tariffs import tariff_of
from ..storage.warehouse import Row, Warehouse
from .relations import Relations


@dataclass(frozen=True, eq=False)
class Classes:
    """The book's risk classes, in the order of their codes."""

    risks: dict[str, Values]
    count: int
    unread: tuple[str, ...]  # the factors that some were read without

    @classmethod
    def read(cls, relations: Relations, factors: Sequence[str]) -> "Classes":
        if not factors:
            return cls({}, 0, ())
        paths = ["/" + name.replace("~", "~0").replace("/", "~1") for name in factors]
        rows = relations.given(factor_paths=paths).table("class_factors")["categories"]
        cells = pa.chunked_array([chunk.flatten() for chunk in rows.chunks], rows.type.value_type)
        risks, unread = {}, []
        for place, factor in enumerate(factors):
            column = cells.take(np.arange(place, len(cells), len(factors)))
            risks[factor] = Values.of(column)
            unread += [factor] * bool(column.null_count)
        return cls(risks, len(rows), tuple(unread))


@dataclass(frozen=True)
class Rating:
    mean_tariff: float = 1.0  # of the supplied column
    tariff: Tariff = field(default_factory=Tariff)  # of the rating factors
    calendar: Mapping[Period, float] = field(default_factory=dict)
    weighs_by_day: bool = False  # a policy's concurrent risks, rather than by their whole exposure

    @classmethod
    def of_version(cls, warehouse: Warehouse, version: Row) -> "Rating":
        factors = warehouse.rows("versions/calendar", version=version["version"])
        calendar = {Period.parse(row["period"]): row["factor"] for row in factors}
        strict = version["settings"]["checks"]["strict"]
        return cls(version["mean_tariff"], tariff_of(warehouse, version), calendar, strict)

    def classes(self, relations: Relations) -> Classes:
        return Classes.read(relations, list(self.tariff.levels))

    def applied_to(self, relations: Relations, classes: Classes | None = None) -> Relations:
        """With all that the relation `rated` needs. `classes` spares reading them again."""
        classes = classes or self.classes(relations)
        class_relativities = {
            "code": np.arange(classes.count, dtype=np.int32),
            "class_relativity": self.tariff.frequency.of(classes.risks, classes.count),
            "class_severity": self.tariff.severity.of(classes.risks, classes.count),
        }
        calendar = {
            "period_first_day": pa.array([p.start for p in self.calendar], pa.date32()),
            "period_last_day": pa.array([p.last_day for p in self.calendar], pa.date32()),
            "factor": pa.array(list(self.calendar.values()), pa.float64()),
        }
        return relations.given(
            mean_tariff=self.mean_tariff,
            class_relativities=pa.table(class_relativities),
            calendar=pa.table(calendar),
        )

    def unrated(self, classes: Classes) -> Iterator[str]:
        """Warnings of cover that the tariff cannot rate."""
        rated = self.tariff.rate_risks(classes.risks, classes.count)
        for factor in self.tariff.levels:
            if factor in classes.unread:
                yield (
                    f'Some exposures were read before "{factor}" was a rating factor, and count as '
                    f'its category "{BLANK}". Ingest their files again.'
                )
            unseen = rated.unknown[factor].values.to_pylist() if factor in rated.unknown else []
            if unseen := [name for name in unseen if name != BLANK or factor not in classes.unread]:
                yield (
                    f'These categories of "{factor}" have no experience, and are rated as average: '
                    f"{listed(unseen)}. Check that they are written as in earlier files."
                )
