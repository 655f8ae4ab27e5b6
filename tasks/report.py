"""One self-contained HTML page for a version."""

from pathlib import Path

from ..sql.storage.atomic_files import replaced
from ..sql.storage.workspace import Workspace
from .reports.html.contents import read_contents


def write_report(workspace: Workspace, version: int, path: Path | None = None) -> Path:
    from .reports.html.rendering import render  # commands that write no report start without Jinja

    path = path or workspace.report_file(version)
    with workspace.read() as warehouse:
        contents = read_contents(warehouse, version)
    with replaced(path) as draft:
        draft.write_text(render(contents), encoding="utf-8")
    return path
