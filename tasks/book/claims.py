"""The claims of a book: their amounts, and how each claim stood at each valuation.

Every amount leaves the warehouse through `_read_costs`, which applies the price index.

Amounts develop only where deliveries restate earlier claims. Files of new claims alone show when
claims became known, and nothing of how their amounts move.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Self

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats, Ints, NarrowInts
from ...core.arrow import pc
from ...core.model.book import WHOLE_BOOK, Amounts
from ...core.model.series import IMPLAUSIBLE_CLAIMS
from ...core.projection.experience import ClaimHistory, is_last_of_run, places_among, time_of
from ...core.tariff.claim_types import SizedClaims
from ...sql.storage.warehouse import Row
from .scope import BookRecords, arrays

# A period shows how amounts develop if it restates this share of a mean accident period's claims.
# A file that corrects a few rows does not.
_RESTATING_SHARE = 0.1
_SHORT_GAP = 0.1  # of a period: records that end this near its end are taken to reach it
_NEVER = np.iinfo(np.int32).max  # a day or a period that is not given


def read_amounts(records: BookRecords, segments: Sequence[str] = (WHOLE_BOOK,)) -> Amounts:
    """The known costs, in the order of claimants. A `unit` is a claimant's number."""
    table = _read_costs(records, "amounts")
    segment = _places(table["label"], pa.array(segments))
    return Amounts(segment=segment, **arrays(table.drop_columns("label")))


def read_class_amounts(records: BookRecords) -> tuple[Ints, SizedClaims]:
    """The known costs by risk class and period number, and the claimant of each."""
    table = _read_costs(records, "class_amounts")
    sized = SizedClaims(**arrays(table.select([column.name for column in fields(SizedClaims)])))
    return table["claimant"].to_numpy(), sized


def read_own_amounts(records: BookRecords) -> pa.Table:
    """The known sizes of the claims that set the bonus-malus, by claimant and accident."""
    return _read_costs(records, "own_amounts").select(["claimant", "policy_id", "amount"])


def read_largest_claims(records: BookRecords, most: int) -> list[Row]:
    """The largest first. `incurred` and `outstanding` are as recorded, and `amount` is indexed."""
    return _read_costs(records, "costliest_claims", most=most).to_pylist()


def _read_costs(records: BookRecords, query: str, **values: int) -> pa.Table:
    """The rows of a query that has `amount`, `first_month` and `last_month`, at indexed prices."""
    table = records.relations.bind(**values).table(query)
    columns = (table[name].to_numpy() for name in ("amount", "first_month", "last_month"))
    indexed = records.indexation.apply(*columns)
    return table.drop_columns("amount").append_column("amount", pa.array(indexed))


def _places(labels: pa.ChunkedArray, among: pa.Array) -> NarrowInts:
    """Each label's place, or 0 for the whole book if it has none."""
    return pc.index_in(labels, value_set=among).fill_null(0).to_numpy()


@dataclass(frozen=True, eq=False)
class PlacedHistory:
    """The claims' history, with the claimant or label that puts each row into a segment."""

    history: ClaimHistory
    claimant: NarrowInts  # or -1
    label: NarrowInts  # the place among `labels` of the segment that the claim itself names
    labels: tuple[str | None, ...]
    claim_type: NarrowInts  # as the query `named_types` numbers it

    @classmethod
    def empty(cls, end: float) -> Self:
        none = np.zeros(0, np.int32)
        return cls(ClaimHistory.empty(end), none, none, (), none)

    def in_segments(self, names: tuple[str, ...], of_claimants: Ints) -> ClaimHistory:
        places: dict[str | None, int] = {name: place for place, name in enumerate(names)}
        segment = np.array([places.get(label, 0) for label in self.labels], np.int32)[self.label]
        linked = self.claimant >= 0
        segment[linked] = of_claimants[self.claimant[linked]]
        return replace(self.history, segment=segment)


@dataclass(frozen=True, eq=False)
class _Rows:
    """The rows of the query `claim_records`, by claim and then by time."""

    claim: NarrowInts
    delivery: NarrowInts
    claimant: NarrowInts
    label: NarrowInts
    claim_type: NarrowInts
    origin: NarrowInts  # period numbers, as are the next three
    period: NarrowInts
    reported: NarrowInts
    delivered: NarrowInts
    recorded: NarrowInts  # days from 1970, as is the next
    ends: NarrowInts
    is_inferred: Flags
    amount: Floats

    @cached_property
    def is_first(self) -> Flags:
        return np.roll(is_last_of_run(self.claim), 1)

    def where(self, chosen: Flags) -> Self:
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def take(self, rows: Ints) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))


