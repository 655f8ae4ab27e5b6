"""A segment's terms: the basis, level, balance, loading and expenses that make its premiums."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from .basis import Basis, unknown_sizes

MOST_YEARS, MOST_CLAIMS = 10, 5  # in the bonus-malus table


def within(values: Floats, change: float | None, earlier: Sequence[Floats]) -> Floats:
    """The values kept within `change` of each earlier one, which is NaN for a policy that had none.

    Each limit overrules those before it.
    """
    if change is not None:
        for anchor in earlier:
            values = np.fmax(np.fmin(values, anchor * (1 + change)), anchor * (1 - change))
    return values


def capped(
    relativity: Floats,
    floor: float | None,
    cap: float | None,
    max_change: float | None = None,
    earlier: Sequence[Floats] = (),
) -> Floats:
    """The relativity kept within `max_change` of each earlier one, then within floor and cap."""
    return np.clip(within(relativity, max_change, earlier), floor or 0.0, cap or np.inf)


@dataclass(frozen=True)
class LevelFactors:
    """The factors from the past's averages to the twelve months priced; 1 if not projected."""

    frequency: float = 1.0
    severity: float = 1.0


@dataclass(frozen=True)
class Expenses:
    """What turns a loaded premium into the office premium, per year of cover."""

    fixed_expense: float = 0.0
    variable_expense: float = 0.0  # a share of the office premium
    minimum_premium: float = 0.0

    @classmethod
    def of(cls, pricing: Mapping[str, Any]) -> "Expenses":
        return cls(*(pricing[each.name] for each in fields(cls)))

    def before_minimum(self, loaded: Floats) -> Floats:
        return (loaded + self.fixed_expense) / (1 - self.variable_expense)

    def office_premium(self, loaded: Floats) -> Floats:
        return np.maximum(self.before_minimum(loaded), self.minimum_premium)


@dataclass(frozen=True)
class Terms:
    basis: Basis
    fitted_on: str  # the segment itself, or the whole book
    evidence: str  # why this basis was chosen, in words
    balance_factor: float | None  # None where pure premiums are infinite
    loading: float
    rebalance_factor: float = 1.0  # gives back what floors and caps took
    level: LevelFactors = LevelFactors()
    severity_mix: float = 1.0  # the mean severity relativity of the claims behind the mean claim
    expenses: Expenses = Expenses()
    renewal_factor: float = 1.0  # on the premiums that have bounds, to give back what those took

    @property
    def frequency_factor(self) -> float:
        return self.level.frequency

    @property
    def cost_factor(self) -> float:
        """The level's factor on the pure premium, which without money is the frequency."""
        return self.level.frequency * (self.level.severity if self.basis.in_money else 1.0)

    def newcomer_rate(self, *, in_money: bool) -> float:
        """The level priced: a newcomer's balanced premium, or its frequency, at a tariff of 1."""
        newcomer = self.basis.newcomer()
        if not in_money:
            return float(newcomer.frequency[0]) * self.frequency_factor
        return float(newcomer.pure_premium[0]) * self.cost_factor * (self.balance_factor or 1.0)

    def severity(self, severity_tariff: Floats | float | None) -> Floats | float:
        """What a risk's claims cost over the mean claim. Without factors, a risk is average."""
        return 1.0 if severity_tariff is None else severity_tariff / self.severity_mix

    @property
    def markup(self) -> float:
        return (self.balance_factor or 1.0) * (1 + self.loading)

    def loaded(self, pure_premium: Floats, kept_by_caps: Floats) -> Floats:
        return pure_premium * self.markup * kept_by_caps * self.rebalance_factor

    def premium(self, pure_premium: Floats, kept_by_caps: Floats) -> Floats:
        return self.office_premium(self.loaded(pure_premium, kept_by_caps))

    def office_premium(self, loaded: Floats) -> Floats:
        """Expenses are money, so they cannot be added to a frequency."""
        return self.expenses.office_premium(loaded) if self.basis.in_money else loaded

    def bounds(self, change: float | None, charged: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Each policy's lowest and highest premium. The minimum premium overrules both."""
        lowest, highest = (
            np.maximum(within(np.array(end), change, charged), self.expenses.minimum_premium)
            for end in (0.0, np.inf)
        )
        return lowest, highest

    def bounded_premium(self, loaded: Floats, lowest: Floats, highest: Floats) -> Floats:
        """An infinite premium stays so, since a bound would hide that the model has failed."""
        is_bounded = np.isfinite(highest) & np.isfinite(loaded)
        restored = np.clip(self.office_premium(loaded * self.renewal_factor), lowest, highest)
        return np.where(is_bounded, restored, self.office_premium(loaded))

    def rebalanced(self, factor: float) -> "Terms":
        return replace(self, rebalance_factor=factor)

    def bonus_malus(
        self, floor: float | None, cap: float | None, at_fault_share: float | None = None
    ) -> list[tuple[int, int, float]]:
        """The relativity after so many years and claims of unknown size, at a tariff of 1."""
        years, claims = np.mgrid[1 : MOST_YEARS + 1, : MOST_CLAIMS + 1].reshape(2, -1)
        rated = years if at_fault_share is None else years * at_fault_share
        posterior = self.basis.posterior(unknown_sizes(claims, rated))
        relativity = capped(self.basis.relativity(posterior), floor, cap)
        return list(zip(years.tolist(), claims.tolist(), relativity.tolist(), strict=True))
