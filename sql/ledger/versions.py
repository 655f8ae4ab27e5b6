"""Finds stored versions, and restores how they priced."""

import json
import platform
import re
from dataclasses import dataclass
from datetime import date, datetime
from typing import TYPE_CHECKING, Any

from ...core.errors import SettingsError
from ..storage.warehouse import Row, Warehouse

if TYPE_CHECKING:
    from ...core.pricing.terms import Terms

_NO_VERSION = "The workspace has no version yet. Make one with `premia run`."
_LIBRARIES = (
    "premia",
    "duckdb",
    "great-expectations",
    "numpy",
    "pandas",
    "prefect",
    "pyarrow",
    "scipy",
)


@dataclass(frozen=True)
class StoredVersion:
    """A row of the table `versions`, with what has been decided about the version since."""

    version: int
    created_at: datetime
    valuation_date: date
    experience_end: date  # the valuation date less the immature periods
    claims_until: date  # how far the delivered claims reach
    undated_spells: bool  # whether spells state claims that have no date
    fingerprint: str
    settings: dict[str, Any]  # data of the release that made it, and so never validated
    seed: int
    code: dict[str, str]  # the releases of premia, Python and the libraries
    baseline_version: int | None  # in force when this one was made
    year_ago_version: int | None  # the other anchor of pricing.max_change
    mean_tariff: float
    tariff_scale: float
    warnings: list[str]
    skipped: list[str]
    # A version of format 1 has None in these six.
    applies_from: date | None  # the start of the twelve months priced
    known_until: date | None  # rows recorded later were left out
    earlier_extracts: list[int] | None  # deliveries that were replaced, but read as history
    notes: list[str] | None
    gaps: list[str] | None  # days left out, as 2023-04-01/2023-06-30
    years_as_spells: bool | None
    resolves_cover: bool | None
    ageing: list[str] | None  # the factors that were advanced to the renewal priced
    at_fault_share: float | None  # of the claims; None if the bonus-malus takes all history
    # These follow from the events.
    status: str
    in_force: bool
    valid_from: datetime | None
    valid_to: datetime | None
    starts_from: date | None  # applies_from, unless an approval set another day

    @property
    def release(self) -> tuple[int, ...]:
        """Of the premia that made it, as in (2, 0, 0)."""
        return tuple(map(int, re.findall(r"\d+", self.code["premia"])[:3]))

    @property
    def factors(self) -> set[str]:
        model = self.settings["model"]
        return {*model["rating_factors"], *model["numeric_factors"]}

    @property
    def segment_by(self) -> str | None:
        return self.settings["model"]["segment_by"]


def code_in_use() -> dict[str, str]:
    """What a version that is made now stores as its `code`."""
    from importlib.metadata import version as release_of  # late, so that `status` starts quickly

    return {name: release_of(name) for name in _LIBRARIES} | {"python": platform.python_version()}


def find(warehouse: Warehouse, version: int | None) -> StoredVersion:
    """The version of this number; by default the one in force, or else the newest."""
    newest = warehouse.value("versions/newest")
    if version is None:
        version = in_force(warehouse) or newest
    if version is None:
        raise SettingsError(_NO_VERSION)
    known = 1 <= version < warehouse.value("versions/next")
    row = warehouse.row("versions/one", version=version) if known else None
    if row is None:
        raise _absent(warehouse, version, newest, known=known)
    parsed = {"settings": _completed(row["settings"]), "code": json.loads(row["code"])}
    return StoredVersion(**(row | parsed))


def _absent(warehouse: Warehouse, version: int, newest: int | None, *, known: bool) -> Exception:
    if not known and newest is None:
        return SettingsError(_NO_VERSION)
    if not known:
        return SettingsError(
            f"There is no version {version}. `premia history` lists 1 to {newest}."
        )
    if recovery := warehouse.row("events/recovery_of", version=version):
        return SettingsError(
            f"Version {version} was lost from the warehouse before the recovery of "
            f"{recovery['happened_at']:%Y-%m-%d} (event {recovery['event']}). If it was ever in "
            f"force, its premiums and parameters are in published/v{version:06d}."
        )
    return SettingsError(f"Version {version} is missing from the warehouse. Run `premia verify`.")


