"""What the model is given: each policy's experience, and the portfolio's series."""

import os
import time
from datetime import date

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pytest import approx

from premia.core.errors import DataError, SettingsError

from books import Desk, settle
from whole_book import full_book, priced_ids

COVER = "policy_id,period"
CLAIMS = "policy_id,claim_id,accident_date,amount"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def series_of(rated):
    series = rated.book.series["all"]
    return dict(zip(map(str, series.periods), series.claims.tolist(), strict=True))


def test_ids_are_text(desk):
    ids = ["007", "7", "41_10_1", "NA", "1E5"]
    desk.write("exposures.csv", COVER, *(f"{policy},2024Q1" for policy in ids))
    desk.write("claims.csv", CLAIMS, "007,c,2024-01-20,5", "NA,c,2024-01-20,5")
    assert desk.histories() == {policy: (0.25, int(policy in ("007", "NA"))) for policy in ids}


def test_a_float_id_joins_an_integer_one(desk):
    tables = {
        "exposures": {"policy_id": [12.0, 13.0], "period": ["2024Q1"] * 2},
        "claims": {"policy_id": [12], "period": ["2024Q1"]},
    }
    for kind, columns in tables.items():
        pq.write_table(pa.table(columns), desk.inbox / f"{kind}.parquet")
        settle(desk.inbox / f"{kind}.parquet")
    assert desk.histories() == {"12": (0.25, 1), "13": (0.25, 0)}


@pytest.mark.parametrize("zone", ["UTC", "Pacific/Kiritimati", "America/Los_Angeles"])
def test_quarters_end_at_midnight_in_any_time_zone(desk, zone, monkeypatch):
    monkeypatch.setitem(os.environ, "TZ", zone)
    time.tzset()
    try:
        days = ["2024-03-31", "2024-03-31 23:59:59", "2024-04-01"]
        desk.write("claims.csv", "accident_date,amount", *(f"{day},10" for day in days))
        assert series_of(desk.read()) == {"2024Q1": 2, "2024Q2": 1}
    finally:
        monkeypatch.undo()
        time.tzset()


def test_data_from_july_keeps_calendar_quarters(desk):
    desk.write("claims.csv", "accident_date", "2023-07-20", "2023-09-30", "2023-10-01")
    assert series_of(desk.read()) == {"2023Q3": 2, "2023Q4": 1}


def test_cover_without_claims_is_zero_but_a_gap_is_missing(desk):
    desk.write("exposures.csv", COVER, "A,2023Q1", "A,2023Q2", "A,2023Q4")
    desk.write("claims.csv", CLAIMS, "A,1,2023-01-20,5", "A,2,2023-11-20,5")
    rated = desk.read()
    assert series_of(rated) == {"2023Q1": 1, "2023Q2": 0, "2023Q4": 1}
    assert list(map(str, rated.book.series["all"].missing)) == ["2023Q3"]


def test_months_are_summed_and_an_incomplete_quarter_is_left_out(desk):
    months = ["01", "02", "03", "04", "06", "07", "08", "09"]
    desk.write("totals.csv", "period,claim_count", *(f"2023-{m},{int(m)}" for m in months))
    assert series_of(desk.read()) == {"2023Q1": 6, "2023Q3": 24}


def test_years_stay_years(desk):
    desk.write("exposures.csv", f"{COVER},claim_count", "A,2022,1", "A,2023,2")
    assert series_of(desk.read()) == {"2022": 1, "2023": 2}


def test_a_claim_sent_again_counts_once_at_its_new_amount(desk):
    desk.write("exposures.csv", COVER, "A,2024Q1", "B,2024Q1")
    desk.write("claims_1.csv", CLAIMS, "A,c1,2024-01-20,100", "B,c1,2024-01-20,70")
    desk.load()
    desk.write("claims_0.csv", CLAIMS, "A,c1,2024-01-20,130")
    assert "supersede 1 of delivery 2" in desk.load().warnings[-1]
    assert desk.read().book.amounts.amount.tolist() == [130, 70]
    assert desk.sql("SELECT count(*) FROM claim_rows") == [(3,)]


def test_a_claim_closed_at_nil_no_longer_counts(desk):
    desk.write("exposures.csv", COVER, "A,2024Q1")
    desk.write("claims_1.csv", CLAIMS, "A,c1,2024-01-20,100", "A,c2,2024-01-21,70")
    desk.write("claims_2.csv", CLAIMS, "A,c1,2024-01-20,0")
    assert desk.histories() == {"A": (0.25, 1)}


