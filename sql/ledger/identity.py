"""Who is at work, and where."""

import getpass
import hashlib
import os
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from ...core.text import printable
from ..storage.warehouse import Warehouse

_LOGIN_UID = Path("/proc/self/loginuid")  # Linux keeps it through sudo and su
_NEVER_LOGGED_IN = 2**32 - 1  # as under systemd, or in a container


@dataclass(frozen=True)
class WorkspaceIdentity:
    """How a destination knows the workspace that feeds it. A container's host would change."""

    id: str  # which copies and backups share
    path: str

    @classmethod
    def of(cls, folder: Path, warehouse: Warehouse) -> Self:
        return cls(warehouse.value("hand_off/workspace_id"), printable(str(folder.resolve())))


def login() -> str:
    """The account as the system knows it. No environment variable changes it."""
    if sys.platform == "win32":
        return os.getlogin()
    import pwd

    uid = _user_id()
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:  # a container's user may have no name
        return f"uid {uid}"


def default_name() -> str:
    """It follows LOGNAME and USER, so like any name given it proves nothing."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def folder_key(folder: Path) -> str:
    """Tells this machine's folder from any other, in a name that a shared server may show."""
    return hashlib.sha256(os.fsencode(f"{socket.gethostname()}:{folder.resolve()}")).hexdigest()


def _user_id() -> int:
    with suppress(OSError, ValueError):
        if (uid := int(_LOGIN_UID.read_text())) != _NEVER_LOGGED_IN:
            return uid
    return os.getuid()
