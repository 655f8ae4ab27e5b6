"""The day as at which a file shows the claims, where its dates say another day or none."""

from datetime import date

import pandas as pd
import pytest
from plain_book import PricingDesk, plain_book
from pytest import approx

from premia.sql.book.relations import rows_of

import level
from books import Desk
from odd_books import END, as_on, extracts_dated_later, five_years


def mean_premium(folder, files, day=None):
    workspace = level.load(folder, {"exposures": files["cover"], "claims": files["claims"]})
    priced = level.price(workspace, day)
    assert not priced.held_by
    return priced.premia.premium.mean()


@pytest.fixture(scope="module")
def on_time(tmp_path_factory):
    return mean_premium(tmp_path_factory.mktemp("on_time"), extracts_dated_later(days=0)[0])


@pytest.mark.slow
@pytest.mark.parametrize(("days", "every", "day"), [(1, "QE", END.date()), (45, "ME", None)])
def test_the_day_on_which_extracts_were_made_moves_no_premium(tmp_path, on_time, days, every, day):
    files, _ = extracts_dated_later(days, every)
    assert mean_premium(tmp_path, files, day) == approx(on_time, rel=1e-9)


@pytest.mark.slow
def test_extracts_of_days_early_in_each_quarter_make_a_triangle(tmp_path, on_time):
    cover, claims = five_years()
    ends = pd.date_range("2021-01-01", END, freq="QE")
    days = [end + pd.Timedelta(days=1 + 17 * n % 45) for n, end in enumerate(ends)]
    stacked = pd.concat(as_on(claims, day).assign(record_date=day) for day in days)
    assert mean_premium(tmp_path, {"cover": cover, "claims": stacked}) == approx(on_time, rel=0.03)


@pytest.mark.slow
def test_full_extracts_with_irregular_record_dates_give_the_same_premiums(tmp_path):
    cover, claims = five_years(seed=2)

    def total(folder, delays):
        desk = PricingDesk(folder)
        desk.configure(claims="cumulative = true")
        desk.load(desk.send("exposures", cover))
        for end, delay in zip(pd.date_range(end=END, periods=4, freq="QE"), delays, strict=True):
            file = desk.send(f"claims_{end:%Y%m}", as_on(claims, end))
            desk.load(file, record_date=(end + pd.Timedelta(days=delay)).date())
        return desk.run().total

    assert total(tmp_path / "late", [40, 0, 3, 12]) == approx(total(tmp_path / "due", [0] * 4))


@pytest.mark.parametrize(
    ("accident", "report", "recorded", "as_at"),
    [
        ("06-20", "06-25", "07-05", "06-30"),
        ("06-20", "06-25", "10-15", "06-30"),
        ("05-20", "05-25", "06-15", "05-31"),
        ("07-02", "07-03", "07-05", "07-05"),  # it has July's accidents
        ("06-20", "07-03", "08-05", "08-05"),  # only its accidents end in June
        ("03-10", "03-15", "04-20", "03-31"),  # it corrects the first extract
        ("03-10", "03-15", "06-30", "06-30"),  # the book runs off
    ],
)
def test_the_day_as_at_which_an_extract_shows_its_claims(
    tmp_path, accident, report, recorded, as_at
):
    desk = Desk(tmp_path)
    desk.write(
        "claims.csv",
        "claim_id,accident_date,report_date,record_date,amount",
        *(f"a,2024-03-20,2024-03-25,2024-{day},100" for day in ("04-05", recorded)),
        f"b,2024-{accident},2024-{report},2024-{recorded},100",
    )
    deliveries = [row["delivery"] for row in desk.load().deliveries]
    with desk.workspace.read() as warehouse:
        days = sorted(row["as_at"] for row in rows_of(warehouse, deliveries).rows("record_days"))
    assert days == [date(2024, 3, 31), date.fromisoformat(f"2024-{as_at}")]


@pytest.mark.parametrize("cuts", [["2022-07-20"], ["2022-02-20", "2022-08-11"]])
def test_undated_files_that_stop_within_a_quarter_show_no_late_claims(tmp_path, cuts):
    desk, (cover, claims) = PricingDesk(tmp_path), plain_book(policies=150)
    desk.send("exposures", cover)
    for number, part in claims.groupby(sum(claims.accident_date > day for day in cuts)):
        desk.send(f"claims_{number}", part)
    assert desk.run().mean == approx(claims.amount.sum() / 150)
