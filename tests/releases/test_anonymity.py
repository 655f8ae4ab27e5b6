"""The fixtures say nothing of the machine on which they were made, nor of who made them."""

import lzma
import re
from pathlib import Path

import duckdb
import pytest
from released import FOLDER, RELEASES, WORKSPACES, answers_of, unpack
from releases.fixture_folder import HOST, PLACE, ROLES

FORMATS = sorted((FOLDER.parent / "sql" / "formats").glob("format-*"))
NAMES = {*ROLES, "fixture"}  # the latter acts in those of 1.0.0
ABSOLUTE_PATH = re.compile(r"(?<![\w./)])/[a-z]+/[\w./-]+")


def foreign_paths(text):
    return {path for path in ABSOLUTE_PATH.findall(text) if not Path(path).is_relative_to(PLACE)}


def assert_anonymous(file):
    """DuckDB compresses text, so it is read as rows and not as bytes."""
    with duckdb.connect(file, read_only=True) as connection:
        for (table,) in connection.sql("SELECT table_name FROM duckdb_tables()").fetchall():
            assert not foreign_paths(str(connection.sql(f"FROM {table}").fetchall())), table
        events = connection.sql("FROM events").df()
    for column, allowed in {"actor": NAMES, "login": NAMES, "host": {HOST}}.items():
        assert column not in events or set(events[column].dropna()) <= allowed


@pytest.mark.parametrize("name", WORKSPACES)
def test_a_workspace(name, tmp_path):
    assert_anonymous(unpack(name, tmp_path) / "workspace" / "warehouse.duckdb")


@pytest.mark.parametrize("packed", FORMATS, ids=lambda path: path.name)
def test_a_format(packed, tmp_path):
    (file := tmp_path / "warehouse.duckdb").write_bytes(lzma.decompress(packed.read_bytes()))
    assert_anonymous(file)


@pytest.mark.parametrize("release", RELEASES)
def test_the_answers(release):
    text = str(answers_of(release))
    assert not foreign_paths(text)
    assert set(re.findall(r"'(?:actor|login|host)': '(.*?)'", text)) <= {*NAMES, HOST}


def test_a_path_of_the_machine_would_be_found():
    assert foreign_paths(f"('{PLACE}/inbox/a.csv', '/home/someone/b.csv', 'n/t')") == {
        "/home/someone/b.csv"
    }
