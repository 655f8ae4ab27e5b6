"""How an active unit's known amounts split between the streams.

Given that its unforeseeable stream is active, a unit's claims are unforeseeable with a probability
drawn once from Beta(alpha2, alpha1). A recursion sums that draw out exactly for units with few
amounts, and quadrature integrates it for units with many.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit

from ..arrays import Floats, Ints
from .special import Reals, digamma_remainder, stirling_remainder

_TINY = 1e-300
# The recursion is quadratic in a unit's amounts. Beyond this many, quadrature is cheaper.
LONGEST_RECURSION = 64

# Halving the quadrature's step squares the error, so this agreement leaves about 1e-10.
_AGREEMENT = 1e-5
_LOG_NEGLIGIBLE = -28.0
_LONG_TAILED = 3.0
_MOST_REFINEMENTS = 40
_MOST_NODES, _MOST_SHARED_NODES = 20_000, 1_000
_MOST_PEAK_STEPS = 60


class Split(NamedTuple):
    """For each unit, given an active stream: the log-density of its amounts, the expected number
    of them that are unforeseeable, and the log-density's slopes in ln alpha1 and ln alpha2."""

    log_density: Floats
    unforeseeable: Floats
    score1: Floats
    score2: Floats


def scaled_densities(log_f: Floats, log_g: Floats) -> tuple[Floats, Floats, Floats]:
    """Both streams' densities over the larger of the two, and the logarithm of that larger one."""
    log_scale = np.maximum(log_f, log_g)
    return np.exp(log_f - log_scale), np.exp(log_g - log_scale), log_scale


# Few amounts: a forward-backward recursion over each unit's claims.
# With the beta draw summed out, after j claims of which k were unforeseeable, the next is so with
# probability (alpha2 + k) / (alpha1 + alpha2 + j), as in Pólya's urn. Filtering k forwards gives
# the density, and smoothing it backwards gives each claim's stream.


@dataclass(frozen=True, eq=False)
class Rounds:
    """Amounts laid out for the recursion: every unit's first, then every unit's second, and so on.

    Units stand in order of falling length, so round j concerns the first `widths[j]` of them.
    `units` and `claims` give the original index of each unit and each amount in this order.
    """

    units: Ints
    claims: Ints
    widths: Ints

    @classmethod
    def of(cls, owners: Ints, chosen: Ints) -> Self:
        """Lay out the amounts with the indices `chosen`; `owners` has the unit of every amount."""
        by_unit = chosen[np.argsort(owners[chosen], kind="stable")]
        firsts = np.flatnonzero(np.diff(owners[by_unit], prepend=-1))
        lengths = np.diff(firsts, append=by_unit.size)
        firsts = firsts[np.argsort(-lengths, kind="stable")]
        widths = lengths.size - np.cumsum(np.bincount(lengths))[:-1]
        rounds = [by_unit[firsts[:width] + j] for j, width in enumerate(widths)]
        return cls(owners[by_unit[firsts]], np.concatenate([by_unit[:0], *rounds]), widths)

    def spans(self) -> list[slice]:
        """Where each round's amounts lie."""
        ends = np.cumsum(self.widths)
        return [slice(end - width, end) for end, width in zip(ends, self.widths, strict=True)]

    def total(self, values: Floats) -> Floats:
        """Sum a value of each amount over its unit."""
        totals = np.zeros((*values.shape[:-1], self.units.size))
        for span, width in zip(self.spans(), self.widths, strict=True):
            totals[..., :width] += values[..., span]
        return totals

    def spread(self, values: Floats) -> Floats:
        """Repeat a value of each unit for each of its amounts."""
        return np.concatenate([values[..., :width] for width in self.widths], axis=-1)


def split_by_recursion(
    alpha1: Reals, alpha2: Reals, log_f: Floats, log_g: Floats, rounds: Rounds
) -> tuple[Split, Floats]:
    """Each unit's split, and each amount's probability of being unforeseeable.

    For several sets of parameters at once, the shapes are columns and the densities have rows.
    Shapes with one axis are each unit's own, in the order of `rounds.units`.
    """
    f, g, log_scale = scaled_densities(log_f, log_g)
    states, moved, log_steps = _filter(alpha1, alpha2, f, g, rounds)
    terms = np.empty((3, *f.shape))
    _smooth(alpha1, alpha2, states, moved, rounds, terms)
    return Split(rounds.total(log_steps + log_scale), *rounds.total(terms)), terms[0]


def _filter(
    alpha1: Reals, alpha2: Reals, f: Floats, g: Floats, rounds: Rounds
) -> tuple[list[Floats], list[Floats], Floats]:
    """After each round: the law of k, the part of it in which k just rose, and the log-density."""
    state = np.ones((1, *f.shape[:-1], rounds.units.size))
    states, moved, log_steps = [], [], np.empty(f.shape)
    for j, (span, width) in enumerate(zip(rounds.spans(), rounds.widths, strict=True)):
        k = _up_to(j, state.ndim)
        alpha1, alpha2 = _of_first(alpha1, width), _of_first(alpha2, width)
        before, state = state[..., :width], np.zeros((j + 2, *f.shape[:-1], width))
        move = before * (alpha2 + k) * g[..., span]
        state[:-1] = before * (alpha1 + (j - k)) * f[..., span]
        state[1:] += move
        moved.append(move / np.maximum(state[1:], _TINY))
        total = _over_k(state)
        state /= total
        states.append(state)
        log_steps[..., span] = np.log(total / (alpha1 + alpha2 + j))
    return states, moved, log_steps


