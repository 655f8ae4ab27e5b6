"""Gathers each segment's experience, projects it to the twelve months priced, and lays that out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...core.arrays import Floats
from ...core.exact_totals import exact_totals
from ...core.model.book import WHOLE_BOOK, Book, Sample
from ...core.model.daily import DateRange
from ...core.model.series import Series
from ...core.periods import Period
from ...core.progress import step
from ...core.projection import projection
from ...core.projection.development import Triangle
from ...core.projection.experience import ClaimHistory, Experience, numbers_of
from ...core.projection.projection import Projection
from ...core.settings import Settings
from ...sql.storage.warehouse import Row
from ..book.claims import read_claim_history
from ..book.rated_book import RatedBook
from ..book.scope import BookRecords, Scope
from .tariff import PeriodClaims


def read_experience(
    records: BookRecords, rated: RatedBook, claims: PeriodClaims | None, settings: Settings
) -> dict[str, Experience]:
    """Each segment's claims and cover by accident period: its policies', or else its series."""
    if not settings.projection.enabled:
        return {}
    book = rated.book
    if claims:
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


@step("Project the level", brief=True)
def project(
    experience: Mapping[str, Experience],
    samples: Sequence[Sample],
    scope: Scope,
    settings: Settings,
) -> dict[str, Projection]:
    """Projects each sample. A segment that is too thin to be one takes the whole book's level."""
    # A period that is a gap has left the experience, and needs no excluding.
    excluded, projections = settings.projection.exclude, dict[str, Projection]()
    left = [p for p in excluded if not DateRange.of(Period.parse(p)).lies_within(scope.missing)]
    for segment in (sample.segment for sample in samples if sample.segment in experience):
        projections[segment] = projection.project(
            experience[segment],
            settings.projection.model_copy(update={"exclude": tuple(left)}),
            applies_from=scope.applies_from(settings.projection.lead_months),
            valuation_date=scope.valuation_date,
            limit=settings.pricing.limit,
            index=settings.pricing.index,
            whole_book=projections.get(WHOLE_BOOK),
        )
    return projections


def _of_policies(
    rated: RatedBook,
    segment: str,
    counted: PeriodClaims,
    history: ClaimHistory,
    end: float,
    settings: Settings,
) -> Experience:
    book, cover, every_period = rated.book, rated.cover, counted.periods
    calendar, numbers = np.array(list(rated.rating.calendar.values())), numbers_of(every_period)
    own = slice(None) if segment == WHOLE_BOOK else cover.segment == book.segments.index(segment)
    years, volume = (
        cover.spans.by_period(numbers, cover.span[own], totals[own])
        for totals in (cover.exposure, cover.volume)
    )
    own = slice(None) if segment == WHOLE_BOOK else book.members(segment)[counted.claimant]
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


def trend_rows(projections: Mapping[str, Projection]) -> Iterator[Row]:
    """Rows of the table `parameters`. A trend that was stated has no standard error."""
    for segment, own in projections.items():
        for name, trend in own.trends.items():
            figures = {"estimate": trend.estimate, "std_error": trend.std_error}
            yield {"segment": segment, "fit": "projection", "parameter": name, **figures}


def projection_tables(
    projections: Mapping[str, Projection], calendar: Mapping[Period, float]
) -> dict[str, Iterable[Row]]:
    triangles = [
        ({"segment": segment, "measure": measure}, triangle)
        for segment, own in projections.items()
        for measure, triangle in own.triangles.items()
    ]
    return {
        "calendar_factors": ({"period": str(p), "factor": c} for p, c in calendar.items()),
        "levels": ({"segment": segment, **_level(own)} for segment, own in projections.items()),
        "level_steps": (
            {"segment": segment, "place": place, "step": step.name, "factor": step.factor}
            for segment, own in projections.items()
            for place, step in enumerate(own.steps, 1)
        ),
        "projection_periods": (
            {"segment": segment, **vars(row), "period": str(row.period)}
            for segment, own in projections.items()
            for row in own.periods
        ),
        "triangle_cells": (key | cell for key, triangle in triangles for cell in _cells(triangle)),
        "development_factors": (
            key | {"age": age, "factor": factor, "curve": None if np.isnan(curve) else curve}
            for key, triangle in triangles
            for age, (factor, curve) in enumerate(
                np.c_[triangle.factors, triangle.curve].tolist(), 1
            )
        ),
    }


def _level(own: Projection) -> Row:
    stored = (
        "past_frequency",
        "past_severity",
        "frequency_factor",
        "severity_factor",
        "low",
        "high",
    )
    lasting = own.newest_outbreak and own.newest_outbreak.lasting_factor
    trend = own.trends.get("severity_trend")
    others = {"lasting_factor": lasting, "severity_credibility": trend and trend.credibility}
    return {name: getattr(own, name) for name in stored} | others


def _cells(triangle: Triangle) -> Iterator[Row]:
    for origin, age in np.argwhere(~np.isnan(triangle.values)).tolist():
        value = float(triangle.values[origin, age])
        yield {"period": str(triangle.origins[origin]), "age": age + 1, "value": value}
