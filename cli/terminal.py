"""Prints text and tables. Nothing here reads markup, so users' text stays text."""

import logging
import math
import re
import sys
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import cache
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PIPE_WIDTH = 110
STYLES = {"published": "bold green", "held": "bold yellow", "rejected": "bold red"}


@cache
def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if reconfigure := getattr(stream, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # an old code page lacks some signs
    width = None if stream.isatty() else _PIPE_WIDTH
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def text(value: object, style: str = "") -> Text:
    return Text(_CONTROLS.sub(lambda found: repr(found[0])[1:-1], str(value)), style)


def say(line: object = "", style: str = "") -> None:
    _console().print(text(line, style), soft_wrap=True)


def complain(message: str) -> None:
    _console(stderr=True).print(text(message, "red"), soft_wrap=True)


def heading(title: str) -> None:
    say()
    say(title, "bold")


def bullets(title: str, lines: Iterable[str], style: str = "") -> None:
    grid = Table.grid(padding=(0, 1))
    grid.add_column()
    grid.add_column(overflow="fold")
    for line in lines:
        grid.add_row(" -", text(line, style))
    if grid.row_count:
        heading(title)
        _console().print(grid)


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A column whose name starts with > is aligned right."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, header_style="dim")
    for name in columns:
        justify = "right" if name.startswith(">") else "left"
        grid.add_column(text(name.removeprefix(">")), justify=justify, overflow="fold")
    for row in rows:
        grid.add_row(*(cell if isinstance(cell, Text) else text(figure(cell)) for cell in row))
    if grid.row_count:
        heading(title)
        _console().print(grid)


def figure(value: Any, digits: int = 5) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    if isinstance(value, float) and math.isinf(value):
        return "infinite"
    if isinstance(value, float):
        return (
            f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:,.{digits}g}"
        )
    return f"{value:,}" if isinstance(value, int) else str(value)


def money(value: float | None) -> str:
    return f"{value:,.2f}" if value is not None and math.isfinite(value) else figure(value)


class _Progress(logging.Handler):
    """A spinner on a terminal, and a line for each step in a log."""

    def __init__(self, stack: ExitStack) -> None:
        super().__init__()
        self.stack, self.spinner = stack, None

    def emit(self, record: logging.LogRecord) -> None:
        console, line = _console(stderr=True), text(record.getMessage())
        if record.levelno > logging.INFO or not console.is_terminal:
            console.print(line, soft_wrap=True)
        elif self.spinner is None:
            self.spinner = self.stack.enter_context(console.status(line))
        else:
            self.spinner.update(line)


@contextmanager
def progress() -> Generator[None]:
    log = logging.getLogger("premia")
    log.setLevel(logging.INFO)
    log.propagate = False
    with ExitStack() as stack:
        log.addHandler(handler := _Progress(stack))
        stack.callback(log.removeHandler, handler)
        yield
