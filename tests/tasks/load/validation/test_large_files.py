"""A large file is worked on in parts. Here parts are tiny, and must give what one part gives."""

import json
from datetime import date, timedelta
from itertools import combinations

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from premia.core.errors import DataError
from premia.sql.storage.staged import in_batches_of
from premia.tasks.load.validation import risk_parts, staged_rows
from premia.tasks.load.validation.overlaps import FileConventions

START = date(2022, 1, 1)


def use_tiny_parts(monkeypatch, most_suspects=1000):
    monkeypatch.setattr(staged_rows, "_BATCH_ROWS", 50)
    monkeypatch.setattr(staged_rows, "_FEW_ROWS", 0)
    monkeypatch.setattr(staged_rows, "_HELD_BYTES", 1500)
    monkeypatch.setattr(staged_rows, "_BUCKET_LINES", 16)
    monkeypatch.setattr(risk_parts, "_PART_ROWS", 60)
    monkeypatch.setattr(risk_parts, "_SORTED_ROWS", 40)
    monkeypatch.setattr(risk_parts, "_MOST_SUSPECTS", most_suspects)


def cover(rows):
    names = ["policy_id", "start_date", "end_date", "exposure", "claim_count"]
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def tangled_cover(seed):
    """Repeats, endorsements and reversals, in any order."""
    random, rows = np.random.default_rng(seed), []
    for policy in range(70):
        start = START + timedelta(int(random.integers(200)))
        end, later = start + timedelta(364), start + timedelta(int(random.integers(1, 300)))
        count, rest = int(random.integers(3)), ((end - later).days + 1) / 365
        own = (f"P{policy}", start, end, 1.0, count)
        rows += [
            [own],
            [own, (*own[:4], count + (random.random() < 0.1))],
            [own, (own[0], later, end, rest, count)],
            [own, (own[0], later, end, -rest, 0)],
        ][random.integers(4)]
    return cover([rows[at] for at in random.permutation(len(rows))])


def outcome(stage, columns, **source):
    try:
        staged = stage(columns, "exposures", name="cover.parquet", **source)
    except DataError as fault:
        return str(fault)
    return staged.rows.to_pylist(), staged.broken, staged.staged.rows_filtered


@pytest.mark.parametrize(
    ("seed", "source", "most_suspects"),
    [(0, {}, 1000), (1, {"overlaps": "once"}, 1000), (2, {"overlaps": "latest"}, 3)],
)
def test_parts_give_what_the_whole_file_gives(stage, monkeypatch, seed, source, most_suspects):
    columns = tangled_cover(seed)
    whole = outcome(stage, columns, **source)
    assert whole[2] > 10 if source else "of the exposure overlaps" in whole
    use_tiny_parts(monkeypatch, most_suspects)
    assert outcome(stage, columns, **source) == whole


@pytest.mark.parametrize("seed", range(3))
def test_every_overlap_is_found(stage, monkeypatch, seed):
    random = np.random.default_rng(seed)
    spans = [
        (
            f"P{random.integers(50)}",
            first := int(random.integers(9)),
            first + int(random.integers(3)),
        )
        for _ in range(120)
    ]
    expected = {
        one[0]
        for one, other in combinations(sorted(spans), 2)
        if one[0] == other[0] and (other[1] < one[2] or other[1] == one[1])
    }
    found, parts = set(), risk_parts.RiskParts.__iter__

    def noted(self):
        for part in parts(self):
            found.update(part["policy_id"].to_pylist())
            yield part

    use_tiny_parts(monkeypatch)
    monkeypatch.setattr(risk_parts.RiskParts, "__iter__", noted)
    rows = [(id_, START + timedelta(a), START + timedelta(b), 0.001, 0) for id_, a, b in spans]
    stage(cover(rows), "exposures", overlaps="latest")
    assert found == expected


def test_an_id_that_repeats_across_two_sorted_batches_is_found(stage, monkeypatch):
    use_tiny_parts(monkeypatch)
    ids = [f"P{number:03}" for number in [*range(50), *range(49, 80)]]
    staged = stage({"policy_id": ids}, "exposures", period="2024", overlaps="once")
    assert staged["policy_id"] == sorted(set(ids))


def test_running_cover_is_dated_by_the_whole_file(stage, monkeypatch):
    use_tiny_parts(monkeypatch)
    reached = [date(2022, 3, 31)] * 50 + [date(2022, 12, 31)] * 70
    rows = [
        (f"P{n}", START, date(9999, 12, 31), ((day - START).days + 1) / 365, 0)
        for n, day in enumerate(reached)
    ]
    staged = stage(cover(rows), "exposures")
    assert set(staged["last_day"]) == {date(2022, 12, 31)}


def test_a_convention_is_that_of_the_whole_file():
    parts, conventions, passes = [[False], [True] * 9], FileConventions(), []
    while not passes or not conventions.end_pass():
        passes.append([conventions.hold("repeats", np.array(cases), 0.9) for cases in parts])
    assert passes == [[False, True], [True, True]]


def test_buckets_keep_every_row_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(staged_rows, "_HELD_BYTES", 500)
    numbers, stored = (
        np.random.default_rng(0).integers(300, size=1000),
        staged_rows.Buckets(tmp_path),
    )
    for lines in np.array_split(np.arange(1000), 23):
        stored.add(pa.record_batch({"line": lines}), numbers[lines])
    tables = list(stored.tables(most_rows=100))
    stored.close()
    assert max(map(len, tables)) <= 100
    lines = pa.concat_tables(tables)["line"].to_pylist()
    assert lines == sorted(range(1000), key=numbers.__getitem__)
    assert not list(tmp_path.iterdir())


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
