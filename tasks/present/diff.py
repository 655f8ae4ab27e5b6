"""What changed between two versions, and how far each cause moved the premiums.

The change in total premium is split into parts that add up. Leavers and joiners come first. For
the policies that renew, premium = level × tariff × experience × the rest, and the factors change
in that order. Experience compares each policy with the book, so that what happened to the whole
book falls to the level alone. It changes twice: with the new histories, then the new parameters.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import fsum
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats
from ...core.arrow import pc
from ...core.model.book import WHOLE_BOOK
from ...core.model.histories import Histories
from ...core.pricing.terms import Terms
from ...core.projection.price_index import Indexation
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.earlier import follow_ids
from ..book.rated_book import RatedBook, rate_cover
from ..book.rating import Rating
from ..book.scope import BookRecords, Scope
from ..book.shards import Shard, split_cover
from ..executors import Executors
from ..model.price import renewals_of
from .view import describe_projection

SPREAD_LEVELS = ("0.01", "0.05", "0.25", "0.5", "0.75", "0.95", "0.99")

_CHOSEN = ("fitted_on", "method", "streams", "count_fit", "size_fit")  # of a segment's basis
_PARTS = ("level", "tariff", "experience", "parameters")


@dataclass(frozen=True, eq=False)
class _Factors:
    """The factors of each renewing policy's premium in one version."""

    level: Floats
    tariff: Floats
    experience: Floats  # before any caps
    claim_rate: Floats  # a newcomer's claims per rated year of the past


@dataclass(frozen=True, eq=False)
class _Comparison:
    """What is the same for all renewing policies."""

    before: Mapping[str, Terms]
    after: Mapping[str, Terms]
    in_money: bool
    drops_a_factor: bool  # of the old tariff, by which the new rows therefore cannot be rated


@dataclass(frozen=True, eq=False)
class _Renewing:
    """Some policies that both versions price: their old rows, and their factors in each."""

    was: pa.Table
    now: pa.Table
    start: _Factors
    end: _Factors

    @classmethod
    def of(cls, rows: pa.Table, common: _Comparison) -> "_Renewing":
        """From rows of the query summaries/premium_factors."""
        names = rows["was"].type.names
        was, now = (pa.table(rows[side].flatten(), names) for side in ("was", "now"))
        start = _factors(was, common.before, common.in_money)
        return cls(was, now, start, _factors(now, common.after, common.in_money))

    def segments(self) -> Iterator[tuple[str, Flags]]:
        """Each of the old version's segments, with a mark on its policies."""
        for segment in self.was["segment"].unique().to_pylist():
            yield segment, pc.equal(self.was["segment"], segment).to_numpy()


def compare(workspace: Workspace, a: int, b: int) -> Row:
    """The document of `premia diff`, from version `a` to version `b`."""
    with workspace.read() as warehouse:
        old, new = versions.find(warehouse, a), versions.find(warehouse, b)
        inputs = changed_inputs(warehouse, old, new)
        was, now = ({"valuation_date": own.valuation_date} for own in (old, new))
        return {
            "from": a,
            "to": b,
            "deliveries": inputs["deliveries"],
            "settings": [*inputs["settings"], *_changed(was, now)],
            "code": list(_changed(old.code, new.code)),
            "bases": list(_changed_bases(warehouse, a, b)),
            "parameters": list(_parameter_moves(warehouse, a, b)),
            "premia": _premium_changes(warehouse, old, new),
            "projection": {
                "before": describe_projection(warehouse, old),
                "after": describe_projection(warehouse, new),
            },
        }


def changed_inputs(warehouse: Warehouse, old: StoredVersion, new: StoredVersion) -> Row:
    shared = old.settings.keys() & new.settings.keys()  # a release may drop a section
    was, now = ({name: own.settings[name] for name in shared} for own in (old, new))
    deliveries = _deliveries(warehouse, old.version, new.version)
    return {"deliveries": deliveries, "settings": list(_changed(was, now))}


def measure_of(warehouse: Warehouse, a: int, b: int) -> str | None:
    """What two versions are compared in: "premium", or "frequency" unless both have premiums.

    Infinite premiums count as none. The answer is None where either version has no policies.
    """
    bases = [warehouse.rows("versions/bases", version=version) for version in (a, b)]
    if not all(bases):
        return None
    in_money = all(row["mean_claim"] and row["balance_factor"] for rows in bases for row in rows)
    return "premium" if in_money else "frequency"


def _deliveries(warehouse: Warehouse, a: int, b: int) -> dict[str, list[Row]]:
    old, new = (
        {row["delivery"]: row for row in warehouse.rows("versions/deliveries", version=version)}
        for version in (a, b)
    )
    return {
        "added": [row for number, row in new.items() if number not in old],
        "removed": [row for number, row in old.items() if number not in new],
    }


def _changed(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str = "") -> Iterator[Row]:
    for name in sorted({*old, *new}):
        before, after = old.get(name), new.get(name)
        if (before or after) and all(isinstance(own, dict | None) for own in (before, after)):
            yield from _changed(before or {}, after or {}, f"{prefix}{name}.")
        elif before != after:
            yield {"name": prefix + name, "before": before, "after": after}


