"""Files that appear whole or not at all."""

import os
from collections.abc import Generator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...core.errors import BusyError, SettingsError
from .waiting import retry_while_busy

_REPLACE_WAIT_SECONDS = 10


@contextmanager
def replaced(target: Path) -> Generator[Path]:
    """Yields a path to write to, which then takes the target's place in one step."""
    if target.exists() and not target.is_file():  # a device would be replaced, not written to
        what = "a folder" if target.is_dir() else "not an ordinary file"
        raise SettingsError(f"{target} is {what}. Name a file to write.")
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        retry_while_busy(lambda: _replace(draft, target), _REPLACE_WAIT_SECONDS)
    except OSError as fault:
        # With a name, an error that has only a message would print as "[Errno None] None".
        if fault.strerror and fault.filename in (None, str(draft)):
            fault.filename = str(target)  # the name that the user knows
        raise
    finally:
        with suppress(OSError):  # the first fault is the one to report
            draft.unlink()


def _replace(draft: Path, target: Path) -> None:
    try:
        draft.replace(target)
    except PermissionError:  # Windows refuses to replace a file that a program has open
        raise BusyError(
            f"{target} cannot be replaced. If a program such as Excel has it open, close it there "
            "and try again; or else check the file's permissions."
        ) from None


def remove_drafts(folder: Path) -> None:
    """Clears what a killed process left."""
    for draft in folder.rglob(".*.part"):
        draft.unlink(missing_ok=True)
