"""Development beyond the triangle, from a curve through its later links.

From the age of 18 months, the log of the factor to ultimate is taken to be a·r^age, with age in
years. For each r, a is found by generalised least squares, and the curves are averaged over r.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri, softmax, stdtr

from ..arrays import Floats

_DECAYS = np.linspace(0.2, 0.75, 56)  # r: the part of the development to come that a year leaves
_USUAL_DECAY, _DECAY_SPREAD = 0.7, 0.15  # of a normal prior, whose mean on that range is 0.6
_FIRST_AGE = 1.5  # earlier links hold late reports and small claims, which settle faster
_FEWEST_LINKS = 3
# A link's own variance is small just when it had no large move, so a smooth one stands for it.
_VARIANCE_DECAY = 0.6
_UNCLEAR, _CLEAR = 2.0, 3.0  # normal scores of a, between which the curve fades in
_EXTRAPOLATION = 0.3  # the standard error of the log of a tail, as a part of that log


@dataclass(frozen=True, eq=False)
class Links:
    """Each accident period's value `before` and `after` each link, and the link's ages in years."""

    start: Floats
    stop: Floats
    before: Floats
    after: Floats


@dataclass(frozen=True, eq=False)
class Tail:
    """A `factor` on the cost of every period, and the `variance` of its log.

    `amplitudes` holds the curve's weighted a for each r, and is None unless a curve is priced.
    """

    factor: float = 1.0
    variance: float = 0.0
    amplitudes: Floats | None = None

    @classmethod
    def fit(cls, links: Links) -> Self:
        """It is 1 unless the later links clearly move, so that a settled book has no tail."""
        used = (links.start >= _FIRST_AGE) & (links.before > 0)
        start, stop, before = links.start[used], links.stop[used], links.before[used]
        moved = links.after[used] / before - 1
        if used.sum() < _FEWEST_LINKS or not moved.any():
            return cls()
        weights = before / (_VARIANCE_DECAY**start - _VARIANCE_DECAY**stop)
        shapes = _DECAYS[:, None] ** start - _DECAYS[:, None] ** stop
        # A link factor is the exponential of the curve, which is linearised around a first fit.
        information = shapes**2 @ weights
        first = (shapes @ (weights * np.log1p(moved.clip(min=-0.9))) / information)[
            :, None
        ] * shapes
        observed = first + (1 + moved) / np.exp(first) - 1
        sizes = (shapes * observed) @ weights / information
        squares = (observed - sizes[:, None] * shapes) ** 2 @ weights + 1e-12 * moved**2 @ weights
        freedom = moved.size - 1
        chances = softmax(
            -freedom / 2 * np.log(squares) - ((_DECAYS - _USUAL_DECAY) / _DECAY_SPREAD) ** 2 / 2
        )
        errors = np.sqrt(squares / freedom / information)
        score = -ndtri(stdtr(freedom, -abs(chances @ (sizes / errors))))
        clarity = float(np.interp(score, [_UNCLEAR, _CLEAR], [0, 1]))
        beyond = _DECAYS ** stop.max()
        log_tail = float(chances @ (sizes * beyond))
        variance = (_EXTRAPOLATION * log_tail) ** 2 + float(chances @ (errors * beyond) ** 2)
        amplitudes = clarity * chances * sizes if clarity else None
        return cls(float(np.exp(clarity * log_tail)), variance, amplitudes)

    def curve(self, ages: Floats) -> Floats:
        """The fitted link factor from each of these ages to the next. It is NaN where none is."""
        if self.amplitudes is None:
            return np.full(ages.size - 1, np.nan)
        factors = np.exp(-np.diff(self.amplitudes @ _DECAYS[:, None] ** ages))
        return np.where(ages[:-1] >= _FIRST_AGE, factors, np.nan)
