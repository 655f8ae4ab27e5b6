"""Decides what becomes of each delivered row: kept, superseded, nil or waiting for cover."""

from collections.abc import Sequence

from ..storage.warehouse import Warehouse
from .relations import Relations


def rows_of(
    warehouse: Warehouse,
    deliveries: Sequence[int],
    segment_by: str | None = None,
    policy: str | None = None,
) -> Relations:
    """The relations of these deliveries that hold at any valuation date; of one policy if named."""
    relations = Relations.of(warehouse).given(
        deliveries=list(deliveries),
        segment_by=segment_by,
        spells_end=None,
        years_as_spells=False,
        known_until=None,
        earlier_extracts=[],
    )
    if policy is None:
        return relations
    own = {
        table: warehouse.connection.sql(
            f"FROM {table} WHERE policy_id = ?", params=[policy]
        ).to_arrow_table()
        for table in ("exposure_rows", "claim_rows")
    }
    return relations.given(**own)
