"""Reads a book out of the warehouse as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.model.book import WHOLE_BOOK, Amounts, Book, Policies
from ...core.model.series import Series, Tally, experience_series, portfolio_series, unowned_claims
from ...core.periods import Period
from ...core.settings import ModelSettings
from ..storage.warehouse import Row, Warehouse
from .data_warnings import doubts
from .rating import Rating, apply_rating, fit_rating
from .scope import Outline, Scope, narrow_to


@dataclass(frozen=True, eq=False)
class Extract:
    book: Book
    policy_ids: pa.ChunkedArray
    scope: Scope
    rating: Rating
    warnings: tuple[str, ...]

    @property
    def priced_ids(self) -> pa.ChunkedArray:
        return self.policy_ids.filter(pa.array(self.book.policies.in_force))


def read_book(
    warehouse: Warehouse,
    outline: Outline,
    scope: Scope,
    model: ModelSettings,
    *,
    rating: Rating | None = None,
    cover_until: date = date.max,
) -> Extract:
    """Follows `open_book`. Without a `rating`, one is fitted to the experience."""
    narrow_to(warehouse, scope)
    rating = rating or fit_rating(warehouse, model.rating_factors, outline.has_tariff)
    unrated = apply_rating(warehouse, rating)
    plain = not (outline.has_tariff or rating.tariff.relativities or model.segment_by)
    warehouse.set_variables(cover_until=cover_until)
    for step in ("plain_policies" if plain else "policies", "placed", "segments"):
        warehouse.run(f"book/{step}")

    segments = tuple(warehouse.value("book/read_segments"))
    priced_from = Period.containing(scope.valuation_date, outline.months).start
    ids, policies = _policies(warehouse, priced_from)
    totals, claims, cover = (_tallies(warehouse, kind) for kind in ("total", "claim", "cover"))
    series = _series(segments, (totals, claims, cover), scope)
    book = Book(
        segments, policies, read_amounts(warehouse), series, experience_series(claims, cover)
    )
    doubted = doubts(warehouse, outline, scope, policies, unowned_claims(claims))
    return Extract(book, ids, scope, rating, (*outline.warnings, *unrated, *doubted))


def read_amounts(warehouse: Warehouse) -> Amounts:
    return Amounts(**arrays(warehouse.table("book/read_amounts")))


def arrays(table: pa.Table) -> dict[str, Any]:
    return {name: table[name].to_numpy() for name in table.column_names}


def _policies(warehouse: Warehouse, priced_from: date) -> tuple[pa.ChunkedArray, Policies]:
    table = warehouse.table("book/read_policies", priced_from=priced_from)
    claimants = arrays(warehouse.table("book/read_claim_counts"))
    claim_count = np.zeros(len(table), dtype=np.int64)
    claim_count[claimants["unit"]] = claimants["claim_count"]
    columns = arrays(table.drop_columns("policy_id"))
    return table["policy_id"], Policies(claim_count=claim_count, **columns)


def _series(
    segments: tuple[str, ...], records: Sequence[list[Tally]], scope: Scope
) -> dict[str, Series]:
    series = {}
    for segment in segments:
        own = (
            [tally for tally in tallies if segment in (WHOLE_BOOK, tally.segment)]
            for tallies in records
        )
        if found := portfolio_series(*own, until=scope.experience_end):
            series[segment] = found
    return series


def _tallies(warehouse: Warehouse, kind: str) -> list[Tally]:
    return [_tally(row) for row in warehouse.rows(f"book/{kind}_tallies")]


def _tally(row: Row) -> Tally:
    start, months = row.pop("start"), row.pop("months")
    return Tally(period=Period(start, months) if months else None, **row)
