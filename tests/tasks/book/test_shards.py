import shutil

import pandas as pd
import pyarrow as pa
import pytest
from plain_book import PricingDesk

from premia.sql.ledger.seals import Part, stored_rows
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit import reproduce as reproducing
from premia.tasks.executors import Runner
from premia.tasks.present.diff import compare
from premia.tasks.publish.version import version_tables, write_version
from premia.tasks.studies.backtest import score
from premia.tasks.studies.holdout import hold_out

import realbook

MODEL = """
rating_factors = ["region"]
numeric_factors = ["power"]
segment_by = "region"
min_segment_claims = 250
"""
CAPS = "max_relativity = 1.2\nmax_change = 0.05\nlimit = 1e6"


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    """Spells in no order, with a tariff, segments, caps and a version to look back to."""
    book, desk = realbook.simulate(seed=5, policies=4000), PricingDesk(tmp_path_factory.mktemp("s"))
    desk.configure(model=MODEL, pricing=CAPS)
    desk.send("exposures", book.cover.sample(frac=1, random_state=0))
    desk.send("claims", book.latest())
    desk.put_in_force(desk.run(pd.Timestamp("2023-12-31").date()))
    return desk


def test_no_stored_figure_depends_on_the_number_of_shards(desk, monkeypatch):
    def stored(policies_a_shard):
        monkeypatch.setenv("PREMIA_SHARD_POLICIES", str(policies_a_shard))
        run = desk.run()
        tables = version_tables(run)
        tables["premia"] = tables["premia"].read_all()
        del tables["versions"]
        return len(run.rated.shards.each), {n: t.to_pydict() for n, t in tables.items()}

    (one, whole), (many, sharded) = stored(10**6), stored(300)
    assert one == 1 and many >= 8
    assert sharded == whole
    premia = pd.DataFrame(whole["premia"])
    assert premia.policy_id.is_monotonic_increasing
    assert (premia.relativity != premia.uncapped_relativity).any()


@pytest.fixture(scope="module")
def two_versions(desk, tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("two") / "workspace")
    shutil.copytree(desk.workspace.folder, workspace.folder)
    write_version(workspace, version_tables(desk.run()), [])
    return workspace


def test_nor_do_the_parts_of_a_diff(two_versions, monkeypatch):
    whole = compare(two_versions, 1, 2)["premia"]["parts"]
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "300")
    assert compare(two_versions, 1, 2)["premia"]["parts"] == pytest.approx(whole, rel=1e-9)
    assert all(abs(whole[part]) > 1 for part in ("level", "tariff", "experience", "parameters"))


def test_reproduce_gathers_the_differences_of_all_shards(two_versions, monkeypatch):
    with two_versions.read() as warehouse:
        stored = stored_rows(warehouse, Part("version", 2, "premia"))
    rows = stored.to_pandas()
    made = rows.drop(index=[700, 701, 1500])
    made.loc[[5, 900, 1900], "premium"] *= [1.01, 1.03, 1.02]
    refitted = {"premia": pa.Table.from_pandas(made, stored.schema)}
    monkeypatch.setattr(reproducing, "refit", lambda *_: refitted)
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "300")
    found = reproducing.reproduce(two_versions, 2)
    assert found["parameters_give_premiums"]
    assert [text for text in found["differences"] if text.startswith("Refit: premia,")] == [
        f"Refit: premia, policy_id {rows.policy_id[900]}: premium {rows.premium[900]} is stored, "
        f"{made.premium[900]} was made.",
        f"Refit: premia, policy_id {rows.policy_id[700]}: this row and 2 more are stored, and not "
        "made.",
    ]


@pytest.mark.slow
def test_nor_do_the_scores_of_a_backtest(desk, monkeypatch):
    def scores(policies_a_shard):
        monkeypatch.setenv("PREMIA_SHARD_POLICIES", str(policies_a_shard))
        return score(*hold_out(desk.workspace, desk.settings, 1, Runner()))

    assert scores(1500) == scores(10**6)
