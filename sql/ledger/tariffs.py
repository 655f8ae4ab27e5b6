"""Restores a version's tariff from its stored tables."""

import numpy as np

from ...core.tariff.factors import Categories
from ...core.tariff.lines import tariff_from
from ...core.tariff.tables import Relativities, Table, Tariff
from ..storage.warehouse import Row, Warehouse


def tariff_of(warehouse: Warehouse, version: Row) -> Tariff:
    """Versions of format 1 have only `tariff_coefficients`."""
    if lines := warehouse.rows("versions/tariff_lines", version=version["version"]):
        return tariff_from(lines)
    found: dict[str, dict[str, float]] = {}
    for row in warehouse.rows("versions/tariff", version=version["version"]):
        found.setdefault(row["factor"], {})[row["category"]] = row["relativity"]
    tables = (
        Table((Categories(factor, tuple(own)),), np.array(list(own.values())))
        for factor, own in found.items()
    )
    return Tariff(Relativities(tuple(tables), version["tariff_scale"]))
