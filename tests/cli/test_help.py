"""Help is for people who do not read Python."""

import re

import pytest
import typer
from typer.testing import CliRunner

from premia.cli.main import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_shows_no_python_types(command):
    shown = CliRunner().invoke(app, [*command.split(), "--help"])
    assert shown.exit_code == 0 and "--help" in shown.stdout
    assert re.findall(r"<(?:bool|int|float|str|list|[Pp]ath)\b.*?>|\[\[", shown.stdout) == []


def test_every_option_and_argument_is_described():
    bare = [(name, p.name) for name, own in COMMANDS.items() for p in own.params if not p.help]
    assert bare == []
