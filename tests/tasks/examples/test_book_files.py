import tomllib
from dataclasses import replace

import pandas as pd
import pyarrow.csv
import pytest

from premia.core.model.simulation import DEFAULT_PARAMS, simulate_book
from premia.core.periods import Period
from premia.core.settings import Settings
from premia.tasks.examples.book_files import write_book, write_quarter

FIRST = Period.parse("2024Q1")
READERS = {"csv": pd.read_csv, "parquet": pd.read_parquet}


@pytest.mark.parametrize("file_format", READERS)
def test_the_files_hold_the_quarter(tmp_path, file_format):
    book = simulate_book(policies=2000, quarters=1, first=FIRST)
    paths = write_quarter(book, FIRST, tmp_path, file_format)
    exposures, claims = map(READERS[file_format], paths)
    true_claims = book.claims(FIRST)

    assert [path.stem for path in paths] == ["exposures_2024Q1", "claims_2024Q1"]
    assert set(tmp_path.iterdir()) == set(paths)
    assert list(exposures) == ["policy_id", "period", "exposure"]
    assert exposures.loc[123, ["policy_id", "period"]].tolist() == ["P0000123", "2024Q1"]
    assert exposures.exposure.to_numpy() == pytest.approx(book.cover(FIRST).exposure, abs=1e-6)
    assert list(claims) == ["policy_id", "claim_id", "accident_date", "amount"]
    assert claims.claim_id.is_unique
    assert claims.policy_id.tolist() == [f"P{policy:07}" for policy in true_claims.policy]
    assert list(map(str, claims.accident_date)) == list(map(str, true_claims.accident_date))
    assert claims.amount.tolist() == [round(amount, 2) for amount in true_claims.amount.tolist()]


def test_no_amount_is_rounded_to_a_nil_claim(tmp_path):
    params = replace(DEFAULT_PARAMS, mu=1000.0)
    book = simulate_book(policies=2000, quarters=1, first=FIRST, params=params)
    assert pd.read_csv(write_quarter(book, FIRST, tmp_path, "csv")[1]).amount.min() == 0.01


@pytest.mark.parametrize(("segments", "segment_by"), [(1, None), (3, "region")])
def test_the_settings_find_every_quarter(tmp_path, segments, segment_by):
    book = simulate_book(policies=100, quarters=3, first=FIRST, segments=segments)
    settings = Settings(**tomllib.loads(write_book(book, tmp_path / "new", "csv").read_text()))
    exposures = list((tmp_path / "new").glob(*settings.exposures.files))

    assert len(exposures) == len(list((tmp_path / "new").glob(*settings.claims.files))) == 3
    assert settings.model.segment_by == segment_by
    assert set(pd.read_csv(exposures[0]).get("region", ["R01"])) == {
        f"R0{number + 1}" for number in range(segments)
    }


def test_a_file_is_unseen_until_whole_and_a_failure_leaves_nothing(tmp_path, monkeypatch):
    def fill_the_disk(table, path, options):
        path.write_text("policy_id,per")
        assert not list(tmp_path.glob("exposures_*"))
        raise OSError("no space left")

    monkeypatch.setattr(pyarrow.csv, "write_csv", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        write_quarter(simulate_book(policies=10, quarters=1, first=FIRST), FIRST, tmp_path, "csv")
    assert not list(tmp_path.iterdir())
