"""Lines of cover as arrays, and the one place that rates them and sums them by policy.

A line is one row of exposure. Its span is its first and last day, which many lines share, so
whatever depends on the dates alone is worked out once for each distinct span.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..exact_totals import ExactTotals, blocks, exact_totals
from .book import Policies


@dataclass(frozen=True, eq=False)
class SpanShares:
    """A row for each span and each period in which some of it is earned, in the order of spans."""

    span: Ints
    period: Ints  # the period's number
    share: Floats  # of the span's days


@dataclass(frozen=True, eq=False)
class DistinctSpans:
    """A row for each distinct span among a book's lines of cover. Days count from 1970."""

    first_day: Ints
    last_day: Ints
    earned: Floats  # the share of its days that are experience
    exposure: Floats  # the total of the lines that have this span
    lines: Ints  # the number of those lines
    shares: SpanShares

    @classmethod
    def none(cls) -> "DistinctSpans":
        ints, floats = np.zeros(0, np.int64), np.zeros(0)
        return cls(ints, ints, floats, floats, ints, SpanShares(ints, ints, floats))

    @property
    def count(self) -> int:
        return self.earned.size

    def with_shares(self, kept: Flags) -> "DistinctSpans":
        """The same spans, of which only these rows of `shares` are earned."""
        shares = SpanShares(*(column[kept] for column in vars(self.shares).values()))
        earned = exact_totals(shares.span, shares.share, self.count)
        return replace(self, earned=earned, shares=shares)

    def mean_factors(self, periods: Ints, factors: Floats) -> Floats:
        """Each span's mean factor over its days in these periods; 1 if it has no days in them."""
        known = np.isin(self.shares.period, periods)
        span, share = self.shares.span[known], self.shares.share[known]
        factor = factors[np.searchsorted(periods, self.shares.period[known])]
        weighted, days = (exact_totals(span, x, self.count) for x in (share * factor, share))
        return np.divide(weighted, days, out=np.ones(self.count), where=days > 0)

    def by_period(self, periods: Ints, span: Ints, totals: Floats) -> Floats:
        """Spreads totals of whole spans over the periods in which they are earned."""
        at, piece = self.pieces(span)
        places = np.searchsorted(periods, self.shares.period[piece])
        return exact_totals(places, totals[at] * self.shares.share[piece], periods.size)

    def pieces(self, span: Ints) -> tuple[Ints, Ints]:
        """Cuts spans into their periods. Returns each piece's index in `span`, and in `shares`."""
        starts = np.searchsorted(self.shares.span, np.arange(self.count + 1))
        counts = np.diff(starts)[span]
        at = np.repeat(np.arange(span.size), counts)
        return at, (starts[span] - np.cumsum(counts) + counts)[at] + np.arange(at.size)


