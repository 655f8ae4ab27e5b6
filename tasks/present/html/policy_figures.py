"""The figures of a report that take a pass over the version's policies.

They never change, so they are kept beside the report for when its version's standing does.

Quantiles and bands of a value of each policy, in memory that does not grow with the book.

The warehouse counts the policies in narrow bins, each of which includes its upper end. A bin
knows its lowest and highest value, so a quantile is exact unless its bin holds three different
values, and is never further out than a bin is wide.

Actual over expected claims, by decile of the premium that a policy would pay as a newcomer.

Its own premium has seen its claims, so an order by that would flatter any model.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version as release_of
from itertools import accumulate
from math import ceil, floor, fsum, inf

from ....sql.ledger import versions
from ....sql.ledger.versions import StoredVersion
from ....sql.storage.files import read_cache, write_cache
from ....sql.storage.warehouse import Row, Warehouse
from ....sql.storage.workspace import Workspace
from ..diff import SPREAD_LEVELS, measure_of
from . import chart
from .chart import Chart, Frame
from .spreads import CHANGE_EDGES, LEVELS, RELATIVITY_EDGES
from .wording import fixed

BINS_IN_ONE = 10_000  # a report rounds to a tenth of a percent, or more

_Z = 1.96


def quantiles(bins: Sequence[Row], levels: Sequence[float]) -> list[float]:
    """Linear between neighbours, as NumPy's are. Empty without policies."""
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


def bands(bins: Sequence[Row], edges: Sequence[float]) -> list[tuple[float, int]]:
    """The policies up to each edge and over the one before it, where there are any."""
    last_bins, counts = [round(edge * BINS_IN_ONE) for edge in edges], Counter[int]()
    for each in bins:
        counts[bisect_left(last_bins, each["bin"])] += each["policies"]
    return [((*edges, inf)[band], count) for band, count in counts.items()]


def _between(low: float, high: float, share: float) -> float:
    return high if share == 1 else low + (high - low) * share


def _read_deciles(warehouse: Warehouse, version: int) -> list[Row]:
    """Empty where all policies would pay the same."""
    rows = warehouse.rows("report/deciles", version=version)
    for row in rows:
        row["ratio"], margin = row["actual"] / row["expected"], _Z * row["error"] / row["expected"]
        row |= {"low": max(row["ratio"] - margin, 0), "high": row["ratio"] + margin}
    return rows if len(rows) > 1 else []


def decile_chart(deciles: Sequence[Row]) -> Chart:
    ends = [row[end] for row in deciles for end in ("low", "high")]
    x = chart.slots("decile, the cheapest first", [str(row["decile"]) for row in deciles], most=10)
    frame = Frame(x, chart.linear("claims, with 95% interval", [1, *ends]))
    marks = [frame.line([(x.low, 1), (x.high, 1)], "guide")]
    for slot, row in enumerate(deciles):
        tip = f"{fixed(row['actual'])} claims, and {fixed(row['expected'], 1)} expected"
        marks.append(frame.whisker(slot, row["low"], row["high"], "interval"))
        marks.append(frame.dot(slot, row["ratio"], "fitted", tip))
    return Chart("Actual over expected", frame, marks)


def read_figures(warehouse: Warehouse, number: int) -> Row:
    """As JSON can hold them, and with no policy id."""
    version = versions.find(warehouse, number)
    bins = warehouse.rows("report/relativities", version=number, bins_in_one=BINS_IN_ONE)
    return {
        "source": _source(warehouse, number),
        "premia": warehouse.rows("report/premia", version=number),
        "deciles": _read_deciles(warehouse, number),
        "indication": _indication(warehouse, version),
        "relativities": _spread(bins, RELATIVITY_EDGES),
        "changes": _changes(warehouse, number, version.baseline_version),
    }


def keep_figures(workspace: Workspace, number: int, figures: Row) -> None:
    write_cache(workspace.report_figures_file(number), figures)


def kept_figures(workspace: Workspace, warehouse: Warehouse, number: int) -> Row:
    """Or else read afresh: the file may be lost, damaged, or from before a restore or upgrade."""
    kept = read_cache(workspace.report_figures_file(number))
    is_current = kept.get("source") == _source(warehouse, number)
    return kept if is_current else read_figures(warehouse, number)


def _source(warehouse: Warehouse, number: int) -> list[str]:
    return [release_of("premia"), warehouse.value("report/content_hash", version=number)]


def _indication(warehouse: Warehouse, version: StoredVersion) -> Row | None:
    if not warehouse.value("report/has_charges", version=version.version):
        return None
    from ..indication import indication  # reads the book again, and brings SciPy

    return indication(warehouse, version)


def _changes(warehouse: Warehouse, version: int, baseline: int | None) -> Row | None:
    if baseline is None or not (measure := measure_of(warehouse, baseline, version)):
        return None
    every = warehouse.rows(
        "report/changes",
        version=version,
        baseline=baseline,
        in_money=measure == "premium",
        bins_in_one=BINS_IN_ONE,
    )
    renewing, bins = sum(b["policies"] for b in every), [b for b in every if b["bin"] is not None]
    before, after = (fsum(each[side] for each in bins) for side in ("before", "after"))
    spread = quantiles(bins, [float(level) for level in SPREAD_LEVELS])
    return _spread(bins, CHANGE_EDGES) | {
        "measure": measure,
        "overall": after / before - 1 if bins else None,
        "renewing": renewing,
        "joiners": warehouse.value("versions/policies", version=version) - renewing,
        "leavers": warehouse.value("versions/policies", version=baseline) - renewing,
        "spread": dict(zip(SPREAD_LEVELS, spread, strict=False)),
    }


def _spread(bins: list[Row], edges: tuple[float, ...]) -> Row:
    return {
        "policies": sum(each["policies"] for each in bins),
        "quantiles": quantiles(bins, LEVELS),
        "bands": bands(bins, edges),
    }
