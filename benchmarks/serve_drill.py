"""Runs `premia serve` through eight quarters, and breaks something in each.

    python benchmarks/serve_drill.py [--mount]

Each fault must be told exactly once, stop the heartbeat and fail `status --check`. When its cause
is taken away, the work must resume with no command given, and end with the premiums of a book
that was priced undisturbed. The drill stands in for the clock: it tells Prefect when a job is due.
With --mount, which needs root, the workspace lies on a small disk that is really filled.
"""

import json
import os
import resource
import select
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import psutil
import pyarrow.parquet as pq
from filelock import FileLock

from premia.core.model.simulation import simulate_book
from premia.core.periods import Period
from premia.flows.runtime.local_server import local_server
from premia.sql.storage import clock
from premia.sql.storage.workspace import Workspace
from premia.tasks.examples.book_files import write_quarter
from premia.tasks.operate import status as health

from loopback import api_client
from mock_receiver import MockReceiver

COMMAND = str(Path(sys.executable).with_name("premia"))
HISTORY, QUARTERS = 8, 8
BOOK = simulate_book(policies=1500, quarters=HISTORY + QUARTERS, first=Period.parse("2021Q1"))
SETTINGS = """
[exposures]
files = ["inbox/exposures_*"]
[claims]
files = ["inbox/claims_*"]
[model]
replicates = 19
[gates]  # wide, since so small a book moves much by chance
max_rate_change = 10
max_dislocation = 1
max_trend = 10
min_completeness = 0.2
require_approval = {approval}
[monitor]
{receivers}
grace_days = {grace_days}
false_alarm_rate = 1e-9
[schedule]
watch = "0 0 29 2 *"
reprice = ""
monitor = ""
audit = ""
settle_seconds = 0
patience_seconds = 0
timeout_seconds = {timeout}
"""


def until(condition: Callable[[], Any], seconds: float = 600) -> Any:
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.5)
    return found


def published_premia(workspace: Path) -> dict[str, float]:
    """As billing reads them."""
    pointer = json.loads((workspace / "published" / "current.json").read_text())
    table = pq.read_table(workspace / "published" / pointer["premia"]).to_pydict()
    return dict(zip(table["policy_id"], table["premium"], strict=True))


@contextmanager
def small_disk(folder: Path) -> Generator[Path]:
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", folder], check=True)


class _Relay(socketserver.BaseRequestHandler):
    server: "Proxy"

    def handle(self) -> None:
        with suppress(OSError), socket.create_connection(self.server.target) as prefect:
            ends = {self.request: prefect, prefect: self.request}
            while not self.server.is_down:
                for end in select.select(list(ends), [], [], 0.2)[0]:
                    if not (data := end.recv(1 << 16)):
                        return
                    if self.server.refuses and self.server.refuses(data):
                        self.server.refusals += 1
                        end.sendall(b"HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n")
                        end.sendall(b"Connection: close\r\n\r\n")
                        return
                    ends[end].sendall(data)


class Proxy(socketserver.ThreadingTCPServer):
    """Stands before a real Prefect server. It can go down, or answer some requests with 503."""

    daemon_threads = True

    def __init__(self, port: int) -> None:
        super().__init__(("127.0.0.1", 0), _Relay)
        self.target, self.url = (
            ("127.0.0.1", port),
            f"http://127.0.0.1:{self.server_address[1]}/api",
        )
        self.is_down, self.refusals = False, 0
        self.refuses: Callable[[bytes], bool] | None = None
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.is_down = True
        self.shutdown()
        self.server_close()


