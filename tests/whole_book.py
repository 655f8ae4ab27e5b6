"""A rated book with all its shards' policies in memory at once, as only a small book allows."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from premia.core.model.book import ClaimFreeGroups, Policies
from premia.tasks.book.rated_book import policies_of


def policy_ids(rated):
    return pa.concat_tables([shard.read("ids") for shard in rated.shards.each])["policy_id"]


def priced_ids(rated):
    return policy_ids(rated).filter(pa.array(full_book(rated).policies.in_force))


def full_book(rated):
    """The book with every policy singly, in the order of `policy_ids`."""
    book, shards, mix = rated.book, rated.shards, rated.book.severity_mix
    places = np.flatnonzero(shards.column("ids", "is_claimant"))
    return replace(
        book,
        policies=Policies.joined([policies_of(shard, book.segments) for shard in shards.each]),
        claim_free=ClaimFreeGroups(),
        amounts=_renumbered(book.amounts, places),
        totals=_renumbered(book.totals, places),
        severity_mix=mix and replace(mix, unit=places[mix.unit]),
    )


def _renumbered(amounts, places):
    """The amounts with each claimant's number replaced by its place among all policies."""
    return replace(amounts, unit=np.append(places, -1)[amounts.unit])
