"""What keeps rows from arriving: refused files, and folders of the inbox that are gone."""

import glob
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import takewhile
from pathlib import Path

from ...core.errors import DataError, PremiaError, SettingsError, StillWritingError
from ...core.sources import KINDS
from ...sql.ledger.deliveries import Delivery
from ...sql.storage import clock, problems
from ...sql.storage.problems import Problem, RefusedFile
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..secrets import conceal
from .inbox import Found, Intake, Request, find_files


class MissingInboxError(PremiaError):
    """A folder of the inbox is gone, so no file can come, and a run would find nothing new."""


def missing_folders(config: Config, known: Sequence[Delivery]) -> list[str]:
    """A message for each missing folder that files came from, or for all if none is left.

    Any other may be missing, as next year's is.
    """
    folders = {
        config.folder.joinpath(*takewhile(_is_plain, Path(pattern).parts[:-1]))
        for kind in KINDS
        for pattern in config.settings.source(kind).local_files
    }
    missing = {folder for folder in folders if not folder.is_dir()}
    return [
        f"The folder {folder} is gone, so no file can arrive. Create or mount it, or correct "
        f"files in {config.file}."
        for folder in sorted(missing)
        if missing == folders or any(Path(row.path).is_relative_to(folder) for row in known)
    ]


def _is_plain(part: str) -> bool:
    return not glob.has_magic(part)


@dataclass
class Refusals:
    """The files that one run refuses. Each is a problem until it is loaded or taken away."""

    workspace: Workspace
    config: Config
    request: Request
    is_unattended: bool
    redact: Callable[[str], str]
    began: datetime = field(default_factory=lambda: clock.now())
    faults: dict[Path, PremiaError] = field(default_factory=dict)

    def add(self, paths: Collection[Path], fault: PremiaError) -> None:
        """Records a fault against the file that it names first, or else against all of them.

        It raises the fault, except in the watch, which goes on to the other files.
        """
        # A first run that is refused by hand leaves no workspace behind.
        is_kept = self.is_unattended or self.workspace.exists() or self.workspace.problems.exists()
        if isinstance(fault, StillWritingError) or not is_kept:
            raise fault
        named = [
            path for path in paths if str(fault).startswith((f"{path.name}:", f"{path.name},"))
        ]
        inbox = self._inbox()
        with problems.edit(self.workspace) as record:
            first = {file.path: file.in_inbox_since for file in record.refused_files()}
            for path in named or paths:
                self.faults[path] = fault
                since = (first.get(str(path)) or self.began) if path in inbox else None
                refusal = self._problem(path, fault, since)
                record.report(_owner(path), [refusal], 0 if self.is_unattended else None)
        if not self.request.settled_only:
            raise fault

    def close(self, found: Collection[Found], *, has_loaded: bool, has_fetched: bool) -> None:
        """Ends the problems of files that were accepted, or are no longer in the way."""
        if not problems.read(self.workspace).refused_files():
            return
        accepted, inbox = {path for path, _ in found} - set(self.faults), self._inbox()
        has_moved_on = has_loaded and not self.is_unattended  # to a mended file of another name
        with problems.edit(self.workspace) as record:
            for file, is_alert in [(p.file, p.is_alert) for p in record.problems if p.file]:
                path = Path(file.path)
                may_leave = has_fetched if file.is_fetched else is_alert or has_moved_on
                if path in accepted or file.is_gone or (may_leave and path not in inbox):
                    record.report(_owner(path), [])

    def overtakers(self, intake: Intake) -> dict[int, str]:
        """Each delivery that was loaded while a file of an earlier name waited, and that file."""
        refused = problems.read(self.workspace).refused_files()
        waiting = [file.in_inbox_since for file in refused if file.in_inbox_since]
        if self.request.files or not waiting:
            return {}
        return {
            row.delivery: arrival.path.name
            for arrival, _ in intake.arrivals
            for row in intake.known
            if not arrival.rereads
            and row.kind == arrival.kind
            and row.file > arrival.path.name
            and row.loaded_at >= min(waiting)
        }

    def _inbox(self) -> set[Path]:
        fetched = {} if self.request.files else self.request.fetched
        with suppress(SettingsError):  # a run that names its files needs no others
            return {path for path, _ in find_files(self.config, Request(fetched=fetched))}
        return set()

    def _problem(self, path: Path, fault: PremiaError, since: datetime | None) -> Problem:
        cure = "Load a mended file, or delete this one."
        if since:
            cure = "Mend it, or take it out of the inbox. Until then no re-pricing runs."
        fetched, reason = self.request.fetched.get(path), conceal(str(fault))
        # A file that is sent again with the same fault is news. A live table changes all the time.
        sending = "" if fetched and fetched.is_query else _sent_at(path)
        return Problem(
            check="refused",
            topic=path.name + sending,
            message=f"Refused: {self.redact(reason)} {cure} `premia status` has the whole reason.",
            detail=f"{path.name} was refused. {cure}\n{reason}",
            file=RefusedFile(
                path=str(path), reason=reason, is_fetched=bool(fetched), in_inbox_since=since
            ),
        )


def _sent_at(path: Path) -> str:
    with suppress(OSError, ValueError, OverflowError):
        return f" of {datetime.fromtimestamp(path.stat().st_mtime, UTC):%Y-%m-%d %H:%M:%S.%f}"
    return ""


def _owner(path: Path) -> str:
    return f"file {path}"


def refuse_while_unmended(workspace: Workspace) -> None:
    """No version may go into force without the rows of a refused file that is in the inbox."""
    refused = problems.read(workspace).refused_files()
    names = [Path(file.path).name for file in refused if file.in_inbox_since and not file.is_gone]
    if names:
        raise DataError(
            f"A refused file lies in the inbox, and its rows are missing: {', '.join(names)}. "
            "No version goes into force until it is mended and loaded, or taken out. "
            "`premia status` says why it was refused."
        )
