"""A fault that may pass is tried again, and a wrong query is not, whatever its driver calls it."""

import sqlite3
from contextlib import closing

import pytest

from premia.core.errors import SettingsError, UnreachableError

import loopback

pytestmark = pytest.mark.slow

CLAIMS = "CREATE TABLE claims (policy_id varchar(9), accident_date date, amount decimal(14, 3))"


def load(office, query="SELECT * FROM claims", database="env:TEST_DB"):
    office.config.write_text(f"[claims]\ndatabase = '{database}'\nquery = '''{query} '''")
    return office.load()


def test_mysql_s_rows_keep_their_values(office, mariadb):
    mariadb(CLAIMS)
    mariadb("INSERT INTO claims VALUES ('007', '2024-01-02', 1.234), ('äb1', '2024-03-04', 1500)")
    load(office, "SELECT * FROM claims WHERE policy_id LIKE '%'")
    found = office.sql("SELECT policy_id, first_day::text, amount FROM claim_rows ORDER BY line")
    assert found == [("007", "2024-01-02", 1.234), ("äb1", "2024-03-04", 1500)]


@pytest.mark.parametrize(
    ("query", "told"),
    [("SELECT amont FROM claims", "Unknown column"), ("SELECT * FROM claim", "doesn't exist")],
)
def test_a_wrong_query_in_mysql_is_no_fault_of_the_network(office, mariadb, query, told):
    mariadb(CLAIMS)
    with pytest.raises(SettingsError, match=f"{told}.*Correct the query"):
        load(office, query)


def test_a_locked_mysql_table_may_be_free_later(office, mariadb):
    mariadb(CLAIMS)
    with mariadb.engine.connect() as writer:
        writer.exec_driver_sql("LOCK TABLES claims WRITE")
        with pytest.raises(UnreachableError, match=r"broke off .*1205"):
            load(office, database=f"{mariadb.address}?init_command=SET+lock_wait_timeout%3D0")


def test_a_denied_select_is_no_fault_of_the_network(office, mariadb, monkeypatch):
    mariadb(CLAIMS)
    mariadb(f"GRANT INSERT ON claims TO clerk@'127.0.0.1' IDENTIFIED BY '{loopback.PASSWORD}'")
    monkeypatch.setenv("TEST_DB", mariadb.address.replace("//actuary:", "//clerk:"))
    with pytest.raises(SettingsError, match="SELECT command denied"):
        load(office)


def test_postgres_calls_a_view_that_was_never_filled_operational(office, database):
    database("CREATE MATERIALIZED VIEW claims AS SELECT 1 AS amount WITH NO DATA")
    with pytest.raises(SettingsError, match="has not been populated"):
        load(office)


def test_a_locked_sqlite_file_may_be_free_later(office):
    address = "sqlite:///claims.db?timeout=0.01"
    with closing(sqlite3.connect(office.folder / "claims.db")) as writer:
        writer.execute(CLAIMS)
        with pytest.raises(SettingsError, match="no such column"):
            load(office, "SELECT amont FROM claims", address)
        writer.execute("BEGIN EXCLUSIVE")
        with pytest.raises(UnreachableError, match="database is locked"):
            load(office, database=address)
