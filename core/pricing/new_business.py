"""Prices risks that need not be in the book, from what a version stores."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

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

    version: int
    terms: Mapping[str, Terms]  # by segment
    segment_by: str | None
    tariff: Tariff
    mean_tariff: float | None  # of the supplied column, if the book had one
    calendar: Mapping[Period, float]
    experience_end: date
    floor: float | None
    cap: float | None
    renewals: Mapping[str, Any]  # the settings that look back to a policy's own records
    experience_years: int | None = None  # the most that count
    at_fault_share: float = 1.0  # what each of them counts for, times `tariff.at_fault`

    def periods(self) -> Iterator[tuple[Period, float, float]]:
        """Each period of experience with its years and its calendar factor, the latest first."""
        if not self.calendar:
            return
        first = min(self.calendar)
        period = Period.containing(self.experience_end, first.months)
        share = ((self.experience_end - period.start).days + 1) / period.days
        while period >= first:
            yield period, share * period.months / 12, self.calendar.get(period, 1.0)
            period, share = period.shifted(-1), 1.0

    def calendar_years(self, years: Floats) -> Floats:
        """The last so many years of experience, with each period weighted by its calendar factor.

        Time that the book has no factor for counts at 1. All is then taken at `at_fault_share`.
        """
        spans = [(length, length * factor) for _, length, factor in self.periods()]
        ends, rated = np.cumsum([(0.0, 0.0), *spans], axis=0).T
        years = np.minimum(years, self.experience_years or np.inf)
        weighted = np.interp(years, ends, rated) + np.maximum(years - ends[-1], 0)
        return weighted * self.at_fault_share

    def may_be_too_old(self, years: Floats, claims: Floats) -> Flags:
        """Marks the histories whose claims may lie before the years that count."""
        return (claims > 0) & (years > (self.experience_years or np.inf))

    def experience(self, segments: Ints, histories: Histories) -> BonusMalus:
        """What each history gives under its segment's terms. `segments` index the `terms`."""
        found = BonusMalus(np.empty(segments.size), np.empty(segments.size))
        for terms, own in self._by_segment(segments):
            found.frequency[own], found.relativity[own] = self.bonus_malus(
                terms, histories.where(own)
            )
        return found

    def bonus_malus(self, terms: Terms, histories: Histories) -> BonusMalus:
        posterior = terms.basis.posterior(histories)
        relativity = capped(terms.basis.relativity(posterior), self.floor, self.cap)
        return BonusMalus(posterior.frequency, relativity)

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
