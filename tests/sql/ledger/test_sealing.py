"""Rows are digested on their way in, and must come back from the file with the same digest."""

import math
import struct

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.core.errors import DataError
from premia.sql.ledger import seals
from premia.sql.ledger.digest import digest
from premia.sql.ledger.seals import Part, altered_rows, append_sealed, seal_of, sealed_rows
from premia.sql.storage.warehouse import BATCH_ROWS
from premia.sql.storage.workspace import Workspace

OTHER_NAN = struct.unpack("<d", bytes.fromhex("010000000000f8ff"))[0]


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace(tmp_path / "workspace")
    with workspace.writer():
        yield workspace


def claims(lines, **columns):
    days = pa.array(np.full(len(lines), 19_000, np.int32)).cast(pa.date32())
    span = {"first_day": days, "last_day": days, "months": np.zeros(len(lines), np.int8)}
    return pa.table({"line": pa.array(lines, pa.int64()), **span, **columns})


def store(workspace, *deliveries):
    with workspace.write() as warehouse:
        new = {number: {"claim_rows": rows} for number, rows in enumerate(deliveries, 1)}
        append_sealed(warehouse, "delivery", new)


def sealed_columns(workspace, delivery):
    """Fails unless the seal is that of the stored rows as DuckDB sorts them."""
    with workspace.read() as warehouse:
        seal = seal_of(warehouse, part := Part("delivery", delivery, "claim_rows"))
        columns = seal["column_names"]
        rows = warehouse.connection.sql(f"SELECT {', '.join(columns)} {part.rows} ORDER BY line")
        assert digest(rows.to_arrow_reader()) == seal["digest"]
        assert digest(sealed_rows(warehouse, part, columns)) == seal["digest"]
    return columns


def test_seals_hold_across_row_groups_and_deliveries(workspace):
    count = 2 * BATCH_ROWS + 7
    late_ids = pa.array([None] * (count - 1) + ["é"])
    zeros = np.where(np.arange(count) % 2, -0.0, 0.0)
    nans = np.where(np.arange(count) % 2, OTHER_NAN, math.nan)
    large = claims(np.arange(count), claim_id=late_ids, amount=zeros, paid=nans)
    store(workspace, claims([1, 2]), large.to_reader(50_001), claims([]), claims([3, 1, 2]))
    span = ["delivery", "line", "first_day", "last_day", "months"]
    assert [sealed_columns(workspace, delivery) for delivery in (1, 2, 3, 4)] == [
        span,
        [*span, "claim_id", "amount", "paid"],
        ["delivery", "line"],
        span,
    ]


def test_rows_that_step_back_between_batches_are_sealed_in_order(workspace):
    store(workspace, [*claims([5, 6]).to_batches(), *claims([1, 2]).to_batches()])
    assert "line" in sealed_columns(workspace, 1)


def test_a_fault_in_the_stream_keeps_its_kind_and_stores_nothing(workspace):
    def failing():
        yield from claims(np.arange(BATCH_ROWS + 1)).to_batches()
        raise DataError("The shard is gone.")

    with pytest.raises(DataError, match="The shard is gone"):
        store(workspace, failing())
    with workspace.read() as warehouse:
        assert warehouse.connection.sql("FROM claim_rows").fetchall() == []


def test_only_a_small_part_names_its_altered_rows(workspace, monkeypatch):
    monkeypatch.setattr(seals, "MOST_CHECKSUMS", 2)
    store(workspace, claims([1, 2]), claims([1, 2, 3]), claims([]))
    with workspace.write() as warehouse:
        warehouse.connection.execute(
            "UPDATE claim_rows SET months = 1 WHERE line = 2;"
            "INSERT INTO claim_rows SELECT * REPLACE (3 AS delivery) FROM claim_rows LIMIT 1"
        )
        named = []
        for part in (Part("delivery", number, "claim_rows") for number in (1, 2, 3)):
            seal = seal_of(warehouse, part)
            assert digest(sealed_rows(warehouse, part, seal["column_names"])) != seal["digest"]
            named.append(altered_rows(warehouse, part, seal["column_names"]))
    assert named == [[("line 2", "changed")], [], [("line 1", "added")]]


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(st.lists(st.lists(st.text("aZé😀", max_size=2), max_size=3), max_size=3))
def test_text_ascends_by_its_bytes(batches):
    ascent = seals.OrderCheck()
    for batch in batches:
        ascent.update(pa.array(batch, pa.string()))
    values = [value.encode() for batch in batches for value in batch]
    assert ascent.holds == (values == sorted(values))
