"""Fills the templates. Everything is escaped, and the page may load or run nothing."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ....core.model.book import WHOLE_BOOK
from ....core.text import counted
from ....sql.storage.warehouse import Row
from . import fit_charts, level_charts, policy_figures, spreads, tariff_charts, wording
from .chart import by, naturally

_TEMPLATES = Path(__file__).parent / "templates"
_FILTERS = (
    by,
    counted,
    naturally,
    policy_figures.decile_chart,
    wording.change,
    wording.figure,
    wording.fixed,
    wording.moment,
    wording.percent,
    wording.setting,
    fit_charts.cell_label,
    fit_charts.period_count_chart,
    fit_charts.policy_count_chart,
    fit_charts.quantile_chart,
    fit_charts.tail_chart,
    wording.boundary_in_words,
    wording.in_words,
    wording.limit_of,
    wording.meaning_of,
    wording.plainly,
    wording.symbol_of,
    level_charts.last_day_priced,
    fit_charts.estimate_of,
    fit_charts.interval_of,
    fit_charts.parameter_charts,
    level_charts.period_charts,
    level_charts.projection_charts,
    spreads.change_bands,
    spreads.indicated_bands,
    spreads.relativity_bands,
    tariff_charts.factor_charts,
    tariff_charts.pair_grid,
)


def render(contents: Row) -> str:
    style = (_TEMPLATES / "style.css").read_text(encoding="utf-8")
    digest = b64encode(sha256(style.encode()).digest()).decode()
    return _environment().get_template("page.html").render(contents, style=style, digest=digest)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {function.__name__: function for function in _FILTERS}
    environment.globals.update({"WHOLE_BOOK": WHOLE_BOOK})
    return environment
