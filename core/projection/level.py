"""Scales the patterns of frequency and severity to a book's own claims, a step at a time.

Each average divides what was reported by what should have been reported so far, as the Cape Cod
method does. A young period therefore weighs little, and is never just grossed up.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints
from .experience import Experience
from .frequency import FrequencyPattern
from .overrides import Overrides
from .severity import BULK_VARIATION, Amounts, SeverityPattern
from .timeline import Timeline


@dataclass(frozen=True, eq=False)
class Level:
    """A `past` average, the `steps` from there to the year priced, and each priced period's value.

    `variance` is that of the log of the steps' product.
    """

    past: float | None
    steps: dict[str, float]
    ahead: Floats | None
    variance: float


def frequency_level(
    experience: Experience, pattern: FrequencyPattern, timeline: Timeline, places: Ints
) -> Level:
    """`places` are those of the book's periods among the pattern's."""
    claims, volume = experience.claims, experience.earned_volume
    calendar_volume = experience.volume @ experience.calendar
    if not claims[volume > 0].any():
        return Level(0.0, {}, np.zeros(len(timeline.priced)), 0.0)
    kept = _or_else(pattern.kept[places] & (volume > 0), claims, volume > 0)
    reported = volume * pattern.shares[places]
    historical = reported * pattern.active[places]
    ahead = pattern.line[timeline.ahead] * (
        claims[kept].sum() / (historical * pattern.line[places])[kept].sum()
    )
    past, priced = claims.sum() / calendar_volume, ahead @ timeline.weights
    averages = {
        "mix of periods": claims.sum() / volume.sum(),
        "late claims": claims.sum() / reported.sum(),
        "unusual periods": claims[kept].sum() / historical[kept].sum(),
        "frequency trend": priced,
        "outbreak load": priced * pattern.load,
    }
    variance = pattern.variance + 1 / claims[kept].sum()
    return Level(float(past), _steps(past, averages), ahead * pattern.load, variance)


def severity_level(
    experience: Experience,
    amounts: Amounts,
    pattern: SeverityPattern,
    timeline: Timeline,
    places: Ints,
    overrides: Overrides,
    limit: float,
) -> Level:
    excluded, tail = overrides.excluded, overrides.tail
    cost, shares = amounts.cost(limit), pattern.shares[places]
    if not cost.any() or not amounts.claims.any():
        claims = experience.claims if experience.claims.any() else np.ones(shares.size)
        steps = {
            "development of amounts": claims.sum() / (claims @ shares),
            "tail": tail,
            "severity trend": pattern.levelling[places].mean(),
        }
        return Level(None, {name: _plain(factor) for name, factor in steps.items()}, None, 0.0)

    kept = _or_else(~excluded, cost * amounts.claims, np.ones_like(excluded))
    known = amounts.claims * shares
    levelling, line = pattern.levelling[places], pattern.line[places]
    # The limit stays as it is while claims inflate, so it is applied after they have.
    levelled = (amounts.cost(limit / levelling) * levelling)[kept].sum()
    mix = amounts.mix if pattern.is_fitted else 1.0
    expected = amounts.claims * mix * pattern.levelled_shares[places] * line * levelling
    indexed = amounts.cost(limit / pattern.indexing) * pattern.indexing
    past, priced = cost.sum() / amounts.claims.sum(), levelled / expected[kept].sum()
    averages = {
        "development of amounts": cost.sum() / known.sum(),
        "unusual periods": cost[kept].sum() / known[kept].sum(),
        "price index": indexed[kept].sum() / known[kept].sum(),
        "severity trend": priced,
    }
    singles = amounts.singles(levelling * kept, limit)
    singles, bulk = singles[singles > 0], amounts.bulk_claims[kept].sum()
    squares = ((singles - singles.mean()) ** 2).sum() if singles.size else 0.0
    squares += bulk * BULK_VARIATION * (levelled / amounts.claims[kept].sum()) ** 2
    return Level(
        float(past),
        _steps(past, averages) | {"tail": tail},
        tail * priced * pattern.line[timeline.ahead],
        pattern.variance + float(squares / levelled**2),
    )


def _or_else(kept: Flags, values: Floats, otherwise: Flags) -> Flags:
    """A small segment may have all of its claims in periods that the book leaves out."""
    return kept if values[kept].any() else otherwise


def _steps(start: float, averages: dict[str, float]) -> dict[str, float]:
    """Each average over the one before."""
    before = [start, *averages.values()]
    return {name: _plain(now / before[i]) for i, (name, now) in enumerate(averages.items())}


def _plain(factor: float) -> float:
    """A step that differs from 1 only by rounding is 1."""
    return 1.0 if abs(factor - 1) < 1e-13 else float(factor)
