"""Approving, rejecting and rolling back: each appends an event, and changes nothing else."""

from typing import Literal

from ...core.errors import PremiaError, SettingsError
from ..storage.warehouse import Row, Warehouse
from . import events, versions

Decision = Literal["approved", "rejected", "rolled_back"]


def decide(
    warehouse: Warehouse, decision: Decision, number: int, reason: str, actor: str | None
) -> Row:
    if not reason.strip():
        raise SettingsError("The reason is empty. Say why with --reason; auditors will read it.")
    version = versions.find(warehouse, number)
    if decision == "rolled_back":
        _refuse_rollback(version)
    else:
        _refuse_unless_held(version, decision)
    if decision == "approved":
        _refuse_unusable_premia(warehouse, number)
    return events.record(warehouse, decision, "version", number, reason, actor)


def _refuse_rollback(version: Row) -> None:
    if version["in_force"]:
        raise SettingsError(
            f"Version {version['version']} is in force already. Name the earlier version to go "
            "back to; `premia history` lists them."
        )
    if version["status"] != "published":
        raise SettingsError(
            f"Version {version['version']} is {version['status']} and was never in force. "
            "A rollback returns to a published version."
        )


def _refuse_unless_held(version: Row, decision: Decision) -> None:
    if version["status"] != "held":
        cure = "`premia rollback`" if version["status"] == "published" else "a new `premia run`"
        raise SettingsError(
            f"Version {version['version']} is {version['status']}; only a held version can be "
            f"{decision}. To change what is in force, use {cure}."
        )


def _refuse_unusable_premia(warehouse: Warehouse, number: int) -> None:
    for gate in warehouse.rows("versions/gates", version=number):
        if gate["gate"] == "finite_premia" and not gate["passed"]:
            raise PremiaError(f"Version {number} can never be approved. {gate['reason']}")
