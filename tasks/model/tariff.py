"""Fits the tariff and the calendar factors, by which each line of cover is then rated."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.exact_totals import ExactTotals, exact_totals
from ...core.model.book import SeverityMix
from ...core.model.cover import Cover, DistinctSpans, LineRating, OfLines
from ...core.periods import Period
from ...core.progress import step
from ...core.projection.calendar import Heterogeneity, calendar_factors
from ...core.projection.development import Valuations, count_shares
from ...core.settings import ModelSettings, Settings
from ...core.tariff.claim_types import SizedClaims, TypeCost, developed_cost
from ...core.tariff.fixed_lines import LineError
from ...core.tariff.frequency import FrequencyTariff
from ...core.tariff.restriction_cost import RestrictionCost, beside_free
from ...core.tariff.restrictions import Restrictions
from ...core.tariff.severity import fit_severity, fit_type_share, known_shares
from ...core.tariff.standard_errors import class_dispersions
from ...core.tariff.tables import Tariff
from ...sql.storage.warehouse import Row
from ..book.claims import PlacedHistory, read_claim_history, read_class_amounts
from ..book.rating import Classes, Rating
from ..book.scope import BookRecords, arrays
from ..book.shards import Shards


@dataclass(frozen=True, eq=False)
class PeriodClaims:
    """The claims that the calendar factors were fitted to, as the projection then needs them."""

    claimant: Ints
    period: Ints  # its place among `periods`
    claims: Floats
    periods: tuple[Period, ...]
    history: PlacedHistory


@dataclass(frozen=True, eq=False)
class TariffFit:
    """A rating, and what was learnt of the book in fitting it."""

    rating: Rating
    classes: Classes
    claims: PeriodClaims | None  # only where calendar factors were fitted,
    heterogeneity: Heterogeneity | None  # as is this
    severity_mix: SeverityMix | None = None  # only where there is a severity tariff
    claim_types: Mapping[str, TypeCost] = field(default_factory=dict)  # by name
    restriction_cost: RestrictionCost | None = None  # only with fixed lines or monotone factors


@step("Fit the tariff")
def fit_tariff(records: BookRecords, shards: Shards, settings: Settings) -> TariffFit:
    """Fits the GLMs to what a supplied tariff leaves, and calendar factors for a projection."""
    relations, contents, model = records.relations, records.contents, settings.model
    supplied = LineRating((contents.has_tariff and relations.value("mean_tariff")) or 1.0)
    classes = Classes.read(relations, model.factors if contents.has_cover else ())
    by_class = np.zeros(classes.count)
    if classes.risks:
        counted = arrays(relations.table("class_counts"))
        by_class[counted["risk_class"]] = counted["claims"]

    def dispersion(relativities: Floats) -> float:
        return Heterogeneity.of(shards, replace(supplied, frequency=relativities)).dispersion

    glm = FrequencyTariff(classes.risks, model, dispersion)

    def fit_glm(rating: LineRating) -> Floats:
        return glm.fit(
            by_class, _class_totals(shards, classes.count, lambda own: own.rated_years(rating))
        )

    rating, claims, heterogeneity = Rating(supplied.mean_tariff), None, None
    if settings.projection.enabled and shards.spans.earned.any():
        claims = _period_claims(records, shards.spans)
        periods = claims.periods
        # The GLM is fitted again each time the calendar factors change.
        factors, heterogeneity = calendar_factors(
            shards,
            periods,
            exact_totals(claims.period, claims.claims, len(periods)),
            supplied,
            fit_glm if classes.risks else None,
            count_shares(claims.history.history, periods, records.scope.end_time(contents.months)),
        )
        rating = replace(rating, calendar=dict(zip(periods, factors.tolist(), strict=True)))
    elif classes.risks:
        fit_glm(supplied)
    if classes.risks:
        years = _class_totals(shards, classes.count, lambda own: own.years)
        rated = replace(supplied, frequency=glm.relativities.of(classes.risks, classes.count))
        rate = (heterogeneity or Heterogeneity.of(shards, rated)).rate
        dispersions = class_dispersions(shards, rated, rate, years)
        tariff = Tariff(glm.with_observed(years, dispersions))
        rating = replace(rating, tariff=_with_fault(records, tariff, classes, years))
    fitted = _with_severity(
        records, settings, TariffFit(rating, classes, claims, heterogeneity), glm
    )
    _refuse_unused_lines(model, fitted.rating.tariff)
    if not (glm.restrictions and (model.fixed_tariff or model.monotone)):
        return fitted
    unrestricted = model.model_copy(update={"fixed_tariff": None, "monotone": {}})
    free_glm = FrequencyTariff(classes.risks, unrestricted, dispersion)
    free_glm.fit(*glm.experience)
    free = replace(fitted, rating=replace(rating, tariff=Tariff(free_glm.relativities)))
    free = _with_severity(records, settings, free, free_glm)
    return _compared(fitted, free.rating.tariff, *glm.experience)


@step("Apply the stored tariff")
def apply_tariff(records: BookRecords, shards: Shards, rating: Rating) -> TariffFit:
    """What rating and projecting need of `fit_tariff`, where its result is known already."""
    classes, severity = rating.classes(records.relations), rating.tariff.severity
    fitted = TariffFit(rating, classes, None, None)
    if rating.calendar:
        of_lines = rating.of_lines(shards.spans, records.contents.months, classes)
        claims, policies = _period_claims(records, shards.spans), Heterogeneity.of(shards, of_lines)
        fitted = replace(fitted, claims=claims, heterogeneity=policies)
    if not severity.tables:
        return fitted
    claimant, sized = read_class_amounts(records.as_paid())
    by_class = severity.of(classes.risks, classes.count)
    mix = SeverityMix(claimant, sized.period, sized.claims, by_class[sized.risk_class])
    return replace(fitted, severity_mix=replace(mix, relativity=mix.relativity / mix.mean))


def _refuse_unused_lines(model: ModelSettings, tariff: Tariff) -> None:
    if not model.fixed_tariff:
        return
    assert model.fixed_tariff.lines, "`with_fixed_tariff` reads them"
    for line in model.fixed_tariff.lines:
        if line.measure == "severity" and not tariff.severity.tables:
            raise LineError(
                model.fixed_tariff.file,
                line.line,
                "it fixes a severity, but this version has no severity tariff. That needs claims "
                "of known cost on policies, and neither severity_tariff = false nor "
                "pricing.mean_claim. Remove the lines of severity, or that setting.",
            )


def _compared(fitted: TariffFit, free: Tariff, claims: Floats, exposure: Floats) -> TariffFit:
    """The restricted fit beside the tariff that the same data give without restrictions."""
    tariff, risks = fitted.rating.tariff, fitted.classes.risks
    beside = replace(
        tariff,
        frequency=beside_free(tariff.frequency, free.frequency, risks, exposure),
        severity=beside_free(tariff.severity, free.severity, risks, exposure),
    )
    cost = RestrictionCost.of(tariff, free, risks, claims, exposure)
    return replace(fitted, rating=replace(fitted.rating, tariff=beside), restriction_cost=cost)


def _class_totals(shards: Shards, classes: int, of_lines: OfLines) -> Floats:
    def totals(cover: Cover) -> ExactTotals:
        groups = np.zeros_like(cover.unit) if cover.risk_class is None else cover.risk_class
        return cover.totals(groups, of_lines, classes)

    return shards.total(totals).values


def _period_claims(records: BookRecords, spans: DistinctSpans) -> PeriodClaims:
    months = records.contents.months
    counted = arrays(records.relations.bind(spread_claims=True).table("period_claims"))
    numbers = np.union1d(spans.shares.period, counted["period"])
    return PeriodClaims(
        counted["claimant"],
        np.searchsorted(numbers, counted["period"]),
        counted["claims"],
        tuple(Period.numbered(number, months) for number in numbers.tolist()),
        read_claim_history(records, months),
    )


def _with_fault(records: BookRecords, tariff: Tariff, classes: Classes, years: Floats) -> Tariff:
    """Shares at fault are facts of the book and no prices, so nothing that is fixed binds them."""
    if records.relations.value("at_fault_share") == 1:
        return tariff
    rows, levels = arrays(records.relations.table("class_faults")), list(tariff.levels.values())
    typed = SizedClaims(**rows, amount=np.ones(rows["claims"].size))
    free = Restrictions(ModelSettings(), "at_fault", classes.risks, years, levels)
    return replace(tariff, at_fault=fit_type_share(free, typed))


def _with_severity(
    records: BookRecords, settings: Settings, fitted: TariffFit, glm: FrequencyTariff
) -> TariffFit:
    """Amounts are as paid, since the GLMs give each period a level of its own."""
    has_stated_cost = settings.pricing.mean_claim and settings.pricing.method == "frequency"
    if has_stated_cost or not records.contents.has_cover:
        return fitted
    records = records.as_paid()
    months, classes, tariff = records.contents.months, fitted.classes, fitted.rating.tariff
    restrictions = glm.restrictions if settings.model.severity_tariff else None
    names = {row["type_number"]: row["name"] for row in records.relations.rows("named_types")}
    if not (restrictions or names):
        return fitted
    claimant, sized = read_class_amounts(records)
    if not (sized.amount > 0).any():
        return fitted
    placed = fitted.claims.history if fitted.claims else read_claim_history(records, months)
    first = int(placed.history.origin.min(initial=sized.period.min()))
    periods = tuple(Period.numbered(n, months) for n in range(first, int(sized.period.max()) + 1))
    end, limit = records.scope.end_time(months), settings.pricing.limit
    by_place, costs = replace(sized, period=sized.period - first), dict[int, TypeCost]()
    for number in np.unique(sized.claim_type[sized.amount > 0]).tolist():
        own = by_place.where((sized.claim_type == number) & (sized.amount > 0))
        history = placed.history.where(placed.claim_type == number)
        costs[number] = developed_cost(own, Valuations.of(history, periods, end), limit)
    pool = "(other)" if names else "(all)"
    fitted = replace(fitted, claim_types={names.get(n, pool): own for n, own in costs.items()})
    if not restrictions:
        return fitted
    shares = known_shares(placed.history, periods, end, settings.projection.development)
    severity = fit_severity(restrictions.of_severity(), by_place, costs, shares, limit)
    if not severity.tables:
        return fitted
    by_class = severity.of(classes.risks, classes.count)
    mix = SeverityMix(claimant, sized.period, sized.claims, by_class[sized.risk_class])
    # The base takes the correction, so that the tables alone give back the book's past cost.
    severity = replace(severity, base=severity.base / (mix.mean * glm.off_balance(by_class)))
    mix = replace(mix, relativity=mix.relativity / mix.mean)
    rating = replace(fitted.rating, tariff=replace(tariff, severity=severity))
    return replace(fitted, rating=rating, severity_mix=mix)


def claim_type_rows(costs: Mapping[str, TypeCost]) -> Iterator[Row]:
    claims, cost = (sum(getattr(own, n) for own in costs.values()) for n in ("claims", "cost"))
    for name, own in costs.items():
        yield {
            "claim_type": name,
            "claim_share": own.claims / claims,
            "cost_share": own.cost / cost,
            "mean_claim": own.cost / own.claims,
            "cap": own.cap,
            "excess_share": own.excess / own.cost,
        }
