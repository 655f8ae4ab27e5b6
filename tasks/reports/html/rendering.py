"""Fills the templates. Everything is escaped, and the page may load or run nothing."""

from base64 import b64encode
from functools import cache
from hashlib import sha256
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ....core.model.book import WHOLE_BOOK
from ....core.text import counted
from ....sql.storage.warehouse import Row
from . import (
    deciles,
    figures,
    fit_charts,
    names,
    outlooks,
    parameter_charts,
    period_charts,
    projection_charts,
    spreads,
    tariff_charts,
)
from .grouping import by, naturally

_TEMPLATES = Path(__file__).parent / "templates"
_FILTERS = (
    by,
    counted,
    naturally,
    deciles.decile_chart,
    figures.change,
    figures.figure,
    figures.fixed,
    figures.moment,
    figures.percent,
    figures.setting,
    fit_charts.cell_label,
    fit_charts.period_count_chart,
    fit_charts.policy_count_chart,
    fit_charts.quantile_chart,
    fit_charts.tail_chart,
    names.boundary_in_words,
    names.in_words,
    names.limit_of,
    names.meaning_of,
    names.plainly,
    names.symbol_of,
    outlooks.last_day_priced,
    parameter_charts.estimate_of,
    parameter_charts.interval_of,
    parameter_charts.parameter_charts,
    period_charts.period_charts,
    projection_charts.projection_charts,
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
