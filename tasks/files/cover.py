"""The days and years that a row of cover stands for, given its end, cancellation and sign."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.periods import day_number
from .cells import Parsed
from .spans import Spans

OPEN_END = day_number(date(2099, 12, 31))  # the last day of cover that is still running
_FAR_AHEAD = 15 * 365  # days from today, beyond which an end date stands for "none"
_NO_DATE = day_number(date(1900, 1, 1))  # what some databases write for a blank
_ROUNDING = 0.02


@dataclass(frozen=True)
class Cover:
    parsed: dict[str, Parsed]  # as the rules are to judge them
    spans: Spans
    exposure: Floats  # NaN for running cover, unless it is given
    reverses: Flags
    is_cancelled: Flags  # its cancellation date has moved its last day


def read_cover(parsed: dict[str, Parsed], spans: Spans, *, inclusive: bool, today: date) -> Cover:
    nowhere = np.zeros(len(spans.first), bool)
    is_open = reverses = is_cancelled = nowhere
    if "end_date" in parsed:
        end = parsed["end_date"]
        is_open = end.blank | (end.values > day_number(today) + _FAR_AHEAD)
        parsed = parsed | {"end_date": Parsed(np.where(is_open, OPEN_END, end.values), nowhere)}
        spans = replace(spans, last=np.where(is_open, OPEN_END, spans.last))
    if "exposure" in parsed:
        reverses = parsed["exposure"].values < 0
        parsed = parsed | _without_signs(parsed, reverses)
    if "exposure" in parsed:
        exposure = parsed["exposure"].values
        blank = parsed["exposure"].blank
    else:
        exposure, blank = np.where(is_open, np.nan, spans.years()), nowhere
    if "cancellation_date" in parsed:
        day = parsed["cancellation_date"].values
        last = np.where(day > _NO_DATE, day - (0 if inclusive else 1), np.nan)
        is_cancelled = (last < spans.last) & (spans.months == 0)
        spans, exposure = _cancelled(spans, exposure, last)
    if (excused := blank & is_open).any():
        parsed = parsed | {"exposure": Parsed(np.where(excused, 0, exposure), blank & ~excused)}
    return Cover(parsed, spans, exposure, reverses, is_cancelled)


def _without_signs(parsed: dict[str, Parsed], reverses: Flags) -> dict[str, Parsed]:
    return {
        name: replace(cells, values=np.where(reverses, np.abs(cells.values), cells.values))
        for name, cells in parsed.items()
        if name in ("exposure", "claim_count", "claim_cost")
    }


def _cancelled(spans: Spans, exposure: Floats, last: Floats) -> tuple[Spans, Floats]:
    """An exposure for the whole term, of one vehicle or several, is cut. Any other is as earned."""
    is_cut = last < spans.last
    last = np.where(is_cut, np.maximum(last, spans.first - 1), spans.last)
    term = spans.years()
    by_period = term * (last - spans.first + 1) / np.maximum(spans.last - spans.first + 1, 1)
    is_dated = spans.months == 0
    left = np.where(is_dated, Spans(spans.first, last, 0 * spans.months).years(), by_period)
    vehicles = np.where(np.isnan(exposure), 1, exposure / np.maximum(term, 1e-9))
    is_whole_term = np.abs(vehicles / np.maximum(np.round(vehicles), 1) - 1) < _ROUNDING
    exposure = np.where(is_cut & (is_whole_term | (left == 0)), vehicles * left, exposure)
    return replace(spans, last=np.where(is_dated, last, spans.last)), exposure