def read_claim_history(
    records: BookRecords, months: int, *, paid_only: bool = False
) -> PlacedHistory:
    """The history of the incurred amounts, or else of what had been paid of them."""
    end = records.scope.end_time(months)
    rows, labels = _read(records, months, paid_only)
    if rows is None or not (rows := _with_endings(rows, months)).claim.size:
        return PlacedHistory.empty(end)
    restating, times = _restating_periods(rows), _times_known(rows, months)
    is_dated = _is_dated(rows)
    if restating:
        periods = sorted({int(rows.period.min()), *restating, int(rows.period.max())})
        periods = _after_last_addition(rows, periods, times)
    elif (rows.ends == _NEVER).any():
        rows, periods = _as_delays(rows, times)
        if is_dated:  # the dates show how each earlier period ended
            times = {period: time for period, time in times.items() if period == periods[-1]}
    else:
        return PlacedHistory.empty(end)
    valuations = [times.get(period, period + 1.0) for period in periods]
    if not is_dated or records.contents.has_unlisted:
        # Counts and undated claims are known as far as the experience goes.
        valuations[-1] = max(valuations[-1], end)
    changed = _changes(rows)
    history = ClaimHistory(
        rows.claim[changed],
        rows.origin[changed],
        rows.period[changed],
        amount=rows.amount[changed],
        segment=np.zeros_like(rows.claim[changed]),
        valuations=np.array(valuations),
        restated=bool(restating),
    )
    return PlacedHistory(
        history, rows.claimant[changed], rows.label[changed], labels, rows.claim_type[changed]
    )


