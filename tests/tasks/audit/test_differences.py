import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.tasks.audit.differences import differences_in

SCHEMA = pa.schema([("segment", pa.string()), ("years", pa.int32()), ("x", pa.float64())])
ROWS = st.dictionaries(
    st.tuples(st.sampled_from([None, "a", "b"]), st.integers(0, 2)),
    st.sampled_from([None, 0.0, 1.0, 2.0]),
)


def table(rows):
    cells = [dict(zip(SCHEMA.names, (*key, x), strict=True)) for key, x in rows.items()]
    return pa.Table.from_pylist(cells, SCHEMA)


@settings(max_examples=200, derandomize=True, database=None, deadline=None)
@given(ROWS, ROWS, st.booleans())
def test_tables_differ_exactly_when_their_dictionaries_do(stored, changes, may_grow):
    for made in (changes, changes | stored, dict(reversed(stored.items()))):
        found = differences_in(
            "t", ("segment", "years"), table(stored), table(made), may_grow=may_grow
        )
        same = stored.items() <= made.items() if may_grow else stored == made
        assert any(gap.matters for gap in found) != same
