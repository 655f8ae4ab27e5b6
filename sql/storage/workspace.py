"""The folder that holds the warehouse, the reports and the published files."""

import os
import re
import shutil
import socket
from collections.abc import Callable, Generator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from ...core.errors import BusyError, PremiaError, SettingsError
from . import published_index, retractions, schema
from .files import patience, remove_drafts
from .warehouse import Warehouse, connect

DEFAULT_FOLDER = Path("premia-workspace")
_WRITER_WAIT_SECONDS = 900
_REPORT = re.compile(r"version-(\d{1,6})\.html")


@dataclass(frozen=True)
class Workspace:
    folder: Path
    as_archive: bool = False  # read-only, whatever its permissions

    @property
    def warehouse_file(self) -> Path:
        return self.folder / "warehouse.duckdb"

    @property
    def published(self) -> Path:
        return self.folder / "published"

    @property
    def retractions_file(self) -> Path:
        return self.folder / "retractions.json"

    @property
    def problems(self) -> Path:
        return self.folder / "problems"

    @property
    def serving_lock(self) -> Path:
        """The lock that `premia serve` holds for as long as it runs."""
        return self.folder / "prefect" / ".serving"

    @property
    def scratch(self) -> Path:
        """A folder for the writer's temporary files, emptied whenever the writer changes."""
        return self.folder / ".scratch"

    @property
    def reports(self) -> Path:
        return self.folder / "reports"

    @property
    def backups(self) -> Path:
        return self.folder / "backups"

    def report_file(self, version: int) -> Path:
        return self.reports / f"version-{version}.html"

    def highest_version(self) -> int:
        """The highest version that has a report or published files, which outlast the warehouse."""
        reported = (_REPORT.fullmatch(path.name) for path in self.reports.glob("*.html"))
        published = published_index.versions_in(self.published)
        return max([0, *published, *(int(found[1]) for found in reported if found)])

    def report_figures_file(self, version: int) -> Path:
        return self.reports / ".figures" / f"version-{version}.json"

    def exists(self) -> bool:
        return self.warehouse_file.exists()

    def is_read_only(self) -> bool:
        """Whether it is an archive. Permissions count even for root, who could override them."""
        return self.as_archive or (
            self.exists()
            and not all(
                path.stat().st_mode & 0o222 and os.access(path, os.W_OK)
                for path in (self.folder, self.warehouse_file)
            )
        )

    def require(self) -> None:
        if not self.exists():
            self._refuse_losses(None)
            raise SettingsError(
                f"{self.folder} holds no warehouse. Name yours with --workspace, "
                "or make one with `premia run`."
            )

    def require_writable(self) -> None:
        if self.is_read_only():
            raise PremiaError(
                f"{self.folder} is read-only, and this command writes to it. Make the folder and "
                f"{self.warehouse_file.name} writable, or work on a copy."
            )

    def refuse_own_file(self, path: Path) -> None:
        """Refuses an output path that would overwrite a part of the workspace."""
        target = path.resolve()
        own = (self.warehouse_file.name, f"{self.warehouse_file.name}.wal", ".lock", "backups")
        places = [self.published, self.problems, self.retractions_file]
        places += [self.folder / name for name in own]
        if any(target.is_relative_to(place.resolve()) for place in places):
            raise SettingsError(f"{path} belongs to the workspace. Write somewhere else.")

    @contextmanager
    def read(self) -> Generator[Warehouse]:
        """The warehouse in the newest format. An older one is migrated; if read-only, in a copy."""
        with self.read_as_stored() as (warehouse, is_newest):
            if is_newest:
                yield warehouse
                return
        file = self.warehouse_file
        if self.is_read_only():
            file = schema.upgraded_copy(file)
        else:
            with self.writer(despite_published=True):  # which brings it up to date
                pass
        with connect(file) as warehouse:
            yield warehouse

    @contextmanager
    def read_as_stored(self) -> Generator[tuple[Warehouse, bool]]:
        """The warehouse, and whether it has the newest format."""
        self.require()
        with connect(self.warehouse_file) as warehouse:
            found = schema.format_of(warehouse, self.warehouse_file)
            if self.is_read_only():
                _spill_elsewhere(warehouse)
            yield warehouse, found == schema.newest_format()

    @contextmanager
    def write(self) -> Generator[Warehouse]:
        """The warehouse, in one transaction. The caller holds `writer`."""
        if not self.exists():
            schema.create(self.warehouse_file, self.scratch)
        with connect(self.warehouse_file, write=True) as warehouse, warehouse.transaction():
            yield warehouse

    @contextmanager
    def writer(
        self,
        wait_seconds: float | None = None,
        on_wait: Callable[[str], None] | None = None,
        *,
        despite_published: bool = False,
    ) -> Generator[None]:
        """The right to write, held by one process at a time and lost when it dies.

        It is refused while published/ or retractions.json holds what the warehouse cannot account
        for, since new history would then be built on a loss. Only recovering and alerting go on
        despite that.
        """
        if self.folder.exists() and not self.folder.is_dir():
            raise SettingsError(f"{self.folder} is a file. Name a folder with --workspace.")
        self.require_writable()
        made_here = not self.folder.exists()
        try:
            with self._lock(wait_seconds, on_wait), self._fresh_scratch():
                if self.exists():
                    remove_drafts(self.backups)
                    remove_drafts(self.reports)
                    schema.upgrade(self.warehouse_file)
                if not despite_published:
                    self._refuse_losses_and_catch_up()
                yield
                if not despite_published:
                    self.save_retractions()
        finally:
            if made_here:
                with suppress(OSError):  # only an empty folder goes
                    self.folder.rmdir()

    @contextmanager
    def at_rest(self, on_wait: Callable[[str], None] | None = None) -> Generator[None]:
        """Keeps writers out, for a backup. Unlike `writer`, it migrates nothing."""
        self.require()
        with nullcontext() if self.is_read_only() else self._lock(None, on_wait):
            yield

    def save_retractions(self) -> None:
        if self.exists():
            with connect(self.warehouse_file) as warehouse:
                retractions.save(self.retractions_file, warehouse)

    def _refuse_losses_and_catch_up(self) -> None:
        with connect(self.warehouse_file) if self.exists() else nullcontext() as warehouse:
            self._refuse_losses(warehouse)
            if warehouse:  # the last writer may have been killed before it could
                retractions.save(self.retractions_file, warehouse)

    def _refuse_losses(self, warehouse: Warehouse | None) -> None:
        if self.published.exists():
            published_index.refuse_faults(self.published, warehouse)
        for fault in retractions.faults(self.retractions_file, warehouse):
            raise PremiaError(f"{self.folder}: {fault} Nothing was changed.")

    @contextmanager
    def _lock(
        self, wait_seconds: float | None, on_wait: Callable[[str], None] | None
    ) -> Generator[None]:
        from filelock import FileLock, Timeout

        lock_file, holder_file = self.folder / ".lock", self.folder / ".writer"
        lock = FileLock(lock_file, thread_local=False)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            holder = _describe_holder(holder_file)
            if on_wait:
                on_wait(f"Waiting for {holder}")
            try:
                lock.acquire(
                    timeout=patience(_WRITER_WAIT_SECONDS) if wait_seconds is None else wait_seconds
                )
            except Timeout:
                raise BusyError(
                    f"{self.folder} is being written by {holder}. Try again when it has ended."
                ) from None
        try:
            holder_file.write_text(f"process {os.getpid()} on {socket.gethostname()}")
            yield
        finally:
            _remove(holder_file)
            # A refused first run leaves nothing behind. Windows deletes a file only when it is
            # closed, and elsewhere another writer may have locked it by then.
            remains = not self.exists() and not _remove(lock_file)
            lock.release()
            if remains:
                _remove(lock_file)

    @contextmanager
    def _fresh_scratch(self) -> Generator[None]:
        shutil.rmtree(self.scratch, ignore_errors=True)
        self.scratch.mkdir()
        try:
            yield
        finally:
            shutil.rmtree(self.scratch, ignore_errors=True)


def _spill_elsewhere(warehouse: Warehouse) -> None:
    """DuckDB puts what does not fit in memory beside the file, unless it is told otherwise."""
    folder = str(Path(_spill_folder().name) / "spill")
    [(current,)] = warehouse.connection.sql("SELECT current_setting('temp_directory')").fetchall()
    if current != folder:  # connections to one file share the setting, and it is fixed once used
        warehouse.connection.execute("SET temp_directory = ?", [folder])


@cache
def _spill_folder() -> TemporaryDirectory[str]:
    return TemporaryDirectory(prefix="premia-archive-", ignore_cleanup_errors=True)


def _remove(path: Path) -> bool:
    """Whether the file could be deleted. It never raises, which would hide an earlier fault."""
    with suppress(OSError):
        path.unlink(missing_ok=True)
        return True
    return False


def _describe_holder(holder_file: Path) -> str:
    with suppress(OSError):
        return f"another premia ({holder_file.read_text()})"
    return "another premia"
