"""problems/: what needs a person, what is still to be sent, and how each job last ended.

It is kept outside the warehouse, because it must be written when that is locked or damaged. It
must also be written when the disk is full, so two files of fixed size are overwritten in turn.
The newer of the two that is whole is the record. Deleting the folder loses no history: whatever
is still wrong is found, and told, again.
"""

import hashlib
import json
import os
from collections.abc import Generator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from . import clock
from .workspace import Workspace

SCHEDULED_JOBS = ("watch", "reprice", "monitor", "audit")

_COPIES = ("a", "b")
_COPY_BYTES = 65_536
_LOCK_WAIT_SECONDS = 120
# Where a record cannot be written at all, this process at least does not repeat itself.
_UNSAVED: dict[Path, "ProblemRecord"] = {}


class RefusedFile(BaseModel):
    path: str
    reason: str
    is_fetched: bool  # from a database or a bucket, to where it lies only during a run
    in_inbox_since: datetime | None  # None if it was named in a command, and lies elsewhere

    @property
    def is_gone(self) -> bool:
        return not (self.is_fetched or os.path.lexists(self.path))


class Problem(BaseModel):
    """Something that needs a person. `check` and `topic` name it for as long as it lasts."""

    check: str
    topic: str
    message: str  # with the cure. It is sent to people, so it quotes no row and no secret
    detail: str | None = None  # what only `premia status` may show
    file: RefusedFile | None = None

    @property
    def key(self) -> tuple[str, str]:
        return self.check, self.topic


class OpenProblem(Problem):
    """A problem as the record keeps it."""

    since: datetime
    owners: list[str]  # the jobs or files that met it, and have not yet found it gone
    is_alert: bool = False  # not while it may pass, or only a person at the terminal has met it
    is_told: bool = False


class Notice(BaseModel):
    """A message that some receiver has yet to take."""

    check: str
    topic: str
    message: str
    is_alert: bool = True  # or else news, such as a published version
    taken_by: list[str] = []


class Rerun(BaseModel):
    """A scheduled run whose work is still to be done."""

    since: datetime
    parameters: dict[str, Any]


class JobRecord(BaseModel):
    last_success: datetime | None = None
    last_unattended: datetime | None = None  # the end of such a run, however it ended
    deployment: str | None = None  # in Prefect, of that run
    rerun: Rerun | None = None


class ProblemRecord(BaseModel):
    serial: int = 0
    problems: list[OpenProblem] = []
    outbox: list[Notice] = []
    jobs: dict[str, JobRecord] = {}
    announced_event: int | None = None  # the last event of the history that people were told of
    settings_file: str | None = None  # that the jobs last ran with
    is_serving: bool = False  # `premia serve` has started, and was not stopped in good order

    def job(self, name: str) -> JobRecord:
        return self.jobs.setdefault(name, JobRecord())

    def report(self, owner: str, found: Sequence[Problem], tell_after: float | None = 0) -> None:
        """Replaces the owner's problems with those found. A problem closes with its last owner.

        A problem becomes an alert once it has lasted `tell_after` seconds; with None, never.
        """
        now, known = clock.now(), {problem.key: problem for problem in self.problems}
        for problem in self.problems:
            problem.owners = [other for other in problem.owners if other != owner]
        for problem in found:
            fields = {name: getattr(problem, name) for name in Problem.model_fields}
            was = known.get(problem.key) or OpenProblem(**fields, since=now, owners=[])
            met = was.model_copy(update=fields | {"owners": sorted({*was.owners, owner})})
            if tell_after is not None and max((now - met.since).total_seconds(), 0) >= tell_after:
                met.is_alert = True
            known[problem.key] = met
        self.problems = [problem for problem in known.values() if problem.owners]

    def still_open(self) -> list[OpenProblem]:
        """The problems, without those whose file was taken away since the last run."""
        return [p for p in self.problems if not (p.file and p.file.is_gone)]

    def refused_files(self) -> list[RefusedFile]:
        return [problem.file for problem in self.problems if problem.file]

    def queue(self, notice: Notice) -> None:
        if not any((n.check, n.topic) == (notice.check, notice.topic) for n in self.outbox):
            self.outbox.append(notice)


def report(
    workspace: Workspace, owner: str, found: Sequence[Problem], tell_after: float | None = 0
) -> None:
    """See `ProblemRecord.report`. An empty list says that all is well again."""
    with edit(workspace) as record:
        record.report(owner, found, tell_after)


def read(workspace: Workspace) -> ProblemRecord:
    """The record as it stands. It needs no lock, and no right to write."""
    copies = [_read_copy(workspace.problems / name) for name in _COPIES]
    if unsaved := _UNSAVED.get(workspace.problems):
        copies.append(unsaved.model_copy(deep=True))
    return max(copies, key=lambda record: record.serial)


@contextmanager
def edit(workspace: Workspace) -> Generator[ProblemRecord]:
    """Locks the record, and saves it afterwards. A full disk or a missing workspace is no fault."""
    from filelock import FileLock

    with ExitStack() as stack:
        may_write = False
        with suppress(OSError):  # a lock's Timeout is one too
            if not workspace.is_read_only():
                workspace.problems.mkdir(exist_ok=True)
                stack.enter_context(FileLock(workspace.problems / ".lock", _LOCK_WAIT_SECONDS))
                may_write = True
        record = read(workspace)
        before = record.model_dump()
        yield record
        if record.model_dump() != before or workspace.problems in _UNSAVED:
            record.serial += 1
            if workspace.folder.is_dir():
                _UNSAVED[workspace.problems] = record
            if may_write:
                with suppress(OSError):
                    _save(workspace.problems, record)
                    del _UNSAVED[workspace.problems]


def _read_copy(path: Path) -> ProblemRecord:
    with suppress(OSError, ValueError):
        checksum, text, _ = path.read_bytes().split(b"\n", 2)
        if checksum == _checksum(text):
            return ProblemRecord.model_validate(json.loads(text))
    return ProblemRecord()


def _save(folder: Path, record: ProblemRecord) -> None:
    """Overwrites the older copy. The first time both are written, which reserves their space."""
    text = json.dumps(record.model_dump(), default=str).encode()  # a name need not be UTF-8
    content = b"\n".join([_checksum(text), text, b""]).ljust(_COPY_BYTES)
    older, newer = sorted((folder / name for name in _COPIES), key=lambda p: _read_copy(p).serial)
    for path in [older] if newer.exists() else [older, newer]:
        path.touch()
        with path.open("r+b") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())


def _checksum(text: bytes) -> bytes:
    return hashlib.sha256(text).hexdigest().encode()
