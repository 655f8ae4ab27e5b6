"""Stages the new files side by side, and then compares each with the deliveries before it."""

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import DataError, PremiaError, SettingsError
from ...core.progress import advance, stage, step
from ...core.settings import Settings
from ...core.sources import KINDS
from ...core.text import printable
from ...sql.ledger.deliveries import Arrival
from ...sql.storage import clock
from ...sql.storage.staged import Staged
from ...sql.storage.workspace import Workspace
from ..executors import Executor, Executors, Scratch
from .formats.input_file import GZIP_MARK, PARQUET_MARK, ZIP_MARK
from .formats.workbook_process import OLE_MARK
from .inbox import Intake
from .readings import is_read_otherwise
from .settling import refuse_if_changed
from .validation import staging
from .validation.expectations import RangeSuite
from .validation.profile import Profile

_SAMPLE_BYTES = 1 << 16
_SECTIONS_READ = ("checks", "model", "gates", "report")

_Sent = tuple[Staged, list[str]]  # with the names of its files


@dataclass(frozen=True)
class _Context:
    """All that staging depends on, but for the file."""

    settings: Settings
    today: date
    ranges: RangeSuite


def _raise(path: Path, fault: PremiaError) -> None:
    raise fault


def validate_files(
    workspace: Workspace,
    intake: Intake,
    executors: Executors,
    refuse: Callable[[Path, PremiaError], None] = _raise,
) -> dict[int, Staged]:
    """The files that pass, by their place among the arrivals.

    `refuse` is told of each other file, in order. Unless it raises the fault, the rest go on.
    """
    arrivals = [arrival for arrival, _ in intake.arrivals]
    if not arrivals:
        return {}
    context = _Context(_without_secrets(intake.settings), clock.today(), RangeSuite())
    folders = [Path(mkdtemp(prefix="file-", dir=workspace.scratch)) for _ in arrivals]
    passed: dict[int, Staged] = {}
    with stage(_title(arrivals), total=_estimated_rows(arrival.path for arrival in arrivals)):
        if executors.shared:
            results = _start_elsewhere(
                arrivals, folders, context, executors.for_rows, executors.shared
            )
        else:
            calls = (
                (_title([arrival]), (arrival, folder, context))
                for arrival, folder in zip(arrivals, folders, strict=True)
            )
            results = executors.for_rows.start(stage_arrival, calls)
        for place, ((arrival, stamp), result) in enumerate(
            zip(intake.arrivals, results, strict=True)
        ):
            try:
                try:
                    staged = result()
                finally:  # growth explains any fault in reading better than the fault does
                    refuse_if_changed(arrival.path, stamp)
                earlier = _earlier_profiles(arrival, intake, list(passed.values()))
                passed[place] = staging.compare_with_earlier(
                    staged, earlier, intake.settings, context.ranges
                )
            except (DataError, SettingsError) as fault:
                refuse(arrival.path, fault)
    return passed


def _title(arrivals: Sequence[Arrival]) -> str:
    paths = {arrival.path for arrival in arrivals}
    return "Validate " + (f"{len(paths)} files" if len(paths) > 1 else printable(paths.pop().name))


def _without_secrets(settings: Settings) -> Settings:
    """The settings that staging needs. No worker is sent a secret."""
    sources = {kind: settings.source(kind).model_copy(update={"database": None}) for kind in KINDS}
    sections = {name: getattr(settings, name) for name in _SECTIONS_READ}
    return Settings().model_copy(update=sources | sections)


@step("Validate")
def stage_arrival(arrival: Arrival, folder: Path, context: _Context) -> Staged:
    return staging.stage_file(
        arrival.path,
        arrival.kind,
        context.settings,
        folder,
        context.today,
        context.ranges,
        record_date=arrival.record_date,
        is_flat=arrival.is_flat,
    )


def _start_elsewhere(
    arrivals: Sequence[Arrival],
    folders: Sequence[Path],
    context: _Context,
    workers: Executor,
    shared: Scratch,
) -> Sequence[Callable[[], Staged]]:
    """Starts the staging on workers that share no disk with this machine, only `shared`."""

    def calls() -> Iterator[tuple[str, tuple[object, ...]]]:
        for arrival, folder in zip(arrivals, folders, strict=True):
            shared.send(folder.name, arrival.path)
            yield _title([arrival]), (arrival, folder.name, context, shared)

    def fetched(arrival: Arrival, folder: Path, result: Callable[[], _Sent]) -> Staged:
        staged, names = result()
        for name in names:
            shared.fetch(f"{folder.name}-{name}", folder / name)
        advance(staged.rows_read)
        rows, quarantine = folder / staged.rows.name, folder / staged.quarantine.name
        return replace(staged, file=arrival.path, rows=rows, quarantine=quarantine)

    results = workers.start(stage_shared_file, calls())
    return [partial(fetched, *each) for each in zip(arrivals, folders, results, strict=True)]


@step("Validate")
def stage_shared_file(arrival: Arrival, key: str, context: _Context, shared: Scratch) -> _Sent:
    with (
        TemporaryDirectory(prefix="premia-file-", ignore_cleanup_errors=True) as inbox,
        TemporaryDirectory(prefix="premia-rows-", ignore_cleanup_errors=True) as folder,
    ):
        shared.fetch(key, copy := Path(inbox) / arrival.path.name)
        staged = stage_arrival(replace(arrival, path=copy), Path(folder), context)
        files = [file for file in Path(folder).iterdir() if file.is_file()]
        for file in files:
            shared.send(f"{key}-{file.name}", file)
    return staged, [file.name for file in files]


def _earlier_profiles(
    arrival: Arrival, intake: Intake, staged_before: Sequence[Staged]
) -> list[Profile]:
    """The profiles to compare with. For a file that is read again, only those read as it is."""
    stored = [
        json.loads(row.profile)
        for row in intake.known
        if (row.kind, row.status) == (arrival.kind, "in_use")
        and row.arrival not in arrival.replaces
        and (arrival.rereads is None or not is_read_otherwise(row, intake.settings))
        and row.arrival < (arrival.rereads or len(intake.known) + 1)
    ]
    return stored + [file.profile for file in staged_before if file.kind == arrival.kind]


def _estimated_rows(paths: Iterable[Path]) -> int | None:
    """The total for the progress bar, or None if any file is packed or cannot be read."""
    total = 0
    try:
        for path in paths:
            with pa.OSFile(str(path)) as file:
                start = file.read(_SAMPLE_BYTES)
                if start.startswith((ZIP_MARK, GZIP_MARK, OLE_MARK)):
                    return None
                if start.startswith(PARQUET_MARK):
                    total += pq.ParquetFile(file).metadata.num_rows
                else:
                    total += len(start.splitlines()) * file.size() // max(len(start), 1)
    except (OSError, ValueError, pa.ArrowException):  # reading it will say what is wrong
        return None
    return total
