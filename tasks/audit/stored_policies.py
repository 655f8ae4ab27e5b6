"""A stored version's policies in shards, with all that their premiums were made from.

Such a shard has no cover, but these tables:

    premia      the version's rows, in the order of policies
    amounts     a row per known size of a claim, with its `policy_id`
    anchor-N    the bonus-malus factors that max_change looked back to
"""

from collections.abc import Sequence

import pyarrow as pa

from ...core.arrow import pc
from ...core.model.cover import DistinctSpans
from ...core.model.histories import Histories
from ...core.pricing.prices import Renewals
from ...sql.ledger import versions
from ...sql.ledger.seals import Part, sealed_rows
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Warehouse
from ..book.claims import read_own_amounts
from ..book.earlier import anchors_of, follow_ids, split_anchors
from ..book.past_premiums import PAST_PREMIUMS
from ..book.scope import BookRecords
from ..book.shards import Shard, Shards, shard_count
from ..executors import Executors

_AMOUNTS = pa.schema({"policy_id": pa.string(), "amount": pa.float64()})


def split_premia(warehouse: Warehouse, version: int) -> Shards:
    policies = warehouse.value("versions/policies", version=version)
    size = policies // shard_count(policies) + 1
    bounds = warehouse.table("versions/shard_bounds", version=version, size=size)["policy_id"]
    shards = Shards.cut_at(bounds.combine_chunks(), DistinctSpans.none(), Executors())
    shards.split("premia", sealed_rows(warehouse, Part("version", version, "premia")))
    return shards


def add_histories(
    warehouse: Warehouse, version: StoredVersion, shards: Shards, *, with_amounts: bool
) -> list[str]:
    """Gives each shard its amounts and anchors. Returns the anchors' tables, the oldest first.

    The amounts take most of the time, and the method "frequency" prices without them.
    """
    amounts = _AMOUNTS.empty_table()
    if with_amounts:
        amounts = read_own_amounts(BookRecords.of_version(warehouse, version))
    shards.split("amounts", amounts.to_reader())
    follow_ids(warehouse, versions.deliveries_of(warehouse, version.version))
    return split_anchors(warehouse, shards, anchors_of(warehouse, version))


def stored_renewals(shard: Shard, anchors: Sequence[str], *, is_bounded: bool) -> Renewals:
    stored, amounts = shard.read("premia"), shard.read("amounts")
    ids, segments = stored["policy_id"], stored["segment"].combine_chunks().dictionary_encode()
    owners = pc.index_in(amounts["policy_id"], value_set=ids.combine_chunks())
    histories = Histories(
        stored["claim_count"].to_numpy(),
        stored["rated_exposure"].to_numpy(),
        amounts["amount"].filter(owners.is_valid()).to_numpy(),
        owners.drop_null().to_numpy(),
        stored["past_tariff"].fill_null(1.0).to_numpy(),
    )
    return Renewals(
        segments.dictionary.to_pylist(),
        segments.indices.to_numpy(),
        histories,
        stored["tariff"].to_numpy(),
        stored["severity_tariff"].fill_null(1.0).to_numpy(),
        [shard.for_policies(table, ids)["relativity"].to_numpy() for table in anchors],
        [stored[name].to_numpy() for name in PAST_PREMIUMS if is_bounded],
    )
