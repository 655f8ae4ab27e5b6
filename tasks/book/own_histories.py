"""The part of each policy's history that sets its bonus-malus factor.

The fits and the level take every claim. The bonus-malus leaves out those that are not at fault, and
all claims and cover before model.experience_years. Cover then counts at its class's share of claims
at fault: with fewer claims to expect, a year without any earns less.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...core.model.cover import DistinctSpans, LineRating
from ...core.periods import Period
from ...core.progress import step
from .claims import read_own_amounts
from .rating import Classes, Rating
from .scope import BookRecords
from .shards import Shard, Shards

_OWN = ("exposure", "rated_exposure", "claim_count", "past_tariff")


def split_own_histories(
    records: BookRecords, shards: Shards, rating: Rating, classes: Classes
) -> float | None:
    """Gives each shard the tables `own_policies` and `own_amounts`.

    Returns the book's share of claims at fault. Where all history counts, it returns None, and
    `own_policies` has no columns.
    """
    share = records.relations.value("at_fault_share")
    if share == 1 and not records.history_from:
        for shard in shards.each:
            shard.write("own_policies", pa.table({}))
        return None
    spans = own_spans(records, shards.spans)
    of_lines = rating.of_lines(spans, records.contents.months, classes)
    shards.split_by_claimant("own_counts", records.relations.table("own_counts"))
    shards.split_by_claimant("own_amounts", read_own_amounts(records).drop_columns("policy_id"))
    shards.run(sum_own_policies, spans, of_lines, share)
    return share


def own_spans(records: BookRecords, spans: DistinctSpans) -> DistinctSpans:
    """The spans as far as they are earned in the years that count."""
    if (start := records.history_from) is None:
        return spans
    kept = spans.shares.period >= Period.containing(start, records.contents.months).number
    if records.scope.undated_spells:  # a spell's claims lie on its first day, and it goes with them
        kept &= ~np.isin(spans.shares.span, spans.shares.span[~kept])
    return spans.with_shares(kept)


@step("Sum a shard's own histories")
def sum_own_policies(shard: Shard, spans: DistinctSpans, rating: LineRating, share: float) -> None:
    counts, claims = shard.read("own_counts"), np.zeros(len(shard.read("ids")), np.int64)
    claimants = np.flatnonzero(shard.read("ids")["is_claimant"])
    claims[claimants[counts["claimant"].to_numpy()]] = counts["claims"].to_numpy()
    cover = replace(shard.cover(), spans=spans, claim_count=claims)
    rated = cover.total(lambda lines: lines.rated_years(rating) * lines.fault_factor(rating))
    own = replace(cover.policies(rating, priced_from=0), rated_exposure=rated * share)
    shard.write("own_policies", pa.table({name: getattr(own, name) for name in _OWN}))