class Drill:
    """Each method in FAULTS injects faults, checks their alerts, and takes their causes away."""

    def __init__(self, folder: Path, disk: Path, proxy: Proxy, receiver: MockReceiver) -> None:
        self.folder, self.disk, self.proxy, self.receiver = folder, disk, proxy, receiver
        self.workspace, self.config = Workspace(disk / "workspace"), folder / "premia.toml"
        self.inbox, self.log = folder / "inbox", folder / "serve.log"
        self.api = api_client(
            f"http://127.0.0.1:{proxy.target[1]}", os.environ["PREFECT_API_AUTH_STRING"]
        )
        self.periods, self.told = list(BOOK.periods), 0
        self.configure()
        self.start()

    @classmethod
    @contextmanager
    def serving(cls, folder: Path, *, own_disk: bool = False) -> Generator["Drill"]:
        """With the first version, of the history, in force."""
        with ExitStack() as stack:
            server = stack.enter_context(local_server(folder / "prefect", port=0))
            server.wait_until_up()
            disk = stack.enter_context(small_disk(folder / "disk")) if own_disk else folder
            proxy = stack.enter_context(Proxy(server.port))
            drill = cls(folder, disk, proxy, stack.enter_context(MockReceiver()))
            stack.callback(drill.stop)
            drill.deliver(HISTORY)
            drill.run("reprice", "Completed")
            yield drill

    def configure(self, timeout: int = 3600, approval: bool = False) -> None:
        # Only the quarters before the newest delivered are past their time.
        newest = self.periods[0].shifted(-1) if self.periods else BOOK.periods[-1]
        text = SETTINGS.format(
            approval=str(approval).lower(),
            receivers=self.receiver.all_settings,
            grace_days=(clock.today() - newest.last_day).days,
            timeout=timeout,
        )
        self.write_settings(text)

    def write_settings(self, text: str) -> None:
        (draft := self.config.with_suffix(".part")).write_text(text)
        draft.replace(self.config)

    def start(self) -> None:
        environment = os.environ | {"PREFECT_API_URL": self.proxy.url, "PREMIA_WAIT_SECONDS": "2"}
        with self.log.open("wb") as log:
            self.serve = psutil.Popen(
                self._command("serve"), stdout=log, stderr=subprocess.STDOUT, env=environment
            )
        until(lambda: "Serving" in self.log.read_text() or self.serve.poll() is not None)
        assert self.serve.poll() is None, self.log.read_text()
        deployments = self._post("deployments/filter")
        self.deployments = {row["name"].partition("-")[0]: row["id"] for row in deployments}

    def stop(self) -> None:
        if self.serve.poll() is None:
            self.serve.terminate()
            self.serve.wait(120)

    def deliver(self, quarters: int = 1) -> list[Path]:
        due, self.periods = self.periods[:quarters], self.periods[quarters:]
        self.configure()
        return [path for period in due for path in write_quarter(BOOK, period, self.inbox, "csv")]

    def run(self, job: str, ending: str) -> None:
        self.expect(self.make_due(job), ending)

    def make_due(self, job: str) -> str:
        return self._post(f"deployments/{self.deployments[job]}/create_flow_run")["id"]

    def expect(self, run: str, ending: str) -> None:
        def ended() -> dict[str, Any] | None:
            state = self._ask("GET", f"flow_runs/{run}")["state"]
            return None if state["type"] in ("SCHEDULED", "PENDING", "RUNNING") else state

        until(ended)
        with suppress(AssertionError):  # `serve` names the end of a process that it lost
            until(lambda: until(ended)["name"] == ending, 20)
        assert until(ended)["name"] == ending, ended()

    def was_told(self, *phrases: str, checks: Iterable[str] | None = None) -> None:
        """The webhook has had one new alert for each phrase, and no other."""
        until(lambda: len(self.receiver.alerts) >= self.told + len(phrases), 120)
        new, self.told = self.receiver.alerts[self.told :], len(self.receiver.alerts)
        assert len(new) == len(phrases), new
        assert all(phrase in alert for phrase, alert in zip(phrases, new, strict=True)), new
        if checks is not None:
            assert self.checks() == set(checks), self.checks()

    def checks(self) -> set[str]:
        """What `premia status --check` names."""
        found = health.status(self.workspace, self.config, check=True)
        return {problem["check"] for problem in found["problems"]}

    def resumes(self, watch: str = "Unchanged", reprice: str = "Completed") -> None:
        """The next watch starts the re-pricing that is owed."""
        before = self._runs("reprice")
        self.run("watch", watch)
        [rerun] = self._runs("reprice") - before
        self.expect(rerun, reprice)

    def is_well(self) -> None:
        until(lambda: not self.checks(), 20)
        beats = self.receiver.beats
        self.run("watch", "Unchanged")
        assert self.receiver.beats == beats + 1
        self.was_told()

    @contextmanager
    def no_heartbeat(self) -> Generator[None]:
        beats = self.receiver.beats
        yield
        assert self.receiver.beats == beats

    def refused_file(self) -> None:
        cover, claims = sorted(self.deliver(), reverse=True)
        whole = claims.read_text()
        claims.write_text(whole.replace("accident_date", "zzz").replace("-", "?"))
        with self.no_heartbeat():
            self.run("watch", "Refused")
            self.run("reprice", "Refused")
        self.was_told(f"Refused: {claims.name}", checks=["refused"])
        assert self._value("SELECT max(file) FROM deliveries") == cover.name
        claims.write_text(whole)
        self.resumes(watch="Completed")

    def missing_claims(self) -> None:
        """It takes two quarters for one to be missing, and the gates then hold the version."""
        late = min(self.deliver(2))
        aside = late.rename(self.folder / late.name)
        self.run("reprice", "Held")
        self.run("monitor", "Alert")
        self.was_told("is held", "Ask for its claims", checks=["held_version", "missing_period"])
        aside.rename(late)
        self.run("watch", "Completed")
        self.run("monitor", "Completed")
        self.resumes()

    def typo_then_no_inbox(self) -> None:
        self.deliver()
        with self.no_heartbeat():
            self.write_settings(self.config.read_text().replace("webhook", "webhok"))
            self.was_told('Did you mean "webhook"?', checks=["bad_settings"])
            reprice = self.make_due("reprice")
            aside = self.inbox.rename(self.folder / "unmounted")
            self.configure()
            self.expect(reprice, "Failed")
            self.run("watch", "Failed")
        self.was_told(f"The folder {self.inbox} is gone", checks=["missing_inbox"])
        aside.rename(self.inbox)
        self.resumes(watch="Completed")

    def locked_warehouse(self) -> None:
        self.deliver()
        with self.no_heartbeat(), duckdb.connect(self.workspace.warehouse_file, read_only=True):
            self.run("reprice", "Failed")
            self.run("watch", "Failed")
        self.was_told(f"(process {os.getpid()}). Close it there", checks=["busy"])
        self.resumes(watch="Completed")

    def full_disk_then_no_prefect(self) -> None:
        self.deliver()
        with self.no_heartbeat():
            with self._full_disk():
                self.was_told("is full or cannot be written", checks=["disk_full"])
                reprice = self.make_due("reprice")
                self.proxy.is_down = True
            self.was_told("No Prefect server answers", checks=["prefect_down"])
            time.sleep(5)  # two more rounds
        self.proxy.is_down = False
        self.expect(reprice, "Completed")

    def hung_run_then_503(self) -> None:
        self.deliver()
        self.configure(timeout=5)
        time.sleep(3)  # for `serve` to read it
        reprice = self.make_due("reprice")
        self._process_of(reprice).suspend()
        self.configure()
        self.expect(reprice, "TimedOut")
        self.was_told("The reprice job hung. It was stopped after 5 seconds", checks=["hung_run"])
        self.proxy.refuses = lambda request: b'"premia-parameters"' in request
        self.resumes(watch="Completed")
        self.proxy.refuses = None
        assert self.proxy.refusals

    def killed_run_then_killed_serve(self) -> None:
        self.deliver()
        self.configure(approval=True)
        version = self._value("SELECT max(version) + 1 FROM versions")
        reprice = self.make_due("reprice")
        process = self._process_of(reprice)
        with FileLock(self.workspace.problems / ".lock"):  # it waits here, before any alert
            until(lambda: self._value("SELECT max(version) FROM versions") == version)
            process.kill()
        self.expect(reprice, "Crashed")
        self.was_told(f"Version {version} was written before this, and is held")
        self.resumes(reprice="Unchanged")
        self.was_told(f"Version {version} is held", checks=["held_version"])
        self.call("approve", str(version), "--reason", "as expected")

        self.serve.kill()
        self.serve.wait()
        [problem] = self.call("status", "--check", expect=1)["problems"]
        assert problem["check"] == "serve_down"
        self.start()
        self.was_told("`premia serve` was down")

    def call(self, *arguments: str, expect: int = 0) -> dict[str, Any]:
        ran = subprocess.run([*self._command(*arguments), "--json"], capture_output=True, text=True)
        assert ran.returncode == expect, ran.stdout + ran.stderr
        return json.loads(ran.stdout)

    def undisturbed(self) -> dict[str, float]:
        """The premiums of the same files, from one run by hand in another workspace."""
        settings, workspace = self.folder / "undisturbed.toml", self.folder / "undisturbed"
        settings.write_text(
            SETTINGS.format(approval="false", receivers="", grace_days=0, timeout=1)
        )
        command = [COMMAND, "run", "--workspace", workspace, "--config", settings]
        subprocess.run(command, check=True, capture_output=True)
        return published_premia(workspace)

    @contextmanager
    def _full_disk(self) -> Generator[None]:
        """Where no disk could be mounted, no file of `serve` or its runs may grow past 100 kB."""
        if self.disk == self.folder:
            before = self.serve.rlimit(resource.RLIMIT_FSIZE)
            self.serve.rlimit(resource.RLIMIT_FSIZE, (100_000, before[1]))
            yield
            self.serve.rlimit(resource.RLIMIT_FSIZE, before)
            return
        with suppress(OSError), (self.disk / "ballast").open("wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(1 << 20))
        yield
        (self.disk / "ballast").unlink()

    def _process_of(self, run: str) -> psutil.Process:
        def find() -> psutil.Process | None:
            with suppress(psutil.Error):
                return next((each for each in self.serve.children() if run in each.cmdline()), None)
            return None

        return until(find)

    def _command(self, *arguments: str) -> list[str]:
        place = ["--workspace", str(self.workspace.folder), "--config", str(self.config)]
        return [COMMAND, *arguments, *place]

    def _post(self, path: str, **body: Any) -> Any:
        return self._ask("POST", path, json=body)

    def _ask(self, method: str, path: str, **options: Any) -> Any:
        """Prefect answers 503 while its SQLite file is busy."""
        while (response := self.api.request(method, path, **options)).status_code == 503:
            time.sleep(1)
        return response.raise_for_status().json()

    def _runs(self, job: str) -> set[str]:
        runs = self._post("flow_runs/filter", deployments={"id": {"any_": [self.deployments[job]]}})
        return {run["id"] for run in runs}

    def _value(self, query: str) -> Any:
        with self.workspace.read() as warehouse:
            return warehouse.connection.execute(query).fetchall()[0][0]


FAULTS = (
    Drill.refused_file,
    Drill.missing_claims,
    Drill.typo_then_no_inbox,
    Drill.locked_warehouse,
    Drill.full_disk_then_no_prefect,
    Drill.hung_run_then_503,
    Drill.killed_run_then_killed_serve,
)


def main() -> None:
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with (
        tempfile.TemporaryDirectory() as folder,
        Drill.serving(Path(folder), own_disk="--mount" in sys.argv[1:]) as drill,
    ):
        for fault in FAULTS:
            told = drill.told
            try:
                fault(drill)
                drill.is_well()
            except AssertionError:
                print(drill.log.read_text())
                raise
            status = health.status(drill.workspace, drill.config, check=True)
            priced = Period.containing(status["version"]["valuation_date"])
            assert priced == BOOK.periods[-len(drill.periods) - 1]
            print(f"{priced}  {fault.__name__}: version {status['in_force']} is in force")
            print(*(f"    {alert}" for alert in drill.receiver.alerts[told:]), sep="\n", flush=True)
        assert not drill.periods
        assert drill.call("status", "--check")["ok"] and drill.call("verify")["ok"]
        premiums = published_premia(drill.workspace.folder)
        assert premiums == drill.undisturbed()
        news = [line for line in drill.receiver.news if "in force" in line]
        assert len(news) == len(set(news)) == len(FAULTS) + 1, news
    print(f"{drill.told} alerts, each sent once, and {len(news)} versions announced once each.")
    print(f"All {len(premiums):,} premiums equal those of an undisturbed run.")


if __name__ == "__main__":
    main()