def _changed_bases(warehouse: Warehouse, a: int, b: int) -> Iterator[Row]:
    """Changes of method and fits. A run chooses them by the data, so they need no new setting."""
    old, new = (
        {row["segment"]: row for row in warehouse.rows("versions/bases", version=version)}
        for version in (a, b)
    )
    for segment in sorted(old.keys() & new.keys()):
        before, after = ({name: side[segment][name] for name in _CHOSEN} for side in (old, new))
        yield from ({"segment": segment, **change} for change in _changed(before, after))


def _parameter_moves(warehouse: Warehouse, a: int, b: int) -> Iterator[Row]:
    """Each parameter's move, in the earlier version's standard errors or else the later one's."""
    key = ("segment", "fit", "parameter")
    old, new = (
        {
            tuple(row[name] for name in key): row
            for row in warehouse.rows("versions/parameters", version=v)
        }
        for v in (a, b)
    )
    fits = [warehouse.rows("versions/fits", version=version) for version in (a, b)]
    marked = {
        mark: {(row["segment"], row["fit"]) for own in fits for row in own if row[mark]}
        for mark in ("used_for_pricing", "moves_premiums")
    }
    edges = [{(row["segment"], row["fit"]): row["boundary"] for row in own} for own in fits]
    for name in old | new:
        before, after = (side.get(name, {}).get("estimate") for side in (old, new))
        error = old.get(name, {}).get("std_error") or new.get(name, {}).get("std_error")
        move = None if before is None or after is None or not error else (after - before) / error
        yield dict(zip(key, name, strict=True)) | {
            "before": before,
            "after": after,
            "standard_errors": move,
            **{mark: name[:2] in own or name[1] == "projection" for mark, own in marked.items()},
            "boundary_before": edges[0].get(name[:2]),
            "boundary_after": edges[1].get(name[:2]),
        }


def _premium_changes(warehouse: Warehouse, old: StoredVersion, new: StoredVersion) -> Row | None:
    if not (measure := measure_of(warehouse, old.version, new.version)):
        return None
    in_money = measure == "premium"
    follow_ids(warehouse, versions.deliveries_of(warehouse, new.version))
    warehouse.run("summaries/renewals", a=old.version, b=new.version, in_money=in_money)
    totals = warehouse.rows("summaries/renewal_totals")[0]
    before = totals["total_before"] - totals["of_leavers"]
    after = totals["total_after"] - totals["of_joiners"]
    parts = _parts_of_renewals(warehouse, old, new, in_money)
    return {
        "measure": measure,
        "spread": dict(zip(SPREAD_LEVELS, totals.pop("quantiles") or (), strict=False)),
        **totals,
        "largest": warehouse.rows("summaries/largest_changes"),
        "parts": {
            "leavers": 0.0 - totals["of_leavers"],
            "joiners": totals["of_joiners"],
            **parts,
            "balance_and_settings": after - before - sum(parts.values()),
        },
    }


def stored_parts(
    warehouse: Warehouse, old: StoredVersion, new: StoredVersion, in_money: bool
) -> dict[str, float]:
    """The parts that the stored premiums show: all of experience counts as new parameters."""
    terms = versions.terms_of(warehouse, old), versions.terms_of(warehouse, new)
    common = _Comparison(*terms, in_money, drops_a_factor=False)
    batches = warehouse.stream("summaries/premium_factors", a=old.version, b=new.version)
    pieces = (_Renewing.of(pa.table(batch), common) for batch in batches)
    return _summed([_parts(own, own.start.experience, common) for own in pieces])


def _summed(parts: list[dict[str, float]]) -> dict[str, float]:
    return {name: fsum(own[name] for own in parts) for name in _PARTS}


def _parts_of_renewals(
    warehouse: Warehouse, old: StoredVersion, new: StoredVersion, in_money: bool
) -> dict[str, float]:
    """How far each factor in turn moves the total of the policies that both versions price."""
    pair = {"a": old.version, "b": new.version}
    terms = versions.terms_of(warehouse, old), versions.terms_of(warehouse, new)
    common = _Comparison(*terms, in_money, bool(old.factors - new.factors))
    same_histories = warehouse.value("summaries/same_histories", **pair)
    if same_histories and _book_of(warehouse, old) == _book_of(warehouse, new):
        return stored_parts(warehouse, old, new, in_money)
    # The old calendar factors know neither the new periods nor the claims reported since.
    calendar_of = new if old.applies_from and new.applies_from and not same_histories else old
    rated = _new_book_on_old_tariff(warehouse, old, new, calendar_of)
    rated.shards.split("renewing", warehouse.stream("summaries/premium_factors", **pair))
    segments, scales = rated.book.segments, {}
    if not same_histories:
        # The old prior is brought to the book's new claim rate, which is the level's part.
        now, before = zip(*rated.shards.run(_expected_claims, segments, common), strict=True)
        now, before = sum(now, Counter()), sum(before, Counter())
        scales = {segment: now[segment] / claims for segment, claims in before.items()}
    return _summed(rated.shards.run(_parts_of_shard, segments, common, scales))


