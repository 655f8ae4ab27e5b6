"""One self-contained HTML page for a version."""

from pathlib import Path

from ....core.model.book import WHOLE_BOOK
from ....core.progress import step
from ....sql.ledger import versions
from ....sql.storage import clock
from ....sql.storage.files import replaced
from ....sql.storage.warehouse import Row, Warehouse
from ....sql.storage.workspace import Workspace
from ...book.rating import tariff_of
from .level_charts import read_outlooks
from .policy_figures import keep_figures, kept_figures, read_figures
from .tariff_charts import tariff_tables

_LISTS = (
    "report/deliveries",
    "report/events",
    "report/failed_checks",
    "report/fit_points",
    "report/parameter_history",
    "report/periods",
    "report/rules",
    "versions/bases",
    "versions/bonus_malus",
    "versions/fits",
    "versions/gates",
    "versions/parameters",
    "versions/tests",
)


def read_contents(warehouse: Warehouse, number: int, figures: Row) -> Row:
    """`figures` are those of policy_figures.py."""
    version = versions.find(warehouse, number)
    lists = {name.partition("/")[2]: warehouse.rows(name, version=number) for name in _LISTS}
    premia = {row["segment"]: row for row in figures["premia"]}
    outlooks = read_outlooks(warehouse, version, premia)
    boundaries = {(fit["segment"], fit["fit"]): fit["boundary"] for fit in lists["fits"]}
    for row in lists["parameters"]:
        row["boundary"] = boundaries.get((row["segment"], row["fit"]))
    if outlooks:  # the fit to raw counts would contradict the projection's outbreaks
        lists["periods"] = [row | {"p_active": None} for row in lists["periods"]]
    tariff = tariff_of(warehouse, version)
    return lists | {
        "tariff": tariff,
        "tariff_tables": tariff_tables(tariff),
        **{name: figures[name] for name in ("deciles", "indication", "relativities", "changes")},
        "outlook": outlooks.pop(WHOLE_BOOK, None),
        "segment_outlooks": list(outlooks.values()),
        "version": version,
        "in_force": versions.in_force(warehouse),
        "written_at": clock.now(),
        "alerts": warehouse.rows("report/alerts", version=number, in_force=version.in_force),
        "book": premia.pop(None),
        "segment_premia": premia,
    }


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


@step("Write the report")
def update_reports(workspace: Workspace, version: int, *, is_new: bool) -> None:
    if is_new or not workspace.report_file(version).exists():
        write_report(workspace, version)
    if is_new:
        with workspace.read() as warehouse:
            found = versions.find(warehouse, version)
        if found.in_force and found.baseline_version:
            update_standing(workspace, found.baseline_version)


def _write(contents: Row, path: Path) -> Path:
    from .rendering import render  # commands that write no report start without Jinja

    page = render(contents)  # first, since a writer that starts takes any draft for a dead one's
    with replaced(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path
