"""Types of claim, from the files to the stored shares, the premiums and the report."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from premia.tasks.present.html.report import write_report
from premia.tasks.publish.version import write_version

from books import Desk, settle

INJURY = "<b>Injury</b>"
YEARS = range(2021, 2025)


def priced(folder, model):
    """Each policy has a claim a year, and half of the rural ones and a tenth of the others are
    injuries. Damage costs 1,000. An injury is first typed as damage. It stands at 4,000 at the end
    of its year, and at 10,000 a year later.
    """
    desk, cover, claims = Desk(folder), [], []
    for year in YEARS:
        for policy in range(200):
            rural, place = divmod(policy, 100)
            cover.append((policy, year, ["town", "rural"][rural]))
            claim = (policy, f"{year}-{policy}", f"{year}-{1 + policy % 12:02}-28")
            if (place + year) % 100 < (50 if rural else 10):
                claims.append((*claim, f"{year}-12-30", 0, "damage"))
                claims.append((*claim, f"{year}-12-31", 4000, INJURY))
                claims += [(*claim, f"{year + 1}-12-31", 6000, None)] * (year < 2024)
            else:
                odd = {55: None, 56: "glass", 57: "DAMAGE"}.get((place + year) % 100, "damage")
                claims.append((*claim, f"{year}-12-31", 1000, odd))
    names = ["policy_id", "claim_id", "accident_date", "record_date", "amount", "claim_type"]
    files = {
        "exposures": pd.DataFrame(cover, columns=["policy_id", "period", "area"]),
        "claims": pd.DataFrame(claims, columns=names),
    }
    for name, rows in files.items():
        rows.to_csv(desk.inbox / f"{name}.csv", index=False)
        settle(desk.inbox / f"{name}.csv")
    desk.configure(claims='rows = "movements"', model=f"streams = 1\n{model}")
    tables = desk.tables()
    with desk.workspace.writer():
        write_version(desk.workspace, tables, [])
    return desk


@pytest.fixture(scope="module")
def rated(tmp_path_factory):
    return priced(tmp_path_factory.mktemp("rated"), 'rating_factors = ["area"]')


@pytest.fixture(scope="module")
def flat(tmp_path_factory):
    return priced(tmp_path_factory.mktemp("flat"), "")


@pytest.mark.parametrize("book", ["rated", "flat"])
def test_each_type_is_developed_and_blank_and_rare_ones_are_pooled(request, book):
    rows = request.getfixturevalue(book).sql(
        "SELECT lower(claim_type), claim_share, cost_share, mean_claim FROM claim_types"
    )
    assert {name: tuple(figures) for name, *figures in rows} == {
        INJURY.lower(): approx((60 / 200, 600 / 740, 10_000)),
        "damage": approx((136 / 200, 136 / 740, 1000)),
        "(other)": approx((4 / 200, 4 / 740, 1000)),
    }


def test_types_move_cost_between_classes_and_leave_the_total(rated, flat):
    premium = pd.Series(rated.premia_of(1)).rename(index=int).sort_index().to_numpy()
    assert premium[100:].mean() / premium[:100].mean() == approx(5500 / 1900, rel=0.05)
    assert premium.sum() == approx(sum(flat.premia_of(1).values()), rel=0.01)
    assert np.ptp(list(rated.premia_of(1, "frequency").values())) < 1e-6


def test_the_report_shows_a_types_name_as_text(rated):
    page = write_report(rated.workspace, 1).read_text(encoding="utf-8")
    cells = '&lt;b&gt;Injury&lt;/b&gt;</td><td class="n">30.0%</td><td class="n">81.1%</td>'
    assert cells in page and INJURY not in page
