"""Gathers each segment's claims and cover by accident period, as the projection takes them."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.exact_totals import exact_totals
from ...core.model.book import WHOLE_BOOK, Book
from ...core.model.series import Series
from ...core.periods import Period
from ...core.projection.experience import ClaimHistory, Experience, numbers_of
from ...core.settings import Settings
from ..book.claims import read_claim_history
from ..book.rated_book import RatedBook
from ..book.scope import BookRecords
from .tariff import PeriodClaims, TariffFit


def read_experience(
    records: BookRecords, rated: RatedBook, fitted: TariffFit, settings: Settings
) -> dict[str, Experience]:
    """By segment: from the policies' own claims, or without policies from the series."""
    if not settings.projection.enabled:
        return {}
    book = rated.book
    if claims := fitted.claims:
        history = claims.history.in_segments(book.segments, book.policies.segment)
        end = records.scope.end_time(records.contents.months)
        found = {
            segment: _of_policies(rated, segment, claims, history, end, settings)
            for segment in book.segments
        }
        return {segment: own for segment, own in found.items() if own.periods}
    if (whole := book.series.get(WHOLE_BOOK)) is None:
        return {}
    placed = read_claim_history(records, whole.months)
    history = placed.in_segments(book.segments, book.policies.segment)
    return {
        segment: _of_series(series, _own(history, book, segment))
        for segment, series in book.series.items()
        if series.months == whole.months
    }


def _of_policies(
    rated: RatedBook,
    segment: str,
    counted: PeriodClaims,
    history: ClaimHistory,
    end: float,
    settings: Settings,
) -> Experience:
    book, cover, every_period = rated.book, rated.cover, tuple(rated.rating.calendar)
    calendar, numbers = np.array(list(rated.rating.calendar.values())), numbers_of(every_period)
    own = slice(None) if segment == WHOLE_BOOK else cover.segment == book.segments.index(segment)
    years, volume = (
        rated.shards.spans.by_period(numbers, cover.span[own], totals[own])
        for totals in (cover.exposure, cover.volume)
    )
    own = slice(None) if segment == WHOLE_BOOK else book.members(segment)[counted.unit]
    claims = exact_totals(counted.period[own], counted.claims[own], numbers.size)
    covered = volume > 0
    periods = tuple(period for period, has in zip(every_period, covered, strict=True) if has)
    history = _own(history, book, segment)
    sized, cost = _stated_costs(book, segment, periods, settings.pricing.limit)
    if settings.pricing.mean_claim and settings.pricing.method == "frequency":
        # It stands in for the amounts, so theirs is not the development or trend to apply.
        history = replace(history, amount=np.where(history.amount <= 0, 0.0, np.nan))
        sized = cost = np.zeros(len(periods))
    years, volume, calendar, claims = (x[covered] for x in (years, volume, calendar, claims))
    mix = book.severity_mix_of(segment)
    by_period = mix.by_period(numbers_of(periods)) if mix else None
    return Experience(
        periods, years, volume, calendar, claims, sized, cost, history, end, by_period
    )


def _of_series(series: Series, history: ClaimHistory) -> Experience:
    periods, exposure = series.periods, series.exposure
    ones, none = np.ones(len(periods)), np.zeros(len(periods))
    volume = ones if exposure is None else exposure
    claims, end = series.claims.astype(np.float64), periods[-1].number + 1.0
    if not history.claim.size:
        history = ClaimHistory.empty(end)
    return Experience(periods, exposure, volume, ones, claims, none, none, history, end)


def _own(history: ClaimHistory, book: Book, segment: str) -> ClaimHistory:
    if segment == WHOLE_BOOK:
        return history
    return history.where(history.segment == book.segments.index(segment))


def _stated_costs(
    book: Book, segment: str, periods: tuple[Period, ...], limit: float | None
) -> tuple[Floats, Floats]:
    """The claims and limited cost that lines of cover state, spread over each line's months."""
    claims, cost = np.zeros(len(periods)), np.zeros(len(periods))
    amounts = book.amounts_of(segment)
    for stated in (amounts.where(~amounts.listed), book.totals_of(segment)) if periods else ():
        months = periods[0].months
        first = numbers_of(periods) * months
        overlap = np.minimum(stated.last_month[:, None] + 1, first + months)
        overlap = (overlap - np.maximum(stated.first_month[:, None], first)).clip(min=0)
        shares = overlap / overlap.sum(axis=1, keepdims=True).clip(min=1)
        claims += stated.claims @ shares
        cost += stated.limited(limit) @ shares
    return claims, cost
