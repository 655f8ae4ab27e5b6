"""Deploys the jobs, and starts the runs that are due, one at a time and each in its own process.

Prefect's own runner would start every watch that fell due during a long re-pricing, print its
log, and forget a re-pricing that was cut short.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client, settings
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, State
from prefect.client.schemas.responses import SetStateStatus
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.states import Cancelled, Completed, Crashed, Failed, Pending
from prefect.types.entrypoint import EntrypointType

from .. import flows
from ..core.errors import PremiaError
from ..core.progress import LOG
from ..core.section import zone_of
from ..flows.runtime.after_run import Run, is_paused, start_reruns
from ..flows.runtime.child_process import child_process
from ..flows.runtime.failures import HungError, version_stands
from ..sql.storage import clock, problems
from ..sql.storage.workspace import Workspace
from .fault_reporter import FaultReporter

# By their names under [schedule], in the order in which runs that are due together start.
JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "watch": ("ingest", {"settled_only": True}),
    "reprice": ("reprice", {}),
    "monitor": ("monitor", {}),
    "audit": ("audit", {}),
}

_POLL_SECONDS = 2.0
_TICK_SECONDS = 0.1
_ONE_RETRY: dict[Any, int] = {settings.PREFECT_CLIENT_MAX_RETRIES: 1}
_UNFINISHED = ["PENDING", "RUNNING", "CANCELLING"]


@dataclass
class Dispatcher:
    reporter: FaultReporter
    stopping: Callable[[], bool]
    suffix: str = ""  # of the deployments' names
    jobs: dict[UUID, str] = field(default_factory=dict)  # each deployment's job
    client: SyncPrefectClient = field(default_factory=lambda: get_client(sync_client=True))
    last_logged: dict[str, str] = field(default_factory=dict)

    @property
    def workspace(self) -> Workspace:
        return self.reporter.workspace

    def run(self) -> None:
        self.keep_deployed()
        self._log_schedules()
        LOG.warning("Serving. Ctrl-C stops.")
        with settings.temporary_settings(_ONE_RETRY):  # the next round is the next try
            while not self.stopping():
                self.round()
                self._pause(self.stopping)

    def round(self) -> None:
        """While something would make any job fail, the runs that are due wait for it to end."""
        if not (problem := self.reporter.obstacle()):
            try:
                self._start_due_runs()
            except ObjectNotFound:  # somebody deleted a run meanwhile
                return
            except (httpx.HTTPError, OSError, RuntimeError) as fault:
                problem = self.reporter.problem_of(fault)
        if not self.stopping():
            self.reporter.report(problem)
            self._log("serve", problem.message if problem else "")

    def _start_due_runs(self) -> None:
        self.keep_deployed()
        self.reporter.reveal_receivers()
        for run in self._unfinished():  # left by a stop, a power cut or a silent server
            self._stop_and_reschedule(run)
        if not self.reporter.config.settings.schedule.watch:  # whose task it is otherwise
            start_reruns(self.workspace)
        for deployment, job in self.jobs.items():
            if not self.stopping() and (run := self._next_due(deployment, job)):
                self._execute(run, job)

    def keep_deployed(self) -> None:
        """A server may come back without its database, and would never have a run due."""
        wanted = DeploymentFilter.model_validate({"id": {"any_": list(self.jobs)}})
        known = self.client.read_deployments(deployment_filter=wanted) if self.jobs else []
        if not known or len(known) < len(self.jobs):
            self.jobs = {self._deploy(job): job for job in JOBS}
            with problems.edit(self.workspace) as record:
                for deployment, job in self.jobs.items():
                    record.job(job).deployment = str(deployment)

    def _deploy(self, job: str) -> UUID:
        """Deploying again replaces the schedule, and keeps a pause."""
        function, own = JOBS[job]
        flow, schedule = getattr(flows, function), self.reporter.config.settings.schedule
        cron, file = getattr(schedule, job), self.reporter.settings_file
        zone, before = cron and zone_of(cron, schedule.timezone), None
        with suppress(ObjectNotFound):
            before = self.client.read_deployment_by_name(f"{flow.name}/{job}{self.suffix}")
        active = not before or all(each.active for each in before.schedules)
        deployment = flow.to_deployment(
            name=job + self.suffix,
            schedules=[Cron(cron, timezone=zone, active=active)] if cron else [],
            paused=bool(before and before.paused),
            parameters={
                "workspace": str(self.workspace.folder),
                "config": file and str(file),
                **own,
            },
            tags=["premia"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        return deployment.apply()

    def _log_schedules(self) -> None:
        schedule = self.reporter.config.settings.schedule
        for deployment, job in self.jobs.items():
            cron = getattr(schedule, job)
            when = f"{cron} ({zone_of(cron, schedule.timezone)})" if cron else "only by hand"
            paused = is_paused(self.client.read_deployment(deployment))
            LOG.warning("  %-8s %s%s", job, when, ", but paused in Prefect" if paused else "")

    def _unfinished(self) -> list[FlowRun]:
        wanted = {
            "deployment_id": {"any_": list(self.jobs)},
            "state": {"type": {"any_": _UNFINISHED}},
        }
        return self.client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(wanted))

    def _stop_and_reschedule(self, run: FlowRun) -> None:
        """Ends a run that was cut short, and queues it again: the next may be three months away."""
        self._end(run, Cancelled(name="Stopped", message="premia serve stopped during this run."))
        cancelled = run.state and run.state.is_cancelling()
        if run.deployment_id and self.jobs[run.deployment_id] != "watch" and not cancelled:
            self.client.create_flow_run_from_deployment(
                run.deployment_id, parameters=run.parameters
            )

    def _next_due(self, deployment: UUID, job: str) -> FlowRun | None:
        """One scheduled run does the work of all that are due. Those started by hand all run."""
        due = self.client.get_scheduled_flow_runs_for_deployments([deployment], datetime.now(UTC))
        has_begun = self.workspace.exists() or self.workspace.published.exists()
        too_early = job in ("monitor", "audit") and not has_begun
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
        self.reporter.report(None)  # before the run, whose heartbeat an open problem would stop
        began = clock.now()
        try:
            exit_status = self._run_process(run)
        except (HungError, OSError) as fault:
            name = "TimedOut" if isinstance(fault, HungError) else "Failed"
            message = self._record_failure(run, job, fault, began)
            state = self._end(run, Failed(name=name, message=message))
        else:
            state = self._final_state(run, job, exit_status, began)
        failure = f"{state.name}: " if state.is_failed() or state.is_crashed() else ""
        self._log(job, failure + (state.message or ""))

    def _final_state(self, run: FlowRun, job: str, exit_status: int, began: datetime) -> State[Any]:
        state = self._state(run)
        if state.is_completed() or state.is_failed():
            return state
        if self.stopping():
            self._stop_and_reschedule(run)
            news = "" if job == "watch" else "Cut short. It runs again at the next start."
            return Cancelled(message=news)
        if state.is_cancelling() or state.is_cancelled():
            return self._end(run, Cancelled(message="Cancelled in Prefect."))
        return self._end(run, self._unrecorded_end(run, job, exit_status, began))

    def _run_process(self, run: FlowRun) -> int:
        log = self.workspace.folder / "prefect" / "last-run.log"
        seconds = self.reporter.config.settings.schedule.timeout_seconds
        deadline = time.monotonic() + seconds
        with child_process(f"{__package__}.run_process", str(run.id), log=log) as process:
            while not self._pause(lambda: self.stopping() or process.poll() is not None):
                if time.monotonic() > deadline:
                    raise HungError(
                        f"It was stopped after {seconds:,.0f} seconds, and is tried again. See "
                        "where it stood in Prefect's UI. If it needs longer, raise "
                        "schedule.timeout_seconds."
                    )
                if self._is_cancelled(run):
                    break
        return process.returncode

    def _is_cancelled(self, run: FlowRun) -> bool:
        try:
            state = self._state(run)
        except httpx.HTTPError:  # the run may well outlast the fault
            return False
        return state.is_cancelling() or state.is_cancelled()

    def _unrecorded_end(
        self, run: FlowRun, job: str, exit_status: int, began: datetime
    ) -> State[Any]:
        """Prefect missed the end of the run, or it was killed and could raise no alert."""
        own = problems.read(self.workspace).job(job)
        if own.last_unattended and own.last_unattended > began:
            if own.last_success and own.last_success > began:
                return Completed(message="It ended well, but Prefect missed its end.")
            return Failed(message="Prefect missed its end. `premia status` gives the reason.")
        killed = PremiaError(f"Its process ended with status {exit_status}. Check the memory.")
        return Crashed(message=self._record_failure(run, job, killed, began))

    def _record_failure(self, run: FlowRun, job: str, fault: Exception, began: datetime) -> str:
        if job == "reprice" and (note := self._version_written(began)):
            fault.add_note(note)
        file = self.reporter.settings_file
        place = (self.workspace, file, run.deployment_id, run.parameters)
        Run(job, f"The {job} job", *place).failed(fault)
        return " ".join([str(fault), *getattr(fault, "__notes__", ())])

    def _version_written(self, since: datetime) -> str | None:
        with suppress(PremiaError, OSError), self.workspace.read() as warehouse:
            for row in warehouse.rows("summaries/versions")[-1:]:
                if row["created_at"] >= since:
                    return version_stands(row["version"], row["status"])
        return None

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
        """A refused file is refused at every watch, and logged once."""
        repeated = job in ("watch", "serve") and news == self.last_logged.get(job)
        self.last_logged[job] = news
        if news and not repeated:
            with suppress(OSError):  # the log may be on the disk that is full
                now = f"{datetime.now().astimezone():%Y-%m-%d %H:%M:%S}"
                LOG.warning("%s  %-8s %s", now, job, news)
