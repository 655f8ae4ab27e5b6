"""What a row stands for: overlaps, cancellations, reversals, open ends and flat files."""

import itertools
import shutil
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from premia.core.errors import DataError

from books import Desk, settle

CASES = Path(__file__).parents[3] / "cases"
SPELLS = "policy_id,start_date,end_date"
YEAR = "2024-01-01,2024-12-31"
BOTH = {"exposures": "book", "claims": "book"}


def desk_with(tmp_path, case):
    desk = Desk(tmp_path)
    for file in (CASES / case).glob("*.csv"):
        settle(shutil.copy(file, desk.inbox))
    return desk


def configure(desk, files=None, **sections):
    files = files or {"exposures": "cover", "claims": "claims"}
    tables = [
        f'[{k}]\nfiles = ["inbox/{name}*"]\n{sections.get(k, "")}' for k, name in files.items()
    ]
    desk.config.write_text("\n".join(tables))


def totals(desk):
    """Years and claims in the book that a run would fit, and the cost that is stored."""
    years, claims = np.sum(list(desk.histories().values()), axis=0)
    return years, claims, desk.sql("SELECT sum(amount) FROM claim_rows")[0][0]


@pytest.fixture
def cover(tmp_path):
    """Loads one file into a new workspace, and returns the cover that counts, by line."""
    numbers = itertools.count()

    def read(*lines, **source):
        desk = Desk(tmp_path / str(next(numbers)))
        desk.configure(exposures="\n".join(f'{k} = "{v}"' for k, v in source.items()))
        desk.write("exposures.csv", *lines)
        desk.load()
        read.desk = desk
        return desk.cover().sort_values("line").to_dict("list")

    return read


@pytest.mark.parametrize(
    ("case", "files", "kind", "setting", "years"),
    [
        ("cover-repeated-rows", None, "exposures", 'overlaps = "once"', 100),
        ("flat-row-per-claim", BOTH, "exposures", 'overlaps = "once"', 100),
        ("claims-payment-rows", None, "claims", 'rows = "movements"', 100),
        ("cover-cancellation-date", None, "claims", "", 80 + 20 * 91 / 366),
        ("open-ended-cover", None, "claims", "", 100),
        ("claim-ids-per-vehicle", None, "claims", "", 100),
    ],
)
def test_a_case_is_right_at_once_or_after_one_setting(tmp_path, case, files, kind, setting, years):
    desk = desk_with(tmp_path, case)
    if setting:
        configure(desk, files)
        with pytest.raises(DataError, match=setting):
            desk.load()
    configure(desk, files, **{kind: setting})
    assert totals(desk) == pytest.approx((years, 40, 100_000))
    assert desk.sql("SELECT sum(quarantined) FROM delivery_history") == [(0,)]


def test_a_total_is_not_taken_for_one_claim(tmp_path):
    desk = desk_with(tmp_path, "flat-count-and-total")
    configure(desk, BOTH)
    with pytest.raises(DataError, match='claim_cost = "amount"'):
        desk.load()
    configure(desk, {"exposures": "book"}, exposures='columns = { claim_cost = "amount" }')
    assert totals(desk)[:2] == (100, 40)
    assert desk.sql("SELECT sum(claim_cost) FROM exposure_rows") == [(100_000,)]


def test_a_row_is_a_policy_where_there_is_no_id(tmp_path):
    desk = desk_with(tmp_path, "no-policy-id")
    for year, policy in [(2024, ""), (2024, ', policy_id = ""'), (2025, ', policy_id = ""')]:
        setting = f'period = "{year}"\ncolumns = {{ claim_count = "ClaimNb"{policy} }}'
        configure(desk, {"exposures": "cover"}, exposures=setting)
        if not policy:
            with pytest.raises(DataError, match='policy_id = ""'):
                desk.load()
        else:
            assert len(desk.histories()) == (year - 2023) * 100
    assert desk.histories()["cover.csv:2024-01-01:2"] == (1, 4)


def test_a_cost_needs_a_claim(stage):
    text = "policy_id,period,claim_count,claim_cost\nA,2024,2,900\nB,2024,0,70\nC,2024,0,\n"
    read = stage(text, "exposures")
    assert (read["claim_cost"], read.broken) == ([900, None], [(3, "cost_without_claim")])
    assert read.quarantine["amount"].to_pylist() == [70]


def test_the_refusal_shows_what_each_choice_gives(cover):
    rows = SPELLS, f"A,{YEAR}", "A,2024-01-01,2024-03-31"
    with pytest.raises(
        DataError, match=r'(?s)line 3.*line 2.*"add" gives 1.2 .* 1.0 .* 0.2 policy'
    ):
        cover(*rows)
    assert len(cover(*rows, overlaps="add")["line"]) == 2


