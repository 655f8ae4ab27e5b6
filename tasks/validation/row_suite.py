"""Has Great Expectations judge the rules' figures, showing it only the values that can matter."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ...core.arrays import Flags
from .engine import outside

Bounds = tuple[float, float]


class RangeSuite:
    """A range that holds for two values holds for all between them. So the suite sees the values
    outside the range, the extremes and the range's own ends, and nothing between two values that
    it has already passed. Each call takes tens of milliseconds, so a run's files share one suite.
    """

    def __init__(self) -> None:
        self._passed: dict[Bounds, Bounds] = {}

    def failures(self, figures: Sequence[tuple[np.ndarray, Bounds]]) -> list[Flags]:
        """For each array of figures, the rows that the suite rejects."""
        asked: dict[Bounds, list[np.ndarray]] = defaultdict(list)
        for values, bounds in figures:
            if (unsettled := self._unsettled(values, bounds)).size:
                asked[bounds].append(unsettled)
        shown = {
            bounds: np.unique(np.concatenate([*parts, [end for end in bounds if np.isfinite(end)]]))
            for bounds, parts in asked.items()
        }
        verdicts = outside([(values, *bounds) for bounds, values in shown.items()]) if shown else []
        rejected = dict(zip(shown, verdicts, strict=True))
        for bounds, values in shown.items():
            self._remember(bounds, np.setdiff1d(values, rejected[bounds]))
        return [
            np.isin(values, rejected[bounds])
            if len(rejected.get(bounds, ()))
            else np.zeros(len(values), bool)
            for values, bounds in figures
        ]

    def _unsettled(self, values: np.ndarray, bounds: Bounds) -> np.ndarray:
        if not values.size:
            return np.empty(0)
        found = np.array([np.fmin.reduce(values), np.fmax.reduce(values)], float)
        if found[0] < bounds[0] or found[1] > bounds[1]:
            found = np.append(found, values[(values < bounds[0]) | (values > bounds[1])])
        least, most = self._passed.get(bounds, (np.inf, -np.inf))
        return found[(found < least) | (found > most)]

    def _remember(self, bounds: Bounds, passed: np.ndarray) -> None:
        if passed.size:
            passed = np.append(passed, self._passed.get(bounds, ()))
            self._passed[bounds] = passed.min(), passed.max()
