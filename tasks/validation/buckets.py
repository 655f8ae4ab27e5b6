"""Rows sorted into numbered buckets, so that work on a large file can take one at a time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pyarrow as pa

_HELD_BYTES = 32 << 20


class Buckets:
    """A bucket keeps its rows in the order in which they came. All but the latest are on disk."""

    def __init__(self, folder: Path) -> None:
        self._file = TemporaryFile(dir=folder)  # noqa: SIM115
        self._schema = pa.schema([])
        self._sizes: Counter[int] = Counter()
        self._held: dict[int, list[pa.RecordBatch]] = defaultdict(list)
        self._held_bytes = 0
        self._stored: dict[int, list[tuple[int, int]]] = defaultdict(list)  # offsets and lengths

    def __len__(self) -> int:
        return self._sizes.total()

    def add(self, rows: pa.RecordBatch, buckets: np.ndarray) -> None:
        if not len(rows):
            return
        self._schema = rows.schema
        if (buckets[1:] < buckets[:-1]).any():
            # NumPy sorts small integers in linear time.
            order = np.argsort(buckets.astype(np.min_scalar_type(buckets.max())), kind="stable")
            rows, buckets = rows.take(order), buckets[order]
        starts = [0, *(np.flatnonzero(buckets[1:] != buckets[:-1]) + 1).tolist()]
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
            self._held[int(buckets[start])].append(rows[start:end])
            self._sizes[int(buckets[start])] += end - start
        self._held_bytes += rows.nbytes
        if self._held_bytes > _HELD_BYTES:
            self._store()

    def read(self, buckets: Iterable[int]) -> pa.Table:
        batches = []
        for bucket in buckets:
            for offset, length in self._stored.get(bucket, ()):
                self._file.seek(offset)
                stored = pa.py_buffer(self._file.read(length))
                batches.append(pa.ipc.read_record_batch(stored, self._schema))
            batches += self._held.get(bucket, ())
        return pa.Table.from_batches(batches, self._schema)

    def tables(self, most_rows: int) -> Iterator[pa.Table]:
        """Every bucket whole, and small ones together."""
        group, rows = [], 0
        for bucket, size in sorted(self._sizes.items()):
            if group and rows + size > most_rows:
                yield self.read(group)
                group, rows = [], 0
            group.append(bucket)
            rows += size
        if group:
            yield self.read(group)

    def close(self) -> None:
        self._file.close()
        self._held.clear()

    def _store(self) -> None:
        self._file.seek(0, 2)
        for bucket, batches in self._held.items():
            offset = self._file.tell()
            length = self._file.write(memoryview(pa.concat_batches(batches).serialize()))
            self._stored[bucket].append((offset, length))
        self._held.clear()
        self._held_bytes = 0
