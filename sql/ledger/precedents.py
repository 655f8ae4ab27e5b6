"""Finds the earlier versions whose gates bind a new one, or its approval."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

from ...core.pricing.precedent import Precedent
from ...core.settings import stored_settings
from ..storage.warehouse import Row, Warehouse


def precedent_of(warehouse: Warehouse, version: int | None) -> Precedent:
    """As it stood when that version was made; by default, for the next one."""
    return Precedent(
        _gates_of(warehouse.rows("versions/precedents", before=version)),
        warehouse.value("versions/lost_baseline", before=version),
    )


def rules_for_approving(warehouse: Warehouse, version: Row) -> dict[int, Mapping[str, Any]]:
    """Its own gate settings, and those of each version that it followed or that followed it."""
    number = version["version"]
    later = _gates_of(warehouse.rows("versions/settings_since", version=number))
    own = {number: version["settings"]["gates"]}
    return {**precedent_of(warehouse, number).gates, **later, **own}


def _gates_of(rows: Iterable[Row]) -> dict[int, Row]:
    return {row["version"]: stored_settings(json.loads(row["settings"]))["gates"] for row in rows}
