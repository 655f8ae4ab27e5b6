"""Decides what becomes of each delivered row: kept, superseded, nil or waiting for cover."""

from collections.abc import Sequence

from ..storage.warehouse import Warehouse


def sort_out(warehouse: Warehouse, deliveries: Sequence[int], policy: str | None = None) -> None:
    """Leaves the temporary tables `used`, `superseded`, `cover`, `claims` and `set_aside`."""
    warehouse.set_variables(deliveries=list(deliveries) or [0], policy=policy)
    if policy is not None:
        warehouse.run("book/one_policy")
    for step in ("used", "superseded", "cover", "claims", "set_aside"):
        warehouse.run(f"book/{step}")
