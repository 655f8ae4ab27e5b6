"""Finds the earlier versions whose gates bind a new one, or its approval."""

import json
from collections.abc import Iterable

from ...core.pricing.precedent import Precedent
from ...core.settings import Settings
from ..storage.warehouse import Row, Warehouse


def precedent_of(warehouse: Warehouse, version: int | None) -> Precedent:
    """As it stood when that version was made; by default, for the next one."""
    return Precedent(
        _strict(warehouse.rows("versions/precedents", before=version)),
        warehouse.value("versions/lost_baseline", before=version),
    )


def rules_for_approving(warehouse: Warehouse, version: Row) -> dict[int, Settings]:
    """Its own settings, and those of each strict version that it followed or that followed it."""
    number = version["version"]
    later = _strict(warehouse.rows("versions/settings_since", version=number))
    own = {number: Settings.of_version(version["settings"])}
    return {**precedent_of(warehouse, number).strict, **later, **own}


def _strict(rows: Iterable[Row]) -> dict[int, Settings]:
    every = {row["version"]: Settings.of_version(json.loads(row["settings"])) for row in rows}
    return {version: own for version, own in every.items() if own.checks.strict}
