"""The workspaces of every release verify, reproduce and carry on."""

import hashlib
import shutil

import pyarrow.parquet as pq
import pytest
from released import WORKSPACES, sql, unpack

from premia.flows import reprice
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit.reproduce import reproduce
from premia.tasks.audit.verify import verify
from premia.tasks.present.diff import compare
from premia.tasks.present.explain import explain

SLOW = pytest.mark.slow
LATER_VERSIONS = {
    "1.0.0/joint": (2, 3),
    "2.0.0/counts": (2, 4),  # version 3 was lost
    "2.0.0/joint": (2, 3),
    "2.0.0/spells": (2,),
}
EACH = [pytest.param(name, marks=() if "counts" in name else SLOW) for name in WORKSPACES]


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
        *((name, 1) for name in WORKSPACES),
        *((name, n) for name, own in LATER_VERSIONS.items() for n in own),
    ],
)
def test_it_reproduces(opened, name, version):
    found = reproduce(opened(name), version)
    assert (found["ok"], found["parameters_give_premiums"], found["drift"]) == (True, True, [])
    assert (found["refit_gives_premiums"], found["refit_with"]) == (None, found["code"]["premia"])


def test_a_version_that_was_not_projected_has_a_level_of_its_own(opened):
    """Version 1 is of release 1, and version 2 has `enabled = false` and dearer claims."""
    workspace = opened("2.0.0/counts")
    before, after = (explain(workspace, "P2", version) for version in (1, 2))
    for told in (before, after):
        assert told["projection"] is None
        assert [step["name"] for step in told["steps"][-3:]] == ["level", "experience", "premium"]
    premia = compare(workspace, 1, 2)["premia"]
    level = premia["total_before"] * (after["premium"] / before["premium"] - 1)
    parts = premia["parts"]
    assert level > 0 and parts == pytest.approx(
        dict.fromkeys(parts, 0) | {"level": level}, abs=0.01
    )


@pytest.mark.parametrize("name", EACH)
def test_it_runs_on_and_reads_again_only_what_was_read_unchecked(opened, name, prefect_server):
    workspace = opened(name)
    [(newest,)] = sql(workspace, "SELECT max(version) FROM versions")
    in_use = sql(workspace, "SELECT file FROM delivery_history WHERE status = 'in_use'")
    ran = reprice(workspace.folder, workspace.folder.with_name("premia.toml"))
    unchecked = sorted(file for (file,) in in_use) if name < "2" else []
    assert (ran["version"], sorted(row["file"] for row in ran["deliveries"])) == (
        newest + 1,
        unchecked,
    )
    assert verify(workspace)["ok"] and reproduce(workspace, newest + 1)["refit_gives_premiums"]
    assert compare(workspace, 1, newest + 1)["code"]


def test_a_file_that_was_read_unchecked_and_is_gone_holds_the_version(opened, prefect_server):
    workspace = opened("1.0.0/counts")
    workspace.folder.with_name("inbox").joinpath("exposures_all.csv").unlink()
    ran = reprice(workspace.folder, workspace.folder.with_name("premia.toml"))
    [reason] = ran["reasons"]
    assert reason.startswith("exposures_all.csv (delivery 1) was read by an earlier release")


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
