"""Says what a projection skipped, what that leaves unpriced, and which periods are unusual."""

from collections.abc import Iterator

import numpy as np

from ..periods import QUARTER
from .development import Valuations
from .frequency import FrequencyPattern
from .overrides import Overrides
from .price_index import PriceIndex
from .results import LeftOut
from .severity import SeverityPattern
from .timeline import FEWEST_CLAIMS_FOR_TREND, FEWEST_FOR_TREND, Timeline

_STILL_MOVING = 0.01  # over a triangle's last year


def skipped_in_development(
    valuations: Valuations, severity: SeverityPattern, overrides: Overrides
) -> Iterator[str]:
    history, stated = valuations.history, bool(overrides.development)
    has_amounts = bool((history.amount > 0).any())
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
    if stated or not has_amounts:
        return
    if not history.restated:
        yield (
            "Late claims are priced from their report dates, but open claims are taken as final: "
            "the development of their amounts is not priced, and can hide a severity trend. "
            "Deliver movements or an extract each quarter, or set projection.development."
        )
    links, a_year = severity.development.log_links, 12 // valuations.periods[0].months
    moved = float(np.expm1(links[-a_year:].sum()))
    if overrides.tail == 1 and moved > _STILL_MOVING:
        yield (
            f"Cost still grew by {moved:.1%} in the last year of the triangle, and development "
            "beyond the triangle is not priced. Set projection.tail to price it."
        )


def skipped_in_frequency(
    pattern: FrequencyPattern, timeline: Timeline, *, has_exposure: bool
) -> Iterator[str]:
    if pattern.trend is None:
        yield _no_trend("frequency", "claims", timeline)
    if pattern.streams is None:
        yield "With so little experience, no season, outlier or outbreak is looked for."
    elif not has_exposure:
        yield "There is no exposure, so the frequency trend includes any growth of the book."


def unusual_periods(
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
        if overrides.load_outbreaks:
            yield f"{excess}, which is priced."
        else:
            yield f'{excess}, which is not priced: projection.outbreaks is "ignore".'


def skipped_in_severity(
    pattern: SeverityPattern, timeline: Timeline, index: PriceIndex, *, has_amounts: bool
) -> Iterator[str]:
    if not has_amounts:
        if pattern.trend is None:
            yield (
                "There are no amounts, so claims inflation is not priced. "
                "Set projection.severity_trend to price it."
            )
        return
    is_stated = pattern.trend is not None and not pattern.trend.fitted
    if index.years.size > 1 and not is_stated:
        if timeline.years[-1] > index.years[-1]:
            rate = np.expm1(index.slope)
            yield f"pricing.index is extended at its last year's rate, {rate:+.1%} a year."
        if pattern.trend is None:
            yield "There is too little experience to fit a severity trend beyond pricing.index."
    elif pattern.trend is None:
        yield _no_trend("severity", "amounts", timeline)


def _no_trend(measure: str, items: str, timeline: Timeline) -> str:
    unit = "quarters" if timeline.months == QUARTER else "years"
    return (
        f"A {measure} trend needs {FEWEST_FOR_TREND[timeline.months]} {unit} and "
        f"{FEWEST_CLAIMS_FOR_TREND} {items}, so the developed average is used and no change in "
        f"{measure} is priced. Set projection.{measure}_trend to price one."
    )
