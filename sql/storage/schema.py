"""The warehouse's format: a numbered folder of SQL files for each step."""

import filecmp
import shutil
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from ...core.errors import PremiaError
from . import clock
from .files import replaced
from .warehouse import Row, Warehouse, connect

MIGRATIONS = Path(__file__).parents[1] / "migrations"


def newest_format() -> int:
    return max(int(step.name) for step in MIGRATIONS.iterdir())


def format_of(warehouse: Warehouse, path: Path) -> int:
    """The warehouse's format. Refuses a file that this release cannot safely read."""
    if not warehouse.value("schema/is_warehouse"):
        raise PremiaError(f"{path} is not a premia warehouse. Choose another --workspace.")
    found = warehouse.value("schema/format")
    if found is None or found < 1:
        raise PremiaError(f"{path}: the table migrations was emptied or changed. Restore a backup.")
    if found > newest_format():
        raise PremiaError(
            f"{path} has format {found}, from a newer release of premia; this release reads up to "
            f"format {newest_format()}. Upgrade premia. Nothing was changed."
        )
    return found


def create(path: Path, scratch: Path) -> None:
    """Builds an empty warehouse aside and moves it in, so that a crash leaves no part of one."""
    draft = scratch / path.name
    with connect(draft, write=True) as warehouse:
        _apply(warehouse, after=0)
    draft.replace(path)


def upgrade(path: Path) -> None:
    with connect(path) as warehouse:
        found = format_of(warehouse, path)
    if found == newest_format():
        return
    backup = _back_up(path, found)
    try:
        with connect(path, write=True) as warehouse:
            _apply(warehouse, after=found)
    except duckdb.Error as fault:
        raise PremiaError(
            f"{path} could not be brought to format {newest_format()}: {fault}\nIt is unchanged, "
            f"and has a copy in {backup}. Use the earlier release of premia meanwhile."
        ) from None


def upgraded_copy(path: Path) -> Path:
    """A temporary copy in the newest format, which lasts until this process ends."""
    state = path.stat()
    folder = _upgraded_copy(path.absolute(), (state.st_mtime_ns, state.st_size, newest_format()))
    return Path(folder.name) / path.name


def copy_as_stored(path: Path, copy: Path) -> int:
    """Copies the warehouse, with its write-ahead log if a crash left one. Returns its format."""
    with connect(path) as warehouse:  # its lock keeps writers out until the file is copied
        found = format_of(warehouse, path)
        if (log := path.with_name(f"{path.name}.wal")).exists():
            shutil.copyfile(log, copy.with_name(f"{copy.name}.wal"))
        shutil.copyfile(path, copy)
    return found


def pristine_catalogue(of_format: int) -> list[Row]:
    """The tables and views as the migrations make them."""
    with connect(Path(":memory:"), write=True) as warehouse:
        _apply(warehouse, after=0, until=of_format)
        return warehouse.rows("verification/catalogue")


@lru_cache(maxsize=4)  # a command opens the warehouse several times
def _upgraded_copy(path: Path, _state: object) -> TemporaryDirectory[str]:
    folder = TemporaryDirectory(prefix="premia-archive-", ignore_cleanup_errors=True)
    copy = Path(folder.name) / path.name
    found = copy_as_stored(path, copy)
    try:
        with connect(copy, write=True) as warehouse:
            _apply(warehouse, after=found)
    except duckdb.Error as fault:
        raise PremiaError(
            f"{path} has format {found}, and a copy of it could not be brought to format "
            f"{newest_format()}: {fault}\nRead it with the release of premia that wrote it."
        ) from None
    return folder


def _back_up(path: Path, found: int) -> Path:
    with connect(path, write=True) as warehouse:
        warehouse.connection.checkpoint()
    # Copied while closed: opening the file beside a connection would drop DuckDB's lock.
    backup, number = path.parent / "backups" / f"warehouse-format-{found}.duckdb", 1
    # After an older backup is restored, an earlier copy here may be the newest that is left.
    while backup.exists() and not filecmp.cmp(path, backup, shallow=False):
        number += 1
        backup = backup.with_name(f"warehouse-format-{found}.{number}.duckdb")
    with replaced(backup) as draft:
        shutil.copyfile(path, draft)
    return backup


def _apply(warehouse: Warehouse, after: int, until: int | None = None) -> None:
    """Runs the migrations after one format and up to another, in one transaction."""
    with warehouse.transaction():
        if not after:
            warehouse.run("schema/create")
        for step in sorted(MIGRATIONS.iterdir()):
            if after < int(step.name) <= (until or newest_format()):
                for script in sorted(step.glob("*.sql")):
                    warehouse.connection.execute(script.read_text(encoding="utf-8"))
                warehouse.run("schema/record", format=int(step.name), now=clock.now())
