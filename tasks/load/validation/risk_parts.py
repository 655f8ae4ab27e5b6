"""Finds the few risks whose rows must be compared with each other, and deals them out in parts.

A risk is known by a hash of its policy and risk ids. Two that share a hash merely share a part.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from .staged_rows import Buckets, StagedRows, is_among

Hashes = NDArray[np.uint64]

_IDS = ["policy_id", "risk_id"]
_DAYS = ["first_day", "last_day"]
_COMPARED = ["line", *_IDS, *_DAYS, "months", "exposure", "claim_count", "claim_cost"]
_PART_ROWS = 1 << 18
_SORTED_ROWS = 1 << 21
_MOST_SUSPECTS = 1 << 21  # beyond these, every risk is looked at

# A number holds a risk's hash in its upper bits, and a day since 1900 in its lower ones.
_DAY_BITS = 17
_DAY_MASK = (1 << _DAY_BITS) - 1
_DAYS_TO_1970 = 25_567


class RiskParts:
    """Tables that each hold all rows of some risks. Every suspect risk is in one of them."""

    def __init__(self, rows: StagedRows, suspects: Iterable[Hashes]) -> None:
        self._buckets, wanted = Buckets(rows.folder), _collected(suspects)
        if wanted is not None and not wanted.size:
            return
        for batch in rows.batches(_COMPARED):
            risks = _risks(rows, batch)
            if wanted is not None:
                is_wanted = is_among(risks, wanted)
                batch, risks = batch.filter(pa.array(is_wanted)), risks[is_wanted]
            self._buckets.add(batch, _bucket(risks, rows, _PART_ROWS))

    def __iter__(self) -> Iterator[pa.Table]:
        return self._buckets.tables(_PART_ROWS)

    def close(self) -> None:
        self._buckets.close()


def reversed_risks(rows: StagedRows) -> Iterator[Hashes]:
    for batch in rows.batches([*_IDS, "exposure"]):
        is_reversal = batch["exposure"].to_numpy(zero_copy_only=False) < 0
        if is_reversal.any():
            yield _risks(rows, batch.filter(pa.array(is_reversal)))


def overlapping_risks(rows: StagedRows) -> Iterator[Hashes]:
    """Those with two rows that start together, or of which one starts before the other's last day.

    Each row is an interval on one line of numbers. No two meet if, with the starts and the ends
    each sorted, every end comes no later than the next start.
    """
    with closing(Buckets(rows.folder)) as intervals:
        for batch in rows.batches([*_IDS, *_DAYS]):
            risks = _risks(rows, batch)
            first, last = (
                batch[name].cast(pa.int32()).to_numpy() + _DAYS_TO_1970 for name in _DAYS
            )
            first = first.clip(0, _DAY_MASK - 1)
            end = last.clip(first + 1, _DAY_MASK)
            bounds = {
                "start": risks | first.astype(np.uint64),
                "end": risks | end.astype(np.uint64),
            }
            intervals.add(pa.record_batch(bounds), _bucket(risks, rows, _SORTED_ROWS))
        for part in intervals.tables(_SORTED_ROWS):
            starts, ends = (np.sort(part[name].to_numpy()) for name in ("start", "end"))
            yield _without_days(starts[1:][starts[1:] < ends[:-1]])


def _risks(rows: StagedRows, batch: pa.RecordBatch) -> Hashes:
    hashed = rows.query_part(batch.select(_IDS), "SELECT hash(policy_id, risk_id) FROM rows")
    return _without_days(hashed[0].to_numpy())


def _without_days(numbers: Hashes) -> Hashes:
    return numbers & ~np.uint64(_DAY_MASK)


def _bucket(risks: Hashes, rows: StagedRows, size: int) -> Hashes:
    return (risks >> np.uint64(_DAY_BITS)) % np.uint64(rows.summary.rows // size + 1)


def _collected(suspects: Iterable[Hashes]) -> Hashes | None:
    """In order, or None if there are too many to hold."""
    found, count = [np.empty(0, np.uint64)], 0
    for hashes in suspects:
        found.append(hashes)
        if (count := count + len(hashes)) > _MOST_SUSPECTS:
            return None
    return np.sort(np.concatenate(found))
