"""What SQL Server and Snowflake would be sent. Neither runs here, so only the text is checked."""

import pyarrow as pa
import pytest
import sqlalchemy as sa

from premia.tasks.publish.destinations import _Tables

pytestmark = pytest.mark.slow

COLUMNS = pa.schema({"version": pa.int32(), "policy_id": pa.string(), "premium": pa.float64()})


def statements(scheme):
    sent, tables = [], _Tables(COLUMNS, scheme)
    engine = sa.create_mock_engine(f"{scheme}://", lambda ddl, *_: sent.append(ddl))
    tables.all.create_all(engine, checkfirst=False)
    sent = [str(ddl.compile(dialect=engine.dialect)) for ddl in sent]
    sent += tables.view_statements(["version", "policy_id"], engine.dialect)
    return " ".join(" ".join(sent).split())


def test_sql_server_compares_ids_by_their_letters():
    sent = statements("mssql")
    assert "policy_id NVARCHAR(255) COLLATE Latin1_General_100_BIN2" in sent
    assert "CREATE INDEX premia_premiums_by_policy" in sent
    assert "CREATE OR ALTER VIEW current_premia AS SELECT" in sent


def test_snowflake_gets_no_index_and_its_view_keeps_its_grants(needs_library):
    needs_library("snowflake")
    sent = statements("snowflake")
    assert "CREATE TABLE premia_premiums" in sent and "INDEX" not in sent
    assert "CREATE OR REPLACE VIEW current_premia COPY GRANTS AS SELECT" in sent
