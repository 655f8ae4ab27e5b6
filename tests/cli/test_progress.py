"""What a long job shows: a line for each stage in a log, and a bar on a terminal."""

import io
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pytest
from rich.console import Console

from premia.cli import terminal
from premia.core.errors import PremiaError
from premia.core.progress import LOG, advance, announce, stage


@pytest.fixture
def screen(monkeypatch, request):
    console = Console(file=io.StringIO(), force_terminal=request.param, width=80, no_color=True)
    monkeypatch.setattr(terminal, "_console", lambda stderr=False: console)
    return console


@pytest.mark.parametrize("screen", [False], indirect=True)
def test_a_log_gets_one_line_for_each_stage(screen):
    with terminal.progress():
        announce("Start")
        with stage("Look", brief=True):
            pass
        with stage("Validate 2 files", total=10):
            announce("Validate one")
            with stage("Validate another"):
                advance(10)
            LOG.warning("Mind this")
    assert screen.file.getvalue().splitlines() == ["Start", "Validate 2 files", "Mind this"]


@pytest.mark.parametrize("screen", [True], indirect=True)
def test_a_terminal_shows_the_rows_that_all_threads_have_done(screen):
    def work():
        for _ in range(1000):
            advance(3)

    with terminal.progress(), stage("Validate [red]", total=24_000), ThreadPoolExecutor(4) as pool:
        for done in [pool.submit(copy_context().run, work) for _ in range(4)]:
            done.result()
        shown = Console(file=io.StringIO(), width=80, no_color=True)
        shown.print(LOG.handlers[-1])
    assert shown.file.getvalue().split() == ["Validate", "[red]", "━" * 12, "12,000", "rows"]


def test_work_outside_any_stage_counts_for_none():
    with stage("Load") as ended:
        advance(2)
    advance(5)
    assert ended.done == 2


def test_a_thread_gives_up_when_its_stage_has_ended():
    with stage("Validate"):
        straggler = copy_context()
    with pytest.raises(PremiaError, match="has ended"):
        straggler.run(advance, 1)
