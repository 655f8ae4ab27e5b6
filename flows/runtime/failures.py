"""How a failure is told.

It is named by its cause, so that it is one problem however many jobs meet it. Its message is
redacted for Prefect and the webhook, where no policy id, row or secret may go.
"""

import errno
import hashlib
import os
import re
import shutil
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile

from ...core.errors import BusyError, DataError, PremiaError, SettingsError, StillWritingError
from ...core.sources import ClaimSource, ExposureSource, TotalSource
from ...core.text import printable
from ...sql.storage.problems import Problem
from ...sql.storage.workspace import Workspace
from ...tasks.config import load_config
from ...tasks.load.refusals import MissingInboxError
from ...tasks.secrets import conceal
from .startup import PrefectDownError, server_fault

MAY_PASS = ("busy", "prefect_down")  # told only when they outlast schedule.patience_seconds

_RESUMES = "Once that is mended, the work resumes by itself."
_LEAST_ROOM = 2_000_000
_PROBE_BYTES = 262_144
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_COLUMNS = "|".join(ExposureSource.COLUMNS + ClaimSource.COLUMNS + TotalSource.COLUMNS)
# Whatever a message takes from a file's cells stands in quotes, or below its first line.
_BEFORE_A_QUOTE = re.compile(rf"""(?:[^"'\n]|(?<=\w)'|"(?:{_COLUMNS})")*""")


class AuditError(PremiaError):
    """The history is not what was recorded."""

    def __init__(self, message: str, differences: Sequence[object] = ()) -> None:
        super().__init__(message)
        self.differences = differences


class HungError(PremiaError):
    """A run was stopped at its time limit."""


def redact(message: str) -> str:
    """The first line, up to the first quotation that is not one of premia's column names."""
    message = printable(conceal(message))
    found = _BEFORE_A_QUOTE.match(message)
    kept = found[0] if found else ""
    return kept if kept == message.partition("\n")[0] else f"{kept}…"


def redact_error(fault: BaseException) -> str:
    if isinstance(fault, PremiaError):
        return redact(str(fault))
    if isinstance(fault, OSError) and fault.strerror:
        place = f"{fault.filename}: " if fault.filename else ""
        return printable(conceal(f"{place}{fault.strerror}."))
    return f"premia itself failed ({type(fault).__name__})."


def version_stands(version: int, status: str) -> str:
    """A note for a fault that came after the version, lest anyone think that nothing happened."""
    standing = "is in force" if status == "published" else f"is {status}"
    return (
        f"Version {version} was written before this, and {standing}. The next watch or run "
        "finishes its files and messages."
    )


@contextmanager
def noting_version(version: int, status: str) -> Generator[None]:
    try:
        yield
    except Exception as fault:
        fault.add_note(version_stands(version, status))
        raise


def problem_of(
    title: str, fault: Exception, workspace: Workspace, config: str | Path | None
) -> Problem:
    """The problem that a fault stands for. `title` names the job that met it."""
    if full := full_disk(workspace, fault):
        return full
    if isinstance(fault, SettingsError) and _is_in_settings(fault, config):
        message = f"No job can run. {conceal(str(fault))} {_RESUMES}"  # it quotes no delivery
        return Problem(check="bad_settings", topic=_digest(fault), message=message)
    fault = server_fault(fault) or fault
    reason = redact_error(fault)
    notes = "".join(f" {note}" for note in getattr(fault, "__notes__", ()))
    match fault:
        case AuditError():
            check, topic, message = "failed_audit", _digest(fault.differences), str(fault)
        case MissingInboxError():
            check, topic, message = "missing_inbox", _digest(fault), f"{fault} {_RESUMES}"
        case PrefectDownError():
            check, topic, message = "prefect_down", "server", f"No job can run. {fault} {_RESUMES}"
        case HungError():
            check, topic, message = "hung_run", title, f"{title} hung. {fault}"
        case BusyError() | StillWritingError():
            topic = "workspace" if isinstance(fault, BusyError) else "file"
            check, message = "busy", f"{title} has to wait: {reason} {_RESUMES}"
        case _:
            check = "refused" if isinstance(fault, DataError) else "failed_run"
            text = str(fault) if isinstance(fault, PremiaError | OSError) else reason
            whole = f"{title} failed: {conceal(text)}{notes}"
            message = (
                f"{title} failed: {reason}{notes} `premia status` gives the whole reason. A "
                "scheduled job is tried again until it succeeds."
            )
            return Problem(check=check, topic=_digest(reason), message=message, detail=whole)
    return Problem(check=check, topic=topic, message=message + notes)


def full_disk(workspace: Workspace, fault: Exception | None = None) -> Problem | None:
    """The problem of a full disk, if any. That makes all else fail, Prefect's database too."""
    reason = next((text for text in map(os.strerror, _NO_ROOM) if text in str(fault)), None)
    if not (reason := reason or _why_unwritable(workspace.folder, must_write=not fault)):
        return None
    message = (
        f"The disk of {workspace.folder} is full or cannot be written ({reason}). Make room on "
        f"it, or mount it again. {_RESUMES}"
    )
    return Problem(check="disk_full", topic="workspace", message=message)


def _why_unwritable(folder: Path, *, must_write: bool) -> str | None:
    try:
        if (free := shutil.disk_usage(folder).free) < _LEAST_ROOM:
            return f"{free // 1000:,} kB are free"
        with TemporaryFile(dir=folder) as probe:  # a quota does not show in the free space
            probe.write(bytes(_PROBE_BYTES))
    except OSError as fault:
        return fault.strerror if must_write or fault.errno in _NO_ROOM else None
    return None


def _is_in_settings(fault: SettingsError, config: str | Path | None) -> bool:
    try:
        load_config(config)
    except SettingsError as found:
        return str(found) == str(fault)
    return False


def _digest(cause: object) -> str:
    """A hash of the cause, without process ids and scratch folders, which change at each try."""
    text = re.sub(r"process \d+|\.scratch\S*|\.\d+\.part", "", repr(cause))
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:12]
