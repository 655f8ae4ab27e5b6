"""Actual over expected claims and cost, and loss ratios, by category. No premium rests on them.

A line of past cover is expected to claim by its tariff, its period and its segment's level. Its
policy's bonus-malus factor is left out, since that factor has seen the same claims. Expected claims
and cost are balanced to the actual ones in each segment that has a level of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats, Ints
from ...core.arrow import pc
from ...core.exact_totals import ExactTotals, exact_totals
from ...core.model.book import WHOLE_BOOK
from ...core.model.cover import Cover, LineRating
from ...core.pricing.prices import Prices
from ...core.progress import step
from ...core.projection.projection import Projection
from ...core.settings import Settings
from ...core.tariff.factors import Bands, Categories, Levels, Values, json_path
from ...sql.storage.warehouse import Row
from ..book.rated_book import RatedBook, policies_of
from ..book.rating import MOST_BANDS, NOT_RATED, FactorGroups
from ..book.scope import BookRecords, arrays
from ..book.shards import Shard
from .fit import FittedModel

MOST_CATEGORIES = 100  # of a column of report.by; the smaller ones are pooled
_FEW_NUMBERS = 20  # a column with more, and nothing else, is cut into bands
_POOLED = "(others)"


@dataclass(frozen=True, eq=False)
class _Grouping:
    """Sorts claims and lines of cover into categories, by their `key`."""

    factor: str | None
    labels: Sequence[str]
    key: str  # segment, risk_class or report_class
    places: Ints  # among the labels, for each value of the key


@dataclass(frozen=True, eq=False)
class _Groupings:
    each: Sequence[_Grouping]
    report_classes: Ints  # their hashes, in order

    def totals(self, keys: Mapping[str, Ints], columns: Sequence[Floats]) -> ExactTotals:
        """The totals of each column in turn, by category."""
        if self.report_classes.size:
            keys = {**keys, "report_class": self.report_classes.searchsorted(keys["report_class"])}
        sizes, totals = {own.key: own.places.size for own in self.each}, []
        for values in columns:
            by_key = {key: ExactTotals.of(keys[key], values, size) for key, size in sizes.items()}
            totals += [by_key[own.key].regrouped(own.places, len(own.labels)) for own in self.each]
        return ExactTotals.joined(totals)


@dataclass(frozen=True, eq=False)
class Actuals:
    """What is kept of a book once it is closed. The arrays are the query `actual_claims`."""

    groupings: _Groupings
    claimant: Ints
    risk_class: Ints
    report_class: Ints
    is_charged: Flags
    period: Ints
    claims: Floats
    amount: Floats


@dataclass(frozen=True, eq=False)
class _Expectation:
    """What is the same for every shard. `rates` turn rated years into claims and into cost."""

    segments: Sequence[str]
    rating: LineRating
    mean_claim: Floats  # by span, over that of all periods, and net of the severity tariff
    rates: Sequence[Floats] = ()  # by segment


def columns_of_cover(records: BookRecords, settings: Settings) -> list[str]:
    """What the shards' lines need for the comparison, beside the columns that rate them."""
    needed = {
        "report_class": settings.reported_columns,
        "charged_premium": records.relations.value("has_charges"),
    }
    return [name for name, is_needed in needed.items() if is_needed]


def read_actuals(records: BookRecords, rated: RatedBook, settings: Settings) -> Actuals | None:
    """None where there are neither categories to compare nor charged premiums."""
    segments, segment_by = rated.book.segments, settings.model.segment_by
    groups = FactorGroups.of(rated.rating.tariff, rated.classes, segment_by, segments)
    if not records.contents.has_cover or not (groups.names or columns_of_cover(records, settings)):
        return None
    each = [_Grouping(None, [WHOLE_BOOK], "segment", np.zeros(len(segments), np.int64))]
    for levels, places in zip(groups.levels, groups.places, strict=True):
        each.append(_grouping(levels, "risk_class", places, NOT_RATED))
    if groups.segments:
        each.append(_Grouping(segment_by, segments, "segment", np.arange(len(segments))))
    hashes = np.zeros(0, np.int64)
    if names := settings.reported_columns:
        paths = list(map(json_path, names))
        classes = records.relations.bind(report_paths=paths).table("report_classes")
        hashes, years = classes["report_class"].to_numpy(), classes["years"].to_numpy()
        for at, name in enumerate(names):
            values = Values.of(pc.list_element(classes["categories"], at))
            levels = _levels_of(name, values, years)
            each.append(_grouping(levels, "report_class", levels.places(values), _POOLED))
    return Actuals(_Groupings(each, hashes), **arrays(records.relations.table("actual_claims")))


def _grouping(levels: Levels, key: str, places: Ints, rest: str) -> _Grouping:
    labels = (*levels.labels, rest)
    return _Grouping(levels.factor, labels, key, places % len(labels))


def _levels_of(column: str, values: Values, years: Floats) -> Levels:
    totals = values.total(years)
    numbers = values.numbers[~values.blank & (totals > 0)]
    if numbers.size > _FEW_NUMBERS and not np.isnan(numbers).any():
        bands = Bands.seen(column, values, years)
        places = bands.places(values)
        weights = exact_totals(places[places >= 0], years[places >= 0], len(bands.labels))
        return bands.merged(weights, MOST_BANDS)[0]
    sized = pa.table({"label": values.distinct, "years": totals})
    largest = sized.sort_by([("years", "descending"), ("label", "ascending")])[:MOST_CATEGORIES]
    return Categories(column, tuple(sorted(set(largest["label"].to_pylist()))))


