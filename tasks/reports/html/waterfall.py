"""From a segment's past average cost, through its level, to its mean premium."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite

from ....sql.storage.warehouse import Row

# Without amounts these steps act only on a stated mean claim, and no other step acts on it.
_STEPS_OF_AMOUNTS = ("development of amounts", "tail", "severity trend")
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
    level: Row, steps: Sequence[Row], premia: Row | None, stated_claim: float | None, loading: float
) -> Waterfall:
    """It ends at the level where no policy has a finite price."""
    claim = stated_claim or level["past_severity"]
    past = level["past_frequency"] * (claim or 1.0)
    stages = [Stage("past average", past)]
    for step in steps:
        if claim or step["step"] not in _STEPS_OF_AMOUNTS:
            _step_to(stages, step["step"], stages[-1].value * step["factor"])
    projected = stages[-1].value
    stages.append(Stage("level", projected))
    if premia and premia["policies"]:
        _add_policies(stages, premia, loading, in_money=bool(claim))
    per_factor = projected / (level["frequency_factor"] * level["severity_factor"])
    lasting = level["lasting_factor"] and per_factor * level["lasting_factor"]
    low, high = per_factor * level["low"], per_factor * level["high"]
    return Waterfall(bool(claim), stages, projected, low, high, lasting)


def _add_policies(stages: list[Stage], premia: Row, loading: float, *, in_money: bool) -> None:
    mix = "tariff and experience of the policies in force"
    if not in_money:
        _step_to(stages, mix, premia["mean_frequency"])
        stages.append(Stage("mean frequency by policy", premia["mean_frequency"]))
    elif premia["mean_premium"] is not None and isfinite(premia["mean_premium"]):
        _step_to(stages, mix, premia["mean_pure_premium"])
        _step_to(stages, "balance factor", premia["mean_balanced_premium"])
        _step_to(stages, "loading", premia["mean_balanced_premium"] * (1 + loading))
        _step_to(stages, "caps, expenses and minimum premium", premia["mean_premium"])
        stages.append(Stage("mean premium by policy", premia["mean_premium"]))


def _step_to(stages: list[Stage], name: str, value: float) -> None:
    before = stages[-1].value
    if before and abs(value / before - 1) > _NO_CHANGE:
        stages.append(Stage(name, value, before, value / before))
