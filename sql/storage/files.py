"""Files on disk: writing them whole, waiting for them, hashing them, and small caches in JSON."""

import hashlib
import json
import os
import socket
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from ...core.errors import BusyError, SettingsError

T = TypeVar("T")

_PAUSE_SECONDS = 0.1
_REPLACE_WAIT_SECONDS = 10


def patience(default_seconds: float) -> float:
    """How long to wait for another process."""
    given = os.environ.get("PREMIA_WAIT_SECONDS", default_seconds)
    try:
        return float(given)
    except ValueError:
        raise SettingsError(f'PREMIA_WAIT_SECONDS is "{given}". Set it to a number.') from None


def retry_while_busy(attempt: Callable[[], T], default_seconds: float) -> T:
    """Repeats `attempt` while it raises `BusyError`, until the time is up."""
    deadline = time.monotonic() + patience(default_seconds)
    while True:
        try:
            return attempt()
        except BusyError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(_PAUSE_SECONDS)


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
    """Deletes the drafts of `replaced` that a killed process left."""
    for draft in folder.rglob(".*.part"):
        draft.unlink(missing_ok=True)


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def folder_key(folder: Path) -> str:
    """A hash that identifies this folder on this machine, and that a shared server may show."""
    return hashlib.sha256(os.fsencode(f"{socket.gethostname()}:{folder.resolve()}")).hexdigest()


def read_cache(file: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged: a cache only saves work."""
    with suppress(OSError, ValueError):
        if isinstance(content := json.loads(file.read_bytes()), dict):
            return content
    return {}


def write_cache(file: Path, content: dict[str, Any]) -> None:
    if content != read_cache(file):
        with suppress(OSError), replaced(file) as draft:
            draft.write_text(json.dumps(content, indent=2), encoding="utf-8")
