"""Reads a book out of the warehouse as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pyarrow as pa

from ...core.model.book import WHOLE_BOOK, Amounts, Book, Policies
from ...core.model.price_level import index_factors
from ...core.model.series import Series, Tally, experience_series, portfolio_series, unowned_claims
from ...core.periods import Period
from ..storage.warehouse import Row
from .data_warnings import data_warnings
from .rating import Classes, Rating
from .relations import Relations
from .scope import Records, Scope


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


def extract_book(
    records: Records, rating: Rating, index: Mapping[str, float], classes: Classes | None = None
) -> Extract:
    """Amounts are brought to the latest level of the price `index`."""
    classes = classes or rating.classes(records.relations)
    outline, scope, relations = records.outline, records.scope, rated(records, rating, classes)
    segments = tuple(relations.table("segments")["segment"].to_pylist())
    priced_from = Period.containing(scope.valuation_date, outline.months).start
    table = relations.given(priced_from=priced_from).table("policy_histories")
    policies = Policies(**arrays(table.drop_columns("policy_id")))
    totals, claims, cover = (_tallies(relations, kind) for kind in ("total", "claim", "cover"))
    series = _series(segments, (totals, claims, cover), scope)
    amounts = read_amounts(relations, index)
    single = (amounts.claims == 1) & (amounts.amount > 0)
    experience = experience_series(claims, cover)
    book = Book(
        segments, policies, amounts.where(single), amounts.where(~single), series, experience
    )
    warnings = (
        *outline.warnings,
        *rating.unrated(classes),
        *data_warnings(records, policies, unowned_claims(claims)),
    )
    return Extract(book, table["policy_id"], scope, rating, warnings)


def rated(records: Records, rating: Rating, classes: Classes | None = None) -> Relations:
    """With all that the relation `policies` needs."""
    return rating.applied_to(records.relations, classes).given(
        has_tariff=records.outline.has_tariff or bool(rating.tariff.levels),
        weighs_by_day=rating.weighs_by_day,
        has_calendar=bool(rating.calendar),
        months=records.outline.months,
    )


def read_amounts(relations: Relations, index: Mapping[str, float]) -> Amounts:
    amounts = Amounts(**arrays(relations.table("amounts")))
    factors = index_factors(amounts.first_month, amounts.last_month, index)
    return replace(amounts, amount=amounts.amount * factors)


def arrays(table: pa.Table) -> dict[str, Any]:
    return {name: table[name].to_numpy() for name in table.column_names}


def _series(
    segments: tuple[str, ...], records: Sequence[list[Tally]], scope: Scope
) -> dict[str, Series]:
    series = {}
    for segment in segments:
        own = (
            [tally for tally in tallies if segment in (WHOLE_BOOK, tally.segment)]
            for tallies in records
        )
        if found := portfolio_series(*own, until=scope.experience_end, gaps=scope.missing):
            series[segment] = found
    return series


def _tallies(relations: Relations, kind: str) -> list[Tally]:
    return [_tally(row) for row in relations.rows(f"{kind}_tallies")]


def _tally(row: Row) -> Tally:
    start, months = row.pop("start"), row.pop("months")
    return Tally(period=Period(start, months) if months else None, **row)
