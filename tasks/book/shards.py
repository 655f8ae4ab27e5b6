"""Splits a book's cover into shards of policies, so that memory is set by a shard.

A shard is a range of policy ids. Laid end to end, the shards' policies are therefore in order,
and nothing that is computed from them depends on where the ranges were cut. A shard is a few
tables in the scratch folder:

    ids, claim_counts      a row per policy, in order
    lines                  a row per line of cover, whose `unit` is its policy's place in `ids`
    segments               the names that the lines' segment codes stand for
    policies               a row per policy with its cover summed, once the book is rated
    amounts, claim_years   rows of the shard's claimants, once the book is rated
    own_…                  the part of those histories that sets the bonus-malus, if it is not all
    baseline               what the version in force charged
"""

import operator
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import reduce
from itertools import accumulate, chain, pairwise
from math import ceil
from typing import Any, TypeVar
from uuid import uuid4

import numpy as np
import pyarrow as pa

from ...core.arrays import NarrowInts
from ...core.arrow import pc
from ...core.errors import SettingsError
from ...core.exact_totals import ExactTotals
from ...core.model.book import WHOLE_BOOK
from ...core.model.cover import Cover, DistinctSpans
from ...core.periods import day_number
from ...core.progress import advance, stage, step
from ..executors import Executors, Scratch
from .scope import BookRecords, arrays, read_spans

T = TypeVar("T")

_POLICIES_A_SHARD = 500_000
_LINES_A_POLICY = 6  # that take as much memory as pricing it does
_MOST_SHARDS = 500  # each has a file open while rows are split
_SAMPLED_BLOCKS, _BLOCK_LINES = 100, 2048  # for each shard
_ROWS_A_BATCH = 1 << 20
_FEW_RUNS = 50  # of ids in order, in one batch


@dataclass(frozen=True, eq=False)
class Shard:
    """What a job needs to find a shard's tables, here or on a worker."""

    scratch: Scratch
    name: str
    spans: DistinctSpans

    def read(self, table: str) -> pa.Table:
        return self.scratch.read(f"{self.name}-{table}")

    def write(self, table: str, rows: pa.Table) -> None:
        self.scratch.write(f"{self.name}-{table}", rows)

    def cover(self) -> Cover:
        lines = self.read("lines")
        known = [name for name in lines.column_names if name in Cover.__dataclass_fields__]
        claims = self.read("claim_counts")["claim_count"].to_numpy()
        return Cover(self.spans, claims, **arrays(lines.select(known)))

    def segment_names(self) -> list[str]:
        return self.read("segments")["segment"].to_pylist()

    def for_policies(self, table: str, policy_ids: pa.ChunkedArray) -> pa.Table:
        """The table's row for each of these policies; nulls where it has none."""
        rows = self.read(table)
        return rows.take(pc.index_in(policy_ids, value_set=rows["policy_id"].combine_chunks()))


@dataclass(frozen=True, eq=False)
class Shards:
    executors: Executors
    each: Sequence[Shard]
    bounds: pa.Array  # the first policy id of each shard but the first
    claimants: Sequence[int] = ()  # how many each shard has

    @classmethod
    def cut_at(cls, bounds: pa.Array, spans: DistinctSpans, executors: Executors) -> "Shards":
        """Shards that have no table yet."""
        name = uuid4().hex[:12]
        each = [Shard(executors.scratch, f"{name}-{n}", spans) for n in range(len(bounds) + 1)]
        return cls(executors, each, bounds)

    @property
    def spans(self) -> DistinctSpans:
        return self.each[0].spans

    def split(self, table: str, rows: pa.RecordBatchReader) -> list[int]:
        """Gives each shard its policies' rows, in the order they came, and counts them."""
        local, counts = self.executors.local, np.zeros(len(self.each), np.int64)
        names = [f"{shard.name}-{table}" for shard in self.each]
        with ExitStack() as stack:
            writers = [stack.enter_context(local.writer(name, rows.schema)) for name in names]
            for batch, starts in chain.from_iterable(map(self._by_shard, rows)):
                for writer, (start, end) in zip(writers, pairwise(starts), strict=True):
                    if end > start:
                        writer.write_batch(batch[start:end])
                counts += np.diff(starts)
                advance(len(batch))
        if shared := self.executors.shared:
            for name in names:
                shared.write(name, local.read(name))
                local.remove(name)
        return counts.tolist()

    def joined(self, table: str, without: Sequence[str] = ()) -> pa.RecordBatchReader:
        """The shards' tables end to end, of which one at a time is read."""
        tables = (shard.read(table).drop_columns(without) for shard in self.each)
        first = next(tables)
        batches = (batch for own in chain([first], tables) for batch in own.to_batches())
        return pa.RecordBatchReader.from_batches(first.schema, batches)

    def column(self, table: str, name: str) -> np.ndarray:
        """One column of all the shards' tables. Each file is let go once its part is copied."""
        return np.concatenate([shard.read(table)[name].to_numpy().copy() for shard in self.each])

    def split_by_claimant(self, table: str, rows: pa.Table) -> None:
        """The rows are in the order of `claimant`, which each shard then counts from its first."""
        claimant, firsts = rows["claimant"].to_numpy(), [0, *accumulate(self.claimants)]
        starts = np.searchsorted(claimant, firsts).tolist()
        for shard, first, (start, end) in zip(self.each, firsts, pairwise(starts), strict=False):
            own = rows[start:end].drop_columns("claimant")
            shard.write(table, own.append_column("claimant", pa.array(claimant[start:end] - first)))

    def run(self, job: Callable[..., T], *common: Any) -> list[T]:
        """Runs the job for each shard, with the shard as its first argument."""
        return self.executors.for_rows(job, [(shard, *common) for shard in self.each])

    def summed(self, job: Callable[..., T], *common: Any) -> T:
        """The sum of what `run` gives."""
        parts: list[Any] = self.run(job, *common)
        return reduce(operator.add, parts)

    def total(self, of_shard: Callable[[Cover], ExactTotals]) -> ExactTotals:
        """Adds up over all shards. A fit does so often, so each thread gets only one job."""
        jobs = min(self.executors.for_rows.threads, len(self.each))
        calls = [(self.each[first::jobs], of_shard) for first in range(jobs)]
        return reduce(operator.add, self.executors.for_rows(total_cover, calls))

    def _by_shard(self, batch: pa.RecordBatch) -> Iterator[tuple[pa.RecordBatch, list[int]]]:
        """Rows in the order of their shards, and where each shard's start."""
        ids = batch["policy_id"]
        if not (len(self.bounds) and len(batch)):
            yield batch, [0] * len(self.each) + [len(batch)]
        elif len(falls := np.flatnonzero(pc.less(ids[1:], ids[:-1])) + 1) <= _FEW_RUNS:
            for start, end in pairwise([0, *falls.tolist(), len(batch)]):  # files are often sorted
                cuts = pc.search_sorted(ids[start:end], self.bounds).to_pylist()
                yield batch[start:end], [0, *cuts, end - start]
        else:
            shard = pc.search_sorted(self.bounds, ids, side="right").to_numpy().astype(np.uint16)
            ends = np.bincount(shard, minlength=len(self.each)).cumsum()
            yield batch.take(np.argsort(shard, kind="stable")), [0, *ends.tolist()]


