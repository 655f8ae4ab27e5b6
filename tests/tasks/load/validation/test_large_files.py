"""A large file is worked on in parts. Here parts are tiny, and must give what one part gives."""

import json
from datetime import date, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from premia.sql.storage.staged import in_batches_of
from premia.tasks.load.validation import staged_rows

START = date(2022, 1, 1)


def use_tiny_parts(monkeypatch):
    monkeypatch.setattr(staged_rows, "_BATCH_ROWS", 50)
    monkeypatch.setattr(staged_rows, "_FEW_ROWS", 0)


def cover(rows):
    names = ["policy_id", "start_date", "end_date", "exposure", "claim_count"]
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def test_an_id_that_repeats_across_two_sorted_batches_is_found(stage, monkeypatch):
    use_tiny_parts(monkeypatch)
    for again, repeats in [(49, True), (50, False)]:
        ids = [f"P{number:03}" for number in [*range(50), *range(again, 80)]]
        staged = stage({"policy_id": ids}, "exposures", period="2024").staged
        assert staged.profile["may_overlap"] is repeats


@pytest.mark.parametrize("place", [None, 1, 49, 50, 79])
def test_sorted_spells_may_overlap_only_if_one_begins_before_the_last_has_ended(
    stage, monkeypatch, place
):
    use_tiny_parts(monkeypatch)
    starts = [START + timedelta(10 * n - (n == place)) for n in range(80)]
    ends = [START + timedelta(10 * n + 9) for n in range(80)]
    spells = {"policy_id": ["A"] * 80, "start_date": starts, "end_date": ends}
    assert stage(spells, "exposures").staged.profile["may_overlap"] is (place is not None)


def test_running_cover_is_dated_by_the_whole_file(stage, monkeypatch):
    use_tiny_parts(monkeypatch)
    reached = [date(2022, 3, 31)] * 50 + [date(2022, 12, 31)] * 70
    rows = [
        (f"P{n}", START, date(9999, 12, 31), ((day - START).days + 1) / 365, 0)
        for n, day in enumerate(reached)
    ]
    staged = stage(cover(rows), "exposures")
    assert set(staged["last_day"]) == {date(2022, 12, 31)}


def test_batches_are_cut_to_one_size():
    batches = [pa.record_batch({"n": range(a, b)}) for a, b in [(0, 3), (3, 4), (4, 15)]]
    cut = [batch["n"].to_pylist() for batch in in_batches_of(4, batches)]
    assert cut == [[0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11], [12, 13, 14]]


def test_repetitive_text_is_read_alike_in_every_row_group(stage, tmp_path):
    periods = ["2023Q4"] * 20_000 + ["2024Q1", "2023Q3", None] * 100
    table = pa.table({"policy_id": range(len(periods)), "period": periods})
    pq.write_table(table, path := tmp_path / "cover.parquet", row_group_size=20_000)
    staged = stage(path, "exposures").staged
    assert staged.profile["volumes"] == {"2023Q3": 100, "2023Q4": 20_000, "2024Q1": 100}
    assert staged.rows_quarantined == 100


def test_many_factors_keep_their_rows(stage):
    random, names = np.random.default_rng(0), [f"factor{n:02}" for n in range(20)]
    factors = {name: [f"v{v}" for v in random.integers(40, size=60)] for name in names}
    columns = {"policy_id": list(range(60)), **factors}
    staged = stage(
        columns, "exposures", period="2024", sections={"model": {"rating_factors": names}}
    )
    expected = [{name: factors[name][row] for name in names} for row in range(60)]
    assert list(map(json.loads, staged["factors"])) == expected
