"""Units' claim counts and exposures, with the amounts that are known."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints, totals
from ..errors import DataError


@dataclass(frozen=True, eq=False)
class Histories:
    """The claims of some units, which are policies or periods.

    Parameters
    ----------
    counts, exposure
        Each unit's number of claims, and its years of cover.
    amounts
        The amounts that are known, before any limit. A unit's other claims have unknown size.
    units
        For each amount, the index of the unit that owns it.
    tariff
        Each unit's mean tariff relativity, for credibility by tariff; 1 by default.
    """

    counts: Floats | Ints
    exposure: Floats
    amounts: Floats
    units: Ints
    tariff: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("counts", "exposure", "amounts"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=np.float64))
        object.__setattr__(self, "units", np.asarray(self.units, dtype=np.int64))
        if self.counts.ndim != 1 or self.counts.shape != self.exposure.shape:
            raise DataError("Histories need one count and one exposure for each unit.")
        if self.amounts.ndim != 1 or self.amounts.shape != self.units.shape:
            raise DataError("Histories need the index of one unit for each amount.")
        if ((self.units < 0) | (self.units >= self.counts.size)).any():
            raise DataError("An amount names a unit that is not among the histories.")
        if (self.known > np.maximum(self.counts, 0)).any():
            raise DataError("A unit has more amounts than claims. Its count must include them all.")

    @property
    def known(self) -> Ints:
        """How many of each unit's claims have an amount."""
        return np.bincount(self.units, minlength=self.counts.size)

    def prior_scale(self, kappa: float) -> Floats | float:
        """What credibility by tariff multiplies each unit's alpha1, alpha2 and beta by."""
        return 1.0 if self.tariff is None or not kappa else np.asarray(self.tariff) ** kappa

    def total(self, values: Floats) -> Floats:
        """Sum a value of each amount over the unit that owns it."""
        return totals(self.units, values, self.counts.size)

    def where(self, chosen: Flags) -> "Histories":
        owned = chosen[self.units]
        return Histories(
            self.counts[chosen],
            self.exposure[chosen],
            self.amounts[owned],
            (np.cumsum(chosen) - 1)[self.units[owned]],
            None if self.tariff is None else self.tariff[chosen],
        )

    def parts(self, size: int) -> Iterator[tuple[slice, "Histories"]]:
        """The histories in parts of at most `size` units, each with its rows among all."""
        by_unit = np.argsort(self.units, kind="stable")
        for first in range(0, self.counts.size, size):
            units = slice(first, first + size)
            start, stop = np.searchsorted(self.units, [first, units.stop], sorter=by_unit)
            owned = by_unit[start:stop]
            tariff = None if self.tariff is None else self.tariff[units]
            claims = self.amounts[owned], self.units[owned] - first
            yield units, Histories(self.counts[units], self.exposure[units], *claims, tariff)
