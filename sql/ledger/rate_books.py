"""Restores a version's rate book, from which `rate`, `quote` and rates.json all follow."""

import numpy as np

from ...core.periods import Period
from ...core.pricing.new_business import RateBook
from ...core.tariff.factors import Categories
from ...core.tariff.tables import Relativities, Table, Tariff, tariff_from
from ..storage.warehouse import Warehouse
from .versions import StoredVersion, terms_of

# The sealed tables of a version that its rate book is read from.
TABLES = (
    "versions",
    "parameters",
    "pricing_bases",
    "levels",
    "tariff_lines",
    "tariff_coefficients",
    "calendar_factors",
)
_RENEWAL_CAPS = ("max_change", "max_premium_change")


def rate_book_of(warehouse: Warehouse, version: StoredVersion) -> RateBook:
    pricing = version.settings["pricing"]
    has_tariff = warehouse.value("rate_books/has_tariff", version=version.version)
    return RateBook(
        version.version,
        terms_of(warehouse, version),
        version.segment_by,
        tariff_of(warehouse, version),
        version.mean_tariff if has_tariff else None,
        calendar_of(warehouse, version),
        version.experience_end,
        pricing["min_relativity"],
        pricing["max_relativity"],
        {name: pricing[name] for name in _RENEWAL_CAPS} | {"ageing": version.ageing or []},
        version.settings["model"]["experience_years"],
        1.0 if version.at_fault_share is None else version.at_fault_share,
    )


def tariff_of(warehouse: Warehouse, version: StoredVersion) -> Tariff:
    """A version's stored tariff. Versions of format 1 have only `tariff_coefficients`."""
    if lines := warehouse.rows("versions/tariff_lines", version=version.version):
        return tariff_from(lines)
    found: dict[str, dict[str, float]] = {}
    for row in warehouse.rows("versions/tariff", version=version.version):
        found.setdefault(row["factor"], {})[row["category"]] = row["relativity"]
    tables = (
        Table((Categories(factor, tuple(own)),), np.array(list(own.values())))
        for factor, own in found.items()
    )
    return Tariff(Relativities(tuple(tables), version.tariff_scale))


def calendar_of(warehouse: Warehouse, version: StoredVersion) -> dict[Period, float]:
    factors = warehouse.rows("versions/calendar", version=version.version)
    return {Period.parse(row["period"]): row["factor"] for row in factors}
