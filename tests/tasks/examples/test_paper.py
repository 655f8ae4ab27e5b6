import math

import pandas as pd
import pytest
from matplotlib.image import imread

from premia.core.errors import SettingsError
from premia.tasks.examples.paper import follow_example, write_paper


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "new"
    written = write_paper(folder, claims=5000)
    assert sorted(written) == sorted(folder.iterdir())
    return {path.name: path for path in written}


def test_table_1_is_reconstructed_to_the_rounding_of_its_amounts(files):
    table = pd.read_csv(files["table1_premia.csv"])
    # A total rounded by 0.005 moves these premia by up to 0.0006.
    assert list(table.reconstructed) == pytest.approx(list(table.printed), abs=6e-4)
    assert list(table.reconstructed[:2].round(4)) == [0.8840, 0.6049]


def test_the_corrected_premia_are_those_worked_by_hand(files):
    table = pd.read_csv(files["table1_premia.csv"])
    assert table.corrected[0] == pytest.approx(3.4 / 5 * (0.9 + 0.1 * 0.5))
    assert table.joint[0] == pytest.approx(3 / 5 + 0.4 / 5 * 0.5)
    g, phi = 2 / 3 * 5 / 3 * 5 / 7, 1 / 9 * 6 * 0.25 / 3.02**4 * math.exp(2.52)
    assert (table.G[2], table.phi[2]) == pytest.approx((g, phi))
    assert table.corrected[2] == pytest.approx(
        (5 + g / (1 + g)) / 7 * (1 + phi * 3.02 / 3) / (1 + phi)
    )


def test_in_the_long_run_the_printed_formula_charges_the_inverse_of_the_mean_claim():
    example, total = follow_example(450), 0.5 + 15.83 + 1.3 * 438
    assert example.severity[-1] == pytest.approx(total / 451, rel=1e-4)
    assert example.printed_severity[-1] == pytest.approx(452 / total, rel=1e-4)
    assert example.G[-1] == pytest.approx(0.4 / 0.6 * 453 / 3 * 5 / 455)


def test_the_fit_to_the_simulated_quarters_beats_every_other_estimate(files):
    loglik = pd.read_csv(files["count_estimates.csv"], index_col="source").loglik
    assert loglik["fit_counts"] == loglik.max()
    assert loglik["printed, first start"] > loglik["printed, second start"]


def test_the_first_step_of_the_em_is_near_the_printed_one(files):
    table = pd.read_csv(files["table5_sizes.csv"]).query("iteration == 1")
    printed, simulated = table[["mu", "delta", "sigma", "nu"]].to_numpy()
    assert simulated == pytest.approx(printed, rel=0.1)


def test_the_figures_are_drawn(files):
    pictures = [imread(path) for name, path in files.items() if name.endswith(".png")]
    assert len(pictures) == 5
    assert all(picture.std() > 0.05 for picture in pictures)


@pytest.mark.parametrize("claims", [0, 10**9])
def test_refuses_an_unreasonable_number_of_claims(tmp_path, claims):
    with pytest.raises(SettingsError, match="1,000 to 10,000,000"):
        write_paper(tmp_path, claims)


def test_refuses_a_file_as_its_folder(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(SettingsError, match="another folder"):
        write_paper(tmp_path / "taken")