def test_regional_files_both_count_and_a_reused_name_adds(desk):
    desk.write("exposures_north.csv", COVER, "N,2024Q1")
    desk.write("exposures_south.csv", COVER, "S,2024Q1")
    desk.write("claims.csv", CLAIMS, "N,1,2024-01-20,100")
    desk.load()
    desk.write("exposures_north.csv", COVER, "N,2024Q2")
    desk.write("claims.csv", CLAIMS, "N,2,2024-04-20,100")
    assert desk.histories() == {"N": (0.5, 2), "S": (0.25, 0)}


def test_a_late_claim_without_an_id_adds_to_its_quarter(desk):
    header = "policy_id,accident_date,amount"
    desk.write("claims_1.csv", header, "A,2024-01-20,100", "A,2024-04-20,100")
    desk.load()
    desk.write("claims_2.csv", header, "A,2024-02-15,55")
    assert series_of(desk.read()) == {"2024Q1": 2, "2024Q2": 1}


def test_cover_adds_within_a_file_and_is_superseded_by_a_later_one(desk):
    desk.configure(exposures='overlaps = "add"')
    header = f"{COVER},exposure,claim_count"
    desk.write("exposures_1.csv", header, "A,2024Q1,0.25,1", "A,2024Q1,0.125,0", "B,2024Q1,0.25,0")
    assert desk.histories() == {"A": (0.375, 1), "B": (0.25, 0)}
    desk.write("exposures_2.csv", header, "A,2024Q1,0.2,2", "B,2024Q1,0,0")
    assert desk.histories() == {"A": (0.2, 2)}


def test_a_renewal_in_february_keeps_the_cover_before_it(desk):
    header = "policy_id,start_date,end_date"
    desk.write("exposures_1.csv", header, "A,2022-02-15,2023-02-14")
    desk.write("exposures_2.csv", header, "A,2023-02-15,2024-02-14")
    desk.write("claims.csv", CLAIMS, "A,1,2023-01-20,5", "A,2,2023-03-20,5")
    rated = desk.read()
    assert rated.scope.valuation_date == date(2023, 3, 31)
    assert desk.histories()["A"] == (approx(1 + 45 / 365), 2)
    assert rated.book.series["all"].exposure[-1] == approx(90 / 365)


def test_a_quarter_whose_claims_have_not_come_is_not_experience(desk):
    desk.write("exposures_1.csv", COVER, "A,2024Q1", "gone,2023Q4")
    desk.write("claims.csv", CLAIMS, "A,1,2024-01-20,5")
    desk.write("exposures_2.csv", COVER, "A,2024Q2", "new,2024Q2")
    assert desk.histories() == {"A": (0.25, 1), "gone": (0.25, 0), "new": (0, 0)}
    assert priced_ids(desk.read()).to_pylist() == ["A", "new"]


def test_totals_do_not_pass_cover_off_as_claim_free(desk):
    desk.write("exposures.csv", COVER, "A,2024Q1", "A,2024Q2")
    desk.write("claims.csv", CLAIMS, "A,1,2024-01-20,5")
    desk.write("totals.csv", "period,claim_count", "2024Q1,1", "2024Q2,4")
    assert desk.histories() == {"A": (0.25, 1)}


def test_immature_periods_and_a_valuation_date_cut_claims_and_cover_alike(desk):
    desk.write("exposures.csv", COVER, "A,2023Q1", "A,2023Q2")
    desk.write("claims.csv", CLAIMS, "A,1,2023-01-20,5", "A,2,2023-04-20,5", "A,3,2023-06-20,5")
    assert desk.histories(date(2023, 4, 30)) == {"A": (approx(0.25 + 0.25 * 30 / 91), 2)}
    desk.configure(model="immature_periods = 1")
    assert desk.histories() == {"A": (0.25, 1)}


def test_a_period_with_undated_claims_is_never_cut_in_two(desk):
    desk.write("exposures.csv", f"{COVER},claim_count", "A,2022,1", "A,2023,2")
    assert desk.histories(date(2023, 6, 30)) == {"A": (1, 1)}


