"""Fits the tariff and the calendar factors, by which each line of cover is then rated."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints
from ...core.exact_totals import ExactTotals, exact_totals
from ...core.model.book import SeverityMix
from ...core.model.cover import Cover, LineRating, OfLines
from ...core.periods import Period
from ...core.progress import step
from ...core.projection.calendar import FitTariff, Heterogeneity, calendar_factors
from ...core.projection.development import count_shares
from ...core.projection.experience import numbers_of
from ...core.settings import Settings
from ...core.tariff.frequency import FrequencyTariff
from ...core.tariff.severity import SizedClaims, fit_severity, known_shares
from ...core.tariff.tables import Tariff
from ..book.claims import PlacedHistory, read_claim_history
from ..book.rated_book import RatedBook, rate_cover
from ..book.rating import Classes, Rating
from ..book.scope import BookRecords, arrays
from ..book.shards import Shards


@dataclass(frozen=True, eq=False)
class PeriodClaims:
    """The claims that the calendar factors were fitted to, as the projection then needs them."""

    unit: Ints
    period: Ints  # its place among the calendar's periods
    claims: Floats
    history: PlacedHistory


@dataclass(frozen=True, eq=False)
class TariffFit:
    rating: Rating
    classes: Classes | None = None
    claims: PeriodClaims | None = None
    heterogeneity: Heterogeneity | None = None
    severity_mix: SeverityMix | None = None


@step("Fit the tariff")
def fit_tariff(records: BookRecords, shards: Shards, settings: Settings) -> TariffFit:
    """The GLMs explain what a supplied tariff leaves."""
    relations, model = records.relations, settings.model
    mean_tariff = (records.contents.has_tariff and relations.value("mean_tariff")) or 1.0
    supplied = TariffFit(Rating(mean_tariff))
    if not (records.contents.has_cover and (model.factors or settings.projection.enabled)):
        return supplied
    classes, lines = Classes.read(relations, model.factors), LineRating(mean_tariff)

    def dispersion(relativities: Floats) -> float:
        return Heterogeneity.of(shards, replace(lines, frequency=relativities)).dispersion

    glm = FrequencyTariff(classes.risks, model, dispersion)
    fitted = _with_frequency(records, shards, settings, replace(supplied, classes=classes), glm)
    has_stated_cost = settings.pricing.mean_claim and settings.pricing.method == "frequency"
    if model.severity_tariff and fitted.rating.tariff.levels and not has_stated_cost:
        return _with_severity(records, settings, fitted, glm)
    return fitted


@step("Read the book")
def read_rated_book(records: BookRecords, shards: Shards, fitted: TariffFit) -> RatedBook:
    """The book with its cover rated by the fitted tariff, and its amounts at the latest prices."""
    rating, classes = fitted.rating, fitted.classes
    rated = rate_cover(records, shards, rating, classes, fitted.heterogeneity)
    pa.default_memory_pool().release_unused()  # Arrow would keep it from NumPy and DuckDB
    return replace(rated, book=replace(rated.book, severity_mix=fitted.severity_mix))


def _with_frequency(
    records: BookRecords,
    shards: Shards,
    settings: Settings,
    fitted: TariffFit,
    glm: FrequencyTariff,
) -> TariffFit:
    classes, supplied = fitted.classes, LineRating(fitted.rating.mean_tariff)
    assert classes

    def exposure(rating: LineRating) -> Floats:
        return _by_class(shards, classes.count, lambda lines: lines.rated_years(rating))

    claims = np.zeros(classes.count)
    if classes.risks:
        counted = arrays(records.relations.table("class_counts"))
        claims[counted["risk_class"]] = counted["claims"]
    if settings.projection.enabled and shards.spans.earned.any():
        refit = (lambda rating: glm.fit(claims, exposure(rating))) if classes.risks else None
        fitted = _with_calendar(records, shards, settings, fitted, refit)
    elif classes.risks:
        glm.fit(claims, exposure(supplied))
    if not classes.risks:
        return fitted
    years = _by_class(shards, classes.count, lambda lines: lines.years)
    tariff = Tariff(glm.with_observed(years))
    return replace(fitted, rating=replace(fitted.rating, tariff=tariff))


def _by_class(shards: Shards, classes: int, of_lines: OfLines) -> Floats:
    def totals(cover: Cover) -> ExactTotals:
        groups = np.zeros_like(cover.unit) if cover.risk_class is None else cover.risk_class
        return cover.totals(groups, of_lines, classes)

    return shards.total(totals).values


def _with_calendar(
    records: BookRecords,
    shards: Shards,
    settings: Settings,
    fitted: TariffFit,
    refit: FitTariff | None,
) -> TariffFit:
    """The tariff is fitted again each time the calendar factors change."""
    months = records.contents.months
    counted = arrays(records.relations.bind(spread_claims=True).table("period_claims"))
    numbers = np.union1d(shards.spans.shares.period, counted["period"])
    periods = tuple(Period.numbered(number, months) for number in numbers.tolist())
    history = read_claim_history(records, months)
    place = np.searchsorted(numbers, counted["period"])
    factors, heterogeneity = calendar_factors(
        shards,
        periods,
        exact_totals(place, counted["claims"], len(periods)),
        LineRating(fitted.rating.mean_tariff),
        refit,
        count_shares(history.history, periods, records.scope.end_time(months)),
    )
    return replace(
        fitted,
        rating=replace(fitted.rating, calendar=dict(zip(periods, factors.tolist(), strict=True))),
        claims=PeriodClaims(counted["unit"], place, counted["claims"], history),
        heterogeneity=heterogeneity,
    )


def _with_severity(
    records: BookRecords, settings: Settings, fitted: TariffFit, glm: FrequencyTariff
) -> TariffFit:
    months, classes, tariff = records.contents.months, fitted.classes, fitted.rating.tariff
    assert classes
    columns = arrays(records.relations.table("class_amounts"))
    unit, number = columns.pop("unit"), columns["period"]
    if not unit.size:
        return fitted
    placed = (
        fitted.claims.history if fitted.claims else read_claim_history(records.as_paid(), months)
    )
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
    by_class = severity.of(classes.risks, classes.count)
    # Premiums are divided by the mix, so with this the two tariffs give back the past cost.
    relativity = by_class[sized.risk_class] * glm.off_balance(by_class)
    rating = replace(fitted.rating, tariff=replace(tariff, severity=severity))
    mix = SeverityMix(unit, number, sized.claims, relativity)
    return replace(fitted, rating=rating, severity_mix=mix)
