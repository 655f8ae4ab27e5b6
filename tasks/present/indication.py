"""The indicated change: a version's premiums against what the same policies are charged today."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints
from ...core.model.cover import LineRating
from ...core.pricing.terms import Expenses
from ...core.tariff.factors import UNKNOWN, Bands, Categories, Levels, Values
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Row, Warehouse
from ..book.rated_book import RatedBook
from ..book.rating import MOST_BANDS, NOT_RATED, Rating
from ..book.scope import BookRecords, arrays
from ..book.shards import Shard, split_cover
from ..executors import Executors
from .view import CHANGE_EDGES, QUANTILE_LEVELS, levels_of


@dataclass(frozen=True, eq=False)
class _Lines:
    """A value for each line of the policies' latest cover."""

    policy: Ints
    charged: Floats
    premium: Floats

    def by(self, labels: Sequence[str], places: Ints) -> Iterator[Row]:
        charged, premium = (np.bincount(places, x).tolist() for x in (self.charged, self.premium))
        pairs = np.unique(self.policy * len(labels) + places)
        for at, policies in zip(*np.unique(pairs % len(labels), return_counts=True), strict=True):
            yield {"category": labels[at], **_compared(int(policies), charged[at], premium[at])}


def indication(
    warehouse: Warehouse, version: StoredVersion, rated: RatedBook | None = None
) -> Row | None:
    """Returns None unless some policy has both a premium in money and a charged premium.

    The version's book is read again, unless it is still at hand as `rated`.
    """
    number, pricing = version.version, version.settings["pricing"]
    if not warehouse.value("summaries/has_charges", version=number):
        return None
    rating = Rating.of_version(warehouse, version)
    if rated:
        classes, shards, of_lines = rated.classes, rated.shards, rated.years.rating
    else:
        records = BookRecords.of_version(warehouse, version)
        classes = rating.classes(records.relations)
        shards = split_cover(records, Executors(), also=["charged_premium"])
        of_lines = rating.of_lines(shards.spans, records.contents.months, classes)
    shards.split("premia", warehouse.stream("versions/balanced", version=number))
    table = pa.concat_tables([_charged_cover(shard, of_lines) for shard in shards.each])
    if not table.num_rows:
        return None
    found = arrays(table.drop_columns("segment"))
    found["policy"] = np.cumsum(found["is_first"]) - 1
    lines = _Lines(found["policy"], found["charged"], found["premium"] * found["part"])
    changes = np.bincount(lines.policy, lines.premium) / np.bincount(lines.policy, lines.charged)
    whole = _compared(changes.size, lines.charged.sum(), lines.premium.sum())
    ends: Row = dict.fromkeys(("low", "high"))  # of the change, by the whole book's 90% interval
    if projected := levels_of(warehouse, version):
        level, loaded = projected[0], found["balanced"] * (1 + pricing["loading"])
        for end, factor in (("low", level.low), ("high", level.high)):
            premiums = Expenses.of(pricing).office_premium(loaded * (factor / level.factor))
            ends[end] = float(premiums @ found["part"] / whole["charged"] - 1)
    factors = [
        (levels, Values(values.distinct, values.index[found["risk_class"]]))
        for factor, levels in rating.tariff.levels.items()
        for values in [classes.risks[factor]]
    ]
    segment_by = version.segment_by
    if segment_by and segment_by not in rating.tariff.levels:
        segments = Values.of(table["segment"])
        factors.append((Categories.seen(segment_by, segments, lines.charged), segments))
    priced = warehouse.value("versions/policies", version=number)
    return {
        **whole,
        **ends,
        "left_out": priced - changes.size,
        **_spread(changes - 1),
        "factors": [_by_factor(lines, levels, values) for levels, values in factors],
    }


def _charged_cover(shard: Shard, rating: LineRating) -> pa.Table:
    """A row per line of each priced policy's latest cover, if all say what they are charged.

    A fleet counts once for each risk in force, and any other policy once. `part` is how many of
    its policy's premiums the line pays, by its share of the expected cost.
    """
    lines, weights, latest = shard.cover().latest(replace(rating, weighs_by_day=True))
    charges, unit = shard.read("lines")["charged_premium"].to_numpy()[latest], lines.unit
    stored = shard.for_policies("premia", shard.read("ids")["policy_id"])
    is_known = np.isfinite(stored["premium"].to_numpy())
    is_known[unit[~(charges > 0)]] = False
    cost, total = weights * lines.relativity(rating) * lines.severity(rating), lines.total(weights)
    risks = np.maximum(np.floor(total + 0.5), 1)[unit]
    own = {
        "risk_class": np.zeros(unit.size, np.int32)
        if lines.risk_class is None
        else lines.risk_class,
        "charged": risks * weights / total[unit] * charges,
        "part": risks * cost / lines.total(cost)[unit],
    }
    rows = np.lexsort((own["charged"], own["risk_class"], unit))
    rows = rows[is_known[unit[rows]]]
    return pa.table(
        {"is_first": np.diff(unit[rows], prepend=-1) > 0}
        | {name: values[rows] for name, values in own.items()}
        | {name: stored[name].take(unit[rows]) for name in ("segment", "premium", "balanced")}
    )


def _compared(policies: int, charged: float, premium: float) -> Row:
    totals = {"charged": charged, "premium": premium, "change": premium / charged - 1}
    return {"policies": policies} | {name: float(value) for name, value in totals.items()}


def _spread(changes: Floats) -> Row:
    """The quantiles and bands of the changes. A band includes its upper end."""
    counts = np.bincount(np.searchsorted(CHANGE_EDGES, changes), minlength=len(CHANGE_EDGES) + 1)
    bands = zip((*CHANGE_EDGES, np.inf), counts.tolist(), strict=True)
    return {
        "spread": {f"{level:g}": float(np.quantile(changes, level)) for level in QUANTILE_LEVELS},
        "bands": [{"up_to": edge, "policies": count} for edge, count in bands],
    }


def _by_factor(lines: _Lines, levels: Levels, values: Values) -> Row:
    """The change by category. A numeric factor has a few bands, of about equal charged premium."""
    if isinstance(levels, Bands):
        places = levels.places(values)
        known = places != UNKNOWN
        weights = np.bincount(places[known], lines.charged[known], len(levels.labels)).astype(float)
        if known.any():
            levels, _ = levels.merged(weights, MOST_BANDS)
    labels, places = (*levels.labels, NOT_RATED), levels.places(values)
    return {"factor": levels.factor, "categories": list(lines.by(labels, places % len(labels)))}
