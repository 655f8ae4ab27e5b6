"""How much of each accident period's ultimate is known so far: the chain ladder on claims.

A period's age is 1 at its own end. Extracts need not come at every age, so link factors solve the
chain ladder's estimating equations over whatever links were seen. On a full triangle with claims
enough, that gives the volume-weighted factors of `chain_ladder`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Ints, totals
from ..periods import Period
from ..settings import ProjectionSettings
from .experience import INSTANT, ClaimHistory, earned_parts, numbers_of, places_among
from .tail import Links, Tail

FEWEST_CLAIMS = 30  # a link with fewer is filled up with claims that do not move
LARGEST_MOVE = 0.1  # the most by which one claim may change a link factor
_TYPICAL_DELAY = 0.75  # in months; it only shapes the curve between two whole ages


@dataclass(frozen=True, eq=False)
class Triangle:
    """Cumulative `values`, with a row for each origin and a column for each age from 1.

    Cells that no valuation shows are NaN. `factors` lead from each age to the next, and `shares`
    are the part of each origin's ultimate that is known, before any tail. `curve` holds the
    fitted tail's value for each factor, or NaN.
    """

    origins: tuple[Period, ...]
    values: Floats
    factors: Floats
    curve: Floats
    shares: Floats


@dataclass(frozen=True, eq=False)
class Development:
    """The link factors of one measure, such as counts, and each period's share of its ultimate.

    `remaining` says how much of each link each period has yet to pass. `misreading` is the variance
    of the log of a share that had to be read between two ages. `links` is None if none was seen.
    """

    log_links: Floats
    link_covariance: Floats
    remaining: Floats
    shares: Floats
    misreading: Floats
    links: Links | None = None

    @property
    def share_variance(self) -> Floats:
        """The variance of the log of each share."""
        return (self.remaining @ self.link_covariance * self.remaining).sum(1) + self.misreading

    def total_variance(self, weights: Floats) -> float:
        """The variance of the log of the shares' weighted mean."""
        parts = weights * self.shares / (weights @ self.shares)
        slope = parts @ self.remaining
        return float(slope @ self.link_covariance @ slope + parts**2 @ self.misreading)

    def tail(self, settings: ProjectionSettings) -> Tail:
        """The tail as stated, or else as fitted. Stated factors have no links, and so no tail."""
        if settings.tail is not None:
            return Tail(settings.tail)
        return Tail.fit(self.links) if self.links else Tail()


