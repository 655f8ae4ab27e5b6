"""Sends each version that is put in force to the folders and databases of `publish.to`.

A destination says itself what it holds, and which workspace feeds it. A cache of what each one
last confirmed only spares each watch from asking again.
"""

import hashlib
import re
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import SecretStr

from ...core.errors import PremiaError, SettingsError
from ...core.progress import stage, step
from ...core.section import reference
from ...core.sources import is_address
from ...sql.storage import problems, published_index
from ...sql.storage.files import read_cache, write_cache
from ...sql.storage.problems import Problem
from ...sql.storage.published_index import Validity
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..remote.locations import without_credentials
from ..secrets import describe, reveal
from .publication import LOST, Publication, WorkspaceIdentity

if TYPE_CHECKING:
    from .destinations import Database, Folder

_CACHE = ".handed_off.json"
_RETRY = "The next watch or run tries again, and so does `premia ingest`."
_MISTYPED_ADDRESS = re.compile(r"^[\w+]{2,}:|\b(?:password|pwd|host|server) ?=", re.IGNORECASE)
# A database's error may quote a row. An extra's name, as in '.[s3]', is left.
_QUOTATION = re.compile(r"""(?<= )(?!'\.\[)(["']).*\1""")


@dataclass(frozen=True)
class _Entry:
    """An entry of `publish.to`."""

    number: int
    secret: SecretStr
    workspace: Workspace
    folder: Path  # of the settings file, which a plain path is relative to

    @property
    def setting(self) -> str:
        stored = reference(self.secret)
        return f"publish.to ({':'.join(stored) if stored else f'entry {self.number}'})"

    @property
    def cache_key(self) -> str:
        """Changes when the setting does, or the workspace moves. No password goes into it."""
        address = without_credentials(self.secret.get_secret_value())
        route = bytes(self.workspace.folder.resolve()) + address.encode()
        return f"{self.number} {hashlib.sha256(route).hexdigest()[:12]}"

    @contextmanager
    def open(self) -> Generator["Folder | Database"]:
        """Connects to the destination. No fault shows its address."""
        from .destinations import opened  # late, so that `status` starts without SQLAlchemy

        address = ""
        try:
            address = reveal(self.secret, self.setting)
            if not is_address(address) and _MISTYPED_ADDRESS.search(address):
                raise SettingsError(  # or it would become a folder, password and all
                    f"{self.setting} is neither a path nor an address such as s3://BUCKET/FOLDER "
                    "or postgresql://USER:PASSWORD@HOST/NAME. Correct it."
                )
            with opened(address, self.setting, self.folder, self.workspace) as destination:
                yield destination
        except PremiaError:
            raise
        except Exception as fault:
            cause = f"{type(fault).__name__}: {describe(fault, address)}"
            raise PremiaError(f"{self.setting} failed ({cause}).") from None


@step("Hand off the version in force", brief=True)
def hand_off(workspace: Workspace, config: Config, *, recheck: bool = False) -> list[str]:
    """Returns the failures: the version is in force whatever fails here. The caller is the writer.

    With `recheck`, a destination is asked even if the cache says that it is up to date.
    """
    entries, cached = _entries(workspace, config), read_cache(workspace.folder / _CACHE)
    if not (entries or cached) or not workspace.exists():
        return []
    in_force = _in_force(workspace)
    state = _state(in_force) if in_force else None
    if config.file is None:  # unlike settings without `to`, this does not say that nothing is due
        is_confirmed = set(cached.values()) == {state}
        return [_without_settings(in_force)] if in_force and not is_confirmed else []
    confirmed, failures = {entry.cache_key: state for entry in entries}, []
    for entry in entries:
        if in_force and (recheck or cached.get(entry.cache_key) != state):
            try:
                with stage(f"Hand off to {entry.setting}"), entry.open() as destination:
                    destination.send(Publication.of(workspace, in_force))
            except PremiaError as fault:  # one destination must not keep the version from others
                confirmed[entry.cache_key] = None
                failures.append(_problem(in_force, entry, str(fault).rstrip(".") + "."))
    write_cache(workspace.folder / _CACHE, confirmed)
    problems.report(workspace, "hand_off", failures)
    return [failure.message for failure in failures]


def pending_hand_offs(workspace: Workspace, config: Config) -> list[Problem]:
    """The destinations that have not confirmed the version in force. It asks none of them."""
    entries, cached = _entries(workspace, config), read_cache(workspace.folder / _CACHE)
    if not (entries and workspace.exists()) or not (in_force := _in_force(workspace)):
        return []
    return [
        _problem(in_force, entry, f"{entry.setting} has not confirmed it yet.")
        for entry in entries
        if cached.get(entry.cache_key) != _state(in_force)
    ]


def prepare_take_over(workspace: Workspace, config: Config) -> set[int]:
    """Refuses unless all destinations answer, and hold this workspace's history.

    A restored backup may be behind them. What folders hold beyond it is copied into published/.
    Returns the versions there that the warehouse never put in force.
    """
    from .destinations import Folder

    if not (entries := _entries(workspace, config)):
        raise SettingsError(
            "The settings have no publish.to, so there is no destination to take over. Name the "
            "settings that have it with --config."
        )
    own, workspace_id, versions = {}, None, set()
    if workspace.exists():
        with workspace.read() as warehouse:
            own = dict(warehouse.run("hand_off/hashes").fetchall())
            workspace_id = warehouse.value("hand_off/workspace_id")
    hashes = dict.fromkeys(published_index.versions_in(workspace.published), LOST) | own
    for entry in entries:
        with entry.open() as destination:
            there = destination.contents()
        there.refuse_other_history(hashes, workspace_id, entry.setting)
        versions |= there.hashes.keys()
    for entry in entries:
        with entry.open() as destination:
            if isinstance(destination, Folder):
                destination.bring_back()
    return versions - own.keys()


def take_over(workspace: Workspace, config: Config, owner: WorkspaceIdentity) -> None:
    """Makes the destinations refuse the workspace that fed them until now."""
    for entry in _entries(workspace, config):
        with entry.open() as destination:
            destination.set_owner(owner)


def _entries(workspace: Workspace, config: Config) -> list[_Entry]:
    numbered = enumerate(config.settings.publish.to, start=1)
    return [_Entry(number, secret, workspace, config.folder) for number, secret in numbered]


def _in_force(workspace: Workspace) -> Validity | None:
    with workspace.read() as warehouse:
        row = warehouse.row("hand_off/in_force")
    return Validity(**row) if row else None


def _state(in_force: Validity) -> str:
    return f"version {in_force.version} from {in_force.valid_from}"


def _problem(in_force: Validity, entry: _Entry, fault: str) -> Problem:
    version = in_force.version
    detail = f"Version {version} is in force, but is not handed off: {fault} {_RETRY}"
    message, cuts = _QUOTATION.subn("…", detail)
    return Problem(
        check="failed_hand_off",
        topic=f"{entry.setting} version {version}",
        message=f"{message} `premia status` gives the whole reason." if cuts else message,
        detail=detail,
    )


def _without_settings(in_force: Validity) -> str:
    return (
        f"Version {in_force.version} is not handed off, because no settings were given, or "
        "they could not be read. Run `premia ingest --config FILE` with those that have publish.to."
    )
