"""A query's result is a delivery, and passes the rules that a file does."""

import sqlite3
import sys
from contextlib import closing
from datetime import date, timedelta
from decimal import Decimal
from pathlib import Path

import pyarrow.parquet as pq
import pytest
import sqlalchemy as sa
from hypothesis import given, settings
from hypothesis import strategies as st

from premia.core.errors import DataError, SettingsError, UnreachableError
from premia.sql.ledger import deliveries
from premia.sql.storage import clock
from premia.tasks.config import load_config
from premia.tasks.load import query_result
from premia.tasks.load.query_result import save_result

import loopback

CLAIMS = """
CREATE TABLE claims AS
SELECT 'P' || n AS policy_id, DATE '2024-01-01' + n AS accident_date, 100.25 * n AS amount
FROM generate_series(1, 40) AS n
"""


def ask(office, query="SELECT * FROM claims", database="env:TEST_DB", more=""):
    office.config.write_text(f"[claims]\ndatabase = '{database}'\nquery = '''{query} '''\n{more}")


def in_use(office):
    """The claims that count, and their cost."""
    return office.sql(
        "SELECT count(*), sum(amount) FROM claim_rows JOIN delivery_status USING (delivery) "
        "WHERE status = 'in_use'"
    )[0]


def test_each_changed_result_replaces_the_last_and_order_is_no_change(office, database):
    database(CLAIMS)
    ask(office)
    [first] = office.load().deliveries
    assert (first["file"], first["kept"]) == ("claims query", 40)
    assert office.sql("SELECT path FROM deliveries") == [("SELECT * FROM claims",)]

    ask(office, "SELECT * FROM claims ORDER BY amount DESC")
    assert not office.load().deliveries

    database("INSERT INTO claims SELECT * FROM claims WHERE policy_id = 'P1'")
    assert len(office.load().deliveries) == 1
    assert office.sql("SELECT rows_read FROM delivery_history WHERE status = 'in_use'") == [(41,)]

    database("DELETE FROM claims WHERE ctid = (SELECT max(ctid) FROM claims)")
    assert len(office.load().deliveries) == 1  # the first result again, which had been replaced
    assert in_use(office) == (40, 100.25 * 820)
    assert not office.load().deliveries


def test_results_that_add_up_still_follow_a_correction_that_is_undone(office, database):
    database(CLAIMS)
    ask(office, "SELECT *, policy_id AS claim_id FROM claims", more="cumulative = false")
    for amount in (500, 900, 500):
        database("UPDATE claims SET amount = %s WHERE policy_id = 'P1'", amount)
        assert len(office.load().deliveries) == 1
    assert office.sql("SELECT superseded FROM delivery_history ORDER BY delivery") == [
        (40,),
        (40,),
        (0,),
    ]


def test_a_retracted_result_stays_out_until_the_query_is_named(office, database):
    database(CLAIMS)
    ask(office)
    office.load()
    with office.workspace.writer(), office.workspace.write() as warehouse:
        deliveries.retract(warehouse, "claims query", "wrong", "tester")
    assert 'premia ingest "claims query"' in office.load().warnings[0]
    assert in_use(office)[0] == 0
    office.load(Path("claims query"))
    assert in_use(office)[0] == 40


def test_values_keep_their_types_across_batches(office, database, monkeypatch):
    monkeypatch.setattr(query_result, "_BATCH_CELLS", 8)  # two rows
    database(
        "ALTER DATABASE " + database.address.rpartition("/")[2] + " SET timezone = 'Etc/GMT-1'"
    )
    ask(
        office,
        """SELECT policy::numeric AS policy_id, id::uuid AS claim_id,
        day::timestamptz AS accident_date, amount::numeric AS amount FROM (VALUES
        (12345678901234567890123, NULL, '2023-12-31 23:30+00', '1.234'),
        (7, NULL, '2024-03-01 12:00+00', '2.500'),
        (8, '00000000-0000-0000-0000-00000000002a', '2024-03-02 12:00+00', '1234567.1'),
        (9, NULL, '2024-03-03 12:00+00', '0.000001')
        ) AS given (policy, id, day, amount) WHERE 'a:b %' LIKE 'a:b%'; """,
    )
    office.load()
    assert office.sql(
        "SELECT policy_id, claim_id, first_day, amount FROM claim_rows ORDER BY line"
    ) == [
        ("12345678901234567890123", None, date(2024, 1, 1), 1.234),
        ("7", None, date(2024, 3, 1), 2.5),
        ("8", "00000000-0000-0000-0000-00000000002a", date(2024, 3, 2), 1234567.1),
        ("9", None, date(2024, 3, 3), 0.000001),
    ]


