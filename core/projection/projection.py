"""From a book's past average cost to its level in the twelve months priced.

Claims are developed to ultimate (development.py). Frequency and severity then each get a pattern
over time (frequency.py, severity.py), which is scaled to the book's own claims (level.py).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from math import exp, inf, prod, sqrt

import numpy as np

from ..arrays import Ints
from ..periods import QUARTER
from ..settings import ProjectionSettings
from .development import Triangle, Valuations
from .experience import FEWEST_CLAIMS_FOR_TREND, FEWEST_FOR_TREND, Experience, Overrides, Timeline
from .frequency import FrequencyPattern, frequency_pattern
from .level import Patterns, frequency_level, future_rows, past_rows, severity_level
from .price_index import PriceIndex
from .results import LeftOut, LevelStep, NewestOutbreak, PeriodRow, Trend
from .severity import KnownCosts, SeverityPattern, severity_pattern
from .tail import Tail

_STILL_MOVING = 0.01  # over a triangle's last year

OWN_PATTERN_CLAIMS = 5_000  # a segment with fewer follows the whole book
_FOLLOWS = (
    f"With fewer than {OWN_PATTERN_CLAIMS:,} claims, this segment takes the whole book's "
    "development, trends and outbreaks."
)
STEPS = (
    "mix of periods",
    "late claims",
    "development of amounts",
    "tail",
    "unusual periods",
    "frequency trend",
    "price index",
    "severity trend",
    "outbreak load",
)
_NINETY_PERCENT = 1.6448536269514722  # standard deviations to either side


@dataclass(frozen=True, eq=False)
class Projection:
    """The level priced, as factors on the past averages.

    `past_frequency` is Σ claims ÷ Σ volume × calendar, and `past_severity` the mean limited claim
    as it stands. `steps` follow `STEPS` and multiply to `factor`, of which `low` and `high` are a
    90% interval. `trends` lacks a trend that was neither fitted nor stated. `triangles` holds
    "count" and "cost", as far as the data show them. `skipped` says what the data could not
    support and what that leaves unpriced, and `warnings` name unusual periods and idle settings.
    """

    frequency_factor: float
    severity_factor: float
    past_frequency: float
    past_severity: float | None
    steps: tuple[LevelStep, ...]
    low: float
    high: float
    trends: dict[str, Trend]
    periods: tuple[PeriodRow, ...]
    triangles: dict[str, Triangle]
    skipped: tuple[str, ...]
    warnings: tuple[str, ...]
    patterns: Patterns = field(repr=False)
    follows_whole_book: bool = False
    newest_outbreak: NewestOutbreak | None = None
    lasting: "Projection | None" = field(default=None, repr=False)  # if the outbreak lasted

    @property
    def factor(self) -> float:
        return self.frequency_factor * self.severity_factor

    @property
    def tail(self) -> float:
        """The factor for development beyond the triangle, whether stated or fitted."""
        return self.patterns.severity.tail.factor

    @property
    def fitted_tail(self) -> float | None:
        """That factor, if it comes from a curve through the link factors."""
        return None if self.patterns.severity.tail.amplitudes is None else self.tail

    @property
    def past(self) -> list[PeriodRow]:
        return [row for row in self.periods if not row.is_future]


def project(
    experience: Experience,
    settings: ProjectionSettings,
    *,
    applies_from: date,
    valuation_date: date,
    limit: float | None,
    index: Mapping[str, float],
    whole_book: Projection | None = None,
) -> Projection:
    """Project a book, or a segment of `whole_book`, to the twelve months from `applies_from`."""
    valuations = Valuations.of(experience.history, experience.periods, experience.end)
    amounts = KnownCosts.of(experience, valuations, limit or inf)
    timeline = Timeline.of(experience, applies_from, valuation_date)
    prices = PriceIndex.of(index)

    def under(settings: ProjectionSettings, whole_book: Projection | None) -> Projection:
        overrides = Overrides.of(settings, experience.periods)
        if whole_book and _should_follow(experience, overrides, whole_book.patterns):
            scaled = _scaled(experience, amounts, whole_book.patterns, overrides)
            return replace(scaled, follows_whole_book=True, skipped=(_FOLLOWS,), warnings=())
        overrides.check_periods_remain()
        patterns = _patterns(experience, amounts, timeline, overrides, prices)
        return _scaled(experience, amounts, patterns, overrides)

    projection = under(settings, whole_book)
    outbreak = projection.patterns.frequency.newest_outbreak
    if not outbreak:
        return projection
    if_lasting = settings.model_copy(update={"lasting_from": str(outbreak[0])})
    lasting = under(if_lasting, whole_book and (whole_book.lasting or whole_book))
    newest = NewestOutbreak(outbreak[-1], outbreak[0], lasting.factor)
    return replace(projection, newest_outbreak=newest, lasting=lasting)


def _should_follow(segment: Experience, overrides: Overrides, book: Patterns) -> bool:
    claims = segment.claims[~overrides.excluded].sum()
    is_small = claims < OWN_PATTERN_CLAIMS or not overrides.counted.any()
    return bool(is_small) and set(segment.periods) <= set(book.timeline.past)


def _patterns(
    experience: Experience,
    amounts: KnownCosts,
    timeline: Timeline,
    overrides: Overrides,
    index: PriceIndex,
) -> Patterns:
    valuations = amounts.valuations
    counts = valuations.develop(valuations.counted)
    frequency = frequency_pattern(experience, timeline, counts, overrides)
    ordinary = np.array([why not in ("excluded", "outbreak") for why in frequency.left_out])
    severity = severity_pattern(
        amounts, timeline, overrides, ordinary=ordinary, counts=counts, index=index
    )
    has_exposure = experience.exposure is not None
    skipped = (
        *_skipped_in_development(valuations, severity, overrides),
        *_skipped_in_frequency(frequency, timeline, has_exposure=has_exposure),
        *_skipped_in_severity(severity, timeline, index, has_amounts=bool(amounts.claims.any())),
    )
    warnings = (*overrides.warnings, *_unusual_periods(frequency, timeline, overrides))
    return Patterns(timeline, counts, frequency, severity, skipped, warnings)


def _scaled(
    experience: Experience, amounts: KnownCosts, patterns: Patterns, overrides: Overrides
) -> Projection:
    """The patterns at the level of this book's own claims."""
    frequency = frequency_level(experience, patterns)
    severity = severity_level(experience, amounts, patterns, overrides)
    steps = tuple(
        LevelStep(name, frequency.steps.get(name, 1.0) * severity.steps.get(name, 1.0))
        for name in STEPS
    )
    factor = prod(step.factor for step in steps)
    margin = exp(_NINETY_PERCENT * sqrt(min(frequency.variance + severity.variance, 25.0)))
    trends = {
        "frequency_trend": patterns.frequency.trend,
        "severity_trend": patterns.severity.trend,
    }
    past = past_rows(experience, amounts, patterns)
    future = future_rows(experience, patterns, frequency, severity)
    return Projection(
        frequency_factor=prod(frequency.steps.values(), start=1.0),
        severity_factor=prod(severity.steps.values(), start=1.0),
        past_frequency=frequency.past or 0.0,
        past_severity=severity.past,
        steps=steps,
        low=factor / margin,
        high=factor * margin,
        trends={name: trend for name, trend in trends.items() if trend},
        periods=(*past, *future),
        triangles=_triangles(amounts, patterns, patterns.places(experience)),
        skipped=patterns.skipped,
        warnings=patterns.warnings,
        patterns=patterns,
    )


