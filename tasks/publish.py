"""Writes a version in one transaction."""

import pyarrow as pa

from ..sql.ledger import events
from ..sql.ledger.seals import seal
from ..sql.storage.workspace import Workspace


def write_version(workspace: Workspace, tables: dict[str, pa.Table], reasons: list[str]) -> int:
    """It is published unless there are reasons to hold it."""
    with workspace.write() as warehouse:
        version = warehouse.value("versions/next")
        for name, rows in tables.items():
            if len(rows):
                number = pa.repeat(pa.scalar(version, pa.int32()), len(rows))
                warehouse.append(name, rows.append_column("version", number))
        seal(warehouse, "version", version)
        action = "held" if reasons else "published"
        events.record(
            warehouse, action, "version", version, " ".join(reasons) or "passed the gates"
        )
    return version