def test_rows_that_follow_each_other_do_not_overlap(cover):
    assert len(cover("policy_id,period,exposure", "A,2024,0.4", "A,2024,0.6")["line"]) == 2
    assert len(cover(SPELLS, "A,2023-01-01,2024-01-01", "A,2024-01-01,2025-01-01")["line"]) == 2
    assert len(cover(f"{SPELLS},risk_id", f"A,{YEAR},1", f"A,{YEAR},2")["line"]) == 2


def test_little_overlap_is_refused_if_it_repeats_many_claims(cover):
    quiet = [f"P{n},2024,{int(n < 10)}" for n in range(200)]
    with pytest.raises(DataError, match=r"(?s)14 claims.*12 claims"):
        cover("policy_id,period,claim_count", *quiet, "A,2024,2", "A,2024,2")


@pytest.mark.parametrize(
    "rows",
    [
        ["A,2,500", "A,2,500", "B,0,0", "B,0,0", "C,1,70", "C,1,70"],  # repeated by guarantee
        ["A,2,500", "A,0,0", "B,0,0", "B,0,0", "C,0,0", "C,1,70"],  # each guarantee's own
        ["A,1,200", "A,1,300", "B,0,0", "C,1,70"],  # a row for each claim
        ["A,2,200", "A,2,300", "B,0,0", "C,1,70"],  # and the policy's count beside it
        ["A,2,500", "A,2,500", "B,0,0", "C,1,70"],  # and its total too
        ["A,2,500", "A,,", "B,0,0", "B,,", "C,1,70", "C,,"],  # on the first row alone
    ],
)
def test_claims_on_repeated_rows_count_once(cover, rows):
    read = cover("policy_id,claim_count,claim_cost", *rows, period="2024", overlaps="once")
    assert (read["exposure"], read["claim_count"]) == ([1, 1, 1], [2, 0, 1])
    assert read["claim_cost"] == [500, 0, 70]


@pytest.mark.parametrize(("counts", "claims"), [((1, 1), 1), ((1, 2), 3), ((0, 1), 1)])
def test_an_endorsement_takes_over_from_its_start(cover, counts, claims):
    rows = f"A,{YEAR},{counts[0]}", f"A,2024-07-02,2024-12-31,{counts[1]}"
    read = cover(f"{SPELLS},claim_count", *rows, overlaps="latest")
    assert read["exposure"] == pytest.approx([0.5, 183 / 365])
    assert sum(read["claim_count"]) == claims


@pytest.mark.parametrize("choice", ["once", "latest"])
def test_each_covered_day_counts_once(cover, choice):
    random, size = np.random.default_rng(5), 1500
    first = random.integers(0, 40, size) * 20
    rows = pd.DataFrame({"policy_id": random.integers(0, 300, size), "first": first})
    rows["last"] = first + random.integers(1, 18, size) * 20 - 1
    rows = rows.sort_values("last")  # a row that is restated as shorter would be a cancellation
    rows["exposure"] = (rows["last"] - rows["first"] + 1) / 365
    rows["claim_count"] = random.poisson(0.3, size)
    for name, days in {"start_date": "first", "end_date": "last"}.items():
        rows[name] = np.datetime64("2021-01-01") + rows[days].to_numpy()
    read = pd.DataFrame(cover(rows.to_csv(index=False), overlaps=choice))
    if choice == "latest":
        rows = rows.drop_duplicates(["policy_id", "first"], keep="last")
    for policy, own in rows.groupby("policy_id"):
        days = {
            day for a, b in zip(own["first"], own["last"], strict=True) for day in range(a, b + 1)
        }
        kept = read[read.policy_id == str(policy)]
        assert kept.exposure.sum() == pytest.approx(len(days) / 365)
        assert kept.claim_count.sum() == own.claim_count.sum()


def test_a_cancellation_ends_cover(cover):
    read = cover(
        f"{SPELLS},exposure,cancellation_date",
        f"term,{YEAR},1,2024-07-01",
        f"fleet,{YEAR},3,2024-07-01",
        f"earned,{YEAR},0.5,2024-07-01",
        f"never began,{YEAR},1,2023-06-30",
        f"later,{YEAR},1,9999-12-31",
        f"no date,{YEAR},1,1900-01-01",
        "open,2024-01-01,,,2024-07-01",
    )
    assert read["exposure"] == pytest.approx([0.5, 1.5, 0.5, 1, 1, 0.5])
    assert [day.month for day in read["last_day"]] == [7, 7, 7, 12, 12, 7]
    assert cover("policy_id,period,cancellation_date", "A,2024,2024-07-01")["exposure"] == [0.5]
    with pytest.raises(DataError, match='cancellation_date = "Cancel Date"'):
        cover(f"{SPELLS},Cancel Date", f"A,{YEAR},2024-07-01")


