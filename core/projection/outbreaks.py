"""Tells the historical line of claim counts from lockdowns, outbreaks and lasting changes.

Low outliers go first, or they would make every other period look active. What remains is given to
the paper's mixture, with the claims that the line expects to be reported as each period's exposure.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from ..arrays import Flags, Floats
from ..fitting.count_fit import fit_counts
from ..model.counts import probability_active
from ..model.params import CountParams
from ..model.series import FEWEST_PERIODS
from .line import Line, Rates, fit_line

OUTLIER = 4.0  # standard deviations
SURELY_ACTIVE = 0.95
RARE = 0.2  # the most that 1 - p can be, for an active period to be called an outbreak
_SUSPECT = 3.0
_FEWEST_KEPT = 5
_ALTERNATIONS = 4


@dataclass(frozen=True, eq=False)
class Counts:
    """Claims at each point, on a volume that allows for the share reported so far."""

    rates: Rates
    claims: Floats
    volume: Floats
    shifts: tuple[float, ...]

    def line(self, used: Flags, *, walk: bool = True, active: Floats | float = 1.0) -> Line:
        volume = self.volume * active
        rates = np.divide(self.claims, volume, out=np.zeros(volume.size), where=used)
        return fit_line(replace(self.rates, rates=rates, volume=volume), used, self.shifts, walk)

    def surprise(self, line: Line, variance: Floats | None = None) -> Floats:
        """Negative binomial deviance residuals, against what the other periods predict."""
        variance = line.apart_variance + self.rates.variance if variance is None else variance
        n, mean = self.claims, np.maximum(self.volume * line.apart, 1e-300)
        shape = 1 / np.maximum(variance, 1e-9)
        ratio = np.log(n + shape) - np.log(mean + shape)
        deviance = xlogy(n, n) - n * np.log(mean) - (n + shape) * ratio
        return np.sign(n - mean) * np.sqrt(2 * np.maximum(deviance, 0.0))


@dataclass(frozen=True, eq=False)
class Streams:
    """The historical line, and the unforeseeable stream on top of it.

    `active` is each period's expected multiple of the line, and `load` is the long-run multiple.
    `mixture` is None unless the paper's model won.
    """

    line: Line
    p_active: Floats
    active: Floats
    load: float
    p_ahead: float
    mixture: CountParams | None


def find_outliers(counts: Counts, usable: Flags, protected: Flags) -> tuple[Floats, Line]:
    """-1 for low outliers, 1 for high ones and else 0, and the line through the other periods.

    Outliers hide each other, and a walk bends towards them. So suspects are first set aside by a
    straight line, and then taken back unless the full line, fitted without them, rejects them too.
    """
    kept = _without_suspects(counts, usable, protected)
    while True:
        line = counts.line(kept)
        cleared = usable & ~kept & (np.abs(counts.surprise(line)) < OUTLIER)
        if not cleared.any():
            break
        kept = kept | cleared
    # Around a level that wanders, only the full line can show an outlier.
    while (worst := _worst(counts, counts.surprise(line), kept, usable, protected)) is not None:
        without = counts.line(kept & ~worst)
        if np.abs(counts.surprise(without)[worst]) < OUTLIER:
            break
        kept, line = kept & ~worst, without
    return np.where(usable & ~kept, np.sign(counts.surprise(line)), 0.0), line


def split_streams(counts: Counts, kept: Flags, high: Flags, line: Line) -> Streams:
    """By the paper's mixture if it wins on BIC, and else by the excess of the `high` outliers."""
    seen = kept | high
    expected = counts.volume * line.rates
    mixture = _winning_mixture(counts.claims[seen], expected[seen])
    if mixture is None:
        load = 1 + (counts.claims - expected)[high].sum() / expected[seen].sum()
        active = np.divide(counts.claims, expected, out=np.ones(seen.size), where=high)
        return Streams(line, 1.0 * high, active, float(load), high.sum() / seen.sum(), None)

    claims, p_active = counts.claims[seen].round(), np.zeros(seen.size)
    for left in reversed(range(_ALTERNATIONS)):
        p_active[seen] = probability_active(mixture, claims, (counts.volume * line.rates)[seen])
        if not left:
            break
        line = counts.line(kept, active=1 + p_active * mixture.alpha2 / mixture.alpha1)
        again = fit_counts(claims, (counts.volume * line.rates)[seen], start=mixture)
        mixture = again.params if again.converged and _is_stream(again.params) else mixture
    excess = mixture.alpha2 / mixture.alpha1
    load = 1 + (1 - mixture.p) * excess
    return Streams(line, p_active, 1 + p_active * excess, load, 1 - mixture.p, mixture)


def _without_suspects(counts: Counts, usable: Flags, protected: Flags) -> Flags:
    kept = usable
    while True:
        surprise = counts.surprise(counts.line(kept, walk=False), counts.rates.variance)
        robust_spread = max(1.0, 1.4826 * float(np.median(np.abs(surprise[kept]))))
        worst = _worst(counts, surprise / robust_spread, kept, usable, protected)
        if worst is None:
            return kept
        kept = kept & ~worst


def _worst(
    counts: Counts, surprise: Floats, kept: Flags, usable: Flags, protected: Flags
) -> Flags | None:
    """Marks the most suspect period, if there is one that the line can do without."""
    size = np.where(kept & ~protected, np.abs(surprise), 0.0)
    # Rounding must not choose between periods that are equally suspect.
    worst = np.arange(size.size) == size.round(6).argmax()
    spare = kept.sum() > max(_FEWEST_KEPT, 2 * usable.sum() / 3)
    return worst if spare and size.max() > _SUSPECT and counts.claims[kept & ~worst].any() else None


def _winning_mixture(claims: Floats, expected: Floats) -> CountParams | None:
    if claims.size < FEWEST_PERIODS or not claims.round().any():
        return None
    one, two = (fit_counts(claims.round(), expected, streams=streams) for streams in (1, 2))
    wins = two.converged and two.bic(claims.size) < one.bic(claims.size)
    return two.params if wins and _is_stream(two.params) else None


def _is_stream(params: CountParams) -> bool:
    """A mixture also fits a few slack or empty periods, by calling all the ordinary ones active."""
    return 1 / 3 < params.p < 1 and params.alpha1 / params.beta > 0.4
