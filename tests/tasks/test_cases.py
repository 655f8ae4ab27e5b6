"""One book in the shapes that policy systems export, each taken from `premia init` to its premium.

cases/clean has 100 policy-years and 40 claims that cost 100,000, so its mean premium is 1,000.
"""

import json
import shutil
from datetime import date
from pathlib import Path

import pytest
from typer.testing import CliRunner

from premia.cli.main import app
from premia.core.errors import DataError
from premia.sql.storage.workspace import Workspace
from premia.tasks.book.scope import book_in_use
from premia.tasks.config import load_config
from premia.tasks.executors import Runner
from premia.tasks.load.inbox import Request
from premia.tasks.load.ingest import load_directly
from premia.tasks.pipeline import read_book

from books import tables_of

pytestmark = pytest.mark.slow


CASES = Path(__file__).parents[1] / "cases"
CLEAN = {"policies": 100, "years_of_cover": 100, "claims": 40, "frequency": 0.4, "mean_claim": 2500}


class NewUser:
    def __init__(self, folder, case, file="*"):
        """A case that has only claims gets the clean book's cover."""
        files = [shutil.copy(path, folder) for path in (CASES / case).glob(file)]
        if all(Path(path).name.startswith("claims") for path in files):
            files.append(shutil.copy(CASES / "clean" / "cover.csv", folder))
        self.config, self.workspace = folder / "premia.toml", Workspace(folder / "workspace")
        ran = CliRunner().invoke(app, ["init", *files, "--config", str(self.config), "--json"])
        assert ran.exit_code == 0, ran.output
        answer = json.loads(ran.stdout)
        self.read, self.to_do = answer["read"], "\n".join(answer["to_do"])
        self.set("model", "replicates = 19")

    def set(self, section, line):
        before, heading, after = self.config.read_text("utf-8").partition(f"\n[{section}]")
        self.config.write_text(f"{before}{heading}\n{line}\n{after}", "utf-8")

    def load(self):
        config = load_config(self.config)
        load_directly(self.workspace, config, Request())
        with book_in_use(self.workspace, config.settings) as records:
            return read_book(records, config.settings, Runner())[0]

    def premia(self, held_by=()):
        load_directly(self.workspace, config := load_config(self.config), Request())
        tables = tables_of(self.workspace, config.settings)
        gates = tables["gate_results"].to_pylist()
        assert [gate["gate"] for gate in gates if not gate["passed"]] == list(held_by)
        return tables["premia"].read_pandas().set_index("policy_id")


def figures(read):
    return {name: read[name] for name in CLEAN}


@pytest.mark.parametrize(
    "case",
    [
        "clean",
        "claim-ids-per-vehicle",
        "flat-count-and-total",
        "flat-row-per-claim",
        "init-paid-over-incurred",
        "init-premium-amount",
        "init-two-sheets",
        "init-year-and-month",
        "open-ended-cover",
        "other-delimiter",
        "xlsx-merged-policy",
    ],
)
def test_right_at_once(tmp_path, case):
    user = NewUser(tmp_path, case)
    assert (user.to_do, figures(user.read)) == ("", pytest.approx(CLEAN))
    has_open_claims = case == "init-paid-over-incurred"
    premia = user.premia(held_by=["development"] if has_open_claims else [])
    assert (len(premia), premia.premium.mean()) == (100, pytest.approx(1000))
    assert premia.claim_count[["P000", "P050", "P099"]].tolist() == [4, 1, 0]


@pytest.mark.parametrize(
    ("case", "section", "setting"),
    [
        ("claims-payment-rows", "claims", 'rows = "movements"'),
        ("cover-repeated-rows", "exposures", 'overlaps = "once"'),
        ("no-policy-id", "exposures", 'period = "2024"'),
    ],
)
def test_right_after_the_setting_that_is_named(tmp_path, case, section, setting):
    user = NewUser(tmp_path, case)
    assert setting in user.to_do
    with pytest.raises(DataError, match=setting.partition(" ")[0]):
        user.load()
    user.set(section, setting)
    premia = user.premia()
    assert (len(premia), premia.claim_count.sum()) == (100, 40)
    assert premia.premium.mean() == pytest.approx(1000)


def test_cancelled_policies_earn_until_their_date_and_are_not_priced(tmp_path):
    user = NewUser(tmp_path, "cover-cancellation-date")
    assert user.read["years_of_cover"] == pytest.approx(80 + 20 * 91 / 366)
    assert len(user.premia()) == 80


def test_half_swapped_dates_are_refused(tmp_path):
    user = NewUser(tmp_path, "xlsx-half-swapped-dates")
    assert user.read is None and "swapped day and month" in user.to_do
    with pytest.raises(DataError, match="01 May 2024, but probably means 05 January 2024"):
        user.load()


@pytest.mark.parametrize("system", ["2400", "compact", "oracle", "zone"])
def test_timestamps(tmp_path, system):
    user = NewUser(tmp_path, "dates-with-times", f"claims_{system}.csv")
    assert figures(user.read) == pytest.approx(CLEAN)
    user.load()
    with user.workspace.read() as warehouse:
        first = warehouse.connection.execute("SELECT min(first_day) FROM claim_rows").fetchone()
    assert first == (date(2024, 1, 5),)


@pytest.mark.parametrize(("spelling", "claims"), [("sas", 40), ("dash", 36)])
def test_an_unknown_amount_is_a_claim_and_a_nil_one_is_not(tmp_path, spelling, claims):
    read = NewUser(tmp_path, "blank-spellings", f"claims_{spelling}.csv").read
    assert (read["claims"], read["rows_quarantined"]) == (claims, 0)
    assert read["mean_claim"] == pytest.approx((100_000 - 100 - 1100 - 2100 - 3100) / 36)
