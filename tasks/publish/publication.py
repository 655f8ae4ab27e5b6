"""What a destination of `publish.to` should hold, and how that differs from what it has."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Self

import pyarrow as pa

from ...core.errors import PremiaError, SettingsError
from ...core.text import printable
from ...sql.storage import published, published_index
from ...sql.storage.files import sha256_of
from ...sql.storage.published_index import RATES, Validity
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace

LOST = "lost"  # in place of the hash of a version of which only the published files are left
_TAKE_OVER = "`premia recover --moved --reason …`"


@dataclass(frozen=True)
class WorkspaceIdentity:
    """Names the workspace that feeds a destination. The host is left out, as it may change."""

    id: str  # the same in copies and backups
    path: str

    @classmethod
    def of(cls, folder: Path, warehouse: Warehouse) -> Self:
        return cls(warehouse.value("hand_off/workspace_id"), printable(str(folder.resolve())))


@dataclass(frozen=True)
class Contents:
    """What a destination says that it has."""

    hashes: Mapping[int, str]  # the content hash of each version
    valid_from: datetime | None = None  # of the version in force there
    owner: WorkspaceIdentity | None = None  # none if it is empty, or release 2.0.0 filled it
    sizes: Mapping[str, int] = field(default_factory=dict)  # in a folder, of each file sent

    def refuse_other_history(
        self, hashes: Mapping[int, str], workspace_id: str | None, setting: str
    ) -> None:
        """Refuses a destination with unrelated versions, or other premiums under one number."""
        shared = hashes.keys() & self.hashes.keys()
        is_related = shared or (self.owner and self.owner.id == workspace_id)
        if self.hashes and not is_related:
            raise foreign_premiums(setting)
        for version in sorted(shared):
            if len({hashes[version], self.hashes[version]} - {LOST}) > 1:
                raise SettingsError(
                    f"{setting} holds another version {version} than this workspace. If this is a "
                    "copy, take that destination out of its settings. If it is a restored backup, "
                    f"restore it again, and start with {_TAKE_OVER}."
                )


@dataclass(frozen=True)
class Publication:
    """What every destination should hold now."""

    workspace: Workspace
    identity: WorkspaceIdentity
    in_force: Validity
    policies: int  # that the version in force prices
    columns: pa.Schema  # of the premiums; an older version lacks the last ones
    schedule: list[Row]
    index: Mapping[str, Any]  # what the JSON files of published/ hold, by name
    hashes: Mapping[int, str]  # the content hash of each version that is or was in force
    recovered_files: Mapping[str, str]  # the SHA-256 of each file of the lost versions
    recovered_up_to: int  # a recovery has accounted for the versions up to this number
    moved_at: datetime | None  # the last `premia recover --moved`

    @classmethod
    def of(cls, workspace: Workspace, in_force: Validity) -> Self:
        with workspace.read() as warehouse:
            schedule = warehouse.rows("versions/schedule")
            files = published_index.recovered_files(warehouse)
            recovered = set(map(published_index.version_of, files))
            lost = {row["version"]: LOST for row in schedule if row["version"] in recovered}
            return cls(
                workspace,
                WorkspaceIdentity.of(workspace.folder, warehouse),
                in_force,
                policies=warehouse.value("versions/policies", version=in_force.version),
                columns=warehouse.table("hand_off/columns").schema,
                schedule=schedule,
                index=published_index.survey(workspace.published, warehouse).right,
                hashes=lost | dict(warehouse.run("hand_off/hashes").fetchall()),
                recovered_files=files,
                **warehouse.rows("hand_off/losses")[0],
            )

    def lacking(self, there: Contents, setting: str) -> list[int]:
        """The versions that the destination lacks.

        Refuses to displace what another workspace sent, or this one before it was restored.
        """
        if there.owner and there.owner != self.identity:
            raise _fed_by_another(there.owner, self.identity, setting)
        there.refuse_other_history(self.hashes, self.identity.id, setting)
        newest = max(there.hashes.keys() - self.hashes.keys(), default=0)
        if newest > self.recovered_up_to:
            raise _ahead(setting, f"version {newest}")
        if there.valid_from and there.valid_from > self.in_force.valid_from:
            decision = f"a decision of {there.valid_from:%Y-%m-%d %H:%M} UTC"
            if not self.moved_at or self.moved_at < there.valid_from:
                raise _ahead(setting, decision)
            raise SettingsError(
                f"{setting} keeps {decision}, which came after the backup, until a new version "
                "goes into force. Load the files that came after the backup, then `premia run`."
            )
        return sorted(self.hashes.keys() - there.hashes.keys())

    def files_of(self, version: int) -> dict[str, str]:
        """A version that was lost before release 3 has no rate book, and none can be made."""
        files = published_index.files_of(version)
        if self.hashes[version] == LOST and files[RATES] not in self.recovered_files:
            del files[RATES]
        return files

    def checked_file(self, version: int, part: str) -> Path:
        """A published file, checked against its seal, since people are billed from it."""
        name = published_index.files_of(version)[part]
        path = self.workspace.published / name
        with self.workspace.read() as warehouse:
            if not path.exists():
                is_sound = False
            elif self.hashes[version] == LOST:
                is_sound = sha256_of(path) == self.recovered_files.get(name)
            else:
                expected = {name: (version, part)}
                is_sound = not published.differing(self.workspace.published, warehouse, expected)
        if not is_sound:
            raise PremiaError(
                f"published/{name} is missing, or differs from the warehouse. Run `premia verify`."
            )
        return path


def foreign_premiums(setting: str) -> SettingsError:
    return SettingsError(
        f"{setting} holds premiums that are not from this workspace. Give each workspace a folder "
        "or schema of its own, or empty that one."
    )


def _fed_by_another(
    owner: WorkspaceIdentity, own: WorkspaceIdentity, setting: str
) -> SettingsError:
    which = "another workspace, which was also" if owner.path == own.path else "the workspace"
    return SettingsError(
        f"{setting} is fed by {which} at {owner.path}. If this is a copy, take that destination "
        f"out of its settings. If the workspace was moved or restored, run {_TAKE_OVER}."
    )


def _ahead(setting: str, surplus: str) -> SettingsError:
    return SettingsError(
        f"{setting} holds {surplus}, which this workspace lacks. If this is a copy, take that "
        f"destination out of its settings. If it is a restored backup, run {_TAKE_OVER}."
    )
