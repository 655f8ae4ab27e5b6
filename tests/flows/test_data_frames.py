"""A notebook gives and gets DataFrames, with the results that files have."""

from contextlib import chdir

import numpy as np
import pandas as pd
import pytest
from prefect import get_client

from premia import flows
from premia.core.errors import DataError, SettingsError

SETTINGS = """
[model]
rating_factors = ["region"]
streams = 1
replicates = 19
"""


def tidy_book(policies=1500):
    rng = np.random.default_rng(5)
    cover = pd.DataFrame(
        {
            "policy_id": np.tile(np.arange(1, policies + 1), 4),
            "period": np.repeat(["2023Q1", "2023Q2", "2023Q3", "2023Q4"], policies),
            "exposure": 0.24,
            "region": np.tile(rng.choice(["north", "south", None], policies), 4),
        }
    )
    claims = cover.sample(500, replace=True, random_state=5, ignore_index=True)
    days = pd.PeriodIndex(claims["period"], freq="Q").start_time + pd.Timedelta(days=85)
    amounts = rng.exponential(1000, len(claims)).round(2) + 1
    claims = claims[["policy_id"]].assign(claim_id=claims.index, accident_date=days, amount=amounts)
    return cover, claims


@pytest.fixture(scope="module")
def folder(prefect_server, tmp_path_factory):
    """Holds a workspace that was priced from DataFrames with the types that a notebook leaves."""
    cover, claims = tidy_book()
    cover = cover.astype({"region": "category"}).set_index("policy_id")
    cover["period"] = pd.PeriodIndex(cover["period"], freq="Q")
    cover["remark"] = [1, "secret remark", None] * (len(cover) // 3)
    claims = claims.astype({"policy_id": float, "amount": "Float64"}).sample(frac=1, random_state=1)
    with chdir(folder := tmp_path_factory.mktemp("notebook")):
        (folder / "premia.toml").write_text(SETTINGS)
        assert flows.reprice(exposures=cover, claims=claims)["status"] == "published"
        assert flows.ingest(exposures=cover, claims=claims)["status"] == "unchanged"
    return folder


@pytest.fixture(autouse=True)
def _in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def test_frames_are_priced_as_the_same_rows_in_files_are():
    for rows, name in zip(tidy_book(), ["cover.csv", "claims.csv"], strict=True):
        rows.to_csv(name, index=False)
    flows.reprice("from-files", files=["cover.csv", "claims.csv"])
    flows.export("premia", "premiums.parquet", workspace="from-files")
    pd.testing.assert_frame_equal(flows.export(), pd.read_parquet("premiums.parquet"))


def test_a_frame_is_a_delivery_that_verifies_and_reproduces():
    assert {row["file"] for row in flows.status()["deliveries"]} == {
        "exposures DataFrame",
        "claims DataFrame",
    }
    assert flows.verify()["ok"]
    assert flows.reproduce()["ok"]


def test_no_row_of_a_frame_is_kept_by_prefect_or_in_a_file(folder):
    with get_client(sync_client=True) as client:
        calls = [run.parameters for run in client.read_flow_runs()]
    assert "<exposures>" in [call.get("exposures") for call in calls]
    assert "secret remark" not in str(calls)
    assert not list((folder / "premia-workspace").rglob("*DataFrame*"))


def test_a_bad_frame_is_refused_by_name():
    claims = tidy_book()[1].drop(columns="accident_date")
    with pytest.raises(DataError, match=r"^claims DataFrame.*accident_date.*Nothing was loaded"):
        flows.ingest("refused", claims=claims)
    with pytest.raises(SettingsError, match=r"claims is a dict\. Give a pandas DataFrame"):
        flows.ingest("refused", claims={"amount": [1]})


def test_rated_risks_keep_their_index_and_their_blank_rows():
    risks = pd.DataFrame({"region": ["south", None, "north"], "premium": [1, None, 3]})
    risks.index = pd.Index(["c", "a", "b"], name="quote_no")
    rated = flows.rate(risks)
    quoted = [flows.quote({"region": region})["premium"] for region in ("south", "", "north")]
    assert rated["premium"].tolist() == pytest.approx(quoted, rel=1e-12)
    assert rated.index.equals(risks.index)
    assert rated["input_premium"].equals(risks["premium"])
    assert rated.attrs["risks"] == 3


def test_a_frame_and_a_file_are_rated_into_either():
    risks = pd.DataFrame({"region": ["south", "north"], "years": [2, 3], "claims": [1, 0]})
    assert flows.rate(risks, "rated.csv")["rows"] == 2
    risks.to_csv("risks.csv", index=False)
    written = pd.read_csv("rated.csv")
    assert list(written) == [*risks, "tariff", "frequency", "premium"]
    assert flows.rate("risks.csv")["premium"].tolist() == pytest.approx(written["premium"].tolist())


def test_an_unknown_category_in_a_frame_is_refused_or_warned_of():
    risks = pd.DataFrame({"region": ["south", "nort"]})
    with pytest.raises(DataError, match='DataFrame, row 2: region "nort" is not in the tariff'):
        flows.rate(risks)
    with pytest.warns(UserWarning, match="rated as average"):
        flows.rate(risks, allow_unknown=True)
