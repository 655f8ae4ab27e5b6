"""What a destination of `publish.to` should hold, and how that differs from what it has."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import pyarrow as pa

from ...core.errors import PremiaError, SettingsError
from ...sql.storage import pointers, published
from ...sql.storage.file_hash import sha256_of
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace

_LOST = "lost"  # in place of the hash of a version of which only the published files are left


@dataclass(frozen=True)
class Holding:
    """What a destination says that it has."""

    hashes: Mapping[int, str]
    valid_from: datetime | None = None  # of the version in force there


@dataclass(frozen=True)
class Publication:
    workspace: Workspace
    in_force: Row  # its version, valid_from and applies_from
    policies: int  # that it prices
    columns: pa.Schema  # of the premiums; an older version lacks the last ones
    schedule: list[Row]
    pointers: Mapping[str, Any]  # what the JSON files of published/ hold, by name
    hashes: Mapping[int, str]  # the content hash of each version that is or was in force

    @classmethod
    def of(cls, workspace: Workspace, in_force: Row) -> "Publication":
        with workspace.read() as warehouse:
            schedule = warehouse.rows("versions/schedule")
            recovered = set(map(pointers.version_of, pointers.recovered_files(warehouse)))
            lost = {row["version"]: _LOST for row in schedule if row["version"] in recovered}
            return cls(
                workspace,
                in_force,
                policies=warehouse.value("versions/policies", version=in_force["version"]),
                columns=warehouse.table("hand_off/columns").schema,
                schedule=schedule,
                pointers=pointers.survey(workspace.published, warehouse).right,
                hashes=lost | dict(warehouse.run("hand_off/hashes").fetchall()),
            )

    def lacking(self, there: Holding, setting: str) -> list[int]:
        """Refuses to displace what another workspace sent, or this one before it was restored."""
        shared = self.hashes.keys() & there.hashes.keys()
        pairs = [{self.hashes[version], there.hashes[version]} - {_LOST} for version in shared]
        if (there.hashes and not shared) or any(len(pair) > 1 for pair in pairs):
            raise foreign(setting)
        if there.valid_from and there.valid_from > self.in_force["valid_from"]:
            raise SettingsError(
                f"{setting} holds a decision of {there.valid_from:%Y-%m-%d %H:%M} UTC, which this "
                "workspace lacks. If this is a copy, take that destination out of its settings. "
                "If it is a restored backup, put back the newest published/ and run "
                "`premia recover`."
            )
        return sorted(self.hashes.keys() - shared)

    def file(self, version: int, table: str) -> Path:
        """Checked against the record, since people are billed from what is sent."""
        name = pointers.files_of(version)[table]
        path = self.workspace.published / name
        with self.workspace.read() as warehouse:
            if not path.exists():
                is_sound = False
            elif self.hashes[version] == _LOST:
                is_sound = sha256_of(path) == pointers.recovered_files(warehouse).get(name)
            else:
                expected = {name: (version, table)}
                is_sound = not published.differing(self.workspace.published, warehouse, expected)
        if not is_sound:
            raise PremiaError(
                f"published/{name} is missing, or differs from the warehouse. Run `premia verify`."
            )
        return path


def foreign(setting: str) -> SettingsError:
    return SettingsError(
        f"{setting} holds premiums that are not from this workspace. Give each workspace a folder "
        "or schema of its own, or empty that one."
    )
