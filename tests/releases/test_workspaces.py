"""The workspaces of every release verify, reproduce and carry on."""

import hashlib
import platform
import re
import shutil
from importlib.metadata import version as release_of

import pyarrow.parquet as pq
import pytest
from released import WORKSPACES, sql, unpack

from premia.flows import reprice
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit import verify
from premia.tasks.reproduce import reproduce

SLOW = pytest.mark.slow
LATER_VERSIONS = {
    "1.0.0/joint": (2, 3),
    "2.0.0/counts": (2, 4),  # version 3 was lost
    "2.0.0/joint": (2, 3),
    "2.0.0/spells": (2,),
}
EACH = [pytest.param(name, marks=() if name < "2" else SLOW) for name in WORKSPACES]
CORRECTED = r"pricing_bases, segment \w+: mean_claim"  # 1.0.0 stored too little under `joint`


def has_libraries_of(code):
    same_python = code["python"].split(".")[:2] == list(platform.python_version_tuple()[:2])
    return same_python and all(code[name] == release_of(name) for name in ("numpy", "scipy"))


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): hashlib.sha256(path.read_bytes()).digest() for path in files}


@pytest.fixture
def opened(tmp_path):
    return lambda name: Workspace(unpack(name, tmp_path) / "workspace")


@pytest.fixture
def make_read_only(tmp_path):
    def lock(workspace):
        for path in (workspace.folder, *workspace.folder.rglob("*")):
            path.chmod(0o555 if path.is_dir() else 0o444)
        return workspace

    yield lock
    for path in tmp_path.rglob("*"):
        path.chmod(0o755)


@pytest.mark.parametrize("name", WORKSPACES)
def test_it_verifies_with_its_own_head_and_published_files(opened, name):
    workspace = opened(name)
    [(head,)], published = (
        sql(workspace, "SELECT hash FROM chain_head"),
        contents(workspace.published),
    )
    found = verify(workspace)
    assert (found["faults"], found["repaired"], found["head"]) == ([], [], head)
    assert published.items() <= contents(workspace.published).items()


@pytest.mark.parametrize(
    ("name", "version"),
    [
        *(pytest.param(*each.values, 1, marks=each.marks) for each in EACH),
        *(pytest.param(name, n, marks=SLOW) for name, own in LATER_VERSIONS.items() for n in own),
    ],
)
def test_it_reproduces(opened, name, version):
    found = reproduce(opened(name), version)
    assert found["differences"] == []
    if has_libraries_of(found["code"]):  # others draw other bootstrap samples
        assert [line for line in found["drift"] if not re.search(CORRECTED, line)] == []


@pytest.mark.parametrize("name", EACH)
def test_an_upgrade_alone_makes_no_new_version(opened, name, prefect_server):
    workspace = opened(name)
    [(newest,)] = sql(workspace, "SELECT max(version) FROM versions")
    ran = reprice(workspace.folder, workspace.folder.with_name("premia.toml"))
    assert (ran["status"], ran["version"], ran["deliveries"]) == ("unchanged", newest, [])


def test_lost_files_are_published_again_as_the_release_wrote_them(opened):
    workspace = opened("1.0.0/joint")
    before = {path: pq.read_table(path) for path in workspace.published.rglob("*.parquet")}
    shutil.rmtree(workspace.published)
    assert len(before) == 4 and verify(workspace)["ok"]
    assert all(pq.read_table(path).equals(table) for path, table in before.items())


def test_a_read_only_archive_is_read_and_left_as_it_is(opened, make_read_only, premia, tmp_path):
    archive = make_read_only(opened("1.0.0/spells"))
    before, options = contents(archive.folder), ["--workspace", archive.folder, "--json"]
    for call in (
        ["verify"],
        ["reproduce"],
        ["status"],
        ["history"],
        ["show"],
        ["diff", 1, 1],
        ["explain", "P3"],
        ["quote"],
        ["export", "--output", tmp_path / "premia.csv"],
        ["report", "--output", tmp_path / "report.html"],
    ):
        premia(*call, *options)
    for call in (["retract", 1], ["report"]):
        assert "is read-only" in premia(*call, *options, expect=1).err
    assert contents(archive.folder) == before


def test_a_query_too_large_for_memory_spills_outside_an_archive(
    opened, make_read_only, monkeypatch
):
    workspace = opened("1.0.0/totals")
    assert verify(workspace)["ok"]  # which brings it to the newest format
    monkeypatch.setenv("PREMIA_DUCKDB_MEMORY", "40MB")
    with make_read_only(workspace).read() as warehouse:
        warehouse.connection.execute(
            "CREATE TEMP TABLE big AS SELECT hash(i) FROM range(8e6::INT) t(i)"
        )
        spilled = warehouse.connection.sql("SELECT path FROM duckdb_temporary_files()").fetchall()
    assert spilled and not any(str(workspace.folder) in path for (path,) in spilled)


def test_an_edited_archive_does_not_verify(opened, make_read_only):
    workspace = opened("1.0.0/counts")
    sql(workspace, "UPDATE premia SET premium = 1 WHERE policy_id = 'P2'")
    assert verify(make_read_only(workspace))["faults"] == [
        "Version 1: in the table premia, policy_id P2 was changed."
    ]
