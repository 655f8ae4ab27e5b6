"""Finds the numeric factors that rise by one a year, and advances them to the renewal priced.

Only the risk that is priced grows older. The tariff, the level and the trends are fitted to each
year's cover at the age that it had, so the book's past ageing is in none of them.
"""

from dataclasses import dataclass
from datetime import date
from math import ceil
from typing import Self

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints
from ...core.arrow import pc
from ...core.model.cover import LineAgeing
from ...core.periods import YEAR, day_number
from ...core.settings import Settings
from ...core.tariff.factors import Bands, Risks, Values, json_path, number_text
from ...core.tariff.tables import Tariff
from .scope import BookRecords, Scope

_NEARLY_ALL = 0.8  # of renewals; a vehicle's age falls whenever the car is replaced
_FEWEST_RENEWALS = 20


@dataclass(frozen=True)
class Ageing:
    factors: tuple[str, ...]
    day: date  # the first of the twelve months priced
    most_years: int  # the next renewal, and those that projection.lead_months passes over

    @classmethod
    def of(cls, factors: list[str] | None, scope: Scope, lead_months: int) -> Self | None:
        if not factors:
            return None
        return cls(tuple(factors), scope.applies_from(lead_months), 1 + ceil(lead_months / YEAR))

    @property
    def notes(self) -> list[str]:
        return [
            f'Each policy is priced with the "{factor}" that it will have at its renewal in the '
            f"year from {self.day}. model.ageing sets which factors grow older."
            for factor in self.factors
        ]

    def aged(self, risks: Risks, tariff: Tariff) -> dict[str, Values]:
        """The risks as they are, then all of them again a year older, and so on."""
        aged = {}
        for factor, values in risks.items():
            years = [values.distinct] * (self.most_years + 1)
            if factor in self.factors and isinstance(bands := tariff.levels[factor], Bands):
                for year in range(self.most_years):
                    years[year + 1] = _a_year_older(years[year], bands)
            every = Values.of(pa.concat_arrays(years))
            index = every.index.reshape(len(years), -1)[:, values.index].ravel()
            aged[factor] = Values(every.distinct, index)
        return aged

    def of_lines(self, risks: Risks) -> LineAgeing:
        ages: Ints = np.zeros(1, np.int64)
        for values in (risks[factor] for factor in self.factors):
            ages = np.unique(ages * len(values.distinct) + values.index, return_inverse=True)[1]
        return LineAgeing(ages, day_number(self.day), self.most_years)


def find_ageing(records: BookRecords, tariff: Tariff, settings: Settings) -> Ageing | None:
    """The factors that model.ageing names, or else those that nearly every renewal has raised."""
    named = settings.model.ageing
    numeric = {name: own for name, own in tariff.levels.items() if isinstance(own, Bands)}
    if named != "auto" or not numeric:
        factors = [name for name in numeric if name in named]
    else:
        factors = _rising(records, numeric)
    return Ageing.of(factors, records.scope, settings.projection.lead_months)


def _rising(records: BookRecords, numeric: dict[str, Bands]) -> list[str]:
    rows = records.delivered.sampled().bind(factor_paths=list(map(json_path, numeric)))
    sample = rows.table("sampled_renewals")
    month, before = sample["month"].to_numpy(), sample["before"].to_numpy()
    renewed, found = np.flatnonzero((before >= 0) & (month - month[before] == YEAR)), []
    for place, (factor, bands) in enumerate(numeric.items()):
        numbers = _rated_numbers(Values.of(pc.list_element(sample["factors"], place)), bands)
        rises = numbers[renewed] - numbers[before[renewed]]
        rises = rises[~np.isnan(rises)]
        # An age in fractions of a year rises by nearly one.
        if rises.size >= _FEWEST_RENEWALS and np.mean(np.abs(rises - 1) < 0.1) >= _NEARLY_ALL:
            found.append(factor)
    return found


def _rated_numbers(values: Values, bands: Bands) -> Floats:
    """Each risk's number; NaN for a blank, a code for "unknown", or a number that has no band."""
    places = bands.places(values)
    return np.where((places >= 0) & (places < bands.count), values.numbers[values.index], np.nan)


def _a_year_older(texts: pa.Array, bands: Bands) -> pa.Array:
    """Past the book's oldest age, the last band holds. An age stays if the next would have none."""
    older = np.round(_rated_numbers(Values.of(texts), bands) + 1, 9)
    labels = pa.array(map(number_text, older.tolist()), pa.string())
    return pc.if_else(np.isnan(_rated_numbers(Values.of(labels), bands)), texts, labels)
