"""One self-contained HTML page for a version."""

from pathlib import Path

from ...sql.files import replaced
from ...sql.workspace import Workspace


def write_report(workspace: Workspace, version: int, path: Path | None = None) -> Path:
    path = path or workspace.report_file(version)
    with replaced(path) as draft:
        draft.write_text(f"<!doctype html><title>Version {version}</title>")
    return path
