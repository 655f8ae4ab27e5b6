"""From a segment's past average cost, through its level, to its mean premium."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import TYPE_CHECKING

from ....sql.storage.warehouse import Row
from ..levels import OF_AMOUNTS, TO_NEWCOMER

if TYPE_CHECKING:
    from ....core.pricing.terms import Terms

_NO_CHANGE = 1e-9


@dataclass(frozen=True)
class Stage:
    """A total stands on 0 and has no factor. A step leads from `before` to `value`."""

    name: str
    value: float
    before: float = 0.0
    factor: float | None = None


@dataclass(frozen=True)
class Waterfall:
    in_money: bool
    stages: list[Stage]
    level: float
    low: float  # of the level's 90% interval
    high: float
    if_lasting: float | None  # the level, if an outbreak in the newest period lasts

    @property
    def highest(self) -> float:
        return max(stage.value for stage in self.stages) or 1.0


def waterfall(
    level: Row,
    steps: Sequence[Row],
    premia: Row | None,
    terms: "Terms | None",
    observed: float | None,
) -> Waterfall:
    """From the `observed` past average to a newcomer's balanced premium at a tariff of 1.

    Where no policy has a finite price, it ends at the level of the whole book.
    """
    from ....core.pricing.premium_steps import level_of  # brings SciPy, as the terms have

    in_money = terms.basis.in_money if terms else bool(level["past_severity"])
    past = observed or level["past_frequency"] * (level["past_severity"] or 1.0)
    stages = [Stage("past average", past)]
    if terms and isfinite(newcomer := level_of(terms, in_money=in_money)):
        _step_to(stages, TO_NEWCOMER, newcomer / terms.cost_factor)
    else:
        terms = None
    for step in steps:
        if in_money or step["step"] not in OF_AMOUNTS:
            _step_to(stages, step["step"], stages[-1].value * step["factor"])
    priced = stages[-1].value
    stages.append(Stage("level", priced))
    if terms and premia and premia["policies"]:
        _add_policies(stages, premia, terms)
    per_factor = priced / (level["frequency_factor"] * level["severity_factor"])
    lasting = level["lasting_factor"] and per_factor * level["lasting_factor"]
    low, high = per_factor * level["low"], per_factor * level["high"]
    return Waterfall(in_money, stages, priced, low, high, lasting)


def _add_policies(stages: list[Stage], premia: Row, terms: "Terms") -> None:
    mix = "tariff and experience of the policies in force"
    if not terms.basis.in_money:
        _step_to(stages, mix, premia["mean_frequency"])
        stages.append(Stage("mean frequency by policy", premia["mean_frequency"]))
    elif premia["mean_premium"] is not None and isfinite(premia["mean_premium"]):
        loaded, expenses = premia["mean_capped_premium"] * (1 + terms.loading), terms.expenses
        _step_to(stages, mix, premia["mean_balanced_premium"])
        _step_to(stages, "floors and caps", premia["mean_capped_premium"])
        _step_to(stages, "loading", loaded)
        _step_to(stages, "fixed expense", loaded + expenses.fixed_expense)
        _step_to(stages, "variable expense", float(expenses.before_minimum(loaded)))
        _step_to(stages, "minimum premium", premia["mean_premium"])
        stages.append(Stage("mean premium by policy", premia["mean_premium"]))


def _step_to(stages: list[Stage], name: str, value: float) -> None:
    before = stages[-1].value
    if before and abs(value / before - 1) > _NO_CHANGE:
        stages.append(Stage(name, value, before, value / before))