def _smooth(
    all_alpha1: Reals,
    all_alpha2: Reals,
    states: list[Floats],
    moved: list[Floats],
    rounds: Rounds,
    terms: Floats,
) -> None:
    """Fill in each amount's probability of being unforeseeable, and its terms of the two scores."""
    later = np.empty((len(states) + 1, *terms.shape[1:-1], 0))
    for j, span in reversed(list(enumerate(rounds.spans()))):
        alpha1, alpha2 = (_of_first(each, rounds.widths[j]) for each in (all_alpha1, all_alpha2))
        k, drawn = _up_to(j, terms.ndim), alpha1 + alpha2 + j
        # Units that go on take what their later claims taught; the rest end here.
        state = states[j]
        state[..., : later.shape[-1]] = later
        move = state[1:] * moved[j]
        state[1:] -= move
        stay = state[:-1]
        terms[0, ..., span] = _over_k(move)
        terms[1, ..., span] = (alpha1 / (alpha1 + (j - k)) * stay).sum(axis=0) - alpha1 / drawn
        terms[2, ..., span] = (alpha2 / (alpha2 + k) * move).sum(axis=0) - alpha2 / drawn
        later = stay + move


def _over_k(values: Floats) -> Floats:
    """Sums in order. NumPy would add a lone unit's terms in pairs, and so round them otherwise."""
    return values.cumsum(axis=0)[-1] if values.size == len(values) else values.sum(axis=0)


def _of_first(shape: Reals, units: int) -> Reals:
    return shape[:units] if isinstance(shape, np.ndarray) and shape.ndim == 1 else shape


def _up_to(j: int, dimensions: int) -> Floats:
    """The values of k, along the first of this many axes."""
    return np.arange(j + 1.0).reshape(-1, *(1,) * (dimensions - 1))


# Many amounts: quadrature over the unforeseeable share.
# The variable is the share's log-odds, less the prior's. The integrand has one peak in it, narrow
# for a unit with thousands of claims, and exponential tails, very long when a shape is small. The
# trapezoid rule after a sinh stretch handles both, and checks itself against every second node.


