"""Tells people of a run that failed with nobody watching."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress

from ...core.errors import DataError, PremiaError
from ...sql.storage import clock
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ...tasks.alert import post
from ...tasks.files.config import Config
from ...tasks.files.inbox import Request, find_files
from . import artifacts, steps
from .redaction import redact_error

_WRITER_WAIT_SECONDS = 60


class AuditError(PremiaError):
    """The history is not what was recorded."""

    def __init__(self, message: str, differences: Sequence[object] = ()) -> None:
        super().__init__(message)
        self.differences = differences


def failure_alert(title: str, fault: Exception, config: Config) -> Row:
    reason = redact_error(fault)
    if isinstance(fault, AuditError):
        check, topic, message = "failed_audit", _digest(fault.differences), str(fault)
    elif isinstance(fault, DataError):
        check, topic = "refused", _digest(fault, _modification_times(fault, config))
        message = f"Refused: {reason} Run the job by hand to see the whole reason."
    else:  # by day, or a fault that came back next year would pass in silence
        check, topic = "failed_run", f"{clock.today()} {_digest(title, reason)}"
        message = f"{title} failed: {reason} Run the job by hand to see the whole reason."
    return {"check": check, "topic": topic, "alert": True, "message": message}


def raise_once(workspace: Workspace, config: Config, alert: Row, *, frequent: bool) -> bool:
    """Whether it is new. A `frequent` job keeps silent where it cannot remember having spoken."""
    webhook = config.settings.monitor.webhook
    raised: list[Row] | None = None
    if workspace.exists() or alert["check"] == "refused":
        # The warehouse may be the very thing that is busy or broken.
        with suppress(Exception), workspace.writer(_WRITER_WAIT_SECONDS, despite_published=True):
            raised = steps.raise_alerts(workspace, [alert])
            steps.send_alerts(workspace, webhook)
    if raised is None and not frequent:
        raised = [{name: alert[name] for name in ("check", "topic", "message")}]
        if webhook:
            post(webhook, [alert["message"]])
    for row in raised or ():
        artifacts.emit(workspace, "alert", **row)
    return bool(raised)


def _modification_times(fault: DataError, config: Config) -> list[int]:
    """A file that is sent again with the same fault is news."""
    with suppress(PremiaError, OSError):
        named = [path for path, _ in find_files(config, Request()) if path.name in str(fault)]
        return [path.stat().st_mtime_ns for path in named]
    return []


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]
