"""The tariff relativity of each line of cover."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.pricing.tariff import RiskClass, Tariff, fit_tariff
from ...core.pricing.version_warnings import listed
from ..storage.warehouse import Row, Warehouse

_BLANK = "(blank)"


@dataclass(frozen=True)
class Rating:
    mean_tariff: float  # of the supplied column
    tariff: Tariff  # of the rating factors

    @classmethod
    def of_version(cls, warehouse: Warehouse, version: Row) -> "Rating":
        relativities: dict[str, dict[str, float]] = {}
        for row in warehouse.rows("versions/tariff", version=version["version"]):
            relativities.setdefault(row["factor"], {})[row["category"]] = row["relativity"]
        return cls(version["mean_tariff"], Tariff(relativities, version["tariff_scale"]))


def fit_rating(warehouse: Warehouse, factors: Sequence[str], supplied: bool) -> Rating:
    """The GLM explains what a supplied tariff leaves."""
    mean = (warehouse.value("book/mean_tariff") if supplied else None) or 1.0
    if not factors:
        return Rating(mean, Tariff({}, scale=1.0))
    warehouse.set_variables(mean_tariff=mean)
    rows = warehouse.rows("book/classes")
    classes = [_risk_class(row["factors"], factors) for row in rows]
    claims, exposure = (np.array([row[name] for row in rows]) for name in ("claims", "exposure"))
    return Rating(mean, fit_tariff(classes, claims, exposure))


def apply_rating(warehouse: Warehouse, rating: Rating) -> list[str]:
    """Leaves the temporary view `rated`, and returns warnings of cover that it cannot rate."""
    factors = list(rating.tariff.relativities)
    texts = [row["factors"] for row in warehouse.rows("book/distinct_classes")] if factors else []
    relativities = rating.tariff.relativity([_risk_class(text, factors) for text in texts])
    warehouse.set_variables(mean_tariff=rating.mean_tariff)
    warehouse.run("book/class_relativities", factors=texts, relativities=relativities.tolist())
    warehouse.run("book/rated")
    return list(_unrated([json.loads(text) for text in texts], rating.tariff))


def _unrated(classes: Sequence[RiskClass], tariff: Tariff) -> Iterator[str]:
    for factor, fitted in sorted(tariff.relativities.items()):
        if any(factor not in risk for risk in classes):
            yield (
                f'Some exposures were read before "{factor}" was a rating factor, and count as its '
                f'category "{_BLANK}". Ingest their files again.'
            )
        if unseen := sorted({risk[factor] for risk in classes if factor in risk} - set(fitted)):
            yield (
                f'These categories of "{factor}" have no experience, and are rated as average: '
                f"{listed(unseen)}. Check that they are written as in earlier files."
            )


def _risk_class(text: str, factors: Sequence[str]) -> RiskClass:
    stored = json.loads(text)
    return {factor: stored.get(factor, _BLANK) for factor in factors}
