"""What a projection reports."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ..periods import Period

LeftOut = Literal["excluded", "no exposure", "low", "outbreak", "before the lasting change"]
SURELY_ACTIVE = 0.95  # a period with a higher p_active is an outbreak


@dataclass(frozen=True)
class Trend:
    """A yearly rate, 0.06 for 6%. A fitted severity trend is on top of any price index.

    `credibility` is the book's own weight in a rate that is drawn towards `expected_inflation`.
    """

    estimate: float
    std_error: float | None
    fitted: bool
    credibility: float | None = None

    @classmethod
    def of_slope(cls, slope: float, error: float, credibility: float | None = None) -> Self:
        return cls(float(np.expm1(slope)), float(np.exp(slope) * error), True, credibility)


@dataclass(frozen=True)
class LevelStep:
    """One factor on the way from the past average cost to the level priced."""

    name: str
    factor: float


@dataclass(frozen=True)
class PeriodRow:
    """An accident period, past or priced. What the data cannot give is None.

    `frequency` is ultimate claims per year of cover, or per period without exposure. `severity` is
    the ultimate limited cost of a claim. `count_share` is the part of the ultimate count that
    should be known. `expected_count` is what the other periods predict for `reported_count`
    without an outbreak, and `expected_error` is the standard deviation around that prediction.
    """

    period: Period
    is_future: bool
    exposure: float | None
    reported_count: float | None
    ultimate_count: float
    reported_cost: float | None
    ultimate_cost: float | None
    p_active: float | None
    frequency: float | None
    severity: float | None
    left_out: LeftOut | None = None
    count_share: float | None = None
    expected_count: float | None = None
    expected_error: float | None = None


@dataclass(frozen=True)
class NewestOutbreak:
    """An outbreak in the newest `period`, which began in `since` and may or may not last.

    `lasting_factor` is the level factor that `lasting_from = since` would give.
    """

    period: Period
    since: Period
    lasting_factor: float