class ShareIntegral:
    """The integrals of several units that draw on one list of amounts.

    `multiplicities[u, j]` is the number of times that unit u has amount j.
    """

    def __init__(
        self, alpha1: float, alpha2: float, log_f: Floats, log_g: Floats, multiplicities: Floats
    ) -> None:
        self._alpha1, self._alpha2, self._multiplicities = alpha1, alpha2, multiplicities
        self._f, self._g, log_scale = scaled_densities(log_f, log_g)
        self._prior_odds = np.log(alpha2 / alpha1)
        offsets, self._posterior, log_integral = self._integrate()
        log_rest, log_share = self._log_ratios(offsets)
        share_of_g, mixture = self._mixture(offsets)
        self._unforeseeable_at = np.divide(share_of_g, mixture, out=share_of_g)
        both = digamma_remainder(alpha1 + alpha2)
        self.split = Split(
            log_integral + multiplicities @ log_scale + self._log_prior_peak(),
            np.einsum("un,nu->u", self._posterior, self._unforeseeable_at @ multiplicities.T),
            alpha1 * (self._posterior @ log_rest - digamma_remainder(alpha1) + both),
            alpha2 * (self._posterior @ log_share - digamma_remainder(alpha2) + both),
        )

    def unforeseeable_claims(self, unit_weights: Floats) -> Floats:
        """Expected number of unforeseeable claims at each amount, over the weighted units."""
        chances = self._posterior @ self._unforeseeable_at
        return unit_weights @ (self._multiplicities * chances)

    def _integrate(self) -> tuple[Floats, Floats, Floats]:
        """The nodes, each unit's posterior weights on them, and its log-integral."""
        peaks, widths = self._peaks()
        centre, spread = (peaks.max() + peaks.min()) / 2, np.ptp(peaks) / 2
        stretch = 6 * widths.max() + spread
        step = widths.min() / (2 * stretch)
        # A tail falls at the rate of its shape, so a small shape hides mass beyond a low end.
        shapes = np.array([self._alpha2, self._alpha1])
        floor = _LOG_NEGLIGIBLE + np.log(np.minimum(shapes, 1))
        tails = np.where(shapes < _LONG_TAILED, -1.5 * floor / shapes, 0)
        reach = np.arcsinh((9 * widths.max() + spread + tails) / stretch)
        most = _MOST_NODES if peaks.size == 1 else _MOST_SHARED_NODES
        for _ in range(_MOST_REFINEMENTS):
            if not reach.sum() / step <= most:
                break
            x = step * np.arange(-np.ceil(reach[0] / step), np.ceil(reach[1] / step) + 1)
            offsets = centre + stretch * np.sinh(x)
            heights = self._log_integrand(offsets)
            top = heights.max(axis=1, keepdims=True)
            areas = np.exp(heights - top) * (step * stretch * np.cosh(x))
            total = areas.sum(axis=1)
            cut_short = ((heights[:, [0, -1]] - top) > floor).any(axis=0)
            if cut_short.any():
                reach[cut_short] *= 1.6
            elif np.abs(2 * areas[:, ::2].sum(axis=1) / total - 1).max() > _AGREEMENT:
                step /= 2
            else:
                return offsets, areas / total[:, None], np.log(total) + top[:, 0]
        raise FloatingPointError("The integral over the unforeseeable share did not settle.")

    def _peaks(self) -> tuple[Floats, Floats]:
        """Roughly where each unit's integrand peaks and how wide it is, by bracketed Newton steps.

        At the peak the share equals its own posterior mean given the claims that it assigns.
        """
        alpha1, alpha2, m = self._alpha1, self._alpha2, self._multiplicities.sum(axis=1)
        low, high = -np.log1p(m / alpha1), np.log1p(m / alpha2)
        peaks, widths = np.zeros(m.size), np.ones(m.size)
        for _ in range(_MOST_PEAK_STEPS):
            share_of_g, mixture = self._mixture(peaks)
            chance = share_of_g / mixture
            assigned = self._multiplicities * chance
            k = assigned.sum(axis=1).clip(0, m)
            variance = np.einsum("uj,uj->u", assigned, 1 - chance)
            gap = np.log1p(k / alpha2) - np.log1p((m - k) / alpha1) - peaks
            precision = 1 / (1 / (alpha2 + k) + 1 / (alpha1 + (m - k)))
            curvature = np.maximum(precision - variance, 1e-6 * precision)
            move, widths = gap * precision / curvature, np.maximum(curvature, 1) ** -0.5
            settled = np.minimum(np.abs(move), high - low) < 0.3 * widths
            if settled.all():
                break
            low, high = np.where(gap > 0, peaks, low), np.where(gap > 0, high, peaks)
            inside = (low < peaks + move) & (peaks + move < high)
            peaks = np.select([settled, inside], [peaks, peaks + move], (low + high) / 2)
        return peaks, widths

    def _log_integrand(self, offsets: Floats) -> Floats:
        log_rest, log_share = self._log_ratios(offsets)
        _, mixture = self._mixture(offsets)
        log_likelihood = self._multiplicities @ np.log(mixture, out=mixture).T
        return log_likelihood + (self._alpha1 * log_rest + self._alpha2 * log_share)

    def _mixture(self, offsets: Floats) -> tuple[Floats, Floats]:
        """At each node and amount: the unforeseeable part of the density, and the whole."""
        odds = self._prior_odds + offsets
        share_of_g = np.multiply.outer(np.maximum(expit(odds), _TINY), self._g)
        mixture = np.multiply.outer(np.maximum(expit(-odds), _TINY), self._f)
        mixture += share_of_g
        return share_of_g, mixture

    def _log_ratios(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Logarithms of the historical and the unforeseeable share, each over its prior mean."""
        return -_log_tilt(self._prior_odds, offsets), -_log_tilt(-self._prior_odds, -offsets)

    def _log_prior_peak(self) -> Floats:
        """The prior's log-density at an offset of zero."""
        alpha1, alpha2, both = self._alpha1, self._alpha2, self._alpha1 + self._alpha2
        remainder = stirling_remainder(both) - stirling_remainder(alpha1)
        remainder -= stirling_remainder(alpha2)
        return np.log(alpha1 * alpha2 / (2 * np.pi * both)) / 2 + remainder


@dataclass(frozen=True, eq=False)
class ShareIntegrals:
    """The integrals of any units, in parts whose units are alike enough to share their nodes."""

    parts: list[tuple[Ints, ShareIntegral]]

    @classmethod
    def of(
        cls, alpha1: float, alpha2: float, log_f: Floats, log_g: Floats, multiplicities: Floats
    ) -> Self:
        parts, waiting = [], [np.arange(len(multiplicities))]
        while waiting:
            units = waiting.pop()
            try:
                parts.append(
                    (units, ShareIntegral(alpha1, alpha2, log_f, log_g, multiplicities[units]))
                )
            except FloatingPointError:
                if units.size == 1:
                    raise
                waiting += reversed(np.array_split(units, 2))
        return cls(parts)

    @property
    def split(self) -> Split:
        return Split(*np.hstack([integral.split for _, integral in self.parts]))

    def unforeseeable_claims(self, unit_weights: Floats) -> Floats:
        claims = [part.unforeseeable_claims(unit_weights[units]) for units, part in self.parts]
        return np.sum(claims, axis=0)


def _log_tilt(odds: float, offsets: Floats) -> Floats:
    """ln(1 - s + s e^offset) where s has these log-odds, with full relative accuracy near zero."""
    near = np.log1p(expit(odds) * np.expm1(offsets.clip(-1, 1)))
    far = np.logaddexp(0, odds + offsets) - np.logaddexp(0, odds)
    return np.where(np.abs(offsets) < 1, near, far)
