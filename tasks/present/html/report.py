"""Writes a version's report: one HTML page that escapes all text, and may load or run nothing.

Each file in templates/sections/ is a section. They stand in the order of their numbers, and each
begins with its <h2>. A section sees the rows of every query in report.sql under the query's name,
and has every public function of the modules in `_FILTER_MODULES` as a filter.
"""

import re
from base64 import b64encode
from functools import cache
from hashlib import sha256
from inspect import getmembers, getmodule, isfunction
from pathlib import Path
from typing import TYPE_CHECKING

from ....core.model.book import WHOLE_BOOK
from ....core.progress import step
from ....core.text import counted
from ....sql.ledger import versions
from ....sql.ledger.rate_books import tariff_of
from ....sql.storage import clock
from ....sql.storage.files import replaced
from ....sql.storage.warehouse import Row, Warehouse, queries_of
from ....sql.storage.workspace import Workspace
from ...book.rated_book import RatedBook
from ..diff import changed_inputs
from ..policy_figures import keep_figures, kept_figures, read_figures
from ..view import VersionView, book_periods, failed_gates, levels_of, one_stream_p_value, result_of
from . import chart, fit_charts, level_charts, summary, tariff_charts, wording

if TYPE_CHECKING:
    from jinja2 import Environment

_TEMPLATES = Path(__file__).parent / "templates"
_FILTER_MODULES = (chart, fit_charts, level_charts, summary, tariff_charts, wording)
# Each part, by the number of its first section.
_PARTS = {10: "The premiums", 50: "The claims", 60: "The record", 80: "About the model"}


def write_report(
    workspace: Workspace, version: int, path: Path | None = None, rated: RatedBook | None = None
) -> Path:
    """Writes the report to this path, or to its place in the workspace.

    It needs the warehouse alone. `rated` only spares reading the version's book again.
    """
    if path is None:
        workspace.require_writable()
    with workspace.read() as warehouse:
        figures = read_figures(warehouse, version, rated)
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
def update_reports(
    workspace: Workspace, version: int, rated: RatedBook | None = None, *, is_new: bool
) -> None:
    """Writes a run's report, and again that of the version which it has put out of force."""
    if is_new or not workspace.report_file(version).exists():
        write_report(workspace, version, rated=rated)
    if is_new:
        with workspace.read() as warehouse:
            found = versions.find(warehouse, version)
        if found.in_force and found.baseline_version:
            update_standing(workspace, found.baseline_version)


def _write(contents: Row, path: Path) -> Path:
    page = render(contents)  # first, since a writer that starts takes any draft for a dead one's
    with replaced(path) as draft:
        draft.write_text(page, encoding="utf-8")
    return path


def read_contents(warehouse: Warehouse, number: int, figures: Row) -> Row:
    """All that the templates see. `figures` are those of policy_figures.py.

    Free text stays in plain dicts and lists, where the evidence looks for policy ids to hide.
    """
    view = VersionView.read(warehouse, number)
    version, tables = view.version, view.tables
    boundaries = {(fit["segment"], fit["fit"]): fit["boundary"] for fit in tables["fits"]}
    premia = {row["segment"]: row for row in figures["premia"]}
    outlooks = level_charts.read_outlooks(warehouse, view, premia)
    baseline = version.baseline_version and versions.find(warehouse, version.baseline_version)
    return {
        **tables,
        **figures,
        **{name: warehouse.rows(f"report/{name}", version=number) for name in queries_of("report")},
        "version": vars(version),
        "in_force": versions.in_force(warehouse),
        "written_at": clock.now(),
        "parameters": [
            row | {"boundary": boundaries.get((row["segment"], row["fit"]))}
            for row in tables["parameters"]
        ],
        "periods": book_periods(tables["periods"], is_projected=bool(view.levels)),
        "one_stream_p_value": one_stream_p_value(tables["tests"], version.settings),
        "bonus_malus": warehouse.rows("versions/bonus_malus", version=number),
        "actual_expected": warehouse.rows("versions/actual_expected", version=number),
        "inputs": baseline and changed_inputs(warehouse, baseline, version),
        "level_before": baseline and next(iter(levels_of(warehouse, baseline)), None),
        "tariff": tariff_of(warehouse, version),
        "outlook": outlooks.pop(WHOLE_BOOK, None),
        "segment_outlooks": list(outlooks.values()),
        "book": premia.pop(None),
        "segment_premia": premia,
    }


def render(contents: Row) -> str:
    style = (_TEMPLATES / "style.css").read_text(encoding="utf-8")
    digest = b64encode(sha256(style.encode()).digest()).decode()
    sections = [_section(path) for path in sorted(_TEMPLATES.glob("sections/[0-9]*.html"))]
    page = _environment().get_template("page.html")
    return page.render(contents, sections=sections, style=style, digest=digest)


def _section(path: Path) -> Row:
    """The section in 30_tariff.html has the id `tariff`."""
    [title] = re.findall("<h2>(.+)</h2>", path.read_text(encoding="utf-8"))
    number, _, name = path.stem.partition("_")
    part = _PARTS[max(first for first in _PARTS if first <= int(number))]
    return {"id": name, "title": title, "part": part, "file": f"sections/{path.name}"}


@cache
def _environment() -> "Environment":
    import jinja2  # commands that write no report start without it

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update({"WHOLE_BOOK": WHOLE_BOOK})
    environment.filters |= {own.__name__: own for own in (counted, failed_gates, result_of)} | {
        name: function
        for module in _FILTER_MODULES
        for name, function in getmembers(module, isfunction)
        if getmodule(function) is module and not name.startswith("_")
    }
    return environment
