"""The tariff relativity and calendar factor of each line of cover."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import pyarrow as pa

from ...core.periods import Period
from ...core.pricing.tariff import RiskClass, Tariff
from ...core.pricing.version_warnings import listed
from ..storage.warehouse import Row, Warehouse
from .relations import Relations

_BLANK = "(blank)"


@dataclass(frozen=True)
class Rating:
    mean_tariff: float = 1.0  # of the supplied column
    tariff: Tariff = field(default_factory=lambda: Tariff({}, scale=1.0))  # of the rating factors
    calendar: Mapping[Period, float] = field(default_factory=dict)

    @classmethod
    def of_version(cls, warehouse: Warehouse, version: Row) -> "Rating":
        relativities: dict[str, dict[str, float]] = {}
        for row in warehouse.rows("versions/tariff", version=version["version"]):
            relativities.setdefault(row["factor"], {})[row["category"]] = row["relativity"]
        factors = warehouse.rows("versions/calendar", version=version["version"])
        calendar = {Period.parse(row["period"]): row["factor"] for row in factors}
        return cls(version["mean_tariff"], Tariff(relativities, version["tariff_scale"]), calendar)

    def applied_to(self, relations: Relations) -> Relations:
        """With all that the relation `rated` needs."""
        factors = list(self.tariff.relativities)
        texts = _class_texts(relations) if factors else []
        class_relativities = {
            "risk_class": pa.array(texts, pa.string()),
            "class_relativity": self.tariff.relativity(risk_classes(texts, factors)),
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

    def unrated(self, relations: Relations) -> Iterator[str]:
        """Warnings of cover that the tariff cannot rate."""
        if not self.tariff.relativities:
            return
        classes = [json.loads(text) for text in _class_texts(relations)]
        for factor, fitted in sorted(self.tariff.relativities.items()):
            if any(factor not in risk for risk in classes):
                yield (
                    f'Some exposures were read before "{factor}" was a rating factor, and count as '
                    f'its category "{_BLANK}". Ingest their files again.'
                )
            if unseen := sorted({risk[factor] for risk in classes if factor in risk} - set(fitted)):
                yield (
                    f'These categories of "{factor}" have no experience, and are rated as average: '
                    f"{listed(unseen)}. Check that they are written as in earlier files."
                )


def risk_classes(texts: Sequence[str], factors: Sequence[str]) -> list[RiskClass]:
    """From the JSON in which lines of cover hold them."""
    stored = map(json.loads, texts)
    return [{factor: risk.get(factor, _BLANK) for factor in factors} for risk in stored]


def _class_texts(relations: Relations) -> list[str]:
    return relations.table("class_codes")["risk_class"].to_pylist()
