"""Fits the tariff and the calendar factors, by which each line of cover is then rated."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.model.book import SeverityMix
from ..core.periods import Period
from ..core.projection.calendar import PolicyCells, calendar_factors
from ..core.projection.development import count_shares
from ..core.projection.experience import numbers_of
from ..core.settings import Settings
from ..core.tariff.frequency import FrequencyTariff, dispersion_of
from ..core.tariff.severity import SizedClaims, fit_severity, known_shares
from ..core.tariff.tables import Tariff
from ..sql.book.claim_history import PlacedHistory, read_claim_history
from ..sql.book.extract import arrays, rated
from ..sql.book.rating import Classes, Rating
from ..sql.book.scope import Records


@dataclass(frozen=True, eq=False)
class Volumes:
    """What the calendar factors were fitted to, and the projection then needs."""

    cells: PolicyCells
    years: Floats  # each cell's cover, before any tariff
    volume: Floats  # that times the tariff and its policy's posterior relativity
    history: PlacedHistory


@dataclass(frozen=True, eq=False)
class FittedRating:
    rating: Rating
    volumes: Volumes | None = None
    severity_mix: SeverityMix | None = None
    classes: Classes | None = None


def fit_tariff(records: Records, settings: Settings) -> FittedRating:
    """The GLMs explain what a supplied tariff leaves."""
    relations, model = records.relations, settings.model
    mean_tariff = (records.outline.has_tariff and relations.value("mean_tariff")) or 1.0
    supplied = FittedRating(Rating(mean_tariff, weighs_by_day=settings.checks.strict))
    if not (records.outline.has_cover and (model.factors or settings.projection.enabled)):
        return supplied
    supplied = replace(supplied, classes=Classes.read(relations, model.factors))
    fitted = _with_frequency(records, settings, supplied)
    has_stated_cost = settings.pricing.mean_claim and settings.pricing.method == "frequency"
    if model.severity_tariff and fitted.rating.tariff.levels and not has_stated_cost:
        return _with_severity(records, settings, fitted)
    return fitted


def _with_frequency(records: Records, settings: Settings, supplied: FittedRating) -> FittedRating:
    model, classes, rating = settings.model, supplied.classes, supplied.rating
    assert classes
    relations = rated(records, rating).given(spread_claims=True)
    chooses = model.tariff_penalty == "auto" or model.numeric_factors or model.interactions
    cells, years = None, np.zeros(0)
    if settings.projection.enabled or chooses:
        columns = arrays(relations.table("policy_periods"))
        if columns["period"].size:
            cells, years = _cells(columns, records.outline.months), columns["exposure"]

    def dispersion(relativities: Floats) -> float:
        assert cells
        exposure = cells.exposure * relativities[cells.risk_class]
        return dispersion_of(*(np.bincount(cells.unit, x) for x in (cells.claims, exposure)))

    glm, volumes = FrequencyTariff(classes.risks, model, dispersion), None
    if cells and settings.projection.enabled:
        calendar, volumes = _calendar(records, settings, cells, years, glm, classes)
        rating = replace(rating, calendar=calendar)
        class_years = np.bincount(cells.risk_class, years, classes.count).astype(np.float64)
    elif model.factors:
        totals = arrays(relations.table("classes"))
        glm.fit(totals["claims"], totals["exposure"])
        class_years = totals["years"]
    else:
        return supplied
    rating = replace(rating, tariff=Tariff(glm.with_observed(class_years)))
    return replace(supplied, rating=rating, volumes=volumes)


def _calendar(
    records: Records,
    settings: Settings,
    cells: PolicyCells,
    years: Floats,
    glm: FrequencyTariff,
    classes: Classes,
) -> tuple[dict[Period, float], Volumes]:
    """The tariff is fitted again each time the calendar factors change."""

    def refit(claims: Floats, exposure: Floats) -> Floats:
        return glm.fit(*(np.pad(x, (0, classes.count - x.size)) for x in (claims, exposure)))

    months = records.outline.months
    history = read_claim_history(records, months, settings.pricing.index)
    shares = count_shares(history.history, cells.periods, records.scope.end_time(months))
    calendar, posterior = calendar_factors(cells, refit if classes.risks else None, shares)
    tariff = 1.0
    if classes.risks:
        tariff = glm.relativities.of(classes.risks, classes.count)[cells.risk_class]
    volumes = Volumes(cells, years, cells.exposure * tariff * posterior[cells.unit], history)
    return dict(zip(cells.periods, calendar.tolist(), strict=True)), volumes


def _cells(columns: dict[str, Any], months: int) -> PolicyCells:
    first = int(columns["period"].min())
    present = np.bincount(columns["period"] - first) > 0
    place = (np.cumsum(present) - 1)[columns["period"] - first]
    periods = tuple(Period.numbered(first + n, months) for n in np.flatnonzero(present).tolist())
    unit, risk_class = columns["unit"], columns["risk_class"]
    return PolicyCells(
        unit, risk_class, place, columns["rated_exposure"], columns["claims"], periods
    )


def _with_severity(records: Records, settings: Settings, fitted: FittedRating) -> FittedRating:
    months, classes, tariff = records.outline.months, fitted.classes, fitted.rating.tariff
    assert classes
    columns = arrays(records.relations.given(months=months).table("class_amounts"))
    unit, number = columns.pop("unit"), columns["period"]
    if not unit.size:
        return fitted
    placed = fitted.volumes.history if fitted.volumes else read_claim_history(records, months, {})
    first = int(placed.history.origin.min(initial=number.min()))
    periods = tuple(Period.numbered(n, months) for n in range(first, int(number.max()) + 1))
    shares = known_shares(
        placed.history, periods, records.scope.end_time(months), settings.projection.development
    )
    sized = SizedClaims(**columns | {"period": np.searchsorted(numbers_of(periods), number)})
    levels, limit = list(tariff.levels.values()), settings.pricing.limit
    severity = fit_severity(classes.risks, levels, sized, shares, limit)
    if not severity.tables:
        return fitted
    relativity = severity.of(classes.risks, classes.count)[sized.risk_class]
    rating = replace(fitted.rating, tariff=replace(tariff, severity=severity))
    mix = SeverityMix(unit, number, sized.claims, relativity)
    return replace(fitted, rating=rating, severity_mix=mix)
