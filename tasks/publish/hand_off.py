"""Sends each version that is put in force to the folders and databases of `publish.to`.

A destination says itself what it holds, and which workspace feeds it. The notes only spare each
watch from asking it.
"""

import hashlib
import re
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from pydantic import SecretStr

from ...core.errors import PremiaError, SettingsError
from ...core.progress import stage, step
from ...core.section import reference
from ...core.sources import is_address
from ...sql.ledger.events import WorkspaceIdentity
from ...sql.storage import problems, published_index
from ...sql.storage.files import read_cache, write_cache
from ...sql.storage.problems import Problem
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..remote.locations import is_file_system, without_credentials
from ..secrets import describe, reveal

_NOTES = ".handed_off.json"
_RETRY = "The next watch or run tries again, and so does `premia ingest`."
_MISTYPED_ADDRESS = re.compile(r"^[\w+]{2,}:|\b(?:password|pwd|host|server) ?=", re.IGNORECASE)
# A database's error may quote a row. An extra's name, as in '.[s3]', is left.
_QUOTATION = re.compile(r"""(?<= )(?!'\.\[)(["']).*\1""")


@dataclass(frozen=True)
class _Destination:
    number: int
    secret: SecretStr
    fed_from: Path  # the workspace's folder

    @property
    def setting(self) -> str:
        stored = reference(self.secret)
        return f"publish.to ({':'.join(stored) if stored else f'entry {self.number}'})"

    @property
    def key(self) -> str:
        """Changes with the setting, and with a move. Even a hash must not be of a password."""
        address = without_credentials(self.secret.get_secret_value())
        route = bytes(self.fed_from) + address.encode()
        return f"{self.number} {hashlib.sha256(route).hexdigest()[:12]}"


@step("Hand off the version in force", brief=True)
def hand_off(workspace: Workspace, config: Config, *, recheck: bool = False) -> list[str]:
    """Returns the failures: the version is in force whatever fails here. The caller is the writer.

    With `recheck`, a destination is asked even if it is noted as up to date.
    """
    destinations, noted = _destinations(workspace, config), read_cache(workspace.folder / _NOTES)
    if not (destinations or noted) or not workspace.exists():
        return []
    in_force = _in_force(workspace)
    state = _state(in_force) if in_force else None
    if config.file is None:  # unlike settings without `to`, this does not say that nothing is owed
        return [_without_settings(in_force)] if in_force and set(noted.values()) != {state} else []
    notes, failures = {destination.key: state for destination in destinations}, []
    for destination in destinations:
        is_owed = recheck or noted.get(destination.key) != state
        if in_force and is_owed and (fault := _try(workspace, config, destination, in_force)):
            notes[destination.key] = None
            failures.append(_problem(in_force, destination, fault))
    write_cache(workspace.folder / _NOTES, notes)
    problems.report(workspace, "hand_off", failures)
    return [failure.message for failure in failures]


def pending_hand_offs(workspace: Workspace, config: Config) -> list[Problem]:
    """The destinations that lack the version in force, also after a crash. It asks none of them."""
    destinations, noted = _destinations(workspace, config), read_cache(workspace.folder / _NOTES)
    if not (destinations and workspace.exists()) or not (in_force := _in_force(workspace)):
        return []
    return [
        _problem(in_force, destination, f"{destination.setting} has not confirmed it yet.")
        for destination in destinations
        if noted.get(destination.key) != _state(in_force)
    ]


def prepare_take_over(workspace: Workspace, config: Config) -> set[int]:
    """Refuses unless all destinations answer, and hold this workspace's history.

    A restored backup may be behind them. What folders hold beyond it is copied into published/.
    Returns the versions there that the warehouse never put in force.
    """
    from . import to_folder
    from .publication import LOST

    if not (destinations := _destinations(workspace, config)):
        raise SettingsError(
            "The settings have no publish.to, so there is no destination to take over. Name the "
            "settings that have it with --config."
        )
    own, workspace_id, versions = {}, None, set()
    if workspace.exists():
        with workspace.read() as warehouse:
            own = dict(warehouse.run("hand_off/hashes").fetchall())
            workspace_id = warehouse.value("hand_off/workspace_id")
    published = map(published_index.version_of, published_index.version_files(workspace.published))
    hashes = dict.fromkeys(published, LOST) | own
    for to in destinations:
        with _reaching(to) as (kind, address):
            there = kind.holding(address, to.setting, config.folder)
        there.refuse_other_history(hashes, workspace_id, to.setting)
        versions |= there.hashes.keys()
    for to in destinations:
        with _reaching(to) as (kind, address):
            if kind is to_folder:
                to_folder.bring_back(workspace, address, to.setting, config.folder)
    return versions - own.keys()


def take_over(workspace: Workspace, config: Config) -> None:
    """From now on the destinations refuse the workspace that fed them until now."""
    with workspace.read() as warehouse:
        identity = WorkspaceIdentity.of(workspace.folder, warehouse)
    for to in _destinations(workspace, config):
        with _reaching(to) as (kind, address):
            kind.take_over(workspace, identity, address, to.setting, config.folder)


def _destinations(workspace: Workspace, config: Config) -> list[_Destination]:
    entries = enumerate(config.settings.publish.to, start=1)
    return [_Destination(*entry, workspace.folder.resolve()) for entry in entries]


def _in_force(workspace: Workspace) -> Row | None:
    with workspace.read() as warehouse:
        return warehouse.row("hand_off/in_force")


def _state(in_force: Row) -> str:
    return f"version {in_force['version']} from {in_force['valid_from']}"


def _try(workspace: Workspace, config: Config, to: _Destination, in_force: Row) -> str | None:
    """What went wrong."""
    from .publication import Publication

    try:
        with stage(f"Hand off to {to.setting}"), _reaching(to) as (kind, address):
            kind.send(Publication.of(workspace, in_force), address, to.setting, config.folder)
    except PremiaError as fault:  # one destination must not keep the version from the others
        return str(fault).rstrip(".") + "."
    return None


@contextmanager
def _reaching(to: _Destination) -> Generator[tuple[ModuleType, str]]:
    """The module for this kind of destination, and its address, which no fault may show."""
    address = ""
    try:
        address = reveal(to.secret, to.setting)
        yield _kind_of(address, to.setting), address
    except PremiaError:
        raise
    except Exception as fault:
        cause = f"{type(fault).__name__}: {describe(fault, address)}"
        raise PremiaError(f"{to.setting} failed ({cause}).") from None


def _kind_of(address: str, setting: str) -> ModuleType:
    if not is_address(address) and _MISTYPED_ADDRESS.search(address):
        raise SettingsError(  # or it would become a folder, password and all
            f"{setting} is neither a path nor an address such as s3://BUCKET/FOLDER or "
            "postgresql://USER:PASSWORD@HOST/NAME. Correct it."
        )
    if is_file_system(address):
        from . import to_folder as kind
    else:
        from . import to_database as kind
    return kind


def _problem(in_force: Row, destination: _Destination, fault: str) -> Problem:
    version = in_force["version"]
    detail = f"Version {version} is in force, but is not handed off: {fault} {_RETRY}"
    message, cuts = _QUOTATION.subn("…", detail)
    return Problem(
        check="failed_hand_off",
        topic=f"{destination.setting} version {version}",
        message=f"{message} `premia status` gives the whole reason." if cuts else message,
        detail=detail,
    )


def _without_settings(in_force: Row) -> str:
    return (
        f"Version {in_force['version']} is not handed off, because no settings were given, or "
        "they could not be read. Run `premia ingest --config FILE` with those that have publish.to."
    )
