"""Runs Great Expectations. Only this module imports it, and late, since that takes seconds.

Its Data Docs call outside hosts and show policy ids, so results go in premia's own report.
"""

import sys
from collections import defaultdict
from collections.abc import Generator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from threading import RLock
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ....core.arrays import Flags
from ....core.errors import PremiaError

_EVERY_ROW = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "return_unexpected_index_query": False,
}
_LOCK = RLock()  # the library keeps its context, and the frame being judged, in shared state

Bounds = tuple[float, float]


class EngineError(PremiaError):
    """An expectation could not be evaluated, which says nothing about the data."""

    def __str__(self) -> str:
        return (
            f"Great Expectations could not evaluate a rule: {self.args[0]}. "
            "This is a fault in premia or its installation, not in the file."
        )


@dataclass(frozen=True)
class ExpectationResult:
    passed: bool
    rows: list[int]  # positions in the frame, for an expectation that judges rows
    observed: Any


def preload() -> None:
    with _LOCK:
        _batch_definition()


def expectation_types() -> dict[str, Any]:
    """The library's classes, by the names that settings use."""
    preload()
    from great_expectations import expectations

    classes = (getattr(expectations, name) for name in dir(expectations) if name[:6] == "Expect")
    return {kind.expectation_type: kind for kind in classes if kind.expectation_type}


class RangeSuite:
    """Asks Great Expectations whether figures lie in their ranges, about as few as it can.

    A range that holds for two values holds for all between them. So the suite sees the values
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
        verdicts = (
            _rejected_values([(values, *bounds) for bounds, values in shown.items()])
            if shown
            else []
        )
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


def validate(
    frame: pd.DataFrame, expectations: Sequence[Any], name_rows: bool = True
) -> list[ExpectationResult]:
    """Runs a suite, and gives its verdicts in the order of `expectations`."""
    if not expectations:
        return []
    preload()
    from great_expectations.core.expectation_suite import ExpectationSuite

    numbered = [one.copy(update={"meta": {"index": at}}) for at, one in enumerate(expectations)]
    with _LOCK:
        batch = _batch_definition().get_batch({"dataframe": frame})
        suite = ExpectationSuite("premia", expectations=numbered)
        outcome = batch.validate(suite, result_format=_EVERY_ROW if name_rows else "BASIC")
    results = {result.expectation_config.meta["index"]: result for result in outcome.results}
    return [_result(results.get(at)) for at in range(len(numbered))]


@cache
def _batch_definition() -> Any:
    # A third of its import goes on charts and distributions, which few expectations need.
    with deferred("altair", "scipy.stats"):
        from great_expectations.data_context.data_context.context_factory import get_context
        from great_expectations.data_context.types import base

    config = base.DataContextConfig(
        store_backend_defaults=base.InMemoryStoreBackendDefaults(init_temp_docs_sites=False),
        progress_bars=base.ProgressBarsConfig(globally=False),
        analytics_enabled=False,
    )
    source = get_context(project_config=config, mode="ephemeral").data_sources.add_pandas("premia")
    return source.add_dataframe_asset("rows").add_batch_definition_whole_dataframe("all")


def _result(result: Any) -> ExpectationResult:
    if result is None:
        raise EngineError("it gave no result")
    # An internal error comes back as a plain failure, with the cause here or one level down.
    info = result.exception_info or {}
    for entry in [info] if "raised_exception" in info else info.values():
        if entry["raised_exception"]:
            raise EngineError(str(entry["exception_message"]).rstrip("."))
    found = result.result
    observed = found.get("observed_value", found.get("unexpected_count"))
    return ExpectationResult(
        bool(result.success), list(found.get("unexpected_index_list") or []), observed
    )


def _rejected_values(ranges: Sequence[tuple[np.ndarray, float, float]]) -> list[np.ndarray]:
    """For each array of values and its bounds, the values that the suite rejects."""
    frame = pd.DataFrame({str(at): pd.Series(one[0], dtype=float) for at, one in enumerate(ranges)})
    suite = [between(str(at), low, high) for at, (_, low, high) in enumerate(ranges)]
    verdicts = validate(frame, suite)
    return [one[0][verdict.rows] for one, verdict in zip(ranges, verdicts, strict=True)]


def between(column: str, low: float, high: float) -> Any:
    preload()
    from great_expectations.expectations.core.expect_column_values_to_be_between import (
        ExpectColumnValuesToBeBetween,
    )

    return ExpectColumnValuesToBeBetween(column=column, min_value=low, max_value=high)


class _Deferred(ModuleType):
    """Imports the real module when it is first used. importlib's LazyLoader would not do, since
    an `import` statement counts as a use of it.
    """

    def __getattr__(self, name: str) -> Any:
        if name == "__file__":  # `inspect` asks it of every module
            raise AttributeError(name)
        _withdraw(self)
        return getattr(import_module(self.__name__), name)


@contextmanager
def deferred(*names: str) -> Generator[None]:
    """Gives what imports these modules within the block a stand-in, which imports them on use."""
    stand_ins = {name: _Deferred(name) for name in names if name not in sys.modules}
    sys.modules.update(stand_ins)
    try:
        yield
    finally:
        for stand_in in stand_ins.values():
            _withdraw(stand_in)


def _withdraw(stand_in: _Deferred) -> None:
    if sys.modules.get(stand_in.__name__) is stand_in:
        del sys.modules[stand_in.__name__]
