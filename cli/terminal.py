"""Prints text and tables. Nothing here reads markup, so users' text stays text."""

import logging
import math
import os
import re
import sys
import textwrap
from collections.abc import Generator, Iterable, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import cache
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from ..core.progress import LOG, Activity

_CONTROLS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_PIPE_WIDTH = 110
_BAR_WIDTH = 24
_GAP = 2  # between a table's columns
STYLES = {"published": "bold green", "held": "bold yellow", "rejected": "bold red"}


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """A reader that has left, as `head` does, changes neither the job nor its exit status."""
        _discard_output(self.file.fileno())


def _discard_output(descriptor: int) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


@cache
def _console(stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if reconfigure := getattr(stream, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # an old code page lacks some signs
    width = None if stream.isatty() else _PIPE_WIDTH
    return _Console(stderr=stderr, markup=False, highlight=False, emoji=False, width=width)


def text(value: object, style: str = "") -> Text:
    return Text(_CONTROLS.sub(lambda found: repr(found[0])[1:-1], str(value)), style)


def emit(lines: str) -> None:
    """Prints to standard output, exactly as given."""
    try:
        print(lines, flush=True)
    except OSError as fault:
        _discard_output(sys.stdout.fileno())
        if not isinstance(fault, BrokenPipeError):
            raise


def say(line: object = "", style: str = "", *, wrap: bool = True) -> None:
    """Prints a line. Pass `wrap=False` for what is meant to be copied, such as a command."""
    console, shown = _console(), text(line, style)
    if wrap and console.is_terminal:
        shown = Text(_wrapped(shown.plain, console.width), style)
    console.print(shown, soft_wrap=True)


def _wrapped(line: str, width: int) -> str:
    """The line, broken between words and continued under its own indent."""
    indent = " " * (len(line) - len(line.lstrip(" =")))
    return textwrap.fill(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def complain(message: str) -> None:
    _console(stderr=True).print(text(message, "red"), soft_wrap=True)


def warn(message: str) -> None:
    _console(stderr=True).print(text(message, "yellow"), soft_wrap=True)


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
    """A column whose name starts with > is aligned right. An empty one is left out."""
    cells = [[c if isinstance(c, Text) else text(figure(c)) for c in row] for row in rows]
    kept = [n for n in range(len(columns)) if any(row[n] for row in cells)]
    if not kept:
        return
    names = {n: text(columns[n].removeprefix(">")) for n in kept}
    widths = _widths([[names[n], *(row[n] for row in cells)] for n in kept], _console().width)
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), header_style="dim")
    for n, width in zip(kept, widths, strict=True):
        justify = "right" if columns[n].startswith(">") else "left"
        grid.add_column(names[n], justify=justify, overflow="fold", width=width)
    for row in cells:
        grid.add_row(*(row[n] for n in kept))
    heading(title)
    _console().print(grid)


def _widths(columns: Sequence[Sequence[Text]], available: int) -> list[int]:
    """Titles wrap first, then prose. Rich alone would as soon break a name or a number."""
    widths = [_widest(column, "\n") for column in columns]
    words = [_widest(column, r"\s") for column in columns]
    bodies = [max(_widest(c[1:], "\n"), word) for c, word in zip(columns, words, strict=True)]
    for floors in (bodies, words, [1] * len(columns)):
        while sum(widths) + _GAP * len(widths) - 1 > available:
            loose = [n for n, width in enumerate(widths) if width > floors[n]]
            if not loose:
                break
            widths[max(loose, key=widths.__getitem__)] -= 1
    return widths


def _widest(cells: Sequence[Text], separator: str) -> int:
    return max(cell_len(part) for cell in cells for part in re.split(separator, cell.plain))


def packed(parts: Iterable[str], width: int) -> str:
    """A list in lines of this width, which break only between its parts."""
    lines: list[str] = []
    for part in parts:
        if lines and len(lines[-1]) + len(part) + len(", ,") <= width:
            lines[-1] += f", {part}"
        else:
            lines.append(part)
    return ",\n".join(lines)


def room() -> int:
    return _console().width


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
    """A spinner and a bar on a terminal, and a line for each stage in a log."""

    def __init__(self, stack: ExitStack) -> None:
        super().__init__()
        self._stack = stack
        self._stage: Activity | None = None

    def emit(self, record: logging.LogRecord) -> None:
        console, stage = _console(stderr=True), getattr(record, "stage", None)
        if stage and console.is_terminal:
            is_first, self._stage = self._stage is None, stage
            if is_first:
                self._stack.enter_context(console.status(self))
        elif record.levelno >= logging.INFO:
            console.print(text(record.getMessage()), soft_wrap=True)

    def __rich__(self) -> RenderableType:
        """What stands beside the spinner. Rich asks for it at each turn."""
        return _bar(self._stage) if self._stage else ""


def _bar(stage: Activity) -> RenderableType:
    from rich.progress_bar import ProgressBar

    if not (stage.done or stage.total):
        return text(stage.title)
    line = Table.grid(padding=(0, 2))
    bar = ProgressBar(stage.total, stage.done, width=_BAR_WIDTH)
    line.add_row(text(stage.title), bar, text(f"{stage.done:,} {stage.unit}"))
    return line


@contextmanager
def progress() -> Generator[None]:
    LOG.setLevel(logging.DEBUG)
    LOG.propagate = False
    with ExitStack() as stack:
        LOG.addHandler(handler := _Progress(stack))
        stack.callback(LOG.removeHandler, handler)
        yield
