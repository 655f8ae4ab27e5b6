"""Writes a version in one transaction."""

from collections.abc import Mapping

import pyarrow as pa

from ..sql.ledger import events
from ..sql.ledger.seals import append_sealed
from ..sql.storage import pointers
from ..sql.storage.warehouse import Warehouse
from ..sql.storage.workspace import Workspace


def write_version(
    workspace: Workspace, tables: Mapping[str, pa.Table | pa.RecordBatchReader], reasons: list[str]
) -> int:
    """It is published unless there are reasons to hold it."""
    with workspace.write() as warehouse:
        pointers.refuse_faults(workspace.published, warehouse)  # the fits may have taken an hour
        version = _unused_number(workspace, warehouse)
        append_sealed(warehouse, "version", version, tables)
        action = "held" if reasons else "published"
        events.record(
            warehouse, action, "version", version, " ".join(reasons) or "passed the gates"
        )
    return version


def _unused_number(workspace: Workspace, warehouse: Warehouse) -> int:
    """A backup may lack only held versions. Billing never saw those, but people read of them."""
    following, highest = warehouse.value("versions/next"), workspace.highest_version()
    if highest < following:
        return following
    reason = f"reports/ has version {highest}, which the warehouse lacks. No number is used twice."
    events.record(warehouse, "recovered", "workspace", highest, reason)
    return highest + 1
