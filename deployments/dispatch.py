"""Starts the runs that are due, one at a time and each in a process of its own.

Prefect's own runner would start every watch that fell due during a long re-pricing, print its
log, and forget a re-pricing that was cut short.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.responses import SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed, Pending

from ..core.errors import PremiaError
from ..core.progress import LOG
from ..flows.runtime.child_process import start_child
from ..flows.runtime.failures import failure_alert, raise_once
from ..sql.storage.workspace import Workspace
from ..tasks.files.config import Config

_POLL_SECONDS = 2.0
_TICK_SECONDS = 0.1
_UNFINISHED = ["PENDING", "RUNNING", "CANCELLING"]


@dataclass
class Dispatcher:
    workspace: Workspace
    config: Config
    jobs: dict[UUID, str]
    stopping: Callable[[], bool]
    client: SyncPrefectClient = field(default_factory=lambda: get_client(sync_client=True))
    last_logged: dict[str, str] = field(default_factory=dict)

    def run(self) -> None:
        while not self.stopping():
            try:
                self._round()
                self._log("server", "")
            except (httpx.HTTPError, ObjectNotFound) as fault:
                self._log("server", f"Prefect failed ({type(fault).__name__}). Trying again.")
            self._pause(self.stopping)

    def _round(self) -> None:
        for run in self._unfinished():  # left by a stop, a power cut or a silent server
            self._stop_and_reschedule(run)
        for deployment, job in self.jobs.items():
            if not self.stopping() and (run := self._next_due(deployment, job)):
                self._execute(run, job)

    def _unfinished(self) -> list[FlowRun]:
        wanted = {
            "deployment_id": {"any_": list(self.jobs)},
            "state": {"type": {"any_": _UNFINISHED}},
        }
        return self.client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))

    def _stop_and_reschedule(self, run: FlowRun) -> None:
        """The next re-pricing may be three months away."""
        self._end(run, Cancelled(name="Stopped", message="premia serve stopped during this run."))
        cancelled = run.state and run.state.is_cancelling()
        if run.deployment_id and self.jobs[run.deployment_id] != "watch" and not cancelled:
            self.client.create_flow_run_from_deployment(
                run.deployment_id, parameters=run.parameters
            )

    def _next_due(self, deployment: UUID, job: str) -> FlowRun | None:
        """One scheduled run does the work of all that are due. Those started by hand all run."""
        due = self.client.get_scheduled_flow_runs_for_deployments([deployment], datetime.now(UTC))
        too_early = job in ("monitor", "audit") and not self.workspace.exists()
        scheduled = [run for run in due if run.auto_scheduled]
        needless = scheduled if too_early else scheduled[:-1]
        for run in needless:
            if self.stopping():
                return None
            self.client.delete_flow_run(run.id)
        wanted = [run for run in due if run not in needless]
        return self.client.read_flow_run(wanted[0].id) if wanted else None

    def _execute(self, run: FlowRun, job: str) -> None:
        if self.client.set_flow_run_state(run.id, Pending()).status != SetStateStatus.ACCEPT:
            return
        exit_status = self._run_process(run)
        state = self._state(run)
        if self.stopping() and not (state.is_completed() or state.is_failed()):
            self._stop_and_reschedule(run)
            self._log(job, "" if job == "watch" else "Cut short. It runs again at the next start.")
            return
        if state.is_cancelling():
            state = self._end(run, Cancelled(message="Cancelled in Prefect."))
        elif state.is_crashed() or not state.is_final():
            state = self._crash(run, job, exit_status)
        failure = f"{state.name}: " if state.is_failed() or state.is_crashed() else ""
        self._log(job, failure + (state.message or ""))

    def _run_process(self, run: FlowRun) -> int:
        log = self.workspace.folder / "prefect" / "last-run.log"
        with start_child(f"{__package__}.run_process", str(run.id), log=log) as process:
            while not self._pause(lambda: self.stopping() or process.poll() is not None):
                if self._is_cancelled(run):
                    break
        return process.returncode

    def _is_cancelled(self, run: FlowRun) -> bool:
        try:
            state = self._state(run)
        except httpx.HTTPError:  # the run may well outlast the fault
            return False
        return state.is_cancelling() or state.is_cancelled()

    def _crash(self, run: FlowRun, job: str, exit_status: int) -> State[Any]:
        """A run that is killed, as for want of memory, cannot raise its own alert."""
        fault = PremiaError(f"Its process ended with status {exit_status}. Check the memory.")
        alert = failure_alert(f"The {job} job", fault, self.config)
        raise_once(self.workspace, self.config, alert, frequent=job == "watch")
        return self._end(run, Crashed(message=str(fault)))

    def _state(self, run: FlowRun) -> State[Any]:
        return self.client.read_flow_run(run.id).state or Pending()

    def _end(self, run: FlowRun, state: State[Any]) -> State[Any]:
        self.client.set_flow_run_state(run.id, state, force=True)
        return state

    def _pause(self, until: Callable[[], bool]) -> bool:
        deadline = time.monotonic() + _POLL_SECONDS
        while not until() and time.monotonic() < deadline:
            time.sleep(_TICK_SECONDS)
        return until()

    def _log(self, job: str, news: str) -> None:
        """A refused file is refused at every watch, and last_logged once."""
        repeated = job in ("watch", "server") and news == self.last_logged.get(job)
        self.last_logged[job] = news
        if news and not repeated:
            LOG.warning(
                "%s  %-8s %s", f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S}", job, news
            )
