"""The exact split of a unit's amounts between the streams, by a recursion over its claims.

With the beta draw summed out, claims follow Pólya's urn: after j claims of which k were
unforeseeable, the next is so with probability (alpha2 + k) / (alpha1 + alpha2 + j). Filtering k
forwards gives the density, and smoothing it backwards gives each claim's stream.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Floats, Ints
from .special import Reals
from .split import Split, scaled_densities

# The recursion is quadratic in a unit's amounts. Beyond this many, quadrature is cheaper.
MOST_AMOUNTS = 64
_TINY = 1e-300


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


def split_by_urn(
    alpha1: Reals, alpha2: Reals, log_f: Floats, log_g: Floats, rounds: Rounds
) -> tuple[Split, Floats]:
    """Each unit's split, and each amount's probability of being unforeseeable.

    For several sets of parameters at once, the shapes are columns and the densities have rows.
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
        before, state = state[..., :width], np.zeros((j + 2, *f.shape[:-1], width))
        move = before * (alpha2 + k) * g[..., span]
        state[:-1] = before * (alpha1 + (j - k)) * f[..., span]
        state[1:] += move
        moved.append(move / np.maximum(state[1:], _TINY))
        total = state.sum(axis=0)
        state /= total
        states.append(state)
        log_steps[..., span] = np.log(total / (alpha1 + alpha2 + j))
    return states, moved, log_steps


def _smooth(
    alpha1: Reals,
    alpha2: Reals,
    states: list[Floats],
    moved: list[Floats],
    rounds: Rounds,
    terms: Floats,
) -> None:
    """Fill in each amount's probability of being unforeseeable, and its terms of the two scores."""
    later = np.empty((len(states) + 1, *terms.shape[1:-1], 0))
    for j, span in reversed(list(enumerate(rounds.spans()))):
        k, drawn = _up_to(j, terms.ndim), alpha1 + alpha2 + j
        # Units that go on take what their later claims taught; the rest end here.
        state = states[j]
        state[..., : later.shape[-1]] = later
        move = state[1:] * moved[j]
        state[1:] -= move
        stay = state[:-1]
        terms[0, ..., span] = move.sum(axis=0)
        terms[1, ..., span] = (alpha1 / (alpha1 + (j - k)) * stay).sum(axis=0) - alpha1 / drawn
        terms[2, ..., span] = (alpha2 / (alpha2 + k) * move).sum(axis=0) - alpha2 / drawn
        later = stay + move


def _up_to(j: int, dimensions: int) -> Floats:
    """The values of k, along the first of this many axes."""
    return np.arange(j + 1.0).reshape(-1, *(1,) * (dimensions - 1))
