"""Tells whether a file is completely written, or may still be growing."""

import signal
import sys
import time
from pathlib import Path

from ...core.errors import StillWritingError

Stamp = tuple[int, int]  # a file's size, and the time of its last change

_UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".tmp", ".crdownload")
_QUIET_SECONDS = 1.0  # a file that changed more recently may still be growing
_PATIENCE_SECONDS = 5.0


def is_temporary(name: str) -> bool:
    return name.startswith("~$") or name.lower().endswith(_UNFINISHED_ENDINGS)


def is_settled(path: Path, quiet_seconds: float) -> bool:
    age = time.time() - path.stat().st_mtime
    # A time far in the future comes from another machine's clock, and says nothing.
    return abs(age) >= quiet_seconds and not _is_open_for_writing(path)


def stamp_when_written(path: Path) -> Stamp:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while not is_settled(path, _QUIET_SECONDS):
        if time.monotonic() > deadline:
            raise _still_writing(path)
        time.sleep(0.05)
    return _stamp(path)


def refuse_if_changed(path: Path, stamp: Stamp) -> None:
    if not path.exists() or _stamp(path) != stamp:
        raise _still_writing(path)


def _stamp(path: Path) -> Stamp:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _still_writing(path: Path) -> StillWritingError:
    return StillWritingError(
        f"{path.name} is still being written. Try again when it is complete, or have the sender "
        "write it under a name that ends in .part and rename it."
    )


def _is_open_for_writing(path: Path) -> bool:
    """Asks Linux for a read lease, which it refuses even while the writer has stalled."""
    if sys.platform != "linux":
        return False
    import fcntl

    with path.open("rb") as file:
        try:
            # A writer that comes during the lease would otherwise end this process with SIGIO.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return _supports_leases(path)
        except OSError:  # another user's file, or a file system without leases
            return False
    return False


def _supports_leases(path: Path) -> bool:
    """Whether a refused lease means anything here. Network file systems refuse them at will."""
    mounts = Path("/proc/mounts").read_text(errors="replace").splitlines()
    kinds = {Path(fields[1]): fields[2] for fields in map(str.split, mounts)}
    kind = next(kinds[folder] for folder in path.resolve().parents if folder in kinds)
    return not kind.startswith(("nfs", "cifs", "smb", "fuse", "9p"))
