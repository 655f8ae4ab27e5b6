import hashlib
import json
import struct
from datetime import date

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.sql.ledger.digest import digest

CELLS = st.lists(
    st.tuples(st.none() | st.text(max_size=3), st.none() | st.floats(-9, 9)), max_size=6
)
SCHEMA = pa.schema([("id", pa.string()), ("x", pa.float64())])


def digest_of(rows, batch):
    table = pa.Table.from_pylist([dict(zip(SCHEMA.names, r, strict=True)) for r in rows], SCHEMA)
    return digest(table.to_reader(batch))


def test_the_digest_is_the_documented_one():
    def sha(data):
        return hashlib.sha256(data).hexdigest()

    table = pa.table({"id": ["é", None], "x": [1.5, None], "day": [date(1970, 1, 3), None]})
    columns = [
        ["id", sha(b"\0\1"), sha(struct.pack("<2q", 2, 0)), sha("é".encode())],
        ["x", sha(b"\0\1"), sha(b""), sha(struct.pack("<2d", 1.5, 0))],
        ["day", sha(b"\0\1"), sha(b""), sha(struct.pack("<2q", 2, 0))],
    ]
    assert digest(table.to_reader()) == sha(json.dumps(columns, separators=(",", ":")).encode())


@settings(max_examples=100, derandomize=True, database=None, deadline=None)
@given(CELLS, CELLS, st.integers(1, 4))
def test_only_the_rows_matter_and_not_their_batches(one, other, batch):
    assert digest_of(one, batch) == digest_of(one, 100)
    assert (digest_of(one, batch) == digest_of(other, batch)) == (repr(one) == repr(other))
