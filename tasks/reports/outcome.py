"""What a run reports when it ends."""

from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..ingest import Loaded
from .summaries import describe_without_premia


def outcome(workspace: Workspace, version: int, loaded: Loaded, *, unchanged: bool) -> Row:
    with workspace.read() as warehouse:
        summary = describe_without_premia(warehouse, version)
    warnings = [*loaded.warnings, *(_not_in_force(summary) if unchanged else summary["warnings"])]
    return {
        "version": version,
        "status": "unchanged" if unchanged else summary["status"],
        "reasons": [] if unchanged else summary["reasons"],
        "warnings": warnings,
        "skipped": summary["skipped"],
        "notes": [] if unchanged else summary["notes"],
        "deliveries": list(loaded.deliveries),
        "report": str(workspace.report_file(version)),
    }


def _not_in_force(summary: Row) -> list[str]:
    if summary["in_force"]:
        return []
    state = "rolled back" if summary["status"] == "published" else summary["status"]
    return [
        " ".join([f"Version {summary['version']} is {state}, not in force.", *summary["reasons"]])
    ]
