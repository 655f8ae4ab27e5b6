"""What earlier versions ask of a later one, whatever its data."""

import json
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..settings import GateSettings


def _is_raised(now: float, before: float | None) -> bool:
    """A stored version may have had no such limit."""
    return before is not None and now > before


# Whether a value is looser than an earlier one, for each setting under [gates].
IS_LOOSER: dict[str, Callable[[Any, Any], bool]] = {
    "max_quarantined": _is_raised,
    "max_imbalance": _is_raised,
    "max_rate_change": _is_raised,
    "max_unpriced_cost": _is_raised,
    "max_trend": _is_raised,
    "min_completeness": operator.lt,
    "test_level": operator.lt,
    "require_approval": operator.lt,
    "four_eyes": operator.lt,
    "blocking_tests": lambda now, before: not set(before) <= set(now),
}


@dataclass(frozen=True)
class Precedent:
    gates: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)  # by binding version
    lost_baseline: int | None = None  # in force, but no longer in the warehouse

    def loosened_by(self, settings: GateSettings) -> list[str]:
        """Each setting that is looser, against the newest version that had it stricter."""
        found = {
            name: f"{name} is {json.dumps(now)}, and was {json.dumps(before)} in version {version}"
            for version, earlier in sorted(self.gates.items())
            for name, now, before in _looser(settings, earlier)
        }
        return list(found.values())


def _looser(settings: GateSettings, earlier: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    for name, is_looser in IS_LOOSER.items():
        now, before = getattr(settings, name), earlier[name]
        gates_nothing = name == "test_level" and not earlier["blocking_tests"]
        if is_looser(now, before) and not gates_nothing:
            yield f"gates.{name}", now, before
