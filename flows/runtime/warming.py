"""Uses the seconds in which the temporary server starts."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...core.errors import PremiaError
from ...sql.storage.workspace import Workspace
from ...tasks.files.config import load_config
from ...tasks.files.inbox import Request, find_files
from ...tasks.validation.engine import preload
from .startup import imports_kept


def warm_up(arguments: Mapping[str, Any]) -> None:
    """Imports Great Expectations if the flow with these arguments is likely to validate a file."""
    with suppress(PremiaError, OSError):  # the flow will meet the same fault, and report it
        if "files" in arguments and (arguments["files"] or _has_new_files(arguments)):
            with imports_kept():
                preload()


def _has_new_files(arguments: Mapping[str, Any]) -> bool:
    """A guess by the clock: hashing would take longer than a wrong guess costs."""
    workspace = Workspace(Path(arguments["workspace"]))
    if not workspace.exists():
        return True
    written = workspace.warehouse_file.stat().st_mtime
    found = find_files(load_config(arguments["config"]), Request())
    return any(path.stat().st_ctime > written for path, _ in found)
