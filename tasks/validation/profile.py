"""The few figures of a delivery that later ones are compared with. They hold no ids."""

from collections import Counter
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats
from ...core.periods import MONTH, Period, day_of
from ...core.sources import Kind
from ..files.cells import as_floats

# Exposure in months is 12 times the years that a row spans, and in days more.
_OVERLONG = 11
_FEW = 4  # claims, of which one may be the sum of the rest by chance


class Profiler:
    """Sums staged rows. Dated rows count in the month of their first day."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._volumes: Counter[str] = Counter()
        self.sums: Counter[str] = Counter()
        self._dated = False
        self._net_amount = 0.0
        self._last_is_sum = False

    def add(self, rows: pa.RecordBatch) -> None:
        if not len(rows):
            return
        first, last = (rows[name].cast(pa.int32()).to_numpy() for name in ("first_day", "last_day"))
        months = rows["months"].to_numpy()
        self._dated = not months[0]
        weights = as_floats(rows["claim_count"]) if self._kind == "totals" else None
        self._add_volumes(first, months, weights)
        self._add(rows=len(rows))
        if self._kind == "claims":
            self.add_amounts(as_floats(rows["amount"]))
            self._watch_for_sum(rows)
            return
        exposure = as_floats(rows["exposure"])
        if rows["claim_count"].null_count < len(rows):
            counts = as_floats(rows["claim_count"])
            known = ~np.isnan(exposure + counts)
            self._add(claims=counts[known].sum(), exposure=exposure[known].sum())
        density = (exposure * 365.25 / (last - first + 1))[exposure > 0]
        self._add(covered=len(density), density=density.sum(), overlong=(density > _OVERLONG).sum())

    def profile(self) -> dict[str, Any]:
        volumes = dict(sorted(self._volumes.items()))
        return {"dated": bool(self._dated), "volumes": volumes, **self.sums}

    @property
    def ends_in_sum(self) -> bool:
        """Whether the last claim has no ids, and the amount of all the others together."""
        return self._last_is_sum and self.sums["amounts"] > _FEW

    def _watch_for_sum(self, rows: pa.RecordBatch) -> None:
        amounts = as_floats(rows["amount"])
        self._net_amount += np.nansum(amounts)
        named = any(rows[name][-1].is_valid for name in ("policy_id", "claim_id"))
        self._last_is_sum = not named and abs(self._net_amount - 2 * amounts[-1]) < 0.011

    def _add(self, **sums: Any) -> None:
        self.sums.update({name: np.asarray(value).item() for name, value in sums.items()})

    def _add_volumes(self, first: np.ndarray, months: np.ndarray, weights: Floats | None) -> None:
        origin = int(first.min())
        keys = (first - origin) * 13 + months
        rows = np.bincount(keys)
        volumes = rows if weights is None else np.bincount(keys, weights)
        for key in np.flatnonzero(rows).tolist():
            self._volumes[_label(origin + key // 13, key % 13 or MONTH)] += int(volumes[key])

    def add_amounts(self, amounts: Floats) -> None:
        sizes = amounts[amounts > 0]
        logs = np.log(sizes)
        self._add(
            amounts=len(sizes),
            amount=sizes.sum(),
            amount_squared=(sizes**2).sum(),
            log_amount=logs.sum(),
            log_amount_squared=(logs**2).sum(),
        )


@lru_cache(maxsize=1 << 14)
def _label(day: int, months: int) -> str:
    return str(Period.containing(day_of(day), months))