@dataclass(frozen=True, eq=False)
class Valuations:
    """A claim history laid out by accident period and valuation."""

    periods: tuple[Period, ...]
    earned: Floats  # the part of each period that is experience
    history: ClaimHistory
    place: Ints  # the index in `periods` of each row's accident period
    cell: Ints  # each row's flat index in `ages`, at the first valuation that knows it
    ages: Floats  # by period and valuation

    @classmethod
    def of(cls, history: ClaimHistory, periods: tuple[Period, ...], end: float) -> Self:
        history, numbers = history.within(periods), numbers_of(periods)
        times = history.valuations if history.valuations.size else np.array([end])
        ages = times - numbers[:, None]
        ages = np.where(np.abs(ages - ages.round()) < INSTANT, ages.round(), ages)
        place = places_among(numbers, history.origin)
        cell = places_among(history.valuation_periods, history.recorded)
        cell += place * times.size
        return cls(periods, earned_parts(periods, end), history, place, cell, ages)

    @cached_property
    def links(self) -> Flags:
        """Marks the periods that were seen, whole, at each valuation and at the next."""
        # Before the first record, an empty book is a lack of records and not of claims.
        records = np.bincount(self.cell, minlength=self.ages.size).reshape(self.ages.shape)
        begun = records.sum(axis=0).cumsum()[:-1] > 0
        return (self.ages[:, :-1] >= 1) & (self.earned == 1)[:, None] & begun

    @property
    def counted(self) -> Floats:
        """1 for each row of a claim that is not nil."""
        return (~(self.history.amount <= 0)).astype(np.float64)

    @property
    def sized(self) -> Floats:
        """1 for each row of a claim whose amount is known and not nil."""
        return (self.history.amount > 0).astype(np.float64)

    @property
    def has_amounts(self) -> bool:
        return bool((self.history.amount > 0).any())

    @property
    def shows_amounts_move(self) -> bool:
        return self.history.restated and bool(self.links.any())

    def cost(self, limit: Floats | float) -> Floats:
        """Each row's amount up to its period's limit; 0 where it is nil or unknown."""
        return limited(np.fmax(self.history.amount, 0.0), self.place, limit)

    def develop(self, values: Floats, counts: Development | None = None) -> Development:
        """The chain ladder on a measure that has a value for each row.

        In a part of a period, claims are reported at the pace of `counts`, or else of this measure.
        """
        links = self.links
        if not links.any() or not values.any():
            return self.stated((), counts)
        start, stop = self.ages[:, :-1][links], self.ages[:, 1:][links]
        size, months = int(np.ceil(stop.max())) - 1, self.periods[0].months
        spans = _remaining(start, size, months) - _remaining(stop, size, months)

        typical = float(np.median(values[values > 0], overwrite_input=True))
        moves = self._moves(values / typical)
        before = np.maximum(self._cells(moves).cumsum(1)[:, :-1][links], 0.0)
        largest = np.full(self.ages.shape, np.inf)
        largest[:, 1:][links] = LARGEST_MOVE * np.maximum(_pooled(before, start), 100.0)
        bound = largest.take(self.cell)
        moves.clip(-bound, bound, out=moves)
        after = np.maximum(before + self._cells(moves)[:, 1:][links], 0.0)

        claims = self._cells(self._moves((values > 0).astype(np.float64))).cumsum(1)
        behind = claims[:, :-1][links] @ spans, claims[:, 1:][links] @ spans
        filling = np.maximum(FEWEST_CLAIMS - np.maximum(*behind), 1 - np.minimum(*behind))
        squares = self._cells(moves**2)[:, 1:][links]
        log_links, covariance = _solve_links(spans, before, after, squares, np.maximum(filling, 0))
        seen = Links(start * months / 12, stop * months / 12, before, after)
        return replace(self._read(log_links, covariance, counts), links=seen)

    def develop_cost(
        self, limit: Floats | float, stated: Sequence[float], counts: Development
    ) -> Development:
        """Cost up to a limit develops as `stated`, or else as amounts show, or else as counts."""
        if stated:
            return self.stated(stated, counts)
        return self.develop(self.cost(limit), counts) if self.has_amounts else counts

    def stated(self, to_ultimate: Sequence[float], counts: Development | None) -> Development:
        """The development with these factors to ultimate at ages 1, 2 and so on, and then 1."""
        log_links = -np.diff(np.log([*to_ultimate, 1.0]))
        return self._read(log_links, np.zeros((log_links.size, log_links.size)), counts, whole=True)

    def triangle(self, values: Floats, log_links: Floats, tail: Tail, shares: Floats) -> Triangle:
        ages = np.ceil(self.ages).astype(np.int64)
        cells = np.full((len(self.periods), max(ages.max(), 1)), np.nan)
        row, column = np.nonzero(ages >= 1)
        cells[row, ages[row, column] - 1] = self._cells(self._moves(values)).cumsum(1)[row, column]
        factors = np.ones(cells.shape[1] - 1)
        factors[: log_links.size] = np.exp(log_links[: factors.size])
        curve = tail.curve(np.arange(1, cells.shape[1] + 1) * self.periods[0].months / 12)
        return Triangle(self.periods, cells, factors, curve, shares)

    def _moves(self, values: Floats) -> Floats:
        """By how much each row changes its claim."""
        before = np.zeros(values.size)
        np.multiply(values[:-1], ~self.history.is_latest[:-1], out=before[1:])
        return np.subtract(values, before, out=before)

    def _cells(self, values: Floats) -> Floats:
        return totals(self.cell, values, self.ages.size).reshape(self.ages.shape)

    def _read(
        self, log_links: Floats, covariance: Floats, counts: Development | None, whole: bool = False
    ) -> Development:
        """The development that these links give: each period's share at the last valuation."""
        months = self.periods[0].months
        part = self.earned
        if self.links.any():  # accidents after the last valuation cannot have been reported
            part = np.clip(self.ages[:, -1], INSTANT, part)
        age = np.maximum(self.ages[:, -1] + 1 - part, 1.0)
        remaining = _remaining(np.floor(age + INSTANT) if whole else age, log_links.size, months)
        between = (remaining * (1 - remaining)) @ np.abs(log_links)
        # The accidents of a part of a period are younger than those of a whole one. With a share
        # s of a whole period known at its end, the odds s / (1 - s) shrink with the part.
        first = min(np.exp(-(counts.log_links if counts else log_links).sum()), 1.0)
        youth = -np.log1p((1 - first) * (1 / part - 1))
        youth *= _unreported(age, months) / _unreported(np.ones(1), months)
        shares = part / self.earned * np.exp(youth - remaining @ log_links)
        return Development(log_links, covariance, remaining, shares, between**2 + (youth / 2) ** 2)


