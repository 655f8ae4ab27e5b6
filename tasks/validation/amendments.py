"""New values for some staged rows, and rows to remove, collected in any order."""

from pathlib import Path

import numpy as np
import pyarrow as pa

from ...core.arrays import Ints
from ...core.arrow import pc
from .buckets import Buckets

_BUCKET_LINES = 1 << 17


class Amendments:
    def __init__(self, folder: Path, schema: pa.Schema) -> None:
        self._schema = schema
        self._changes, self._removals = Buckets(folder), Buckets(folder)

    def __bool__(self) -> bool:
        return bool(self._changes or self._removals)

    @property
    def removed(self) -> int:
        return len(self._removals)

    def change(self, changes: pa.Table) -> None:
        """By `line`. Columns that staged rows lack are ignored."""
        if len(changes):
            schema = pa.schema([one for one in self._schema if one.name in changes.column_names])
            for batch in changes.select(schema.names).cast(schema).to_batches():
                self._changes.add(batch, batch["line"].to_numpy() // _BUCKET_LINES)

    def remove(self, lines: Ints) -> None:
        self._removals.add(pa.record_batch({"line": lines}), lines // _BUCKET_LINES)

    def applied_to(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        buckets = np.unique(batch["line"].to_numpy() // _BUCKET_LINES).tolist()
        if removals := self._removals.read(buckets):
            batch = batch.filter(pc.invert(pc.is_in(batch["line"], removals["line"])))
        if not (changes := self._changes.read(buckets)):
            return batch
        found = pc.index_in(batch["line"], changes["line"])
        is_changed, new = found.is_valid(), changes.take(found)
        columns = [
            pc.if_else(is_changed, new[name].combine_chunks(), old)
            if name in new.column_names
            else old
            for name, old in zip(batch.column_names, batch.columns, strict=True)
        ]
        return pa.record_batch(columns, schema=batch.schema)

    def close(self) -> None:
        self._changes.close()
        self._removals.close()
