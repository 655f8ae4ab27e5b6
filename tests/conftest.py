import gc
import json
import os
from dataclasses import dataclass

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")

import pytest
from typer.testing import CliRunner

from premia.cli.main import app
from premia.flows.runtime.local_server import temporary_server
from premia.flows.runtime.startup import connected_to


def pytest_addoption(parser):
    parser.addoption(
        "--rewrite-docs", action="store_true", help="Put real output into the manual's examples."
    )


def pytest_collection_finish():
    gc.freeze()  # or every full collection would search all the modules that the tests import


@pytest.fixture(scope="session")
def prefect_server():
    """One real server for all tests; subprocesses find it by PREFECT_API_URL."""
    with temporary_server() as server:
        server.wait_until_up()
        with connected_to(server, logs=False):
            yield server


@dataclass
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture(scope="session")
def premia(prefect_server):
    """Runs the command in this process, and checks its exit status unless `expect` is None."""

    def run(*arguments, expect=0):
        result = CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)
        ran = Ran(result.exit_code, result.stdout, result.stderr)
        assert "premia itself failed" not in ran.err, ran.err
        assert expect is None or ran.status == expect, ran.out + ran.err
        return ran

    return run


@pytest.fixture
def desk(premia, tmp_path):
    from books import Desk

    return Desk(tmp_path, premia)


@pytest.fixture
def webhook():
    from mock_receiver import MockReceiver

    with MockReceiver() as receiver:
        yield receiver
