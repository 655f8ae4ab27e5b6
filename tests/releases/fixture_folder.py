"""Runs the installed premia so that what it stores says nothing of the machine or the person."""

import io
import json
import os
import tarfile
import time
import tomllib
from contextlib import chdir, contextmanager
from importlib.metadata import version
from pathlib import Path
from shutil import rmtree
from unittest.mock import patch

from released import in_workspace
from typer.testing import CliRunner

from premia.cli.main import app
from premia.flows.runtime.startup import await_server, silence_prefect, temporary_prefect

PLACE, HOST = Path("/tmp/premia-fixture"), "pricing"
ROLES = ("actuary", "reviewer")
KEPT = ("premia.toml", "inbox", "workspace/warehouse.duckdb", "workspace/published")


class Folder:
    path = PLACE

    def __call__(self, *arguments, expect=0, role="actuary"):
        with (
            patch("premia.sql.ledger.events.login", lambda: role),
            patch("socket.gethostname", lambda: HOST),
            patch.dict(os.environ, LOGNAME=role),
        ):
            call = in_workspace(*arguments)
            ran = CliRunner().invoke(app, call, catch_exceptions=False)
        assert ran.exit_code == expect, f"{call} ended with {ran.exit_code}: {ran.stdout[:4000]}"
        return json.loads(ran.stdout)

    def approve(self, number, *options):
        return self("approve", number, "--reason", "reviewed", *options, role="reviewer")

    def write(self, name, *lines):
        (self.path / name).write_text("\n".join(lines) + "\n")
        os.utime(self.path / name, (time.time() - 60,) * 2)  # or premia waits for it to settle

    def pack(self, target):
        def anonymous(member):
            return member.replace(uid=0, gid=0, uname="", gname="", mtime=10**9, deep=False)

        packed = io.BytesIO()
        with tarfile.open(fileobj=packed, mode="w:xz") as archive:
            for name in KEPT:
                archive.add(self.path / name, name, filter=anonymous)
        with target.open("xb") as file:
            file.write(packed.getvalue())


@contextmanager
def empty_folder():
    PLACE.mkdir()
    try:
        (PLACE / "inbox").mkdir()
        with chdir(PLACE):
            yield Folder()
    finally:
        rmtree(PLACE)


@contextmanager
def this_release():
    """Its number, which every version stores, while one Prefect server serves all commands."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    if (installed := version("premia")) != project["version"] or "dev" in installed:
        raise SystemExit(
            f"premia {installed} is installed. Give pyproject.toml the release's number, and "
            "install it again."
        )
    silence_prefect()
    with temporary_prefect():
        await_server(lambda: None)
        yield installed
