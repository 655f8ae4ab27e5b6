"""One self-contained HTML page for a version."""

from pathlib import Path

from ..sql.ledger import versions
from ..sql.storage.atomic_files import replaced
from ..sql.storage.workspace import Workspace
from .reports.html.contents import read_contents


def write_report(workspace: Workspace, version: int, path: Path | None = None) -> Path:
    from .reports.html.rendering import render  # commands that write no report start without Jinja

    if path is None:
        workspace.require_writable()
        path = workspace.report_file(version)
    with workspace.read() as warehouse:
        contents = read_contents(warehouse, version)
    with replaced(path) as draft:
        draft.write_text(render(contents), encoding="utf-8")
    return path


def update_reports(workspace: Workspace, version: int, *, is_new: bool) -> None:
    """A report opens with its version's standing, so that of a displaced one is written again."""
    if is_new or not workspace.report_file(version).exists():
        write_report(workspace, version)
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
    if is_new and found["in_force"] and found["baseline_version"]:
        write_report(workspace, found["baseline_version"])
