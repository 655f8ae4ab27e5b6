"""Approving, rejecting and rolling back, under the gates of the versions that came before."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

from ...core.errors import PremiaError, SettingsError
from ...core.settings import stored_settings
from ..storage.warehouse import Row, Warehouse
from . import events, versions
from .versions import StoredVersion

Decision = Literal["approved", "rejected", "rolled_back"]


@dataclass(frozen=True)
class Precedent:
    """What binds a new version: the [gates] of earlier ones, and a version in force."""

    gates: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)  # by binding version
    lost_baseline: int | None = None  # in force, but no longer in the warehouse


def precedent_of(warehouse: Warehouse, version: int | None) -> Precedent:
    """The precedent as it stood when that version was made. With None, for the next version."""
    return Precedent(
        _gates_of(warehouse.rows("versions/precedents", before=version)),
        warehouse.value("versions/lost_baseline", before=version),
    )


def _rules_for_approving(
    warehouse: Warehouse, version: StoredVersion
) -> dict[int, Mapping[str, Any]]:
    """Its own gate settings, and those of each version that it followed or that followed it."""
    number = version.version
    later = _gates_of(warehouse.rows("versions/settings_since", version=number))
    own = {number: version.settings["gates"]}
    return {**precedent_of(warehouse, number).gates, **later, **own}


def _gates_of(rows: Iterable[Row]) -> dict[int, Row]:
    return {row["version"]: stored_settings(json.loads(row["settings"]))["gates"] for row in rows}


def record(
    warehouse: Warehouse,
    decision: Decision,
    number: int,
    reason: str,
    actor: str | None,
    *,
    applies_from: date | None = None,
    replace_newer: bool = False,
) -> Row:
    """Records the decision as an event, unless the version's status or the rules forbid it."""
    require_reason(reason)
    version = versions.find(warehouse, number)
    if decision == "rolled_back":
        _refuse_rollback(version)
    else:
        _refuse_unless_held(version, decision)
    if decision == "approved":
        _refuse_unusable_premia(warehouse, number)
        _refuse_against_rules(warehouse, version, replace_newer)
    return events.record(
        warehouse, decision, "version", number, reason, actor, applies_from=applies_from
    )


def require_reason(reason: str) -> None:
    if not reason.strip():
        raise SettingsError("The reason is empty. Say why with --reason; auditors will read it.")


def _refuse_rollback(version: StoredVersion) -> None:
    if version.in_force:
        raise SettingsError(
            f"Version {version.version} is in force already. Name the earlier version to go "
            "back to; `premia history` lists them."
        )
    if version.status != "published":
        raise SettingsError(
            f"Version {version.version} is {version.status} and was never in force. "
            "A rollback returns to a published version."
        )


def _refuse_unless_held(version: StoredVersion, decision: Decision) -> None:
    if version.status != "held":
        cure = "`premia rollback`" if version.status == "published" else "a new `premia run`"
        raise SettingsError(
            f"Version {version.version} is {version.status}; only a held version can be "
            f"{decision}. To change what is in force, use {cure}."
        )


def _refuse_unusable_premia(warehouse: Warehouse, number: int) -> None:
    for gate in warehouse.rows("versions/gates", version=number):
        if gate["gate"] == "finite_premia" and not gate["passed"]:
            raise PremiaError(f"Version {number} can never be approved. {gate['reason']}")


def _refuse_against_rules(
    warehouse: Warehouse, version: StoredVersion, replace_newer: bool
) -> None:
    number, rules = version.version, _rules_for_approving(warehouse, version)
    four_eyes = [other for other, gates in rules.items() if gates["four_eyes"]]
    if four_eyes and (runner := warehouse.value("events/runner", version=number)) == events.login():
        raise SettingsError(
            f'The login "{runner}" ran version {number}, and gates.four_eyes (set in version '
            f"{four_eyes[-1]}) lets only another login approve it. --by does not change the login."
        )
    in_force = versions.billed(warehouse) or 0
    if in_force > number and not replace_newer:
        raise SettingsError(
            f"Version {in_force} is in force, and is newer than version {number}. To put the "
            f"older version in its place, add --replace-newer. Otherwise reject version {number}."
        )