def _parts(own: _Renewing, middle: Floats, common: _Comparison) -> dict[str, float]:
    """`middle` is the experience that the old parameters would give to the new histories."""
    start, end, was = own.start, own.end, own.was
    ratios = (
        end.level / start.level,
        end.tariff / start.tariff,
        middle / start.experience,
        end.experience / middle,
    )
    charged = _proportional(was, common.before) if common.in_money else was["frequency"].to_numpy()
    parts = dict[str, float]()
    for name, ratio in zip(_PARTS, ratios, strict=True):
        parts[name], charged = float(charged @ (ratio - 1)), charged * ratio
    return parts


def _parts_of_shard(
    shard: Shard, segments: tuple[str, ...], common: _Comparison, scales: Mapping[str, float]
) -> dict[str, float]:
    renewing, every = _renewing_in(shard, segments, common)
    middle = np.empty(every.counts.size)
    for segment, rows in renewing.segments():
        basis, histories = common.before[segment].basis, every.where(rows)
        scaled = replace(histories, exposure=histories.exposure * scales.get(segment, 1.0))
        own, newcomer = basis.posterior(scaled), basis.newcomer()
        by_frequency = own.frequency / newcomer.frequency
        middle[rows] = basis.relativity(own) if common.in_money else by_frequency
    return _parts(renewing, middle, common)


def _expected_claims(
    shard: Shard, segments: tuple[str, ...], common: _Comparison
) -> tuple[Counter[str], Counter[str]]:
    """By old segment, the claims that the new version and the old expect of the new histories."""
    own, histories = _renewing_in(shard, segments, common)
    now = own.end.claim_rate * own.now["mean_tariff"].to_numpy() * own.now["exposure"].to_numpy()
    new, old = (
        Counter({segment: claims[rows].sum() for segment, rows in own.segments()})
        for claims in (now, own.start.claim_rate * histories.exposure)
    )
    return new, old


def _renewing_in(
    shard: Shard, segments: tuple[str, ...], common: _Comparison
) -> tuple[_Renewing, Histories]:
    """A shard's renewing policies, and their new histories as the old version rates them."""
    columns, renewals = renewals_of(shard, segments)
    rows = shard.for_policies("renewing", columns["policy_id"])
    renews = rows["policy_id"].is_valid()
    own, histories = _Renewing.of(rows.filter(renews), common), renewals.histories
    histories = histories.where(renews.to_numpy())
    if common.drops_a_factor:  # each policy keeps its old rating
        rated = own.now["exposure"].to_numpy() * own.was["mean_tariff"].to_numpy()
        histories = replace(histories, exposure=rated, tariff=own.was["past_tariff"].to_numpy())
    return own, histories


def _proportional(stored: pa.Table, terms: Mapping[str, Terms]) -> Floats:
    """The part of each premium that moves with its factors: no fixed expense, and no minimum."""
    premium, expenses = stored["premium"].to_numpy(), terms[WHOLE_BOOK].expenses
    fixed = expenses.before_minimum(np.zeros(1))
    return np.where(premium > expenses.minimum_premium, premium - fixed, 0.0)


def _factors(stored: pa.Table, terms: Mapping[str, Terms], in_money: bool) -> _Factors:
    segments = stored["segment"].combine_chunks().dictionary_encode()
    own, codes = [terms[n] for n in segments.dictionary.to_pylist()], segments.indices.to_numpy()
    level = np.array([each.newcomer_rate(in_money=in_money) for each in own])[codes]
    balance = np.array([each.balance_factor if in_money else 1.0 for each in own])[codes]
    claim_rate = np.array([each.basis.newcomer().frequency[0] for each in own])[codes]
    tariff = stored["tariff"].to_numpy()
    if in_money:
        mix = np.array([each.severity_mix for each in own])[codes]
        tariff = tariff * stored["severity_tariff"].to_numpy() / mix
    balanced = stored["pure_premium" if in_money else "frequency"].to_numpy() * balance
    return _Factors(level, tariff, balanced / (level * tariff), claim_rate)


def _book_of(warehouse: Warehouse, version: StoredVersion) -> tuple[list[int], Scope]:
    return versions.deliveries_of(warehouse, version.version), Scope.of_version(version)


def _new_book_on_old_tariff(
    warehouse: Warehouse, old: StoredVersion, new: StoredVersion, calendar_of: StoredVersion
) -> RatedBook:
    calendar = Rating.of_version(warehouse, calendar_of).calendar
    rating = replace(Rating.of_version(warehouse, old), calendar=calendar)
    # The old parameters know the old price level. Amounts that its index lacks stay as paid.
    old_prices = Indexation(old.settings["pricing"]["index"], allows_gaps=True)
    records = replace(BookRecords.of_version(warehouse, new), indexation=old_prices)
    return rate_cover(records, split_cover(records, Executors()), rating)
