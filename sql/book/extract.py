"""Reads a book's claims and series out of the warehouse. Its policies are summed in shards."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ...core.model.book import WHOLE_BOOK, Amounts, Book, Policies
from ...core.model.price_level import index_factors
from ...core.model.series import Series, Tally, experience_series, portfolio_series, unowned_claims
from ...core.periods import Period
from ..storage.warehouse import Row
from .cover import arrays
from .relations import Relations
from .scope import Scope


def read_claims(relations: Relations, scope: Scope, index: Mapping[str, float]) -> Book:
    """Without policies. Amounts are at the latest level of the price `index`, and their `unit` is a
    place in the relation `claimants`."""
    segments = tuple(relations.table("segments")["segment"].to_pylist())
    totals, claims, cover = (_tallies(relations, kind) for kind in ("total", "claim", "cover"))
    amounts = read_amounts(relations, index)
    single = (amounts.claims == 1) & (amounts.amount > 0)
    return Book(
        segments,
        Policies.none(),
        amounts.where(single),
        amounts.where(~single),
        _series(segments, (totals, claims, cover), scope),
        experience_series(claims, cover),
        unowned_claims=unowned_claims(claims),
    )


def read_amounts(relations: Relations, index: Mapping[str, float]) -> Amounts:
    amounts = Amounts(**arrays(relations.table("amounts")))
    if not index:
        return amounts
    factors = index_factors(amounts.first_month, amounts.last_month, index)
    return replace(amounts, amount=amounts.amount * factors)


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
