"""Runs each deployment of deployments/prefect.yaml once, on a process work pool on loopback.

    python benchmarks/work_pool.py

The commands are those of docs/operating.md. It exits with 1 unless all four runs complete.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx

from premia.flows.runtime.local_server import LocalServer, local_server

from loopback import api_client

DEPLOYMENTS = Path(__file__).resolve().parents[1] / "deployments"
JOBS = [
    "premia-ingest/watch",
    "premia-reprice/reprice",
    "premia-monitor/monitor",
    "premia-audit/audit",
]
PATIENCE_SECONDS = 600


def call(command: str) -> None:
    done = subprocess.run(command.split(), capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command}\n{done.stdout}{done.stderr}")


def prepare(folder: Path) -> None:
    os.chdir(folder)
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["PREMIA_WORKSPACE"] = str(folder / "workspace")
    os.environ["PREMIA_CONFIG"] = str(folder / "book" / "premia.toml")
    call("premia simulate book --policies 2000 --quarters 8")
    for file in Path("book/inbox").iterdir():
        os.utime(file, (time.time() - 60,) * 2)  # or the watch would leave it to settle
    shutil.copy(DEPLOYMENTS / "premia.toml", "book")
    shutil.copy(DEPLOYMENTS / "prefect.yaml", ".")


def run_once(api: httpx.Client, job: str) -> dict:
    deployment = api.get(f"/deployments/name/{job}").raise_for_status().json()
    run = api.post(f"/deployments/{deployment['id']}/create_flow_run", json=_now()).json()
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not run["end_time"] and run["state_type"] != "CRASHED" and time.monotonic() < deadline:
        time.sleep(1)
        run = api.get(f"/flow_runs/{run['id']}").json()
    print(f"{job:24} {run['state_name']:10} {run['state']['message']}", flush=True)
    return run


def _now() -> dict:
    return {"state": {"type": "SCHEDULED"}}


def run_jobs(server: LocalServer) -> bool:
    command = ["prefect", "worker", "start", "--pool", "premia", "--limit", "1"]
    with Path("worker.log").open("wb") as log:
        worker = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
    try:
        with api_client(server.url, server.password) as api:
            runs = [run_once(api, job) for job in JOBS]
    finally:
        worker.terminate()
        try:
            worker.wait(timeout=20)
        except subprocess.TimeoutExpired:
            worker.kill()
            worker.wait()
    completed = all(run["state_type"] == "COMPLETED" for run in runs)
    if not completed:
        print(Path("worker.log").read_text())
    return completed


def main() -> int:
    with (
        tempfile.TemporaryDirectory() as name,
        local_server(Path(name) / "prefect", port=0) as server,
    ):
        prepare(Path(name))
        server.wait_until_up()
        call("prefect work-pool create premia --type process")
        call("prefect work-pool set-concurrency-limit premia 1")
        call("prefect --no-prompt deploy --all")
        return 0 if run_jobs(server) else 1


if __name__ == "__main__":
    sys.exit(main())
