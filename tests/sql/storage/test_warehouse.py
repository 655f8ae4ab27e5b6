from premia.sql.storage.warehouse import connect

TWICE_JOINED = """
CREATE TABLE states AS
    SELECT range // 4 AS claim, range % 4 AS recorded, 3 AS delivered FROM range(400);
CREATE TABLE days AS SELECT range AS day, range + 1 AS later FROM range(4);
WITH moved AS NOT MATERIALIZED (
    SELECT
        claim,
        coalesce(own.later, recorded) AS recorded,
        coalesce(file.later, delivered) AS delivered
    FROM states
    LEFT JOIN days AS own ON own.day = recorded
    LEFT JOIN days AS file ON file.day = delivered
)
SELECT
    (SELECT count(*) FROM (SELECT claim FROM moved GROUP BY claim, recorded)),
    (SELECT count(*) FROM (SELECT claim FROM moved GROUP BY claim, delivered))
"""


def test_a_subquery_that_joins_one_table_twice_can_be_read_twice(tmp_path):
    """Each of 100 claims has four days of record, and one of delivery."""
    with connect(tmp_path / "warehouse.duckdb", write=True) as warehouse:
        assert warehouse.connection.execute(TWICE_JOINED).fetchall() == [(400, 100)]