def _triangles(amounts: KnownCosts, patterns: Patterns, places: Ints) -> dict[str, Triangle]:
    valuations = amounts.valuations
    if not valuations.links.any():
        return {}
    severity = patterns.severity
    measures = {
        "count": (valuations.counted, patterns.counts, Tail()),
        "cost": (valuations.cost(amounts.limit), severity.development, severity.tail),
    }
    return {
        name: valuations.triangle(values, development.log_links, tail, development.shares[places])
        for name, (values, development, tail) in measures.items()
        if values.any()
    }


# What the data could not support, and what was unusual in them


def _skipped_in_development(
    valuations: Valuations, severity: SeverityPattern, overrides: Overrides
) -> Iterator[str]:
    stated = bool(overrides.settings.development)
    if not valuations.links.any():
        if stated:
            yield (
                "There is no development triangle, so counts are taken as final. Late claims are "
                "priced only through projection.development."
            )
        else:
            yield (
                "There is no development triangle, so claims are taken as final: late claims "
                "(IBNR) and the development of open claims are not priced. Deliver report dates "
                "and the claims' history, or set projection.development."
            )
        return
    if stated or not valuations.has_amounts:
        return
    if not valuations.history.restated:
        yield (
            "Late claims are priced from their report dates, but open claims are taken as final: "
            "the development of their amounts is not priced, and can hide a severity trend. "
            "Deliver movements or an extract each quarter, or set projection.development."
        )
    links, a_year = severity.development.log_links, 12 // valuations.periods[0].months
    moved = float(np.expm1(links[-a_year:].sum()))
    if overrides.settings.tail is None and severity.tail.factor <= 1 and moved > _STILL_MOVING:
        yield (
            f"Cost still grew by {moved:.1%} in the last year of the triangle, but its links show "
            "no clear curve, so later growth is not priced. Set projection.tail to price it."
        )