def _completed(stored: str) -> dict[str, Any]:
    """A version's settings, with values for those that were added after it was made."""
    from ...core.settings import stored_settings  # late, so that `status` starts without pydantic

    return stored_settings(json.loads(stored))


def find_usable(warehouse: Warehouse, version: int | None) -> StoredVersion:
    """As `find`, but a version that is not in force must be named, lest it be billed from."""
    found = find(
        warehouse, warehouse.value("versions/lost_in_force") if version is None else version
    )
    if version is None and not found.in_force:
        raise SettingsError(
            f"No version is in force; version {found.version} is {found.status}. "
            f"To use it all the same, pass --version {found.version}."
        )
    return found


def in_force(warehouse: Warehouse) -> int | None:
    return warehouse.value("versions/in_force")


def billed(warehouse: Warehouse) -> int | None:
    """The version in force, even if only published/ still has it."""
    return in_force(warehouse) or warehouse.value("versions/lost_in_force")


def in_force_at(warehouse: Warehouse, moment: datetime) -> Row:
    """The stretch of validity that holds this moment."""
    stretch = warehouse.row("versions/as_of", moment=moment)
    if stretch is None:
        raise SettingsError(
            f"No version was in force at {moment:%Y-%m-%d %H:%M} UTC. "
            "`premia history` shows when each was."
        )
    return stretch


def _scheduled_for(warehouse: Warehouse, day: date, moment: datetime | None) -> Row:
    """The line of the rate schedule for cover that starts on this day, as known at that moment."""
    lines = warehouse.rows("versions/schedule_as_of", moment=moment)
    if found := [line for line in lines if line["starts_from"] <= day]:
        return found[-1]
    when = f"at {moment:%Y-%m-%d %H:%M} UTC" if moment else "now"
    cause = (
        f"the rate schedule begins on {lines[0]['starts_from']}"
        if lines
        else "no version has been in force"
    )
    raise SettingsError(
        f"As known {when}, no version prices cover that starts on {day}: {cause}. "
        "`premia history` shows the schedule."
    )


@dataclass(frozen=True)
class When:
    """A way to name a version by time: as was known at a moment, for cover from a day, or both."""

    as_of: datetime | None = None
    cover_starts: date | None = None

    def find(self, warehouse: Warehouse, version: int | None) -> tuple[int | None, Row]:
        """The version meant, and the stretches of time that make it so."""
        if self.cover_starts:
            line = _scheduled_for(warehouse, self.cover_starts, self.as_of)
            span = ("starts_from", "starts_until", "known_from", "known_until")
            return line["version"], vars(self) | {name: line[name] for name in span}
        if self.as_of:
            stretch = in_force_at(warehouse, self.as_of)
            span = ("valid_from", "valid_to")
            return stretch["version"], {"as_of": self.as_of} | {n: stretch[n] for n in span}
        return version, {}


def deliveries_of(warehouse: Warehouse, version: int) -> list[int]:
    return [row["delivery"] for row in warehouse.rows("versions/deliveries", version=version)]


def estimates_of(warehouse: Warehouse, version: int) -> dict[str, Any]:
    """Segment → fit → parameter → estimate."""
    estimates: dict[str, Any] = {}
    for row in warehouse.rows("versions/parameters", version=version):
        fits = estimates.setdefault(row["segment"], {})
        fits.setdefault(row["fit"], {})[row["parameter"]] = row["estimate"]
    return estimates


def terms_of(warehouse: Warehouse, version: StoredVersion) -> dict[str, "Terms"]:
    # Imported here, so that commands which only list versions start without SciPy.
    from ...core.pricing.basis import Basis
    from ...core.pricing.terms import Expenses, LevelFactors, Terms

    pricing, estimates = version.settings["pricing"], estimates_of(warehouse, version.version)
    levels = {
        row["segment"]: LevelFactors(row["frequency_factor"], row["severity_factor"])
        for row in warehouse.rows("versions/levels", version=version.version)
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
            levels.get(row["fitted_on"], LevelFactors()),
            row["severity_mix"] or 1.0,
            Expenses.of(pricing),
            row["renewal_factor"] or 1.0,
        )
        for row in warehouse.rows("versions/bases", version=version.version)
    }