@dataclass(frozen=True, eq=False)
class LineAgeing:
    """How risks age. Of n risk classes, class c is class c + k × n when it is k years older."""

    ages: Ints  # by risk class: the same code for the same values of the factors that age
    day: int  # the first of the twelve months priced
    most_years: int

    def anniversaries(self, days: Ints) -> Ints:
        """How many years it takes each of these days to be no earlier than `day`."""
        dates = np.append(days, self.day).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        places = months.astype(np.int64) * 31 + (dates - months).astype(np.int64)
        return -((places[:-1] - places[-1]) // (12 * 31))


@dataclass(frozen=True, eq=False)
class LineRating:
    """What lines of cover are rated by. None stands for a factor of 1 throughout."""

    mean_tariff: float = 1.0  # the supplied column's mean, which a blank in it stands for
    frequency: Floats | None = None  # by risk class
    severity: Floats | None = None  # by risk class
    calendar: Floats | None = None  # by span
    # Some stored versions weighed a policy's concurrent risks by their whole exposure instead.
    weighs_by_day: bool = True
    ageing: LineAgeing | None = None  # the relativities then go on through the aged classes
    at_fault: Floats | None = None  # by risk class


@dataclass(frozen=True, eq=False)
class Cover:
    """All lines of cover of some policies. A column that the book does not have is None."""

    spans: DistinctSpans
    claim_count: Ints  # by policy; the other arrays are by line
    unit: Ints  # the index of the line's policy
    span: Ints  # an index into `spans`
    exposure: Floats
    tariff: Floats | None = None  # as supplied; NaN where it is blank
    risk_class: Ints | None = None
    segment: Ints | None = None  # codes in the order of their names

    @property
    def years(self) -> Floats:
        """The years of each line that count as experience."""
        return self.exposure * self.spans.earned.take(self.span)

    def total(self, values: "Floats | OfLines") -> Floats:
        """Sums a value of each line over its policy."""
        if callable(values):
            return self.totals(self.unit, values, self.claim_count.size).values
        return exact_totals(self.unit, values, self.claim_count.size)

    def totals(self, groups: Ints, of_lines: "OfLines", size: int) -> ExactTotals:
        """Sums a value of each line by group, a block at a time, which is several times as fast."""
        terms = ((groups[own], of_lines(self._where(own))) for own in blocks(self.unit.size))
        return ExactTotals.of_blocks(terms, size)

    def rated_exposure(self, rating: LineRating) -> Floats:
        """Each policy's years of experience, weighted by tariff and calendar factor."""
        return self.total(lambda lines: lines.rated_years(rating))

    def relativity(self, rating: LineRating) -> Floats | float:
        """Each line's frequency relativity: the supplied one times that of its risk class."""
        supplied = 1.0
        if self.tariff is not None:
            supplied = np.nan_to_num(self.tariff / rating.mean_tariff, nan=1.0)
        return supplied * _picked(rating.frequency, self.risk_class)

    def severity(self, rating: LineRating) -> Floats | float:
        return _picked(rating.severity, self.risk_class)

    def fault_factor(self, rating: LineRating) -> Floats | float:
        return _picked(rating.at_fault, self.risk_class)

    def calendar_factor(self, rating: LineRating) -> Floats | float:
        return _picked(rating.calendar, self.span)

    def rated_years(self, rating: LineRating) -> Floats:
        by_span = self.spans.earned * (1.0 if rating.calendar is None else rating.calendar)
        return self.exposure * by_span.take(self.span) * self.relativity(rating)

    def latest(self, rating: LineRating, until: int | None = None) -> tuple["Cover", Floats, Flags]:
        """The lines in force at each policy's latest start of cover, up to the day `until`.

        Returns those lines, their weights, and a mark on each among all lines. A line weighs its
        exposure a year, so that open-ended cover is one risk like any other.
        """
        first, last = self.spans.first_day[self.span], self.spans.last_day[self.span]
        start = self._largest(first)
        if until is not None:  # a policy that begins later keeps its first start
            earliest = -self._largest(-first)
            start = self._largest(np.where(first <= until, first, earliest[self.unit]))
        chosen = (first <= start[self.unit]) & (start[self.unit] <= last)
        lines, days = self._where(chosen), (last - first + 1)[chosen]
        weights = lines.exposure * 365 / days if rating.weighs_by_day else lines.exposure
        return lines, weights, chosen

    def renewing(self, rating: LineRating, until: int | None = None) -> tuple["Cover", Floats]:
        """The `latest` lines and their weights, each in its class at the renewal that is priced."""
        lines, weights, chosen = self.latest(rating, until)
        if (ageing := rating.ageing) is None or self.risk_class is None:
            return lines, weights
        years = self._years_to_renewal(ageing, ageing.ages[self.risk_class], chosen)
        aged = self.risk_class[chosen] + years * ageing.ages.size
        return replace(lines, risk_class=aged), weights

    def _years_to_renewal(self, ageing: LineAgeing, ages: Ints, chosen: Flags) -> Ints:
        """For each chosen line, the years from when its ages were new. None if it is that renewal.

        A line of under a year, such as a quarter or an endorsement, may have had them from an
        earlier line, but from no earlier than a year before its end.
        """
        from_start, from_end = (
            np.clip(ageing.anniversaries(day) + more, 0, ageing.most_years)
            for day, more in ((self.spans.first_day, 0), (self.spans.last_day + 1, 1))
        )
        years, most = from_start[self.span], np.maximum(from_start, from_end)[self.span[chosen]]
        in_doubt = np.isin(self.unit, self.unit[chosen][years[chosen] < most])
        keys = self.unit[in_doubt] * np.int64(ageing.ages.size) + ages[in_doubt]
        distinct, key = np.unique(keys, return_inverse=True)
        longest = np.zeros(distinct.size, np.int64)
        np.maximum.at(longest, key, years[in_doubt])
        years[in_doubt] = longest[key]
        return np.minimum(years[chosen], most)

    def policies(self, rating: LineRating, priced_from: int, until: int | None = None) -> Policies:
        """The lines summed by policy, which takes the segment and tariff of its `renewing` lines.

        A backtest sets `until`, so that the cover which it holds out says nothing of the past.
        """
        exposure = rated = self.total(lambda lines: lines.years)
        segment = np.zeros(exposure.size, np.int64)
        tariff = severity = past_tariff = np.ones(exposure.size)
        has_tariff = self.tariff is not None or rating.frequency is not None
        if has_tariff or rating.calendar is not None:
            rated = self.rated_exposure(rating)
        if has_tariff or self.segment is not None:
            lines, weights = self.renewing(rating, until)
            segment = lines._largest_segment(weights)
            rated_weights = weights * lines.relativity(rating)
            weight, cost = lines.total(rated_weights), rated_weights * lines.severity(rating)
            tariff = _ratio(weight, lines.total(weights), 1.0)
            severity = _ratio(lines.total(cost), weight, 1.0)
            past_tariff = _ratio(
                self.rated_exposure(replace(rating, calendar=None)), exposure, tariff
            )
        in_force = np.zeros(exposure.size, np.bool_)
        in_force[self.unit[(self.spans.last_day >= priced_from)[self.span]]] = True
        return Policies(
            segment, exposure, rated, self.claim_count, tariff, in_force, severity, past_tariff
        )

    def _largest_segment(self, weights: Floats) -> Ints:
        """Each policy's segment of most weight; among equals, the first by name."""
        if self.segment is None or not self.segment.size:
            return np.zeros(self.claim_count.size, np.int64)
        count = int(self.segment.max()) + 1
        pairs, pair = np.unique(self.unit * np.int64(count) + self.segment, return_inverse=True)
        unit, segment = np.divmod(pairs, count)
        order = np.lexsort((-exact_totals(pair, weights, pairs.size), unit))
        return segment[order[np.searchsorted(unit, np.arange(self.claim_count.size))]]

    def _largest(self, days: Ints) -> Ints:
        """The latest of these days among each policy's lines."""
        largest = np.full(self.claim_count.size, np.iinfo(days.dtype).min + 1, days.dtype)
        np.maximum.at(largest, self.unit, days)
        return largest

    def _where(self, chosen: Flags | slice) -> "Cover":
        by_line = ("unit", "span", "exposure", "tariff", "risk_class", "segment")
        known = {name: column for name in by_line if (column := getattr(self, name)) is not None}
        return Cover(self.spans, self.claim_count, **{n: c[chosen] for n, c in known.items()})


OfLines = Callable[[Cover], Floats]


class BookCover(Protocol):
    """A whole book's cover, of which only a shard of policies at a time need be in memory."""

    @property
    def spans(self) -> DistinctSpans: ...

    def total(self, of_shard: Callable[[Cover], ExactTotals]) -> ExactTotals:
        """The sum of a result over the shards."""
        ...


def _picked(values: Floats | None, places: Ints | None) -> Floats | float:
    return 1.0 if values is None or places is None else values.take(places)


def _ratio(above: Floats, below: Floats, otherwise: Floats | float) -> Floats:
    known = (above > 0) & (below > 0)
    return np.where(known, above / np.where(known, below, 1.0), otherwise)
