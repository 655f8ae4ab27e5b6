"""Paid beside incurred cost, the largest claims, and who gets to see them."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk, _one_stream, plain_book

from premia import flows
from premia.cli.versions import show_screen
from premia.tasks.audit.evidence import export_evidence
from premia.tasks.audit.evidence_check import verify_evidence
from premia.tasks.audit.reproduce import reproduce
from premia.tasks.present.html.report import write_report
from premia.tasks.present.view import describe_version

from quick_pricing import quickly

PAID_BY_AGE = (0.2, 0.6, 0.8)  # at the end of the accident's year, and of the next two
LARGEST, OTHER = 98_765.43, 54_321.0


def extracts(claims, reserving=1.0):
    """Each year's end. The estimates are exact, but the last reserves are times `reserving`."""
    for year in (2022, 2023, 2024):
        known = claims[claims.accident_date.dt.year <= year]
        paid = known.amount * np.take(PAID_BY_AGE, year - known.accident_date.dt.year)
        reserve = (known.amount - paid) * (reserving if year == 2024 else 1)
        yield known.drop(columns="amount").assign(
            record_date=pd.Timestamp(year, 12, 31), paid=paid, outstanding=reserve
        )


def deliver(desk, form="extracts", reserving=1.0):
    cover, claims = plain_book(quarters=12, policies=100, by_year=True)
    rows = pd.concat(extracts(claims, reserving), ignore_index=True)
    if form == "movements":
        money = ["paid", "outstanding"]
        rows[money] -= rows.groupby("claim_id")[money].shift(fill_value=0.0)
        desk.configure(claims='rows = "movements"')
    desk.send("exposures", cover)
    desk.send("claims", rows)
    return claims.groupby(claims.accident_date.dt.year).amount.sum()


def years_of(desk):
    return pd.DataFrame(desk.run().review.accident_years).set_index("year")


@pytest.fixture
def desk(tmp_path):
    return PricingDesk(tmp_path)


@pytest.mark.parametrize("form", ["extracts", "movements"])
def test_steady_payments_and_exact_reserves_both_give_the_true_cost(desk, form):
    cost = deliver(desk, form)
    years = years_of(desk)
    np.testing.assert_allclose(years.paid, cost * np.flip(PAID_BY_AGE))
    for column in ("incurred", "incurred_ultimate", "paid_ultimate"):
        np.testing.assert_allclose(years[column], cost)


def test_stronger_reserves_part_the_two_ultimates(desk):
    cost = deliver(desk, reserving=1.5)
    years = years_of(desk)
    # Payments still show how the years compare. Only their tail comes from the reserves.
    np.testing.assert_allclose(years.paid_ultimate / years.paid_ultimate[2022], cost / cost[2022])
    assert years.paid_ultimate[2022] == pytest.approx(years.incurred_ultimate[2022])
    assert years.incurred_ultimate[2024] > 1.5 * years.paid_ultimate[2024]


def test_one_extract_has_no_paid_ultimate_and_a_history_that_lacks_payments_has_no_years(desk):
    cover, claims = plain_book(quarters=12, policies=100, by_year=True)
    first, _, last = extracts(claims)
    desk.send("exposures", cover)
    desk.send("claims_2024", last)
    years = years_of(desk)
    assert "paid_ultimate" not in years and years.paid.sum() == pytest.approx(last.paid.sum())
    first["amount"] = first.pop("paid") + first.pop("outstanding")
    desk.send("claims_2022", first)
    assert not desk.run().review.accident_years


def with_large_claims(largest=LARGEST):
    cover, claims = plain_book(quarters=12, policies=100)
    claims.loc[[7, 590], "amount"] = largest, OTHER
    return cover, claims.assign(paid=claims.amount)


@pytest.mark.parametrize(
    "settings",
    [
        {"projection": "enabled = false"},
        {"projection": "severity_trend = 0.0\nlarge_claim = 1400", "pricing": "limit = 80000"},
        {"projection": "large_claim = 1400", "pricing": "index = {2022 = 8, 2023 = 9, 2024 = 10}"},
    ],
)
def test_a_claims_weight_is_what_the_premiums_lose_without_its_cost(desk, settings):
    """It is cut to 1,500, which is still above the cap of the trend line."""
    desk.configure(**settings)
    runs = []
    for largest in (LARGEST, 1500):
        cover, claims = with_large_claims(largest)
        desk.send("exposures", cover)
        desk.send("claims", claims)
        runs.append(desk.run())
    first, second, *_ = runs[0].review.largest_claims
    assert (first["line"], first["incurred"], first["year"]) == (9, LARGEST, 2022)
    assert (second["line"], second["incurred"], second["year"]) == (592, OTHER, 2024)
    cut = 1 - 1500 / min(LARGEST, desk.settings.pricing.limit or np.inf)
    assert 1 - runs[1].total / runs[0].total == pytest.approx(first["weight"] * cut, rel=0.01)


def test_a_claim_of_an_excluded_period_has_no_weight(desk):
    desk.configure(projection='exclude = ["2022Q1"]')
    for name, table in zip(("exposures", "claims"), with_large_claims(), strict=True):
        desk.send(name, table)
    first, second, *_ = desk.run().review.largest_claims
    assert first["weight"] == 0 < second["weight"]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    desk = PricingDesk(tmp_path_factory.mktemp("stored"))
    cover, claims = with_large_claims()
    desk.send("exposures", cover)
    desk.send("claims", pd.concat(extracts(claims.drop(columns="paid"))))
    desk.put_in_force(desk.run())
    return desk


def test_show_names_the_claims(stored, capsys):
    shown = flows.show(workspace=stored.workspace.folder)
    largest, policy = shown["largest_claims"][0], with_large_claims()[1].policy_id[7]
    assert (largest["claim_id"], largest["policy_id"]) == ("C00007", policy)
    assert largest["outstanding"] == pytest.approx(0.2 * LARGEST)
    assert [row["year"] for row in shown["accident_years"]] == [2022, 2023, 2024]
    show_screen(shown)
    screen = capsys.readouterr().out
    assert all(text in screen for text in ("C00007", "98,765", "paid ultimate"))


def test_the_report_and_what_prefect_is_given_name_no_claim(stored, tmp_path):
    page = write_report(stored.workspace, 1, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "98,765" in page and "Paid ultimate" in page
    with stored.workspace.read() as warehouse:
        summary = json.dumps(describe_version(warehouse, 1), default=str)
    assert "C00007" not in page + summary


def test_evidence_has_the_years_and_no_single_claim(stored, tmp_path):
    head = export_evidence(stored.workspace, 1, tmp_path / "evidence.zip")["head"]
    with zipfile.ZipFile(tmp_path / "evidence.zip") as archive:
        files = {name: archive.read(name).decode() for name in archive.namelist()}
    assert "version-1/accident_years.json" in files
    assert "version-1/largest_claims.json" not in files
    assert "Evidence shows no single claim" in files["report.html"]
    assert "C00007" not in "".join(files.values())
    assert verify_evidence(tmp_path / "evidence.zip", head)["ok"]


def test_a_refit_makes_the_same_rows(stored):
    with quickly(_one_stream):
        result = reproduce(stored.workspace, 1)
    assert (result["ok"], result["drift"]) == (True, [])
