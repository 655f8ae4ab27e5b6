"""published/: each published version's tables and rate book, and an index of what is in force.

The warehouse is the record, and these files follow it. A version's files are written once. If a
file is found to hold something else, it is copied to backups/, and an event says so. Where
published/ is ahead of the warehouse, only a person's recovery reconciles the two.
"""

import json
import math
import shutil
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.progress import step
from ..ledger import deliveries, events, versions
from ..ledger.digest import digest
from ..ledger.seals import Part, matches_seal, seal_of, sealed_rows
from . import clock, published_index, retractions
from .files import remove_drafts, replaced, sha256_of
from .published_index import RATES, Validity
from .warehouse import BATCH_ROWS, Row, Warehouse
from .workspace import Workspace

Files = dict[str, tuple[int, str]]  # the version and part that each should hold, by its name


@step("Publish the files")
def bring_up_to_date(workspace: Workspace) -> list[str]:
    """Publishes the decision just made, and names the files written. The caller is the writer."""
    return _catch_up(workspace, is_repair=False)


@step("Check the published files")
def repair(workspace: Workspace) -> list[str]:
    """Writes what a crash or a person left missing or behind, and records that as an event."""
    return _catch_up(workspace, is_repair=True) if workspace.exists() else []


def recover(
    workspace: Workspace, reason: str, actor: str | None, sent: Collection[int] = ()
) -> Row | None:
    """Reconciles the warehouse with a published/ that is ahead of it, or was changed.

    Billing keeps what it has: lost decisions enter the history at their own times, the files of
    lost versions stay, and their numbers are never used again. Lost retractions are repeated.
    `sent` are lost versions that destinations hold. Returns None if there is nothing to recover.

    The caller is the writer, and has found the warehouse itself sound.
    """
    folder = workspace.published
    with workspace.write() as warehouse:
        if not (sent or any(altered_files(workspace, warehouse))):
            return None
        lost = published_index.survey(folder, warehouse).lost
        decisions = lost if _are_credible(workspace, warehouse, lost) else []
        for stretch in decisions:
            events.record(
                warehouse,
                "recovered",
                "version",
                stretch.version,
                f"published/ had it in force from {stretch.valid_from:%Y-%m-%d %H:%M} UTC.",
                actor,
                applies_from=stretch.applies_from,
                took_effect_at=stretch.valid_from,
            )
        withdrawn = retractions.lost(workspace.retractions_file, warehouse)
        deliveries.retract_again(warehouse, withdrawn, actor)
        expected = _expected_files(warehouse)
        wrong = differing(folder, warehouse, expected)
        survey = published_index.survey(folder, warehouse)
        orphans = [name for name in published_index.version_files(folder) if name not in expected]
        details = {
            "files": {name: sha256_of(folder / name) for name in orphans},
            "copies": _keep_copies(workspace, [*wrong, *survey.foreign]),
        }
        highest = max(workspace.highest_version(), warehouse.value("versions/next") - 1, *sent)
        event = events.record(
            warehouse, "recovered", "workspace", highest, reason, actor, details=details
        )
    workspace.save_retractions()
    return {
        "event": event,
        "decisions": [vars(stretch) for stretch in decisions],
        "lost_versions": sorted({published_index.version_of(name) for name in orphans}),
        "retractions": [retraction.note for retraction in withdrawn],
        "next_version": highest + 1,
        "copies": details["copies"],
        "written": _write_files(workspace, details["copies"]),
    }


def altered_files(workspace: Workspace, warehouse: Warehouse) -> Iterator[str]:
    """A message for each file that is not as premia wrote it. It reads every Parquet file."""
    folder, expected = workspace.published, _expected_files(warehouse)
    yield from published_index.survey(folder, warehouse).faults()
    yield from retractions.faults(workspace.retractions_file, warehouse)
    for name in differing(folder, warehouse, expected):
        yield (
            f"published/{name} differs from version {expected[name][0]} in the warehouse. Find "
            'out who changed it, then run `premia recover --reason "…"`, which keeps a copy, '
            "records that, and writes the file again."
        )
    for name, recorded in published_index.recovered_files(warehouse).items():
        path = folder / name
        if name not in expected and not (path.exists() and sha256_of(path) == recorded):
            yield (
                f"published/{name} is missing, or not as the last recovery found it. The warehouse "
                "cannot make it again. Put it back from a backup, or record the loss with "
                '`premia recover --reason "…"`.'
            )


