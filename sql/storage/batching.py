"""Cuts a stream of rows into batches of one size, however it was stored."""

from collections.abc import Iterable, Iterator

import pyarrow as pa


def in_batches_of(size: int, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Only the last may be smaller, and none is empty."""
    held: list[pa.RecordBatch] = []
    room = size
    for batch in batches:
        while len(batch) >= room:
            yield _joined([*held, batch[:room]])
            batch, held, room = batch[room:], [], size
        if len(batch):
            held.append(batch)
            room -= len(batch)
    if held:
        yield _joined(held)


def _joined(batches: list[pa.RecordBatch]) -> pa.RecordBatch:
    return batches[0] if len(batches) == 1 else pa.concat_batches(batches)