def _read(
    records: BookRecords, months: int, paid_only: bool
) -> tuple[_Rows | None, tuple[str | None, ...]]:
    """The rows and their labels. There are no rows unless each accident lies within one period."""
    table = _read_costs(records, "claim_records", months=months, paid_only=paid_only)

    def column(name: str) -> NarrowInts:
        return _narrow(table[name])

    origin = column("first_month") // months
    if not origin.size or (origin != column("last_month") // months).any():
        return None, ()
    labels, recorded = table["label"].unique(), column("recorded")
    rows = _Rows(
        claim=np.cumsum(np.roll(is_last_of_run(table["claim"].to_numpy()), 1), dtype=np.int32) - 1,
        delivery=column("delivery"),
        claimant=column("claimant"),
        label=_places(table["label"], labels),
        claim_type=column("claim_type").astype(np.int8),
        origin=origin,
        period=np.maximum(_period_of(recorded, months), origin),
        reported=_period_of(column("reported"), months),
        delivered=_period_of(column("delivered"), months),
        recorded=recorded,
        ends=column("ends"),
        is_inferred=table["is_inferred"].to_numpy(),
        amount=table["amount"].to_numpy().copy(),
    )
    return rows, tuple(labels.to_pylist())


def _narrow(column: pa.ChunkedArray) -> NarrowInts:
    """Copies a column, since a view of it would keep the query's whole result in memory."""
    parts = (chunk.fill_null(_NEVER).to_numpy() for chunk in column.chunks)
    return np.concatenate([np.zeros(0, np.int32), *parts], dtype=np.int32)


def _period_of(days: NarrowInts, months: int) -> NarrowInts:
    """Period numbers, from a table of the days between the first and the last."""
    given = days != _NEVER
    if not given.any():
        return days
    first, last = int(days.min()), int(days.max(where=given, initial=days.min()))
    month = np.arange(first, last + 1).astype("datetime64[D]").astype("datetime64[M]")
    periods = np.append((month.astype(np.int64) + 1970 * 12) // months, _NEVER).astype(np.int32)
    return periods[np.minimum(days, last + 1) - first]


def _with_endings(rows: _Rows, months: int) -> _Rows:
    """Adds a nil row for each claim that a full extract no longer has."""
    ending = is_last_of_run(rows.claim) & (rows.ends != _NEVER)
    if not ending.any():
        return rows
    source = np.repeat(np.arange(ending.size), 1 + ending)
    added = ~np.roll(is_last_of_run(source), 1)
    claim, period, ends = rows.claim[source], rows.period[source], rows.ends[source]
    period[added] = np.maximum(_period_of(ends[added], months), period[added])
    kept = np.flatnonzero(is_last_of_run(claim) | is_last_of_run(period))
    is_last = is_last_of_run(claim[kept])
    kept = kept[~(added[kept] & is_last & np.roll(is_last, 1))]  # it lasted no period
    rows, added = replace(rows.take(source[kept]), period=period[kept]), added[kept]
    rows.amount[added], rows.recorded[added] = 0.0, rows.ends[added]
    return rows


def _restating_periods(rows: _Rows) -> list[int]:
    """The periods that restate earlier claims; none unless most periods after the first do."""
    if rows.is_first.all():
        return []
    least = max(_RESTATING_SHARE * _claims_a_period(rows), 1)
    _, *later = _distinct(rows.period)
    restated = np.bincount(rows.period[~rows.is_first], minlength=rows.period.max() + 1)
    periods = [period for period in later if restated[period] >= least]
    return periods if 2 * len(periods) >= len(later) else []


def _as_delays(rows: _Rows, times: dict[int, float]) -> tuple[_Rows, list[int]]:
    """A row a claim, with today's amount, in the period in which it became known."""
    standing = rows.ends == _NEVER
    first = rows.where(standing & rows.is_first)
    # A row's own date may be that of its last update, which says nothing of when it came.
    delivered = np.maximum(first.delivered, first.origin)
    first = replace(
        first, period=delivered, amount=rows.amount[standing & is_last_of_run(rows.claim)]
    )
    by_delivery = first.reported == _NEVER
    periods = _distinct(delivered[by_delivery])
    last = int(max(rows.period[standing].max(), delivered.max()))
    # Report dates show every period's end, once no delivery lacks them.
    periods += range(periods[-1] + 1 if periods else int(first.origin.min()), last + 1)
    if by_delivery.any():
        periods = _after_last_addition(first, periods, times)
    known = np.where(by_delivery, delivered, np.maximum(first.reported, first.origin))
    valued = np.array(periods)
    due = valued.take(places_among(valued, first.origin), mode="clip")
    return replace(first, period=known), periods if (known > due).any() else periods[-1:]


def _after_last_addition(rows: _Rows, periods: list[int], times: dict[int, float]) -> list[int]:
    """The periods since a delivery last added another part of the book, such as a region.

    Such a delivery's new claims should mostly have been known before. Earlier valuations lack that
    part, and would pass it for development.
    """
    new = rows.is_first & (rows.period > periods[0])
    if not new.any():
        return periods
    step = rows.period[new] - periods[0]
    steps = np.arange(step.max() + 1)
    # A valuation early in a period cannot have known the claims of the rest of that period.
    known_whole = np.array([period - (period in times) for period in periods], np.int32)
    before = known_whole[np.searchsorted(periods, periods[0] + steps) - 1]
    due = np.where((rows.reported == _NEVER) & rows.is_inferred, rows.origin, rows.reported)[new]
    group = rows.delivery[new].astype(np.int64) * steps.size + step
    claims = np.bincount(group)
    overdue = np.bincount(group[due <= before[step]], minlength=claims.size)
    additions = np.flatnonzero((2 * overdue > claims) & (overdue > IMPLAUSIBLE_CLAIMS))
    start = periods[0] + (additions % steps.size).max(initial=0)
    return [period for period in periods if period >= start]


def _changes(rows: _Rows) -> Flags | slice:
    """The rows that begin a claim or change its amount."""
    if rows.is_first.all():
        return slice(None)
    amount, before = rows.amount, np.roll(rows.amount, 1)
    return rows.is_first | ~((amount == before) | (np.isnan(amount) & np.isnan(before)))


def _is_dated(rows: _Rows) -> bool:
    return bool((rows.reported != _NEVER).any() or not rows.is_inferred.all())


def _times_known(rows: _Rows, months: int) -> dict[int, float]:
    """The periods whose records stop so early that many claims were still to come, and when.

    A file without report or record dates stops at its latest accident.
    """
    periods = _distinct(rows.period)
    last_days = np.full(periods[-1] + 1, rows.recorded.min())
    np.maximum.at(last_days, rows.period, rows.recorded)
    times = {
        period: time_of(date(1970, 1, 2) + timedelta(days=int(last_days[period])), months)
        for period in periods
    }
    least_gap = max(_SHORT_GAP, IMPLAUSIBLE_CLAIMS / max(_claims_a_period(rows), 1))
    return {
        period: time for period, time in times.items() if period < time < period + 1 - least_gap
    }


def _claims_a_period(rows: _Rows) -> float:
    origins = rows.origin[rows.is_first & (rows.ends == _NEVER)]
    return origins.size / max(len(_distinct(origins)), 1)


def _distinct(periods: NarrowInts) -> list[int]:
    return np.flatnonzero(np.bincount(periods)).tolist()
