import os
import subprocess
import time

import psutil
import pytest

from loopback import api_client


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