def overdue(workspace: Workspace, warehouse: Warehouse) -> list[str]:
    """The files that are missing or out of date."""
    if not (folder := workspace.published).exists():  # a warehouse alone misleads nobody
        return []
    missing = [name for name in _expected_files(warehouse) if not (folder / name).exists()]
    behind, added = published_index.survey(folder, warehouse).behind, _added_by_upgrade(warehouse)
    return [name for name in (*missing, *behind) if name not in added]


def differing(folder: Path, warehouse: Warehouse, files: Files) -> list[str]:
    """Those of these files that are there, and do not match their seals."""
    return [
        name
        for name, source in files.items()
        if (folder / name).exists() and not _holds(folder / name, warehouse, *source)
    ]


def write_parquet(rows: pa.RecordBatchReader, path: Path) -> int:
    count = 0
    with (
        replaced(path) as draft,
        draft.open("wb") as file,
        # Trying a dictionary on ids and premiums nearly doubles the time, and saves no space.
        pq.ParquetWriter(file, rows.schema, use_dictionary=False) as writer,
    ):
        for batch in rows:
            writer.write_batch(batch)
            count += len(batch)
    return count


def write_rates(warehouse: Warehouse, version: int, path: Path) -> None:
    with replaced(path) as draft:
        draft.write_bytes(published_index.encoded(_rates(warehouse, version)))


def _catch_up(workspace: Workspace, *, is_repair: bool) -> list[str]:
    folder = workspace.published
    remove_drafts(folder)
    with workspace.read() as warehouse:
        survey, expected = published_index.survey(folder, warehouse), _expected_files(warehouse)
        if survey.is_ahead:  # only a person may recover from that
            published_index.refuse_faults(folder, warehouse)
        # Billing is about to be sent to these, which may have lain there for years.
        in_force = warehouse.value("versions/in_force") if survey.behind else None
        pointed_at = {name: source for name, source in expected.items() if source[0] == in_force}
        wrong = [*differing(folder, warehouse, pointed_at), *survey.foreign]
        is_due = survey.behind or not all((folder / name).exists() for name in expected)
        late = overdue(workspace, warehouse) if is_due and is_repair else []
        added = _added_by_upgrade(warehouse)
    if late or wrong:
        _record_repair(workspace, late, wrong)  # first, so that no repair goes unrecorded
    written = _write_files(workspace, wrong) if is_due or wrong else []
    return [name for name in written if name not in added]


def _expected_files(warehouse: Warehouse) -> Files:
    return _files_of(row["version"] for row in warehouse.rows("versions/published"))


def _files_of(numbers: Iterable[int]) -> Files:
    return {
        name: (version, part)
        for version in numbers
        for part, name in published_index.files_of(version).items()
    }


def _keep_copies(workspace: Workspace, names: Collection[str]) -> dict[str, str]:
    """Copies these files to backups/, under their SHA-256, and says where each copy is."""
    copies = {}
    for name in names:
        path = workspace.published / name
        copy = workspace.backups / "published" / f"{sha256_of(path)}{path.suffix}"
        with replaced(copy) as draft:
            shutil.copyfile(path, draft)
        copies[name] = copy.relative_to(workspace.folder).as_posix()
    return copies


def _write_files(workspace: Workspace, also: Collection[str]) -> list[str]:
    """Writes the files that are missing or out of date, and `also` these. The index comes last."""
    folder, written = workspace.published, []
    with workspace.read() as warehouse:
        survey = published_index.survey(folder, warehouse)
        for name, (version, part) in _expected_files(warehouse).items():
            if name not in also and (folder / name).exists():
                continue
            if part == RATES:
                write_rates(warehouse, version, folder / name)
            else:
                write_parquet(_rows(warehouse, version, part), folder / name)
            written.append(name)
    for name in published_index.NAMES:
        if name not in (*survey.behind, *also):
            continue
        if name in survey.right:
            with replaced(folder / name) as draft:
                draft.write_bytes(published_index.encoded(survey.right[name]))
        else:  # no version has been in force
            (folder / name).unlink()
        written.append(name)
    return written