def test_reversing_rows_are_netted(cover):
    read = cover(
        f"{SPELLS},exposure,claim_count",
        f"tail,{YEAR},1,1",
        "tail,2024-04-01,2024-12-31,-0.75,0",
        f"rebooked,{YEAR},1,2",
        f"rebooked,{YEAR},-1,-2",
        "rebooked,2024-01-01,2024-06-30,0.5,2",
        f"fleet,{YEAR},100,0",
        "fleet,2024-04-01,2024-12-31,-0.75,0",
        f"claim left,{YEAR},-1,0",
        f"claim left,{YEAR},1,1",
        "claim left,2024-01-01,2024-06-30,0.5,0",
        f"stray,{YEAR},-1,0",
    )
    assert read["exposure"] == pytest.approx([91 / 366, 0.5, 99.25, 0.5])
    assert read["claim_count"] == [1, 2, 0, 1]
    assert [day.month for day in read["last_day"]] == [3, 6, 12, 6]
    assert cover.desk.sql("SELECT line, rule FROM quarantine") == [(12, "unmatched_reversal")]
    assert cover.desk.sql("SELECT kept, filtered, quarantined FROM delivery_history") == [(6, 4, 1)]
    with pytest.raises(DataError, match="line 3: this negative exposure reverses no row"):
        cover("policy_id,period,exposure", "A,2024,1", "B,2024,-1")


@pytest.mark.parametrize("given", [False, True])
def test_open_cover_runs_on_until_it_is_sent_with_an_end(tmp_path, given):
    def write(name, *rows):
        lines = [f"{SPELLS},exposure", *rows]
        desk.write(name, *(line if given else line.rpartition(",")[0] for line in lines))

    desk = Desk(tmp_path)
    desk.configure()
    write("exposures_1.csv", "A,2023-01-01,9999-12-31,1", "B,2023-07-02,,0.5")
    desk.write("claims_1.csv", "policy_id,accident_date,amount", "A,2023-12-01,100")
    years = {policy: years for policy, (years, _) in desk.histories().items()}
    assert years == pytest.approx({"A": 1, "B": 0.5})
    write("exposures_2.csv", "B,2023-07-02,2024-04-01,0.75")
    desk.write("claims_2.csv", "policy_id,accident_date,amount", "A,2024-06-01,100")
    assert desk.histories() == {
        "A": (pytest.approx(547 / 365), 2),
        "B": (pytest.approx(0.75, abs=0.002), 0),
    }


def test_counts_on_open_cover_end_with_the_extract(cover, tmp_path):
    rows = "A,2023-01-01,,2,1", "B,2024-07-02,,0.5,0", "fleet,2024-01-01,,3,1"
    read = cover(f"{SPELLS},exposure,claim_count", *rows)
    assert (read["last_day"], read["exposure"]) == ([date(2024, 12, 31)] * 3, [2, 0.5, 3])
    desk = Desk(tmp_path)
    desk.configure()
    desk.write("exposures.csv", f"{SPELLS},claim_count", "A,2023-01-01,,1")
    with pytest.raises(DataError, match="--record-date"):
        desk.load()
    desk.load(record_date=date(2024, 12, 31))
    assert desk.histories() == {"A": (2, 1)}


def test_a_flat_files_rows_without_a_claim_are_filtered(tmp_path):
    desk = Desk(tmp_path)
    header = "policy_id,period,claim_id,amount"
    desk.write("book_1.csv", header, "A,2023,1,50", "B,2023,NA,NA", "C,2023,,0", "D,2023,2,")
    desk.write("book_2.csv", header, "A,2024,,")
    configure(desk, BOTH)
    desk.load()
    accounts = desk.sql("SELECT kept, filtered FROM delivery_history ORDER BY delivery")
    assert accounts == [(4, 0), (1, 0), (2, 2), (0, 1)]


def test_control_totals_show_that_a_file_is_whole(stage):
    text = "period,amount,cover\n2024,100,TPL\n2024,50,GLASS\n2024,2531.12,TPL"
    stated = {"control_totals": {"file.csv": {"rows": 3, "sum": 2681.12}}, "keep": {"cover": "TPL"}}
    assert "cut_off" not in stage(text, **stated).staged.profile
    assert stage(text).staged.profile["cut_off"] is True
    with pytest.raises(DataError, match=r"2 rows, not 3, and the sum of amount is 150\.00"):
        stage(text.rpartition("\n")[0], **stated)


def test_control_totals_are_checked_on_a_loaded_file_and_reread_no_other(tmp_path):
    desk = Desk(tmp_path)
    desk.write("claims_1.csv", "period,amount", "2023,1")
    desk.write("claims_2.csv", "period,amount", "2024,2")
    desk.load()
    desk.configure(claims='control_totals = { "claims_2.csv" = { rows = 2 } }')
    with pytest.raises(DataError, match="not 2"):
        desk.load()
    desk.configure(claims='control_totals = { "claims_2.csv" = { rows = 1 } }')
    assert [row["file"] for row in desk.load().deliveries] == ["claims_2.csv"]
    assert desk.load().deliveries == ()