def test_a_spell_with_undated_claims_is_never_cut_in_two(desk):
    rows = ["A,2022-01-01,2022-12-31,1", "A,2023-01-01,2023-12-31,2"]
    desk.write("exposures.csv", "policy_id,start_date,end_date,claim_count", *rows)
    assert desk.histories() == {"A": (2, 3)}
    assert desk.histories(date(2023, 6, 30)) == {"A": (1, 1)}


@pytest.mark.parametrize(
    ("stated", "amounts", "include_nil", "count"),
    [
        (3, [10], True, 3),
        (1, [10, 20], True, 2),
        (3, [10, 0], True, 2),
        (3, [10, 0], False, 3),
        (1, [0, -5, 10], True, 1),
        (0, [""], True, 1),
    ],
)
def test_a_count_is_the_larger_of_stated_and_listed(desk, stated, amounts, include_nil, count):
    desk.configure(exposures=f"counts_include_nil = {str(include_nil).lower()}")
    desk.write("exposures.csv", f"{COVER},claim_count", f"A,2023,{stated}", "A,2022,1")
    desk.write("claims.csv", CLAIMS, *(f"A,{n},2023-05-20,{y}" for n, y in enumerate(amounts)))
    assert desk.histories() == {"A": (2, count + 1)}


def test_a_claim_waits_until_its_cover_comes(desk):
    desk.write("exposures_1.csv", f"{COVER},exposure", "A,2024Q1,0.25", "Z,2024Q1,0")
    claims = ["A,1,2024-01-20,5", "B,2,2024-01-20,5", "A,3,2023-12-20,5", "Z,4,2024-01-20,5"]
    desk.write("claims.csv", CLAIMS, *claims)
    assert desk.histories() == {"A": (0.25, 1)}
    waiting = desk.sql("SELECT line, rule, text FROM quarantine ORDER BY line")
    assert waiting == [(line, "no_cover", claims[line - 2]) for line in (3, 4, 5)]
    desk.write("exposures_2.csv", COVER, "B,2024Q1", "A,2023Q4")
    assert desk.histories() == {"A": (0.5, 2), "B": (0.25, 1)}
    assert desk.sql("SELECT file, line FROM quarantine") == [("claims.csv", 5)]


def test_a_claim_without_a_policy_feeds_only_the_portfolio_and_sizes(desk):
    desk.write("exposures.csv", COVER, "A,2024Q1")
    desk.write("claims.csv", CLAIMS, "A,1,2024-01-20,5", ",2,2024-01-20,7")
    rated = desk.read()
    assert full_book(rated).policies.claim_count.tolist() == [1]
    assert series_of(rated) == {"2024Q1": 2}
    assert rated.book.amounts.unit.tolist() == [-1, 0]


def test_a_supplied_tariff_averages_one_and_the_latest_cover_sets_the_next(desk):
    rows = ["A,car,2023,1,100,1", "A,car,2024,1,200,0", "A,van,2024,0.5,500,0"]
    desk.write("exposures.csv", "policy_id,risk_id,period,exposure,tariff,claim_count", *rows)
    desk.write("exposures_untariffed.csv", COVER, "B,2024")
    rated = desk.read()
    policies, mean = full_book(rated).policies, 550 / 2.5
    # The calendar factors of the two years move rated exposure between the policies.
    by_year = {str(year): factor for year, factor in rated.rating.calendar.items()}
    rated = (100 * by_year["2023"] + 450 * by_year["2024"]) / mean
    assert policies.rated_exposure.tolist() == approx([rated, by_year["2024"]])
    assert policies.tariff.tolist() == approx([450 / 1.5 / mean, 1])


def test_a_policy_takes_its_history_into_its_latest_segment(desk):
    desk.configure(model='segment_by = "region"')
    rows = ["A,2023,north,2", "A,2024,all,0", "B,2024,north,1"]
    desk.write("exposures.csv", f"{COVER},region,claim_count", *rows)
    book = full_book(desk.read())
    assert book.segments == ("all", "all (segment)", "north")
    assert book.policies.segment.tolist() == [1, 2]
    assert book.series["all (segment)"].claims.tolist() == [2, 0]