def count_shares(history: ClaimHistory, periods: tuple[Period, ...], end: float) -> Floats:
    """The share of each period's ultimate count that should have been reported so far.

    It is 1 without a triangle, and above 1 where more claims will close at nil than are yet to
    come. For a period that `end` cuts short, it is a share of the accidents before `end`.
    """
    if not periods:
        return np.zeros(0)
    # Earlier periods that are not asked about still show how claims develop.
    first, asked = periods[0], numbers_of(periods)
    numbers = np.union1d(asked, np.flatnonzero(np.bincount(history.origin)[: asked[-1]]))
    every = tuple(first.shifted(number - first.number) for number in numbers.tolist())
    valuations = Valuations.of(history, every, end)
    return valuations.develop(valuations.counted).shares[np.searchsorted(numbers, asked)]


def limited(amounts: Floats, places: Ints, limit: Floats | float) -> Floats:
    """Amounts up to one limit, or up to the limit of each amount's period."""
    return np.minimum(amounts, limit[places] if isinstance(limit, np.ndarray) else limit)


def _unreported(age: Floats, months: int) -> Floats:
    """A falling curve, steep at first, along which a link is passed."""
    pace = months / _TYPICAL_DELAY
    return 1 / ((1 + pace * age) * (1 + pace * (age - 1)))


def _remaining(ages: Floats, links: int, months: int) -> Floats:
    """For each age, the part of each link that is still ahead."""
    whole = _unreported(np.arange(1.0, links + 2), months)
    return np.clip((_unreported(ages, months)[:, None] - whole[1:]) / -np.diff(whole), 0.0, 1.0)


def _pooled(values: Floats, ages: Floats) -> Floats:
    """For each link, the total over all links that start at its age."""
    whole = ages.astype(np.int64)
    return totals(whole, values)[whole]


def _solve_links(
    spans: Floats, before: Floats, after: Floats, squares: Floats, filling: Floats
) -> tuple[Floats, Floats]:
    """Log link factors at which the links over each age add up, and their covariance.

    `spans` says which ages each link passes. `squares` sums its claims' squared moves.
    """
    size = spans.shape[1]
    # Links over several ages leave open at which of them the claims moved: prefer the early ones.
    single = ((spans == 1).sum(axis=1) == 1) & (spans.sum(axis=1) == 1)
    ridge = np.minimum(0.01 * np.arange(1.0, size + 1) ** 4, 10.0) * (not single.all())
    log_links, information = np.zeros(size), np.eye(size)
    for _ in range(100):
        expected, still = before * np.exp(spans @ log_links), filling * np.exp(log_links)
        score = (after - expected) @ spans + filling - still - ridge * log_links
        information = spans.T * expected @ spans + np.diag(still + ridge)
        step = np.linalg.solve(information, score)
        log_links = log_links + step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < 1e-12:
            break
    influence = np.linalg.solve(information, spans.T)
    return log_links, influence * squares @ influence.T
