"""The only module that imports Great Expectations, which takes seconds to import."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from threading import RLock
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import PremiaError
from .deferred_imports import deferred

_EVERY_ROW = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "return_unexpected_index_query": False,
}
_LOCK = RLock()  # the library keeps its context, and the frame being judged, in shared state


class EngineError(PremiaError):
    """An expectation could not be evaluated, which says nothing about the data."""

    def __init__(self, index: int, reason: str) -> None:
        super().__init__(
            f"Great Expectations could not evaluate a rule: {reason}. "
            "This is a fault in premia or its installation, not in the file."
        )
        self.index, self.reason = index, reason

    def __reduce__(self) -> tuple[Any, ...]:
        """So that it can come back from a worker."""
        return EngineError, (self.index, self.reason)


@dataclass(frozen=True)
class ExpectationResult:
    passed: bool
    rows: list[int]  # positions in the frame, for an expectation that judges rows
    observed: Any


def preload() -> None:
    with _LOCK:
        _frames()


def expectation_types() -> dict[str, Any]:
    """The library's classes, by the names that settings use."""
    preload()
    from great_expectations import expectations

    classes = (getattr(expectations, name) for name in dir(expectations) if name[:6] == "Expect")
    return {kind.expectation_type: kind for kind in classes if kind.expectation_type}


def between(column: str, low: float, high: float) -> Any:
    preload()
    from great_expectations.expectations.core.expect_column_values_to_be_between import (
        ExpectColumnValuesToBeBetween,
    )

    return ExpectColumnValuesToBeBetween(column=column, min_value=low, max_value=high)


def validate(
    frame: pd.DataFrame, expectations: Sequence[Any], name_rows: bool = True
) -> list[ExpectationResult]:
    """Run a suite, and give its verdicts in the order of `expectations`."""
    if not expectations:
        return []
    preload()
    from great_expectations.core.expectation_suite import ExpectationSuite

    numbered = [one.copy(update={"meta": {"index": at}}) for at, one in enumerate(expectations)]
    with _LOCK:
        batch = _frames().get_batch({"dataframe": frame})
        suite = ExpectationSuite("premia", expectations=numbered)
        outcome = batch.validate(suite, result_format=_EVERY_ROW if name_rows else "BASIC")
    results = {result.expectation_config.meta["index"]: result for result in outcome.results}
    return [_result(at, results.get(at)) for at in range(len(numbered))]


def outside(ranges: Sequence[tuple[np.ndarray, float, float]]) -> list[np.ndarray]:
    """For each array of values and its bounds, the values that the suite rejects."""
    frame = pd.DataFrame({str(at): pd.Series(one[0], dtype=float) for at, one in enumerate(ranges)})
    suite = [between(str(at), low, high) for at, (_, low, high) in enumerate(ranges)]
    verdicts = validate(frame, suite)
    return [one[0][verdict.rows] for one, verdict in zip(ranges, verdicts, strict=True)]


@cache
def _frames() -> Any:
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


def _result(index: int, result: Any) -> ExpectationResult:
    if result is None:
        raise EngineError(index, "it gave no result")
    # An internal error comes back as a plain failure, with the cause here or one level down.
    info = result.exception_info or {}
    for entry in [info] if "raised_exception" in info else info.values():
        if entry["raised_exception"]:
            raise EngineError(index, str(entry["exception_message"]).rstrip("."))
    found = result.result
    observed = found.get("observed_value", found.get("unexpected_count"))
    return ExpectationResult(
        bool(result.success), list(found.get("unexpected_index_list") or []), observed
    )