def test_an_index_brings_amounts_to_its_latest_level(desk):
    desk.write("claims.csv", "accident_date,amount", "2022-05-20,100", "2023-02-20,110")
    desk.configure(pricing="index = { 2022 = 100, 2023Q1 = 110, 2023Q2 = 121 }")
    assert desk.read().book.amounts.amount.tolist() == approx([121, 121])
    desk.configure(pricing="index = { 2023 = 110 }")
    with pytest.raises(SettingsError, match="no level for 2022Q2"):
        desk.read()


def test_cover_alone_is_refused(desk):
    desk.write("exposures.csv", COVER, "A,2024Q1")
    with pytest.raises(DataError, match="no claims"):
        desk.read()


def warned(desk, words, valuation_date=None):
    return [line for line in desk.read(valuation_date).warnings if words in line]


def test_claims_without_a_policy_are_those_that_policies_count(desk):
    desk.write("exposures.csv", f"{COVER},claim_count", "A,2024Q1,2", "B,2024Q1,1", "B,2024Q2,1")
    days = ["01-20", "01-21", "01-22", "04-20", "04-21"]
    desk.write("claims.csv", "accident_date,amount", *(f"2024-{day},5" for day in days))
    assert series_of(desk.read()) == {"2024Q1": 3, "2024Q2": 2}
    assert warned(desk, "1 claims name no policy")


def test_a_tariff_on_renewals_alone_still_averages_one(desk):
    desk.write("exposures_1.csv", f"{COVER},claim_count", "A,2023,2", "B,2023,1")
    desk.write("exposures_2.csv", f"{COVER},tariff", "A,2024,400", "B,2024,600")
    assert full_book(desk.read()).policies.tariff.tolist() == approx([0.8, 1.2])
    assert warned(desk, "exposures_1.csv has no tariff")


def test_a_category_written_anew_is_named(desk):
    desk.configure(model='rating_factors = ["use"]')
    desk.write("exposures_1.csv", f"{COVER},use,claim_count", "A,2023,taxi,1", "B,2023,van,1")
    desk.write("exposures_2.csv", f"{COVER},use", "A,2024,cab", "B,2024,van")
    assert warned(desk, "rated as average: cab.")


def test_a_spell_that_is_left_out_takes_only_its_own_claims(desk):
    spells = {"car": "2022-01-01,2022-12-31", "van": "2022-07-01,2023-06-30"}
    counts = {"A": (2, 1), "B": (1, 0), "C": (0, 1)}
    rows = (
        f"{policy},{risk},{days},{count}"
        for policy, own in counts.items()
        for (risk, days), count in zip(spells.items(), own, strict=True)
    )
    desk.write("exposures.csv", "policy_id,risk_id,start_date,end_date,claim_count", *rows)
    desk.write("claims.csv", CLAIMS, "B,1,2022-08-20,5", "C,2,2022-08-20,5")
    assert desk.histories(date(2023, 3, 31)) == {"A": (1, 2), "B": (1, 1), "C": (1, 0)}


def test_renewed_spells_with_placeholder_counts_are_not_experience(desk):
    past = (f"P{n},2022-04-01,2023-03-31,1" for n in range(20))
    ahead = (f"P{n},2023-04-01,2024-03-31,0" for n in range(20))
    desk.write("exposures.csv", "policy_id,start_date,end_date,claim_count", *past, *ahead)
    assert set(desk.histories().values()) == {(1, 1)}


def test_claims_that_stop_before_the_valuation_date_are_noticed(desk):
    desk.write("exposures.csv", COVER, *(f"P{n},2023" for n in range(90)))
    desk.write("claims.csv", CLAIMS, *(f"P{n},x,2023-09-30,5" for n in range(80)))
    assert not warned(desk, "No policy has a claim")
    assert warned(desk, "No policy has a claim after 2023-09-30", date(2023, 12, 31))


def test_cover_restated_under_another_identity_is_named(desk):
    header, year = "policy_id,risk_id,start_date,end_date", "2023-01-01,2023-12-31"
    desk.write("exposures_1.csv", header, f"A,car,{year}", f"B,,{year}", f"C,car,{year}")
    desk.configure(exposures='overlaps = "add"')
    later = ["A,car,2023-01-15,2023-12-31", f"B,car,{year}", f"C,van,{year}"]
    desk.write("exposures_2.csv", header, *later, "C,car,2024-01-01,2024-12-31")
    desk.write("claims.csv", CLAIMS, "A,1,2023-12-20,5")
    assert warned(desk, "same days to A, B. ")
