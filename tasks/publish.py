"""Writes a version in one transaction."""

from collections.abc import Mapping

import pyarrow as pa

from ..sql.ledger import events
from ..sql.ledger.seals import append_sealed
from ..sql.storage.workspace import Workspace


def write_version(
    workspace: Workspace, tables: Mapping[str, pa.Table | pa.RecordBatchReader], reasons: list[str]
) -> int:
    """It is published unless there are reasons to hold it."""
    with workspace.write() as warehouse:
        version = warehouse.value("versions/next")
        append_sealed(warehouse, "version", version, tables)
        action = "held" if reasons else "published"
        events.record(
            warehouse, action, "version", version, " ".join(reasons) or "passed the gates"
        )
    return version