def _are_credible(workspace: Workspace, warehouse: Warehouse, lost: Sequence[Validity]) -> bool:
    """Whether the lost decisions could have followed from this warehouse, and have their files."""
    own = warehouse.rows("versions/stretches")
    latest = max(clock.now(), warehouse.value("events/latest_time") or clock.now())
    times = [*(row["valid_from"] for row in own[-1:]), *(s.valid_from for s in lost), latest]
    statuses = {row["version"]: row["status"] for row in warehouse.rows("summaries/versions")}
    folder = workspace.published

    def is_billable(version: int) -> bool:
        if statuses.get(version) == "published":
            return True
        tables = published_index.tables_of(version).values()
        if not all((folder / name).exists() for name in tables):
            return False
        # A held version of this number, with other premiums, is of another history.
        return version not in statuses or not differing(folder, warehouse, _files_of([version]))

    return times == sorted(times) and all(is_billable(stretch.version) for stretch in lost)


def _added_by_upgrade(warehouse: Warehouse) -> list[str]:
    """The files that earlier releases did not write. Adding them is not recorded as a repair."""
    older = warehouse.rows("rate_books/before_release_3")
    added = [published_index.files_of(row["version"])[RATES] for row in older]
    if not warehouse.value("events/decided_since_format_2"):
        added += [published_index.HISTORY, published_index.SCHEDULE]
    return added


def _record_repair(workspace: Workspace, late: Sequence[str], wrong: Sequence[str]) -> None:
    missing = [name for name in late if not (workspace.published / name).exists()]
    behind = [name for name in late if name not in missing]
    states = {"missing": missing, "out of date": behind, "not as premia wrote it": wrong}
    told = "; ".join(f"{state}: {', '.join(names)}" for state, names in states.items() if names)
    details = {"missing": missing, "copies": _keep_copies(workspace, [*behind, *wrong])}
    with workspace.write() as warehouse:
        reason = f"Written again in published/ ({told})."
        events.record(warehouse, "repaired", "workspace", 0, reason, details=details)


def _rows(warehouse: Warehouse, version: int, table: str) -> pa.RecordBatchReader:
    """A file's rows, in the columns that the version had when it was made."""
    seal = seal_of(warehouse, part := Part("version", version, table))
    if table == "premia":
        return sealed_rows(warehouse, part, seal["column_names"] if seal else None)
    rows = warehouse.stream(f"versions/{table}", version=version)
    columns = seal["column_names"] if seal else rows.schema.names
    schema = pa.schema([rows.schema.field(name) for name in columns])
    return pa.RecordBatchReader.from_batches(schema, (batch.select(columns) for batch in rows))


def _holds(path: Path, warehouse: Warehouse, version: int, table: str) -> bool:
    """Whether the file has the sealed columns and rows. Releases may order the rows differently."""
    if table == RATES:
        return _holds_rates(path, warehouse, version)
    seal = seal_of(warehouse, Part("version", version, table))
    try:
        with path.open("rb") as file:
            stored = pq.ParquetFile(file, pre_buffer=False)
            if seal is None or stored.schema_arrow.names != seal["column_names"]:
                return False
            if digest(_reader(stored)) == seal["digest"]:  # the premiums lie in order
                return True
            with warehouse.registered("published_file", _reader(stored)):
                rows = warehouse.connection.sql("FROM published_file ORDER BY ALL")
                return digest(rows.to_arrow_reader(BATCH_ROWS)) == seal["digest"]
    except (pa.ArrowException, duckdb.InvalidInputException, OSError):
        return False


def _rates(warehouse: Warehouse, version: int) -> Row:
    # Imported here, so that `status` starts without SciPy.
    from ...core.pricing.rates_document import rates_document
    from ..ledger.rate_books import rate_book_of

    return rates_document(rate_book_of(warehouse, versions.find(warehouse, version)))


def _holds_rates(path: Path, warehouse: Warehouse, version: int) -> bool:
    """Whether the file says what the version's tables do, and those match their seals."""
    from ..ledger.rate_books import TABLES

    try:
        found = json.loads(path.read_bytes(), parse_float=_Figure)
    except (ValueError, RecursionError, OSError):
        return False
    is_sealed = all(matches_seal(warehouse, Part("version", version, table)) for table in TABLES)
    return is_sealed and found == _rates(warehouse, version)


class _Figure(float):
    """A number of rates.json. A level is computed, and its last digits vary with the processor."""

    __hash__ = None  # pyright: ignore[reportAssignmentType]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, int | float) and math.isclose(self, other, rel_tol=1e-12)


def _reader(file: pq.ParquetFile) -> pa.RecordBatchReader:
    return pa.RecordBatchReader.from_batches(file.schema_arrow, file.iter_batches(BATCH_ROWS))
