"""Follows the tutorial and the how-to pages, and checks the output and figures that they quote.

tests/manual_pages.py has the rules for a page. After a change to a screen or a premium,

    pytest tests/docs/test_examples.py --rewrite-docs

puts the real output into the pages, and fails on figures in the prose that are then out of date.
"""

import shutil
import socket
from contextlib import chdir, suppress
from datetime import datetime
from pathlib import Path

import pytest
import typer

from premia.cli.main import app
from premia.sql.ledger import events
from premia.sql.storage import clock

from manual_pages import blocks, is_excerpt, refreshed, rewrite, unfounded_figures
from manual_reader import follow, premia_calls

ROOT = Path(__file__).parents[2]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
HOW_TO = [
    "files",
    "gates",
    "projection",
    "rate-review",
    "new-business",
    "operating",
    "auditing",
]
TUTORIAL_DAY = datetime(2026, 10, 15, 9)


@pytest.fixture(scope="module")
def read(premia, pytestconfig):
    """Follows a page in a folder, as one person on one day, and returns the real output."""

    def read_page(page, folder):
        with chdir(folder):
            outputs = follow(page.read_text(encoding="utf-8"), premia)
        transcript = "".join(f"$ {output.source}\n{output.real}" for output in outputs)
        (folder / f"{page.stem}.log").write_text(transcript, encoding="utf-8")
        if pytestconfig.getoption("--rewrite-docs"):
            rewrite(page, outputs)
            return [], transcript
        return [one for one in outputs if not is_excerpt(one.shown, one.real)], transcript

    now, shift = clock.now, TUTORIAL_DAY - clock.now()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "now", lambda: now() + shift)
        patch.setattr(events, "login", lambda: "actuary")
        patch.setattr(socket, "gethostname", lambda: "pricing")
        patch.setenv("LOGNAME", "actuary")
        yield read_page


@pytest.fixture(scope="module")
def tutorial(read, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")
    return folder / "motor", *read(TUTORIAL, folder)


def check(page, outdated, transcript):
    assert "$ premia " in transcript
    for output in outdated:
        assert output.shown == refreshed(output.shown, output.real), output.source
    assert not outdated
    assert not unfounded_figures(page.read_text(encoding="utf-8"), transcript)


@pytest.mark.slow
def test_the_tutorial_shows_what_happens(tutorial):
    _, outdated, transcript = tutorial
    check(TUTORIAL, outdated, transcript)


@pytest.mark.slow
def test_the_readme_prices_the_tutorials_policy(tutorial):
    *_, transcript = tutorial
    text = README.read_text(encoding="utf-8")
    assert "<!-- by hand -->" in text
    assert not unfounded_figures(text, transcript)


@pytest.mark.slow
@pytest.mark.parametrize("name", HOW_TO)
def test_a_how_to_page_shows_what_happens_after_the_tutorial(name, read, tutorial, tmp_path):
    page = ROOT / f"docs/{name}.md"
    check(page, *read(page, shutil.copytree(tutorial[0], tmp_path / "motor")))


@pytest.mark.slow
def test_the_python_page_runs_after_the_tutorial(tutorial, tmp_path, capsys):
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    with chdir(shutil.copytree(tutorial[0], tmp_path / "motor")):
        for block in blocks(page):
            exec(block.body, {})
    assert "\n1\n" in capsys.readouterr().out  # the version in force after its rollback


@pytest.mark.parametrize("page", [README, *sorted(ROOT.glob("docs/*.md"))], ids=lambda p: p.name)
def test_the_command_line_accepts_every_command(page):
    for arguments in premia_calls(page.read_text(encoding="utf-8")):
        parse(arguments)


def parse(arguments):
    group = typer.main.get_command(app)
    with suppress(typer.Exit):  # as --help and --version end
        group.make_context("premia", list(arguments))
        name, *rest = arguments
        group.commands[name].make_context(name, rest)


def test_commands_are_found_in_any_line_and_a_wrong_one_is_refused():
    page = "```sh\ncd premia\nA=1 .venv/bin/premia status --chek || mail 'a | b'  # why\n```\n"
    assert list(premia_calls(page)) == [["status", "--chek"]]
    with pytest.raises(Exception, match="No such option"):
        parse(["status", "--chek"])


SCREEN = "Rows\n 10,000 policies\n\nLevel 288.7973, up 19.3%\nat 2026-10-15 09:00:07 UTC\n"
BY_HAND = "<!-- by hand -->\n```text\n{}\n```"


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        ("10,000 policies Level\n288.7974,\n…\nat 2030-01-01 12:30:00 UTC\n", True),
        ("Level 288.7983, up 19.3%\n", False),
        ("Level 288.7973, up 19.4%\n", False),
        ("0,000 policies\n", False),
        ("Rows\nLevel\n", False),
        ("Level\n…\nRows\n", False),
    ],
)
def test_an_excerpt_has_the_outputs_own_words_in_order(shown, expected):
    assert is_excerpt(shown, SCREEN) is expected


def test_a_hash_may_differ_and_long_decimals_may_not():
    assert is_excerpt("Head: ab2898adb14aa8d8", "Head: ca2e6508616e89d3")
    assert not is_excerpt("893.31023286385001", "893.91023286385001")


def test_rewriting_keeps_what_a_page_leaves_out():
    assert refreshed("Rows\n…\nLevel 281.5002, down 2%\n…\n", SCREEN) == (
        "Rows\n…\nLevel 288.7973, up 19.3%\n…\n"
    )
    assert refreshed("?\n", SCREEN) == SCREEN


@pytest.mark.parametrize(
    ("text", "faults"),
    [
        ("It is **288.80**, or **19%** more. **Step 7** follows.", 0),
        ("It is **288.70**, or **19.3** more, or **−19.3%**.", 3),
        (BY_HAND.format("a = 288.7973 × 10,000 = 2,887,973\nb = a / 10,000 = 288.8"), 0),
        (BY_HAND.format("a = 288.7973 / 10,000 = 0.0288\nb = 288.8"), 1),
        (BY_HAND.format("a = 577.6 / 2 = 288.8"), 1),
        (BY_HAND.format("a = 288.7973 + 10,000 = 10,288.8"), 1),
    ],
)
def test_figures_in_prose_and_sums_by_hand_must_follow_from_the_output(text, faults):
    assert len(unfounded_figures(text, SCREEN)) == faults