def test_bad_rows_are_quarantined_and_too_many_refuse_the_result(office, database):
    database(CLAIMS)
    database("UPDATE claims SET amount = 1.234 WHERE policy_id = 'P2'")
    database("UPDATE claims SET amount = 'NaN' WHERE policy_id = 'P7'")
    ask(office, "SELECT * FROM claims ORDER BY accident_date", more="decimal = ','")
    office.load()
    assert office.sql("SELECT file, line FROM quarantine") == [("claims query", 7)]
    assert office.sql("SELECT amount FROM claim_rows WHERE policy_id = 'P2'") == [(1.234,)]
    database("UPDATE claims SET accident_date = NULL WHERE amount > 3000")
    with pytest.raises(DataError, match="claims query"):
        office.load()


def test_one_query_can_hold_cover_and_claims(office, database):
    database(CLAIMS)
    source = """database = "env:TEST_DB"
query = '''SELECT policy_id, DATE '2024-01-01' AS start_date, DATE '2024-12-31' AS end_date,
accident_date, amount FROM claims UNION ALL
SELECT 'P0', DATE '2024-01-01', DATE '2024-12-31', NULL, NULL'''
"""
    office.config.write_text(f"[exposures]\n{source}[claims]\n{source}")
    loaded = [(row["file"], row["kept"]) for row in office.load().deliveries]
    assert loaded == [("exposures and claims query", 41), ("exposures and claims query", 40)]


def test_the_watch_asks_once_in_query_hours_and_a_command_always(office, database, monkeypatch):
    database(CLAIMS)
    ask(office)
    assert office.load(settled_only=True).deliveries
    database("DELETE FROM claims WHERE policy_id = 'P1'")
    assert not office.load(settled_only=True).deliveries
    assert office.load().deliveries
    database("DELETE FROM claims WHERE policy_id = 'P2'")
    tomorrow = clock.now() + timedelta(hours=24)
    monkeypatch.setattr(clock, "now", lambda: tomorrow)
    assert office.load(settled_only=True).deliveries
    assert in_use(office)[0] == 38


def test_a_connection_that_breaks_midway_loads_nothing(office, database, monkeypatch):
    monkeypatch.setattr(query_result, "_BATCH_CELLS", 30)
    database(CLAIMS)
    ends = "CASE WHEN policy_id = 'P35' THEN pg_terminate_backend(pg_backend_pid()) ELSE true END"
    ask(office, f"SELECT * FROM claims WHERE {ends}")
    with pytest.raises(UnreachableError, match=r"claims\.database broke off"):
        office.load()
    assert not office.workspace.folder.exists()


@pytest.mark.parametrize(
    ("query", "fault", "told"),
    [
        ("SELECT * FROM clams", SettingsError, '"clams" does not exist.* Correct the query'),
        ("SELECT amount, amount FROM claims", SettingsError, 'two columns named "amount"'),
        ("SELECT * FROM claims WHERE false", DataError, "claims query"),
        ("WITH d AS (DELETE FROM claims RETURNING *) SELECT * FROM d", SettingsError, "Correct"),
    ],
)
def test_a_wrong_query_is_explained_and_changes_nothing(office, database, query, fault, told):
    database(CLAIMS)
    ask(office, query)
    with pytest.raises(fault, match=told):
        office.load()
    assert database("SELECT count(*) FROM claims") == [(40,)]


def test_a_wrong_password_is_not_repeated(office, database):
    ask(office, database=database.address.replace(loopback.PASSWORD, "mistyped"))
    with pytest.raises(UnreachableError, match="password authentication failed") as caught:
        office.load()
    assert "mistyped" not in str(caught.value)


