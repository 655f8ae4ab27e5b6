"""Renewals are priced at the age that they will have."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pydantic import ValidationError
from renewing_book import FACTORS, FIRST_RUN, RenewalDesk, claim_rate, latest, renewing_book

from premia.core.model.cover import Cover, DistinctSpans, LineAgeing, LineRating
from premia.core.settings import ModelSettings
from premia.core.tariff.factors import Bands, Values
from premia.core.tariff.tables import Relativities, Table, Tariff
from premia.tasks.book.ageing import Ageing
from premia.tasks.present.explain import explain
from premia.tasks.quote.rate import rate


def priced(folder, cover, claims, **sections):
    desk = RenewalDesk(folder)
    desk.configure(**sections)
    desk.send_until(FIRST_RUN, cover, claims)
    return desk


def rated_at(desk, risks):
    risks[["age", "car"]].to_csv(path := desk.folder / "risks.csv")
    rate(desk.workspace, desk.settings, path, desk.folder / "out.parquet", own_history=True)
    return pd.read_parquet(desk.folder / "out.parquet").premium.tolist()


@pytest.mark.parametrize("lead", [0, pytest.param(3, marks=pytest.mark.slow)])
def test_published_premiums_are_those_of_rate_at_the_age_of_renewal(tmp_path, lead):
    cover, claims = renewing_book(policies=600)
    desk = priced(tmp_path, cover, claims, projection=f"lead_months = {lead}")
    ahead = cover[cover.start_date == "2024-01-01"].head(50)
    desk.send("exposures_ahead", ahead)
    now = desk.stored(desk.put_in_force(desk.run()))
    risks = pd.concat([latest(cover, FIRST_RUN), ahead.set_index("policy_id")])
    risks = risks[~risks.index.duplicated("last")].loc[now.index]
    starts = pd.Timestamp(2024, 1 + lead, 1)
    years = sum(risks.start_date + pd.DateOffset(years=n) < starts for n in (0, 1))
    assert set(years) == ({1, 2} if lead else {0, 1})
    assert rated_at(desk, risks.assign(age=risks.age + years)) == pytest.approx(
        now.premium.tolist()
    )
    young = (risks.age < 25) & (years > 0)
    assert now.premium[young].sum() < 0.97 * np.sum(rated_at(desk, risks[young]))

    policy = risks.index[young & (years == 1)][0]
    age, [told] = risks.age[policy], explain(desk.workspace, policy, 1)["tariff_lines"]
    assert told["aged"] == [{"factor": "age", "from": str(age), "to": str(age + 1)}]
    of_claims = [line["relativity"] for line in told["lines"] if line["measure"] == "frequency"]
    assert np.prod(of_claims) == pytest.approx(now.tariff[policy])
    if lead:
        desk.assert_audits(1, [policy])


@pytest.mark.slow
def test_the_total_moves_as_the_true_cost_does_and_the_level_stays(tmp_path):
    cover, claims = renewing_book(policies=6000)
    desk = priced(tmp_path, cover, claims)
    aged = desk.run()
    desk.configure(model=FACTORS + "ageing = []")
    plain = desk.run()
    assert aged.prices.terms == plain.prices.terms
    risks = latest(cover, FIRST_RUN).query("end_date >= '2023-12-31'")
    true = claim_rate(risks.age + 1, risks.car).sum() / claim_rate(risks.age, risks.car).sum()
    assert true < 0.96
    assert aged.total / plain.total == pytest.approx(true, abs=0.01)


@pytest.mark.slow
def test_a_quiet_year_of_ageing_is_no_dislocation(tmp_path):
    cover, claims = renewing_book(seed=2, policies=3000)
    desk = priced(tmp_path, cover, claims)
    desk.put_in_force(desk.run())
    desk.send_until(FIRST_RUN + 4, cover, claims)
    assert "dislocation" not in desk.run().held


def test_only_a_factor_that_nearly_every_renewal_raises_ages(tmp_path):
    cover, claims = renewing_book(policies=200)
    rng, year = np.random.default_rng(0), cover.end_date.dt.year
    cover["car_age"] = np.where(rng.random(len(cover)) < 0.05, 0, year - 2015)
    cover["power"] = rng.integers(4, 7, len(cover))
    cover["born"] = year - cover.age
    numeric = 'numeric_factors = ["age", "born", "car_age", "power"]\ninteractions = []\n'
    desk = priced(tmp_path, cover, claims, model=numeric)
    assert desk.read().rating.ageing.factors == ("age", "car_age")
    desk.configure(model=numeric + 'ageing = ["power"]')
    assert desk.read().rating.ageing.factors == ("power",)


@pytest.mark.parametrize("given", ["age", ["car"], [1], True])
def test_only_numeric_factors_can_be_named(given):
    with pytest.raises(ValidationError, match=r"numeric.factors"):
        ModelSettings(rating_factors=("car",), numeric_factors=("age",), ageing=given)


def test_codes_and_blanks_stay_and_no_age_leaves_the_bands():
    bands = Bands("age", (1.0, 50.0), True, (-1.0, 99.0), 0.0, 99.0)
    tariff = Tariff(Relativities((Table((bands,), np.ones(6)),)))
    given = ["20", "20.1", "97", "98", "99", "-1", "", "500"]
    risks = {"age": Values.of(pa.array(given))}
    aged = Ageing(("age",), None, 2).aged(risks, tariff)["age"]
    stay = ["98", "99", "-1", "(blank)", "500"]
    assert aged.distinct.take(aged.index[8:]).to_pylist() == [
        *["21", "21.1", "98", *stay],
        *["22", "22.1", "98", *stay],
    ]


@pytest.mark.parametrize(
    ("priced_from", "lines", "years"),
    [
        ("2025-01-01", ["2024-01-01 2024-12-31 0"], [1]),  # of 366 days
        ("2025-01-01", ["2023-11-15 2024-11-14 0"], [1]),  # its renewal is late
        ("2025-01-01", ["2015-03-01 2099-12-31 0"], [1]),
        ("2025-01-01", ["2024-01-01 2024-12-31 0", "2025-01-01 2025-12-31 0"], [0]),
        ("2025-01-01", ["2024-10-01 2024-12-31 0", "2025-01-01 2025-03-31 1"], [0]),
        ("2025-01-01", ["2024-10-01 2024-12-31 0", "2025-01-01 2025-03-31 0"], [1]),
        ("2025-01-01", ["2024-06-01 2025-01-09 0", "2025-01-10 2025-05-31 0"], [1]),
        ("2025-01-01", ["2024-06-01 2025-05-31 0", "2025-02-01 2026-01-31 0"], [1, 0]),  # a fleet
        ("2025-04-01", ["2024-02-01 2024-09-30 0", "2024-10-01 2025-01-31 0"], [2]),
        ("2025-04-01", ["2024-04-01 2025-03-31 0"], [1]),
    ],
)
def test_the_years_to_the_renewal_priced(priced_from, lines, years):
    first, last, ages = np.array([line.split() for line in lines]).T
    first, last, day = (
        np.array(x, "datetime64[D]").astype(int) for x in (first, last, priced_from)
    )
    ones, each = np.ones(len(lines)), np.arange(len(lines))
    spans = DistinctSpans(first, last, ones, ones, ones, None)
    cover = Cover(spans, np.zeros(1, int), 0 * each, each, ones, risk_class=ages.astype(int))
    ageing = LineAgeing(np.arange(2), int(day), 1 if priced_from == "2025-01-01" else 2)
    assert (cover.renewing(LineRating(ageing=ageing))[0].risk_class // 2).tolist() == years
