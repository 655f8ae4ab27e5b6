"""What follows the end of a run: the record, the messages, work that is owed, the heartbeat."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

import httpx
from prefect import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import PrefectException

from ...core.errors import SettingsError
from ...core.settings import Settings
from ...sql.storage import clock, problems
from ...sql.storage.problems import JobRecord, Notice, Problem, ProblemRecord, Rerun
from ...sql.storage.workspace import Workspace
from ...tasks.config import DEFAULT_FILE, load_config, salvage_receivers
from ...tasks.operate import alert
from ...tasks.operate.status import overdue_repricing
from ...tasks.secrets import conceal
from .artifacts import emit
from .failures import MAY_PASS, problem_of, redact

_LONGEST_WAIT = timedelta(hours=1)  # between two tries of a job that keeps failing


@dataclass(frozen=True)
class Run:
    """One run of a job, with its deployment if a schedule or Prefect's UI started it."""

    job: str
    title: str
    workspace: Workspace
    config: str | Path | None
    deployment: UUID | None = None
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def is_unattended(self) -> bool:
        return self.deployment is not None or self.job == "watch"

    @property
    def is_routine(self) -> bool:
        """Whether it is a deployed run with no parameters of its own, which may be repeated."""
        given = {name for name, value in self.parameters.items() if value}
        return self.deployment is not None and given <= {"workspace", "config"}

    def succeeded(self, warnings: Sequence[str] = ()) -> list[str]:
        """Passes on the run's new warnings, and returns what went wrong in sending."""
        settings, is_readable = self._settings()
        with problems.edit(self.workspace) as record:
            job = self._note_end(record)
            job.last_success, job.rerun = clock.now(), None
            record.report(self.job, [])
            if is_readable:
                self._check_overdue(record, settings)
            alerts = {problem.message for problem in record.problems}
            if warnings := [warning for warning in warnings if warning not in alerts]:
                lines = [f"{self.title}, with warnings:", *(f"- {redact(w)}" for w in warnings)]
                topic, message = f"{self.job} {record.serial}", "\n".join(lines)
                record.queue(Notice(check="warnings", topic=topic, message=message, is_alert=False))
        unsent = _send_alerts(self.workspace, settings, is_readable)
        if self.job == "watch":
            start_reruns(self.workspace)
            unsent += alert.send_heartbeat(self.workspace, settings.monitor)
        return unsent

    def failed(self, fault: Exception) -> list[Problem]:
        """Records the fault and tells of it. Returns the problems that are new alerts."""
        settings, is_readable = self._settings()
        problem = problem_of(self.title, fault, self.workspace, self.config)
        if self.is_unattended and not self.workspace.folder.exists():
            with suppress(OSError):  # or the same would be told at every watch
                self.workspace.folder.mkdir(parents=True)
        with problems.edit(self.workspace) as record:
            job = self._note_end(record)
            if self.is_routine and self.job != "watch":
                job.rerun = job.rerun or Rerun(since=clock.now(), parameters=self.parameters)
            if self.is_unattended or self._outlasts_the_command(fault, problem):
                found = [] if _is_a_refused_file(fault, record) else [problem]
                record.report(self.job, found, self._tell_after(problem, settings))
            if is_readable:
                self._check_overdue(record, settings)
            new: list[Problem] = [p for p in record.problems if p.is_alert and not p.is_told]
        _send_alerts(self.workspace, settings, is_readable)
        return new

    def _settings(self) -> tuple[Settings, bool]:
        """The settings and whether they are readable. Of broken ones, the receivers are kept."""
        try:
            return load_config(self.config).settings, True
        except SettingsError:
            return Settings(monitor=salvage_receivers(self.config)), False

    def _note_end(self, record: ProblemRecord) -> JobRecord:
        job = record.job(self.job)
        if self.is_unattended:
            job.last_unattended = clock.now()
            job.deployment = str(self.deployment) if self.deployment else job.deployment
        file = Path(self.config or DEFAULT_FILE).absolute()
        if file.is_file() and (self.is_unattended or not record.job("watch").last_unattended):
            record.settings_file = str(file)
        return job

    def _outlasts_the_command(self, fault: Exception, problem: Problem) -> bool:
        """Whether a run by hand leaves something to be mended. A wrong call or a wait does not."""
        passes = isinstance(fault, SettingsError) or problem.check in MAY_PASS
        return self.job in problems.SCHEDULED_JOBS and not passes

    def _tell_after(self, problem: Problem, settings: Settings) -> float | None:
        """The seconds after which the problem becomes an alert, or None for never."""
        if not (self.is_unattended or problem.check == "failed_audit"):
            return None
        return settings.schedule.patience_seconds if problem.check in MAY_PASS else 0

    def _check_overdue(self, record: ProblemRecord, settings: Settings) -> None:
        """Reports an overdue re-pricing, after a wait, since it may be next in the queue."""
        found = overdue_repricing(record.job("reprice").last_success, settings.schedule)
        wait = settings.schedule.patience_seconds if self.is_unattended else None
        record.report("schedule", list(found), wait)


def _is_a_refused_file(fault: Exception, record: ProblemRecord) -> bool:
    """Whether the fault is a file's refusal: a problem of its own, which ends with the file."""
    return any(conceal(str(fault)).startswith(file.reason) for file in record.refused_files())


def _send_alerts(workspace: Workspace, settings: Settings, is_readable: bool) -> list[str]:
    """Returns what went wrong in sending."""
    raised = alert.queue_problems(workspace)
    unsent = alert.send(workspace, settings.monitor, are_all=is_readable)
    for each in raised:
        emit(workspace, "alert", **each)
    return unsent


def start_reruns(workspace: Workspace) -> None:
    """Starts failed scheduled runs again. Each wait is as long as all the tries before it took."""
    for job in problems.read(workspace).jobs.values():
        if not (job.rerun and job.deployment and job.last_unattended):
            continue
        wait = min(job.last_unattended - job.rerun.since, _LONGEST_WAIT)
        if clock.now() >= job.last_unattended + wait:
            with suppress(httpx.HTTPError, PrefectException, RuntimeError):  # until the next time
                _start(UUID(job.deployment), job.rerun, f"{job.rerun.since} {job.last_unattended}")


def _start(deployment: UUID, rerun: Rerun, attempt: str) -> None:
    with get_client(sync_client=True) as client:
        if not is_paused(client.read_deployment(deployment)):
            client.create_flow_run_from_deployment(
                deployment, parameters=rerun.parameters, idempotency_key=f"rerun {attempt}"
            )


def is_paused(deployment: DeploymentResponse) -> bool:
    """Prefect has one switch for a deployment, and one for its schedule."""
    return deployment.paused or not all(schedule.active for schedule in deployment.schedules)
