"""Ordinary books whose tariff is hard to fit, from their files to quotes."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia import flows
from premia.core.errors import DataError, SettingsError
from premia.tasks.present.html.report import write_report
from premia.tasks.publish.version import write_version

import odd_books
from books import Desk, settle


def priced(folder, case, reading=""):
    desk = Desk(folder)
    odd_books.write(folder, case)
    desk.config.write_text(desk.config.read_text().replace("[model]", f"{reading}\n[model]"))
    settle(folder / "cover.csv")
    tables = desk.tables()
    with desk.workspace.writer():
        write_version(desk.workspace, tables, [])
    return desk


def of_cover(desk, case, column):
    return case[0]["cover"].policy_id.map(desk.premia_of(1, column))


@pytest.mark.parametrize(
    ("case", "mean"),
    [(odd_books.no_severity_effect(), 327.30), (odd_books.dearer_vans(), 1188.62)],
    ids=["no_severity_effect", "dearer_vans"],
)
def test_one_year_with_amounts_pays_its_cost(tmp_path, case, mean):
    cover, desk = case[0]["cover"], priced(tmp_path, case)
    assert of_cover(desk, case, "premium").mean() == approx(mean, abs=0.005)
    assert cover.claim_cost.mean() == approx(mean, abs=0.005)
    severity = of_cover(desk, case, "coalesce(severity_tariff, 1)")
    if "use" in cover:
        van, car = (severity[cover.use == use].mean() for use in ("van", "car"))
        assert van / car == approx(1.4, rel=0.06)
    else:
        assert severity.to_numpy() == approx(1)


def test_thousands_of_postcodes_each_get_their_credibility(tmp_path):
    case = odd_books.postcodes()
    cover, desk = case[0]["cover"], priced(tmp_path, case)
    assert of_cover(desk, case, "frequency").mean() == approx(0.3044, abs=5e-5)
    truth = np.tile(np.random.default_rng(1).gamma(3, 1 / 3, 2100), 3)  # the book's first draws
    # No estimate beats the true prior's: its shape is 3, and each postcode expects 0.9 claims.
    best = (3 + cover.groupby("postcode").claim_count.transform("sum")) / 3.9
    assert (of_cover(desk, case, "tariff") - truth).std() < 1.03 * (best - truth).std()


@pytest.fixture(scope="module")
def coded(tmp_path_factory):
    return priced(tmp_path_factory.mktemp("coded"), odd_books.age_999())


def quoted(desk, age):
    return flows.quote({"driver_age": age}, workspace=desk.workspace.folder)["tariff"]


def rated(desk, folder, ages, **options):
    pd.DataFrame({"quote": "Q", "driver_age": ages}).to_csv(folder / "risks.csv", index=False)
    place = {"workspace": desk.workspace.folder, "config": desk.config}
    flows.rate(folder / "risks.csv", folder / "out.csv", **place, **options)
    return pd.read_csv(folder / "out.csv").tariff.tolist()


def test_a_code_for_unknown_has_its_own_line_and_is_named(coded):
    assert quoted(coded, 80) == approx(0.6, abs=0.06)
    assert quoted(coded, 999) == approx(1.8, rel=0.12)
    [(warnings,)] = coded.sql("SELECT warnings FROM versions")
    assert 'recode = { "driver_age" = { "999" = "" } }' in " ".join(warnings)
    page = write_report(coded.workspace, 1).read_text(encoding="utf-8")
    assert '<td class="name">999 (code)</td>' in page


def test_a_number_just_outside_the_book_is_rated_at_its_end(coded, tmp_path):
    ends = [quoted(coded, age) for age in (18, 80, 999)]
    assert [quoted(coded, 17), quoted(coded, 82)] == ends[:2]
    assert rated(coded, tmp_path, [17, 82, 999]) == approx(ends)


@pytest.mark.parametrize("age", [450, 0, -1, 1985])
def test_a_number_far_outside_the_book_is_refused(coded, tmp_path, age):
    told = f'driver_age "{age}" is far outside what the book has seen.* rates 6 to under 111'
    with pytest.raises(SettingsError, match=told):
        quoted(coded, age)
    with pytest.raises(DataError, match=f"line 3: {told}"):
        rated(coded, tmp_path, [40, age])
    assert not (tmp_path / "out.csv").exists()
    assert rated(coded, tmp_path, [40, age], allow_unknown=True)[1] == approx(1)


def test_factors_that_say_nothing_change_no_premium(tmp_path):
    files, model = odd_books.dearer_vans(900)
    plain = priced(tmp_path / "plain", (files, model)).premia_of(1)
    cover = files["cover"].assign(country="PT", doors=4, colour=np.nan, weight=np.nan)
    model = 'rating_factors = ["use", "country", "colour"]\nnumeric_factors = ["doors", "weight"]'
    desk = priced(tmp_path / "more", ({"cover": cover}, model))
    assert desk.premia_of(1) == approx(plain, rel=1e-6)


def test_a_recoded_code_is_blank_in_the_book_and_in_a_file_of_risks(coded, tmp_path):
    recode = 'recode = { driver_age = { "999" = "", "450" = "45" } }'
    desk = priced(tmp_path / "desk", odd_books.age_999(), recode)
    assert "recode" not in " ".join(desk.sql("SELECT warnings FROM versions")[0][0])
    meant = [quoted(coded, age) for age in (80, 999, 45)]
    assert [quoted(desk, age) for age in (80, None, 45)] == approx(meant)
    assert rated(desk, tmp_path, [80, 999, 450]) == approx(meant)
    assert pd.read_csv(tmp_path / "out.csv").driver_age.tolist() == [80, 999, 450]