@pytest.mark.parametrize(
    ("address", "told"),
    [
        ("env:NOT_SET_ANYWHERE", "variable NOT_SET_ANYWHERE, which is not set"),
        ("host=here password=hunter2", "not a SQLAlchemy address"),
        ("postgresql://me:hunter2@127.0.0.1:1/db", r"pip install '\.\[postgres\]'"),
        ("mssql+pyodbc://me:hunter2@127.0.0.1:1/db", "pip install pyodbc"),
        ("postgresql+asyncpg://me:hunter2@127.0.0.1:1/db", "asynchronous"),
        ("postgrez://me:hunter2@127.0.0.1:1/db", "knows no postgrez"),
        ("sqlite:///absent.db", "no SQLite file"),
    ],
)
def test_a_wrong_address_or_missing_driver_names_its_cure(office, monkeypatch, address, told):
    for driver in ("psycopg", "pyodbc"):
        monkeypatch.setitem(sys.modules, driver, None)
    ask(office, database=address)
    with pytest.raises(SettingsError, match=told) as caught:
        office.load()
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        ('[claims]\nquery = "SELECT 1"', "database and query go together"),
        ('[claims]\ndatabase = "env:A"\nquery = "SELECT 1"\nfiles = ["a"]', "place of files"),
        ('[claims]\ndatabase = "env:A"\nquery = "DROP TABLE t"', "line 3.*should be a SELECT"),
        ('[claims]\ndatabase = ["x://me:hunter2@here"]', "line 2.*one address in quotes"),
        ('[claims]\ndatabase = "env:A B"', "name of a variable"),
        ('[publish]\nto = "x://me:hunter2@here"', "list in square brackets"),
        ('[exposures]\ndatabase = "env:A"\nquery = "SELECT 1"\noverlaps = "latest"', "ORDER BY"),
    ],
)
def test_wrong_settings_are_refused_without_showing_a_secret(office, text, told):
    office.config.write_text(text)
    with pytest.raises(SettingsError, match=told) as caught:
        load_config(office.config)
    assert "hunter2" not in str(caught.value)


def test_sqlite_s_mixed_columns_are_read_cell_by_cell(office):
    rows = [(1, "2024-01-05", 1.234), ("P2", "2024-01-06", 200), (3, "2024-01-07", "1234,5")]
    with closing(sqlite3.connect(office.folder / "claims.db")) as connection, connection:
        connection.execute("CREATE TABLE claims (policy_id, accident_date, amount)")
        connection.executemany("INSERT INTO claims VALUES (?, ?, ?)", rows)
    ask(office, database="sqlite:///claims.db")
    office.load()
    stored = office.sql("SELECT policy_id, amount FROM claim_rows ORDER BY line")
    assert stored == [("1", 1.234), ("P2", 200), ("3", 1234.5)]


def test_decimals_are_exact_and_the_hash_follows_the_rows_alone(tmp_path, database, monkeypatch):
    monkeypatch.setattr(query_result, "_BATCH_CELLS", 2)
    scaled = st.builds(
        lambda digits, places: Decimal(f"{digits}E{-places}"),
        st.integers(-(10**30), 10**30),
        st.integers(-2, 20),
    )

    def saved(values):
        cells = ", ".join("NULL" if value is None else f"'{value}'" for value in values)
        query = f"SELECT unnest(ARRAY[{cells}]::numeric[]) AS amount"
        hashed = save_result(connection, query, tmp_path / "result", "claims.query")
        assert pq.read_table(tmp_path / "result")["amount"].to_pylist() == values
        return hashed

    @settings(max_examples=20, derandomize=True, deadline=None, database=None)
    @given(st.lists(scaled | st.none(), min_size=1, max_size=7), st.randoms())
    def check(values, random):
        assert saved(values) == saved(random.sample(values, len(values)))
        assert saved(values) != saved([*values, values[0], values[0]])

    with sa.create_engine(database.address, poolclass=sa.NullPool).connect() as connection:
        check()
