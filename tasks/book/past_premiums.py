"""The premiums that pricing.max_premium_change keeps each policy near.

They are those for the same risk: in the version in force, and the oldest of the past year. So a
policy that joined or changed its car in that year is still bounded from its first premium on.
"""

from dataclasses import replace
from math import ceil

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats
from ...core.periods import YEAR, Period
from ...core.progress import step
from ...core.settings import ModelSettings
from ...core.tariff.factors import json_path
from ...sql.book.relations import Relations
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion
from .scope import BookRecords
from .shards import Shard, Shards

PAST_PREMIUMS = ("year_ago_premium", "previous_premium")  # in the order in which they are applied


def split_past_premiums(
    records: BookRecords, shards: Shards, in_force: int | None, model: ModelSettings
) -> None:
    """Gives each shard the table `past_premiums`. `follow_ids` must have been called."""
    warehouse, valued = records.delivered.warehouse, records.scope.valuation_date
    today = records.delivered.bind(recent=Period.containing(valued, YEAR).start)
    shards.split("charged", today.stream("charged_premiums", ["*"]))
    past_year = warehouse.rows("versions/past_year", version=in_force, valuation_date=valued)
    for place, row in enumerate(past_year):
        earlier = versions.find(warehouse, row["version"])
        # One more step than years have passed, since a renewal may be delivered ahead.
        steps = 1 + max(ceil((valued - earlier.valuation_date).days / 366), 0)
        compared = _beside(today, earlier, model).bind(**row, most_steps=steps)
        shards.split(f"same-risk-{place}", compared.stream("same_risk_premiums", ["*"]))
    shards.run(choose_past_premiums, len(past_year))


def _beside(today: Relations, earlier: StoredVersion, model: ModelSettings) -> Relations:
    """Today's cover beside that which a version priced, to be compared in the factors of both."""
    shared = sorted(earlier.factors & set(model.factors))
    risks = today.bind(
        deliveries=versions.deliveries_of(today.warehouse, earlier.version),
        resolves_cover=bool(earlier.resolves_cover),
        recent=Period.containing(earlier.valuation_date, YEAR).start,
        segment_by=model.segment_by if earlier.segment_by == model.segment_by else None,
    ).materialize("latest_risks")
    both = replace(today, tables={**today.tables, "earlier_risks": risks})
    return both.bind(factor_paths=list(map(json_path, shared)))


@step("Find a shard's past premiums")
def choose_past_premiums(shard: Shard, count: int) -> None:
    """The charged premium stands in for a policy that the version in force does not price."""
    ids = shard.read("ids")["policy_id"]

    def column(table: str, name: str) -> Floats:
        return shard.for_policies(table, ids)[name].to_numpy()

    year_ago, previous = column("charged", "premium"), np.full(len(ids), np.nan)
    if count:
        year_ago = np.where(np.isfinite(column("baseline", "premium")), np.nan, year_ago)
        previous = column(f"same-risk-{count - 1}", "premium")
    for place in reversed(range(count)):
        oldest = column(f"same-risk-{place}", "oldest")
        year_ago = np.where(np.isnan(oldest), year_ago, oldest)
    found = (pa.array(premiums, from_pandas=True) for premiums in (year_ago, previous))
    shard.write("past_premiums", pa.table(dict(zip(PAST_PREMIUMS, found, strict=True))))