@step("Split the book into shards")
def split_cover(records: BookRecords, executors: Executors, *, also: Sequence[str] = ()) -> Shards:
    """Each shard's table `lines` gets the columns that rate cover, and `also` these."""
    relations, spans = records.relations, read_spans(records)
    shards, contents = Shards.cut_at(_bounds(records, spans), spans, executors), records.contents
    optional = {
        "tariff": contents.has_tariff,
        "risk_class": contents.has_factors,
        "segment": relations.parameters["segment_by"],
    }
    columns = ["policy_id", "span", "exposure", *also, *(n for n, has in optional.items() if has)]
    with stage("Read the exposures", total=int(spans.lines.sum()), brief=True):
        shards.split("cover", relations.stream("cover_lines", columns, _ROWS_A_BATCH))
    claimants = shards.split(
        "claimants", relations.stream("claimants", ["policy_id", "claim_count"])
    )
    shards.run(number_policies)
    for shard in shards.each:
        executors.local.remove(f"{shard.name}-cover")
    return replace(shards, claimants=claimants)


@step("Sort a shard's policies")
def number_policies(shard: Shard) -> None:
    """Replaces policy ids and segment names by their places in order."""
    cover, claimants = shard.read("cover"), shard.read("claimants")
    ids, unit = _in_order(cover["policy_id"])
    lines = {name: cover[name] for name in cover.column_names if name != "policy_id"}
    names = pa.array([WHOLE_BOOK])
    if "segment" in lines:
        names, lines["segment"] = _in_order(cover["segment"])
    columns = {name: np.asarray(values) for name, values in lines.items()}
    claims, is_claimant = np.zeros(len(ids), np.int64), np.zeros(len(ids), np.bool_)
    places = pc.index_in(claimants["policy_id"], value_set=ids).to_numpy()
    claims[places], is_claimant[places] = claimants["claim_count"].to_numpy(), True
    shard.write("lines", pa.table({"unit": unit, **columns}))
    shard.write("claim_counts", pa.table({"claim_count": claims}))
    shard.write("segments", pa.table({"segment": names}))
    shard.write("ids", pa.table({"policy_id": ids, "is_claimant": is_claimant}))


@step("Add up the shards' cover")
def total_cover(shards: Sequence[Shard], of_shard: Callable[[Cover], ExactTotals]) -> ExactTotals:
    return reduce(operator.add, (of_shard(shard.cover()) for shard in shards))


def _in_order(texts: pa.ChunkedArray) -> tuple[pa.Array, NarrowInts]:
    """The distinct texts in order, and each row's place among them."""
    encoded = pc.dictionary_encode(texts.combine_chunks())
    order = pc.sort_indices(encoded.dictionary)
    places = np.empty(len(order), np.int32)
    places[order.to_numpy()] = np.arange(len(order))
    return encoded.dictionary.take(order), places[encoded.indices.to_numpy()]


def _bounds(records: BookRecords, spans: DistinctSpans) -> pa.Array:
    """The first policy id of each shard but the first, from a sample of lines."""
    # The lines in force on one day stand for the number of policies.
    day, lines = day_number(records.scope.valuation_date), int(spans.lines.sum())
    in_force = int(spans.lines[(spans.first_day <= day) & (day <= spans.last_day)].sum())
    count = shard_count(max(in_force, lines / _LINES_A_POLICY))
    if count == 1:
        return pa.array([], pa.string())
    ids = records.relations.bind(
        levels=[number / count for number in range(1, count)],
        block_lines=_BLOCK_LINES,
        block_step=ceil(lines / count / _BLOCK_LINES / _SAMPLED_BLOCKS),
        line_step=ceil(min(lines / count / _BLOCK_LINES, _SAMPLED_BLOCKS)),
    ).value("shard_bounds")
    return pa.array(sorted(set(ids or ())), pa.string())


def shard_count(policies: float) -> int:
    given = os.environ.get("PREMIA_SHARD_POLICIES", str(_POLICIES_A_SHARD))
    if not (given.isdecimal() and int(given)):
        raise SettingsError(f'PREMIA_SHARD_POLICIES is "{given}". Set it to a number above 0.')
    return min(ceil(policies / int(given)), _MOST_SHARDS) or 1
