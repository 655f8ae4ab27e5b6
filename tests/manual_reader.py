"""Does what a page of the manual tells its reader to do, in the current folder."""

import os
import shlex
import subprocess
import sys
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import toml

from premia.tasks.config import load_config

from manual_pages import Block, Command, Output, blocks, commands

_SHOWN_FOLDER = "/srv/motor"


def follow(text: str, premia: Callable) -> list[Output]:
    """Raises if a command ends with another status than the page says."""
    outputs, query = [], None
    for block in blocks(text):
        if query and block.language == "text" and block.is_adjacent:
            outputs[-1] = Output(query.body, block.body, block.start, outputs[-1].real)
        query = None
        if block.mark.startswith("file: "):
            Path(block.mark.removeprefix("file: ")).write_text(block.body, encoding="utf-8")
        elif block.language == "toml":
            _change_settings(block)
        elif block.mark == "example":
            continue
        elif block.language == "console":
            outputs += [_run(command, premia) for command in commands(block)]
        elif block.language == "sql":
            query = block
            outputs.append(Output(block.body, "", block.start, _result(block.body)))
    return outputs


def premia_calls(text: str) -> Iterator[list[str]]:
    """The arguments of each `premia` command in a page, whether or not it can run in a test."""
    for block in blocks(text):
        lines = {
            "console": [command.line for command in commands(block)],
            "sh": block.body.replace("\\\n", " ").splitlines(),
        }
        for line in lines.get(block.language, ()):
            for words in _simple_commands(line):
                names = [word.replace("\\", "/").rpartition("/")[2] for word in words]
                if "premia" in names and all(
                    "=" in word for word in words[: names.index("premia")]
                ):
                    yield words[names.index("premia") + 1 :]


def _simple_commands(line: str) -> list[list[str]]:
    """A line's words, split at pipes, redirections and the like."""
    lexer = shlex.shlex(line, posix=True, punctuation_chars=True)
    lexer.whitespace_split = True
    parts = [[]]
    for word in lexer:
        if word and set(word) <= set(lexer.punctuation_chars):
            parts.append([])
        else:
            parts[-1].append(word)
    return parts


def _run(command: Command, premia: Callable) -> Output:
    (program, *arguments), *others = _simple_commands(command.line)
    if program == "cd" and not others:
        os.chdir(*arguments)
        status, real = 0, ""
    elif program == "premia" and not others:
        expanded = _shell(f"printf '%s\\0' {command.line}").stdout.split("\0")[1:-1]
        ran = premia(*expanded, expect=None)
        status, real = ran.status, ran.err + ran.out
    else:
        ended = _shell(command.line)
        status, real = ended.returncode, ended.stderr + ended.stdout
    assert status == command.exit_status, f"$ {command.line}\n{real}"
    real = real.replace(str(Path.cwd()), _SHOWN_FOLDER)
    return Output(command.line, command.shown, command.start, real)


def _shell(line: str) -> subprocess.CompletedProcess:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path}
    return subprocess.run(line, shell=True, capture_output=True, text=True, env=environment)


def _change_settings(block: Block) -> None:
    if block.mark == "example":
        with TemporaryDirectory() as folder:
            (file := Path(folder, "premia.toml")).write_text(block.body, encoding="utf-8")
            load_config(file)
        return
    file = Path(block.mark.removeprefix("settings: ") or "premia.toml")
    settings = _merged(tomllib.loads(file.read_text(encoding="utf-8")), tomllib.loads(block.body))
    file.write_text(toml.dumps(settings), encoding="utf-8")
    load_config(file)


def _merged(old: object, new: object) -> object:
    if isinstance(old, dict) and isinstance(new, dict):
        return old | {name: _merged(old.get(name), value) for name, value in new.items()}
    return new


def _result(query: str) -> str:
    with duckdb.connect("premia-workspace/warehouse.duckdb", read_only=True) as warehouse:
        return str(warehouse.sql(query))
