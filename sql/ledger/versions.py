"""Finds stored versions, and restores how they priced."""

import json
from datetime import datetime
from typing import TYPE_CHECKING, Any

from ...core.errors import SettingsError
from ..storage.warehouse import Row, Warehouse

if TYPE_CHECKING:
    from ...core.pricing.terms import Terms


def find(warehouse: Warehouse, version: int | None) -> Row:
    """By default the version in force, or else the newest."""
    newest = warehouse.value("versions/newest")
    if newest is None:
        raise SettingsError("The workspace has no version yet. Make one with `premia run`.")
    if version is None:
        version = in_force(warehouse) or newest
    elif not 1 <= version <= newest:
        raise SettingsError(f"There is no version {version}. `premia history` lists 1 to {newest}.")
    row = warehouse.row("versions/one", version=version)
    if row is None:
        raise SettingsError(
            f"Version {version} is missing from the warehouse. Run `premia verify`."
        )
    return row | {"settings": _completed(row["settings"]), "code": json.loads(row["code"])}


def _completed(stored: str) -> dict[str, Any]:
    """With the settings that are newer than the version."""
    from ...core.settings import Settings  # commands that find no version start without pydantic

    return Settings.of_version(json.loads(stored)).to_store()


def find_usable(warehouse: Warehouse, version: int | None) -> Row:
    """A version that is not in force must be asked for by number, lest it be billed from."""
    found = find(warehouse, version)
    if version is None and not found["in_force"]:
        raise SettingsError(
            f"No version is in force; version {found['version']} is {found['status']}. "
            f"To use it all the same, pass --version {found['version']}."
        )
    return found


def in_force(warehouse: Warehouse) -> int | None:
    return warehouse.value("versions/in_force")


def in_force_at(warehouse: Warehouse, moment: datetime) -> Row:
    """The stretch of validity that holds this moment."""
    stretch = warehouse.row("versions/as_of", moment=moment)
    if stretch is None:
        raise SettingsError(
            f"No version was in force at {moment:%Y-%m-%d %H:%M} UTC. "
            "`premia history` shows when each was."
        )
    return stretch


def deliveries_of(warehouse: Warehouse, version: int) -> list[int]:
    return [row["delivery"] for row in warehouse.rows("versions/deliveries", version=version)]


def estimates_of(warehouse: Warehouse, version: int) -> dict[str, Any]:
    """Segment → fit → parameter → estimate."""
    estimates: dict[str, Any] = {}
    for row in warehouse.rows("versions/parameters", version=version):
        fits = estimates.setdefault(row["segment"], {})
        fits.setdefault(row["fit"], {})[row["parameter"]] = row["estimate"]
    return estimates


def terms_of(warehouse: Warehouse, version: Row) -> dict[str, "Terms"]:
    # Imported here, so that commands which only list versions start without SciPy.
    from ...core.pricing.basis import Basis
    from ...core.pricing.terms import Expenses, Level, Terms

    pricing, estimates = version["settings"]["pricing"], estimates_of(warehouse, version["version"])
    levels = {
        row["segment"]: Level(row["frequency_factor"], row["severity_factor"])
        for row in warehouse.rows("versions/levels", version=version["version"])
    }
    return {
        row["segment"]: Terms(
            Basis.of(
                estimates[row["fitted_on"]],
                row["method"],
                row["count_fit"],
                row["size_fit"],
                None if row["size_fit"] else row["mean_claim"],
                pricing["limit"],
            ),
            row["fitted_on"],
            row["evidence"],
            row["balance_factor"],
            pricing["loading"],
            row["rebalance_factor"],
            levels.get(row["fitted_on"]),
            row["severity_mix"] or 1.0,
            Expenses.of(pricing),
        )
        for row in warehouse.rows("versions/bases", version=version["version"])
    }
