"""Prices risks that need not be in the book, from what a version stores."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..model.histories import Histories
from ..periods import Period
from ..tariff.tables import Tariff
from .terms import Terms, capped


class BonusMalus(NamedTuple):
    """What each risk's history makes of it, at a tariff of 1 and the level of the past."""

    frequency: Floats
    relativity: Floats  # the bonus-malus factor, after any floor or cap


class Priced(NamedTuple):
    """Each risk's price for a year of cover. Without money the premium is NaN."""

    tariff: Floats
    frequency: Floats
    premium: Floats


@dataclass(frozen=True, eq=False)
class RateBook:
    """All that a version needs to price any risk: its terms, tariff, calendar factors and caps."""

    terms: Mapping[str, Terms]  # by segment
    tariff: Tariff
    mean_tariff: float | None  # of the supplied column, if the book had one
    calendar: Mapping[Period, float]
    experience_end: date
    floor: float | None
    cap: float | None

    def calendar_years(self, years: Floats) -> Floats:
        """The last so many years of experience, with each period weighted by its calendar factor.

        Time that the book has no factor for counts at 1.
        """
        if not self.calendar:
            return years
        period = Period.containing(self.experience_end, next(iter(self.calendar)).months)
        elapsed = (self.experience_end - period.start).days + 1
        share, first = elapsed / period.days, min(self.calendar)
        lengths, factors = [0.0], [0.0]
        while period >= first:
            lengths.append(share * period.months / 12)
            factors.append(self.calendar.get(period, 1.0))
            period, share = period.shifted(-1), 1.0
        ends, rated = np.cumsum(lengths), np.cumsum(np.multiply(lengths, factors))
        return np.interp(years, ends, rated) + np.maximum(years - ends[-1], 0)

    def experience(self, segments: Ints, histories: Histories) -> BonusMalus:
        """What each history gives under its segment's terms. `segments` index the `terms`."""
        found = BonusMalus(np.empty(segments.size), np.empty(segments.size))
        for terms, own in self._by_segment(segments):
            posterior = terms.basis.posterior(histories.where(own))
            found.frequency[own] = posterior.frequency
            found.relativity[own] = capped(terms.basis.relativity(posterior), self.floor, self.cap)
        return found

    def price(
        self, segments: Ints, tariff: Floats, severity: Floats, experience: BonusMalus
    ) -> Priced:
        priced = Priced(tariff, np.empty(segments.size), np.full(segments.size, np.nan))
        for terms, own in self._by_segment(segments):
            priced.frequency[own] = (experience.frequency * tariff)[own] * terms.frequency_factor
            if terms.basis.in_money:
                newcomer = terms.basis.newcomer().pure_premium[0] * terms.cost_factor
                of_class = tariff[own] * terms.severity(severity[own])
                priced.premium[own] = terms.premium(newcomer * of_class, experience.relativity[own])
        return priced

    def _by_segment(self, segments: Ints) -> list[tuple[Terms, Flags]]:
        terms = list(self.terms.values())
        return [(terms[place], segments == place) for place in np.unique(segments)]


def segment_name(category: str) -> str:
    """The name of a category's segment, as in `segment_label`. "all" is kept for the whole book."""
    return "all (segment)" if category == "all" else category
