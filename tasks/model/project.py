"""Projects each fitted segment to the twelve months priced, and lays the result out."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date, timedelta

import numpy as np

from ...core.model.book import WHOLE_BOOK, Sample
from ...core.model.daily import DateRange
from ...core.periods import MONTH, Period
from ...core.progress import step
from ...core.projection import projection
from ...core.projection.development import Triangle
from ...core.projection.experience import Experience
from ...core.projection.projection import Projection
from ...core.settings import Settings
from ...sql.storage.warehouse import Row
from ..book.scope import Scope


@step("Project the level", brief=True)
def project(
    experience: Mapping[str, Experience],
    samples: Sequence[Sample],
    scope: Scope,
    settings: Settings,
) -> dict[str, Projection]:
    """A segment that is too thin for fits of its own takes the whole book's level with its fits."""
    # A period that is a gap has left the experience, and needs no excluding.
    excluded, projections = settings.projection.exclude, dict[str, Projection]()
    left = [p for p in excluded if not DateRange.of(Period.parse(p)).lies_within(scope.missing)]
    for segment in (sample.segment for sample in samples if sample.segment in experience):
        projections[segment] = projection.project(
            experience[segment],
            settings.projection.model_copy(update={"exclude": tuple(left)}),
            applies_from=applies_from(scope, settings),
            valuation_date=scope.valuation_date,
            limit=settings.pricing.limit,
            index=settings.pricing.index,
            whole_book=projections.get(WHOLE_BOOK),
        )
    return projections


def applies_from(scope: Scope, settings: Settings) -> date:
    """The first day of the twelve months priced."""
    day = scope.valuation_date + timedelta(days=1)
    month = Period.containing(day, MONTH).shifted(settings.projection.lead_months)
    return month.start.replace(day=min(day.day, month.last_day.day))


def trend_rows(projections: Mapping[str, Projection]) -> Iterator[Row]:
    """For the table `parameters`. A trend that was stated has no standard error."""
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
            key | {"age": age, "factor": factor}
            for key, triangle in triangles
            for age, factor in enumerate(triangle.factors.tolist(), 1)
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
    return {name: getattr(own, name) for name in stored} | {"lasting_factor": lasting}


def _cells(triangle: Triangle) -> Iterator[Row]:
    for origin, age in np.argwhere(~np.isnan(triangle.values)).tolist():
        value = float(triangle.values[origin, age])
        yield {"period": str(triangle.origins[origin]), "age": age + 1, "value": value}
