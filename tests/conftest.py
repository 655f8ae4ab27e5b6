import gc
import json
import os
import subprocess
import time
from dataclasses import dataclass

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")

import psutil
import pytest
from typer.testing import CliRunner

from premia.cli.main import app
from premia.flows.runtime.local_server import temporary_server
from premia.flows.runtime.startup import connected_to

from loopback import api_client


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


@pytest.fixture(scope="session")
def until():
    """Waits for a condition. The limit only keeps a broken test from hanging."""

    def wait(condition):
        deadline = time.monotonic() + 300
        while not (found := condition()):
            assert time.monotonic() < deadline, "it never happened"
            time.sleep(0.1)
        return found

    return wait


@pytest.fixture
def start(tmp_path):
    """Starts a process that knows no Prefect server, and ends it after the test."""
    started = []
    unaware = {name: value for name, value in os.environ.items() if name[:7] != "PREFECT"}

    def run(*command, **environment):
        log = tmp_path / f"process-{len(started)}.log"
        with log.open("wb") as output:
            process = psutil.Popen(
                [str(word) for word in command],
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=tmp_path,
                env=unaware | {"TMPDIR": str(tmp_path)} | environment,
            )
        started.append(process)
        process.said = log.read_text
        return process

    yield run
    for process in started:
        if process.poll() is None:
            process.kill()
            process.wait()


class Api:
    def __init__(self, url, password):
        self.client = api_client(url, password)

    def post(self, path, **body):
        return self.client.post(path, json=body).raise_for_status().json()

    def runs(self, workspace):
        every = self.post("flow_runs/filter", sort="START_TIME_DESC")
        own = [run for run in every if run["parameters"].get("workspace") == str(workspace.folder)]
        return [run for run in reversed(own) if run["start_time"]]

    def of_run(self, run, kind):
        return self.post(f"{kind}/filter", flow_runs={"id": {"any_": [run["id"]]}})

    def logs(self, run):
        return self.post("logs/filter", logs={"flow_run_id": {"any_": [run["id"]]}})

    def events(self, run):
        related = {"id": [f"prefect.flow-run.{run['id']}"]}
        found = self.post(
            "events/filter", filter={"event": {"prefix": ["premia."]}, "related": related}
        )
        return {event["event"]: event["payload"] for event in found["events"]}


@pytest.fixture(scope="session")
def api_at():
    return Api
