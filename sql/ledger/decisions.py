"""Approving, rejecting and rolling back: each appends an event, and changes nothing else."""

from datetime import date
from typing import Literal

from ...core.errors import PremiaError, SettingsError
from ..storage.warehouse import Row, Warehouse
from . import events, identity, versions
from .precedents import rules_for_approving

Decision = Literal["approved", "rejected", "rolled_back"]


def decide(
    warehouse: Warehouse,
    decision: Decision,
    number: int,
    reason: str,
    actor: str | None,
    *,
    applies_from: date | None = None,
    replace_newer: bool = False,
) -> Row:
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


def _refuse_against_rules(warehouse: Warehouse, version: Row, replace_newer: bool) -> None:
    number, rules = version["version"], rules_for_approving(warehouse, version)
    four_eyes = [other for other, gates in rules.items() if gates["four_eyes"]]
    if (
        four_eyes
        and (runner := warehouse.value("events/runner", version=number)) == identity.login()
    ):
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
