"""One self-contained HTML page for a version."""

from pathlib import Path

from ..sql.ledger import versions
from ..sql.storage.atomic_files import replaced
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .reports.html.contents import read_contents
from .reports.html.policy_figures import keep_figures, kept_figures, read_figures


def write_report(workspace: Workspace, version: int, path: Path | None = None) -> Path:
    """From the warehouse alone."""
    if path is None:
        workspace.require_writable()
    with workspace.read() as warehouse:
        figures = read_figures(warehouse, version)
        contents = read_contents(warehouse, version, figures)
    if path is None:
        keep_figures(workspace, version, figures)
    return _write(contents, path or workspace.report_file(version))


def update_standing(workspace: Workspace, version: int) -> None:
    """A report opens with its version's standing, so it is written again when that changes."""
    with workspace.read() as warehouse:
        contents = read_contents(warehouse, version, kept_figures(workspace, warehouse, version))
    _write(contents, workspace.report_file(version))


def update_reports(workspace: Workspace, version: int, *, is_new: bool) -> None:
    if is_new or not workspace.report_file(version).exists():
        write_report(workspace, version)
    if is_new:
        with workspace.read() as warehouse:
            found = versions.find(warehouse, version)
        if found["in_force"] and found["baseline_version"]:
            update_standing(workspace, found["baseline_version"])


def _write(contents: Row, path: Path) -> Path:
    from .reports.html.rendering import render  # commands that write no report start without Jinja

    page = render(contents)  # first, since a writer that starts takes any draft for a dead one's
    with replaced(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path