def _skipped_in_frequency(
    pattern: FrequencyPattern, timeline: Timeline, *, has_exposure: bool
) -> Iterator[str]:
    if pattern.trend is None:
        yield _no_trend("frequency", "claims", timeline)
    if pattern.streams is None:
        yield "With so little experience, no season, outlier or outbreak is looked for."
    elif not has_exposure:
        yield "There is no exposure, so the frequency trend includes any growth of the book."


def _skipped_in_severity(
    pattern: SeverityPattern, timeline: Timeline, index: PriceIndex, *, has_amounts: bool
) -> Iterator[str]:
    if not has_amounts:
        if pattern.trend is None:
            yield (
                "There are no amounts, so claims inflation is not priced. "
                "Set projection.severity_trend to price it."
            )
        return
    is_stated = pattern.trend is not None and pattern.trend.std_error is None
    if index.years.size > 1 and not is_stated:
        if timeline.years[-1] > index.years[-1]:
            rate = np.expm1(index.slope)
            yield f"pricing.index is extended at its last year's rate, {rate:+.1%} a year."
        if pattern.trend is None:
            yield "There is too little experience to fit a severity trend beyond pricing.index."
    elif pattern.trend is None:
        yield _no_trend("severity", "amounts", timeline)
    elif not is_stated and not pattern.is_fitted:
        yield (
            f"{_trend_needs('severity', 'amounts', timeline)}, so claims are taken to inflate by "
            f"projection.expected_inflation, {pattern.trend.estimate:+.1%} a year."
        )


def _trend_needs(measure: str, items: str, timeline: Timeline) -> str:
    unit = "quarters" if timeline.months == QUARTER else "years"
    periods = f"{FEWEST_FOR_TREND[timeline.months]} {unit}"
    return f"A {measure} trend needs {periods} and {FEWEST_CLAIMS_FOR_TREND} {items}"


def _no_trend(measure: str, items: str, timeline: Timeline) -> str:
    return (
        f"{_trend_needs(measure, items, timeline)}, so the developed average is used and no "
        f"change in {measure} is priced. Set projection.{measure}_trend to price one."
    )


def _unusual_periods(
    pattern: FrequencyPattern, timeline: Timeline, overrides: Overrides
) -> Iterator[str]:
    def left_out(reason: LeftOut) -> str:
        pairs = zip(timeline.past, pattern.left_out, strict=True)
        return ", ".join(str(period) for period, why in pairs if why == reason)

    if low := left_out("low"):
        yield f"Left out of the frequency trend, for far fewer claims than expected: {low}."
    if high := left_out("outbreak"):
        yield f"Left out of the frequency trend, as an outbreak: {high}."
    if moved := ", ".join(map(str, pattern.new_levels)):
        yield f"Frequency moved to a new level in {moved}. The newest level is priced."
    if pattern.streams and pattern.streams.load > 1:
        excess = f"Outbreaks add {pattern.streams.load - 1:.1%} to the claims in the long run"
        if overrides.settings.outbreaks == "load":
            yield f"{excess}, which is priced."
        else:
            yield f'{excess}, which is not priced: projection.outbreaks is "ignore".'
