"""Reads all that a version is made from, so that the warehouse is closed while the fits run."""

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa

from ..core.arrow import pc
from ..core.model.daily import Stretch
from ..core.model.histories import Histories
from ..core.periods import Period
from ..core.pricing.precedent import Precedent
from ..core.projection.experience import Experience
from ..core.settings import ProjectionSettings, Settings
from ..sql.book.extract import read_amounts
from ..sql.book.relations import Relations, Saved
from ..sql.book.scope import Records, Scope
from ..sql.ledger import versions
from ..sql.ledger.precedents import precedent_of
from ..sql.storage.warehouse import Row, Warehouse
from ..sql.storage.workspace import Workspace
from .fit_tariff import FittedRating
from .read_anomalies import Anomalies, has_same_readings, read_anomalies
from .read_experience import read_experience
from .shards import Shards
from .sum_policies import Extract, extract_book

# Raise it in a release that corrects premiums: the next run then makes a new version.
PREMIUMS_CORRECTED_IN = (3, 0, 0)


@dataclass(frozen=True, eq=False)
class Earlier:
    """An earlier version. Each shard has what it charged, in the table of its `name`."""

    version: int
    valuation_date: date
    deliveries: list[int]
    streams: dict[str, int]  # by segment; empty if it prices no policy
    accepted: dict[str, list[str]]  # by gate, the subjects that the gate found in it

    @property
    def name(self) -> str:
        return f"version-{self.version}"


@dataclass(frozen=True, eq=False)
class Inputs:
    settings: Settings
    extract: Extract
    experience: dict[str, Experience]  # by segment; empty unless the projection is enabled
    accounts: list[Row]  # what became of each delivery's rows
    anomalies: Anomalies
    precedent: Precedent
    baseline: Earlier | None  # the version in force
    year_ago: Earlier | None

    @property
    def projection_settings(self) -> ProjectionSettings:
        """A period that is a gap has left the experience, and needs no excluding."""
        given, gaps = self.settings.projection, self.extract.scope.missing
        left = [p for p in given.exclude if not Stretch.of(Period.parse(p)).lies_within(gaps)]
        return given.model_copy(update={"exclude": tuple(left)})


def find_unchanged(
    workspace: Workspace, settings: Settings, valuation_date: date | None
) -> int | None:
    """The newest version, if it has these deliveries, settings and dates."""
    with workspace.read() as warehouse:
        if (number := warehouse.value("versions/newest")) is None:
            return None
        newest = versions.find(warehouse, number)
        same = (
            tuple(map(int, re.findall(r"\d+", newest["code"]["premia"])[:3]))
            >= PREMIUMS_CORRECTED_IN
            and versions.deliveries_of(warehouse, number) == warehouse.value("deliveries/in_use")
            and newest["settings"] == settings.to_store()
        )
        if not same:
            return None
        records = open_book(warehouse, settings, valuation_date)
        same = records.scope == Scope.of_version(newest)
        return number if same and has_same_readings(records, settings, newest) else None


def open_book(
    warehouse: Warehouse,
    settings: Settings,
    valuation_date: date | None,
    saved: Saved | None = None,
) -> Records:
    Relations(warehouse).restore(saved or {})
    return Records.in_use(warehouse, settings, valuation_date)


def read_book(
    records: Records,
    shards: Shards,
    fitted: FittedRating,
    settings: Settings,
    as_for: Row | None = None,
) -> Inputs:
    """Earlier premiums are those in force, or those that the version `as_for` looked back to."""
    warehouse = records.rows.warehouse
    extract = extract_book(
        records, shards, fitted.rating, settings.pricing.index, fitted.classes, fitted.heterogeneity
    )
    extract = replace(extract, book=replace(extract.book, severity_mix=fitted.severity_mix))
    pa.default_memory_pool().release_unused()  # Arrow would keep it from NumPy and DuckDB
    experience = read_experience(records, extract, fitted, settings)
    if as_for:
        anchors = as_for["baseline_version"], as_for["year_ago_version"]
    else:
        day = records.scope.valuation_date
        year_ago = warehouse.value("versions/year_ago", valuation_date=day)
        anchors = versions.in_force(warehouse), year_ago if settings.pricing.max_change else None
    split = {number: _earlier(warehouse, number, shards) for number in set(anchors) if number}
    earlier = [split[number] if number else None for number in anchors]
    accounts, anomalies = records.rows.rows("accounts"), read_anomalies(records, settings, as_for)
    precedent = precedent_of(warehouse, as_for["version"] if as_for else None)
    return Inputs(settings, extract, experience, accounts, anomalies, precedent, *earlier)


def stored_histories(warehouse: Warehouse, version: Row) -> tuple[pa.Table, Histories]:
    """A version's rows of `premia`, and the same policies' histories with their amounts."""
    premia = warehouse.table("versions/premia", version=version["version"])
    records, index = Records.of_version(warehouse, version), version["settings"]["pricing"]["index"]
    amounts = read_amounts(records.relations, index)
    amounts = amounts.where((amounts.unit >= 0) & (amounts.claims == 1) & (amounts.amount > 0))
    owners = records.relations.table("claimants")["policy_id"].take(amounts.unit)
    places = pc.index_in(owners, value_set=premia["policy_id"])
    places = places.fill_null(-1).to_numpy().astype(np.int64)
    counts, exposure = (premia[name].to_numpy() for name in ("claim_count", "rated_exposure"))
    tariff, owned = premia["past_tariff"].fill_null(1.0).to_numpy(), places >= 0
    return premia, Histories(counts, exposure, amounts.amount[owned], places[owned], tariff)


def charged_by(warehouse: Warehouse, version: int, policy_ids: pa.ChunkedArray) -> pa.Table:
    """A version's row for each of these policies, in their order; nulls where it has none."""
    priced = pa.table({"policy_id": policy_ids, "place": np.arange(len(policy_ids))})
    with warehouse.registered("priced", priced):
        return warehouse.table("versions/earlier_premia", version=version)


def _earlier(warehouse: Warehouse, version: int, shards: Shards) -> Earlier:
    bases, gates = (warehouse.rows(f"versions/{q}", version=version) for q in ("bases", "subjects"))
    earlier = Earlier(
        version,
        versions.find(warehouse, version)["valuation_date"],
        versions.deliveries_of(warehouse, version),
        streams={row["segment"]: row["streams"] for row in bases},
        accepted={row["gate"]: row["subjects"] for row in gates},
    )
    shards.split(earlier.name, warehouse.stream("versions/charges", version=version))
    return earlier
