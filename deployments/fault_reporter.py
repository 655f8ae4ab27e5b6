"""Reports the faults that no job can: a full disk, a silent Prefect, `premia serve` itself."""

import time
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import SettingsError
from ..core.settings import MonitorSettings
from ..flows.runtime.failures import MAY_PASS, full_disk, problem_of
from ..sql.storage import problems
from ..sql.storage.problems import Problem
from ..sql.storage.workspace import Workspace
from ..tasks.config import Config, load_config
from ..tasks.operate import alert

_RESEND_SECONDS = 60


@dataclass
class FaultReporter:
    """It keeps the last settings that could be read, and so knows whom to tell of a typo."""

    workspace: Workspace
    config: Config
    receivers: MonitorSettings | None = None  # revealed while Prefect could give its Secrets
    last_sent: tuple[list[tuple[str, str]], float] = ([], 0.0)

    @property
    def settings_file(self) -> Path | None:
        return self.config.file and self.config.file.absolute()

    def obstacle(self) -> Problem | None:
        """What would make any job fail."""
        try:
            config = load_config(self.settings_file)
        except SettingsError as fault:
            return self.problem_of(fault)
        if config.settings.monitor != self.config.settings.monitor:
            self.receivers = None
        self.config = config
        return full_disk(self.workspace)

    def reveal_receivers(self) -> None:
        self.receivers = self.receivers or alert.with_addresses_revealed(
            self.config.settings.monitor
        )

    def problem_of(self, fault: Exception) -> Problem:
        return problem_of("premia serve", fault, self.workspace, self.settings_file)

    def report(self, problem: Problem | None) -> None:
        """Records the problem or its end, and sends the messages that wait, a job's among them."""
        may_pass = problem is not None and problem.check in MAY_PASS
        wait = self.config.settings.schedule.patience_seconds if may_pass else 0
        problems.report(self.workspace, "serve", [problem] if problem else [], wait)
        alert.queue_problems(self.workspace)
        waiting, sent_at = self.last_sent
        if (now := self._waiting()) and (
            now != waiting or time.monotonic() > sent_at + _RESEND_SECONDS
        ):
            alert.send(self.workspace, self.receivers or self.config.settings.monitor)
            self.last_sent = self._waiting(), time.monotonic()

    def _waiting(self) -> list[tuple[str, str]]:
        return [(notice.check, notice.topic) for notice in problems.read(self.workspace).outbox]
