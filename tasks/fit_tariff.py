"""Fits the tariff and the calendar factors, by which each line of cover is then rated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.periods import Period
from ..core.pricing import tariff
from ..core.projection.calendar import PolicyCells, calendar_factors
from ..core.projection.projection import count_shares
from ..core.settings import Settings
from ..sql.book.claim_history import PlacedHistory, read_claim_history
from ..sql.book.extract import arrays, rated
from ..sql.book.rating import Rating, risk_classes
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


def fit_tariff(records: Records, settings: Settings) -> FittedRating:
    """The GLM explains what a supplied tariff leaves."""
    relations, factors = records.relations, settings.model.rating_factors
    supplied = Rating((records.outline.has_tariff and relations.value("mean_tariff")) or 1.0)
    if settings.projection.enabled and records.outline.has_cover:
        cells = arrays(rated(records, supplied).given(spread_claims=True).table("policy_periods"))
        if cells["period"].size:
            return _with_calendar(records, settings, supplied, cells)
    if not factors:
        return FittedRating(supplied)
    classes = arrays(supplied.applied_to(relations).table("classes"))
    fitted = tariff.fit_tariff(
        risk_classes(classes["risk_class"], factors), classes["claims"], classes["exposure"]
    )
    return FittedRating(replace(supplied, tariff=fitted))


def _with_calendar(
    records: Records, settings: Settings, supplied: Rating, columns: dict[str, Any]
) -> FittedRating:
    months, factors = records.outline.months, settings.model.rating_factors
    cells = _cells(columns, months)
    history = read_claim_history(records, months, settings.pricing.index)
    glm = _Glm(records, factors)
    shares = count_shares(history.history, cells.periods, records.scope.end_time(months))
    calendar, posterior = calendar_factors(cells, glm if factors else None, shares)
    volume = cells.exposure * glm.relativities[cells.risk_class] * posterior[cells.unit]
    rating = Rating(
        supplied.mean_tariff, glm.tariff, dict(zip(cells.periods, calendar.tolist(), strict=True))
    )
    return FittedRating(rating, Volumes(cells, columns["exposure"], volume, history))


def _cells(columns: dict[str, Any], months: int) -> PolicyCells:
    first = int(columns["period"].min())
    present = np.bincount(columns["period"] - first) > 0
    place = (np.cumsum(present) - 1)[columns["period"] - first]
    periods = tuple(Period.numbered(first + n, months) for n in np.flatnonzero(present).tolist())
    unit, risk_class = columns["unit"], columns["risk_class"]
    return PolicyCells(
        unit, risk_class, place, columns["rated_exposure"], columns["claims"], periods
    )


class _Glm:
    """Fits the tariff each time the calendar factors change, and keeps the last fit."""

    def __init__(self, records: Records, factors: Sequence[str]) -> None:
        texts = records.relations.table("class_codes")["risk_class"].to_pylist()
        self.classes = risk_classes(texts, factors)
        self.tariff, self.relativities = Rating().tariff, np.ones(len(texts))

    def __call__(self, claims: Floats, exposure: Floats) -> Floats:
        claims, exposure = (np.pad(x, (0, len(self.classes) - x.size)) for x in (claims, exposure))
        self.tariff = tariff.fit_tariff(self.classes, claims, exposure)
        self.relativities = self.tariff.relativity(self.classes)
        return self.relativities
