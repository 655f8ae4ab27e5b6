"""What earlier versions charged and decided, as far as a new version looks back to them."""

from dataclasses import dataclass, field
from datetime import date

import numpy as np
import pyarrow as pa

from ...core.arrays import pc
from ...core.model.histories import Histories
from ...core.settings import PricingSettings
from ...sql.ledger import versions
from ...sql.ledger.decisions import Precedent, precedent_of
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Warehouse
from .claims import read_amounts
from .scope import BookRecords
from .shards import Shards


@dataclass(frozen=True, eq=False)
class EarlierVersion:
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
class EarlierVersions:
    in_force: EarlierVersion | None = None
    year_ago: EarlierVersion | None = None  # only where pricing.max_change looks back to it
    precedent: Precedent = field(default_factory=Precedent)


def read_earlier_versions(
    records: BookRecords, shards: Shards, pricing: PricingSettings
) -> EarlierVersions:
    """The versions that a run looks back to today, or that a stored version did in its day."""
    warehouse, stored = records.delivered.warehouse, records.version
    if stored:
        numbers = stored.baseline_version, stored.year_ago_version
    else:
        year_ago = warehouse.value("versions/year_ago", valuation_date=records.scope.valuation_date)
        numbers = versions.in_force(warehouse), year_ago if pricing.max_change else None
    read = {number: _read(warehouse, number, shards) for number in set(numbers) if number}
    in_force, year_ago = (read[number] if number else None for number in numbers)
    precedent = precedent_of(warehouse, stored.version if stored else None)
    return EarlierVersions(in_force, year_ago, precedent)


def stored_histories(warehouse: Warehouse, version: StoredVersion) -> tuple[pa.Table, Histories]:
    """A version's rows of `premia`, and the same policies' histories with their amounts."""
    premia = warehouse.table("versions/premia", version=version.version)
    records = BookRecords.of_version(warehouse, version)
    amounts = read_amounts(records)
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


def _read(warehouse: Warehouse, version: int, shards: Shards) -> EarlierVersion:
    bases, gates = (warehouse.rows(f"versions/{q}", version=version) for q in ("bases", "subjects"))
    earlier = EarlierVersion(
        version,
        versions.find(warehouse, version).valuation_date,
        versions.deliveries_of(warehouse, version),
        streams={row["segment"]: row["streams"] for row in bases},
        accepted={row["gate"]: row["subjects"] for row in gates},
    )
    shards.split(earlier.name, warehouse.stream("versions/charges", version=version))
    return earlier