@step("Compare actual with expected claims", brief=True)
def actual_expected(
    actuals: Actuals, rated: RatedBook, fitted: FittedModel, prices: Prices, settings: Settings
) -> list[Row]:
    """The rows of the table of this name."""
    segments, rating, groupings = rated.book.segments, rated.years.rating, actuals.groupings
    projection, terms = fitted.projections.get(WHOLE_BOOK), prices.terms
    segment = rated.book.policies.segment[actuals.claimant]
    severity = 1.0 if rating.severity is None else rating.severity[actuals.risk_class]
    periods, place = np.unique(actuals.period, return_inverse=True)
    cost = _ultimate_cost(actuals, periods, place, projection, settings.pricing.limit)
    mean_claim = _mean(place, cost, actuals.claims * severity, periods.size)
    by_span = rated.shards.spans.mean_factors(periods, mean_claim / (mean_claim.mean() or 1))
    common = _Expectation(segments, rating, by_span)

    is_apart = [n != WHOLE_BOOK and n in terms and terms[n].fitted_on == n for n in segments]
    unbalanced, rates = rated.shards.summed(expect_by_segment, common).values, []
    for values, years in zip((actuals.claims, cost), unbalanced.reshape(2, -1), strict=True):
        actual = exact_totals(segment, values, len(segments))
        of_book = np.full(len(segments), actual.sum() / (years.sum() or 1))
        rates.append(np.divide(actual, years, out=of_book, where=is_apart & (years > 0)))
    of_cover = rated.shards.summed(expect_by_category, replace(common, rates=rates), groupings)
    keys = vars(actuals) | {"segment": segment}
    of_claims = groupings.totals(keys, [actuals.claims, cost, cost * actuals.is_charged])
    totals = ExactTotals.joined([of_cover, of_claims]).values
    names = [(own.factor, label) for own in groupings.each for label in own.labels]
    return list(_rows(names, totals.reshape(-1, len(names)).T.tolist(), in_money=bool(cost.any())))


def _ultimate_cost(
    actuals: Actuals, periods: Ints, place: Ints, projection: Projection | None, limit: float | None
) -> Floats:
    """Each row's cost, limited and at the prices paid, and developed as its period is.

    A claim of unknown size costs the mean known claim of its period, or else of the book.
    """
    is_known, claims = ~np.isnan(actuals.amount), actuals.claims
    amount = np.minimum(np.nan_to_num(actuals.amount), limit or np.inf)
    mean_claim = _mean(place, claims * amount, claims * is_known, periods.size)
    sized, counted = (exact_totals(place, x, periods.size) for x in (claims * is_known, claims))
    mean_claim[sized == 0] = mean_claim @ sized / (sized.sum() or 1)
    developed = np.ones(periods.size)
    for row in projection.past if projection else ():
        if row.ultimate_cost and row.reported_cost:
            # The projection's ultimate already allows for the claims of unknown size.
            own = (periods == row.period.number) & (sized > 0)
            developed[own] = row.ultimate_cost / row.reported_cost * sized[own] / counted[own]
    return claims * np.where(is_known, amount, mean_claim[place]) * developed[place]


@step("Sum a shard's expected claims by segment")
def expect_by_segment(shard: Shard, common: _Expectation) -> ExactTotals:
    segment, expected = _rated_lines(shard, shard.cover(), common)
    return ExactTotals.joined([ExactTotals.of(segment, x, len(common.segments)) for x in expected])


@step("Sum a shard's expected claims by category")
def expect_by_category(shard: Shard, common: _Expectation, groupings: _Groupings) -> ExactTotals:
    """The totals of exposure, expected claims, expected cost and earned premium."""
    cover, lines = shard.cover(), arrays(shard.read("lines"))
    segment, rated = _rated_lines(shard, cover, common)
    expected = (own * rate[segment] for own, rate in zip(rated, common.rates, strict=True))
    earned = cover.years * np.fmax(lines.get("charged_premium", 0.0), 0.0)
    return groupings.totals(lines | {"segment": segment}, [cover.years, *expected, earned])


def _rated_lines(shard: Shard, cover: Cover, common: _Expectation) -> tuple[Ints, list[Floats]]:
    """Each line's policy's segment, and its years as rated for claims and for cost."""
    years, rating = cover.rated_years(common.rating), common.rating
    segment = policies_of(shard, common.segments).segment[cover.unit]
    return segment, [years, years * cover.severity(rating) * common.mean_claim[cover.span]]


def _rows(
    names: Sequence[tuple[str | None, str]], totals: Sequence[Sequence[float]], *, in_money: bool
) -> Iterator[Row]:
    seen = [(name, own) for name, own in zip(names, totals, strict=True) if own[0]]
    for line, ((factor, category), own) in enumerate(seen, 1):
        exposure, expected_claims, expected_cost, earned, claims, cost, charged_cost = own
        of_cost = {
            "cost": cost,
            "expected_cost": expected_cost,
            "cost_ratio": cost / expected_cost if expected_cost else None,
            "loss_ratio": charged_cost / earned if earned else None,
        }
        yield {
            "line": line,
            "factor": factor,
            "category": category,
            "exposure": exposure,
            "claims": claims,
            "expected_claims": expected_claims,
            "claims_ratio": claims / expected_claims if expected_claims else None,
            "earned_premium": earned or None,
        } | (of_cost if in_money else dict.fromkeys(of_cost))


def _mean(groups: Ints, totals: Floats, weights: Floats, size: int) -> Floats:
    """Each group's total over its weight, or 0 if it has no weight."""
    above, below = (exact_totals(groups, values, size) for values in (totals, weights))
    return np.divide(above, below, out=np.zeros(size), where=below > 0)
