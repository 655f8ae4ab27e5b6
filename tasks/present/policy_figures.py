"""The figures of a report that take a pass over the version's policies.

They never change, so they are kept beside the report, which is written again whenever its
version's standing changes.

Memory must not grow with the book, so the warehouse counts the policies in narrow bins, each of
which includes its upper end. A bin knows its lowest and highest value, so a quantile is exact
unless its bin holds three different values, and is never further out than a bin is wide.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version as release_of
from itertools import accumulate
from math import ceil, floor, fsum, inf

import numpy as np

from ...core.arrays import Floats
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.files import read_cache, write_cache
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.earlier import follow_ids
from ..book.rated_book import RatedBook
from ..book.rating import FactorGroups, Rating
from ..book.scope import BookRecords
from ..book.shards import Shard, split_cover
from ..executors import Executors
from .diff import SPREAD_LEVELS, measure_of, stored_parts
from .indication import indication
from .view import CHANGE_EDGES, QUANTILE_LEVELS

BINS_IN_ONE = 10_000  # a report rounds to a tenth of a percent, or more
RELATIVITY_EDGES = (0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0, 5.0, 10.0)
FACTOR_EDGES = (-0.2, -0.1, 0.1, 0.2)  # of the changes within a category
_Z = 1.96


def read_figures(warehouse: Warehouse, number: int, rated: RatedBook | None = None) -> Row:
    """The figures are plain data that JSON can hold, and name no policy."""
    version = versions.find(warehouse, number)
    bins = warehouse.rows("summaries/relativities", version=number, bins_in_one=BINS_IN_ONE)
    return {
        "made_from": _made_from(warehouse, number),
        "premia": warehouse.rows("summaries/mean_premia", version=number),
        "deciles": _read_deciles(warehouse, number),
        "indication": indication(warehouse, version, rated),
        "relativities": _spread(bins, RELATIVITY_EDGES),
        "changes": _changes(warehouse, number, version.baseline_version, rated),
        "bounded": _bounded(warehouse, version),
    }


def _bounded(warehouse: Warehouse, version: StoredVersion) -> Row | None:
    """What pricing.max_premium_change did, if it bounds any premium."""
    if not (change := version.settings["pricing"]["max_premium_change"]):
        return None
    found = warehouse.row("summaries/bounded", version=version.version, change=change)
    return found if found and found["policies"] else None


def keep_figures(workspace: Workspace, number: int, figures: Row) -> None:
    write_cache(workspace.report_figures_file(number), figures)


def kept_figures(workspace: Workspace, warehouse: Warehouse, number: int) -> Row:
    """Reads them afresh if their file is lost, damaged, or from before a restore or upgrade."""
    kept = read_cache(workspace.report_figures_file(number))
    is_current = kept.get("made_from") == _made_from(warehouse, number)
    return kept if is_current else read_figures(warehouse, number)


def _made_from(warehouse: Warehouse, number: int) -> list[str]:
    return [release_of("premia"), warehouse.value("summaries/content_hash", version=number)]


def _read_deciles(warehouse: Warehouse, version: int) -> list[Row]:
    """Actual over expected claims, by decile of the premium that a policy would pay as a newcomer.

    Its own premium has seen its claims, so an order by that would flatter any model. The list is
    empty where all policies would pay the same.
    """
    rows = warehouse.rows("summaries/deciles", version=version)
    for row in rows:
        row["ratio"], margin = row["actual"] / row["expected"], _Z * row["error"] / row["expected"]
        row |= {"low": max(row["ratio"] - margin, 0), "high": row["ratio"] + margin}
    return rows if len(rows) > 1 else []


def _changes(
    warehouse: Warehouse, version: int, baseline: int | None, rated: RatedBook | None
) -> Row | None:
    """How the charges of the renewing policies move from the baseline version."""
    if baseline is None or not (measure := measure_of(warehouse, baseline, version)):
        return None
    follow_ids(warehouse, versions.deliveries_of(warehouse, version))
    every = warehouse.rows(
        "summaries/changes",
        version=version,
        baseline=baseline,
        in_money=measure == "premium",
        bins_in_one=BINS_IN_ONE,
    )
    renewing, bins = sum(b["policies"] for b in every), [b for b in every if b["bin"] is not None]
    before, after = (fsum(each[side] for each in bins) for side in ("before", "after"))
    spread = quantiles(bins, [float(level) for level in SPREAD_LEVELS])
    old, new = versions.find(warehouse, baseline), versions.find(warehouse, version)
    level, tariff, _, experience = stored_parts(warehouse, old, new, measure == "premium").values()
    parts = {"level": level, "tariff": tariff, "experience": experience}
    parts["rest"] = after - before - fsum(parts.values())
    return _spread(bins, CHANGE_EDGES) | {
        "measure": measure,
        "overall": after / before - 1 if bins else None,
        "parts": {name: part / before for name, part in parts.items()} if bins else {},
        "renewing": renewing,
        "joiners": warehouse.value("versions/policies", version=version) - renewing,
        "leavers": warehouse.value("versions/policies", version=baseline) - renewing,
        "spread": dict(zip(SPREAD_LEVELS, spread, strict=False)),
        "factors": changes_by_factor(warehouse, baseline, version, measure, rated),
    }


def changes_by_factor(
    warehouse: Warehouse, baseline: int, number: int, measure: str, rated: RatedBook | None = None
) -> list[Row]:
    """How the renewing policies move, in each category of the later version's factors.

    That version's book is read again, unless it is still at hand as `rated`.
    """
    version = versions.find(warehouse, number)
    rating, segment_by = Rating.of_version(warehouse, version), version.segment_by
    if not (rating.tariff.levels or segment_by):
        return []
    if rated:
        classes, shards = rated.classes, rated.shards
    else:
        records = BookRecords.of_version(warehouse, version)
        classes, shards = rating.classes(records.relations), split_cover(records, Executors())
    segments = list(versions.terms_of(warehouse, version))
    groups = FactorGroups.of(rating.tariff, classes, segment_by, segments)
    follow_ids(warehouse, versions.deliveries_of(warehouse, number))
    charges = warehouse.stream(
        "summaries/renewing", version=number, baseline=baseline, in_money=measure == "premium"
    )
    shards.split("renewing", charges)
    totals = np.sum([_totals_by_group(shard, groups) for shard in shards.each], axis=0).tolist()
    found = defaultdict[str, list[Row]](list)
    for (factor, category), (before, after, *counts) in zip(groups.names, totals, strict=True):
        if policies := int(sum(counts)):
            ends = zip((*FACTOR_EDGES, inf), counts, strict=True)
            found[factor].append(
                {
                    "category": category,
                    "policies": policies,
                    "change": after / before - 1,
                    "bands": [{"up_to": edge, "policies": int(count)} for edge, count in ends],
                }
            )
    return [{"factor": factor, "categories": rows} for factor, rows in found.items()]


def _totals_by_group(shard: Shard, groups: FactorGroups) -> Floats:
    """The charges before and after, and the policies in each band of change."""
    rows = shard.for_policies("renewing", shard.read("ids")["policy_id"])
    renews, rows = rows["before"].is_valid().to_numpy(), rows.drop_null()
    before, after = rows["before"].to_numpy(), rows["after"].to_numpy()
    band = np.searchsorted(FACTOR_EDGES, after / before - 1 - 1e-12)
    counts = [band == place for place in range(len(FACTOR_EDGES) + 1)]
    return groups.totals(shard.cover(), renews, rows["segment"], [before, after, *counts])


def _spread(bins: list[Row], edges: tuple[float, ...]) -> Row:
    return {
        "policies": sum(each["policies"] for each in bins),
        "quantiles": quantiles(bins, QUANTILE_LEVELS),
        "bands": bands(bins, edges),
    }


def quantiles(bins: Sequence[Row], levels: Sequence[float]) -> list[float]:
    """The quantiles are linear between neighbours, as NumPy's are. No policies give none."""
    if not bins:
        return []
    starts = [0, *accumulate(each["policies"] for each in bins)]

    def value_at(rank: int) -> float:
        place = bisect_right(starts, rank) - 1
        own = bins[place]
        share = (rank - starts[place]) / max(own["policies"] - 1, 1)
        return _between(own["lowest"], own["highest"], share)

    ranks = [level * (starts[-1] - 1) for level in levels]
    return [_between(value_at(floor(rank)), value_at(ceil(rank)), rank % 1) for rank in ranks]


def bands(bins: Sequence[Row], edges: Sequence[float]) -> list[Row]:
    """The policies up to each edge, and over the one before it. The last band has no end."""
    last_bins = [round(edge * BINS_IN_ONE) for edge in edges]
    counts = [{"up_to": edge, "policies": 0} for edge in (*edges, inf)]
    for each in bins:
        counts[bisect_left(last_bins, each["bin"])]["policies"] += each["policies"]
    return counts


def _between(low: float, high: float, share: float) -> float:
    return high if share == 1 else low + (high - low) * share
