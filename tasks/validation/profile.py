"""The few figures of a delivery that later ones are compared with. They hold no ids."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats
from ...core.periods import MONTH, Period
from ...core.sources import Kind
from ..files.dates import day_of
from ..files.layout import IDS
from .levels import Profile, last_day
from .staged_rows import StagedRows

# Exposure in months is 12 times the years that a row spans, and in days more.
_OVERLONG = 11
_FEW = 4  # claims, of which one may be the sum of the rest by chance

_PROFILED = ("first_day", "last_day", "months", "exposure", "claim_count", "amount")
# A claim counts once, as it last stood.
_STANDING_CLAIMS = """
FROM rows
QUALIFY claim_id IS NULL OR 1 = row_number() OVER (
    PARTITION BY policy_id, risk_id, claim_id ORDER BY record_date DESC NULLS LAST
)
ORDER BY line
"""
# The movements of older claims are corrections of any size. Only the opening amounts of new
# claims are alike from one file to the next.
_OPENED_CLAIMS = """
SELECT * REPLACE (if(first_day > $known_until, amount, NULL) AS amount)
FROM rows
QUALIFY 1 = row_number() OVER (
    PARTITION BY policy_id, risk_id, claim_id ORDER BY amount > 0 DESC, record_date, line
)
ORDER BY line
"""


def profile_rows(rows: StagedRows, movements: bool, earlier: Sequence[Profile]) -> "Profiler":
    kind = rows.layout.kind
    if movements:
        batches = rows.query(_OPENED_CLAIMS, known_until=last_day(earlier)).to_batches()
    elif "record_date" in rows.layout.columns:
        batches = rows.query(_STANDING_CLAIMS).to_batches()
    else:
        batches = rows.batches([*_PROFILED, *(IDS if kind == "claims" else ())])
    profiler = Profiler(kind)
    for batch in batches:
        profiler.add(batch)
    return profiler


class Profiler:
    """Sums staged rows. Dated rows count in the month of their first day."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._volumes: Counter[str] = Counter()
        self._sums: Counter[str] = Counter()
        self._dated = False
        self._net_amount = 0.0
        self._last_is_sum = False

    def add(self, rows: pa.RecordBatch) -> None:
        if not len(rows):
            return
        first, last = (rows[name].cast(pa.int32()).to_numpy() for name in ("first_day", "last_day"))
        months = rows["months"].to_numpy()
        self._dated = not months[0]
        weights = _floats(rows["claim_count"]) if self._kind == "totals" else None
        self._add_volumes(first, months, weights)
        self._add(rows=len(rows))
        if self._kind == "claims":
            self._add_amounts(_floats(rows["amount"]))
            self._watch_for_sum(rows)
            return
        exposure = _floats(rows["exposure"])
        if rows["claim_count"].null_count < len(rows):
            counts = _floats(rows["claim_count"])
            known = ~np.isnan(exposure + counts)
            self._add(claims=counts[known].sum(), exposure=exposure[known].sum())
        density = (exposure * 365.25 / (last - first + 1))[exposure > 0]
        self._add(covered=len(density), density=density.sum(), overlong=(density > _OVERLONG).sum())

    def profile(self) -> dict[str, Any]:
        volumes = dict(sorted(self._volumes.items()))
        return {"dated": bool(self._dated), "volumes": volumes, **self._sums}

    @property
    def ends_in_sum(self) -> bool:
        """Whether the last claim has no ids, and the amount of all the others together."""
        return self._last_is_sum and self._sums["amounts"] > _FEW

    def _watch_for_sum(self, rows: pa.RecordBatch) -> None:
        amounts = _floats(rows["amount"])
        self._net_amount += np.nansum(amounts)
        named = any(rows[name][-1].is_valid for name in ("policy_id", "claim_id"))
        self._last_is_sum = not named and abs(self._net_amount - 2 * amounts[-1]) < 0.011

    def _add(self, **sums: Any) -> None:
        self._sums.update({name: np.asarray(value).item() for name, value in sums.items()})

    def _add_volumes(self, first: np.ndarray, months: np.ndarray, weights: Floats | None) -> None:
        origin = int(first.min())
        keys = (first - origin) * 13 + months
        rows, volumes = np.bincount(keys), np.bincount(keys, weights)
        for key in np.flatnonzero(rows).tolist():
            period = Period.containing(day_of(origin + key // 13), key % 13 or MONTH)
            self._volumes[str(period)] += int(volumes[key])

    def _add_amounts(self, amounts: Floats) -> None:
        sizes = amounts[amounts > 0]
        logs = np.log(sizes)
        self._add(
            amounts=len(sizes),
            amount=sizes.sum(),
            amount_squared=(sizes**2).sum(),
            log_amount=logs.sum(),
            log_amount_squared=(logs**2).sum(),
        )


def _floats(column: pa.Array) -> Floats:
    return column.cast(pa.float64()).to_numpy(zero_copy_only=False)
