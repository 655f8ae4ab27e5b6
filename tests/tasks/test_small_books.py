"""Small books of every form are priced, held or refused with a reason. None crashes premia.

PREMIA_SMALL_BOOKS=500 tries that many books.
"""

import os
import re

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from premia.cli.main import app
from premia.core.errors import PremiaError
from premia.tasks.publish.version import write_version

from books import Desk, settle

FORMS = ("counts", "counts and costs", "claims", "claims without amounts", "claims alone", "totals")
WITH_AMOUNTS = ("counts and costs", "claims")
FACTORS = ("none", "ordinary", "constant", "aliased", "empty", "one for each policy", "numeric")
SPANS = (("Y", 1), ("Q", 1), ("Y", 2), ("Q", 3), ("Y", 5), ("Q", 9), ("Q", 14))
CLAIMS = (0, 1, 2, 3, 5, 12, 40, 300)
NOTHING_TO_FIT = "no claim|No policy has a claim|a header and no rows|needs claim amounts"
# 37 and 38 have a severity tariff on a single period, and 170 has claims without a finite mean.
SEEDS = sorted({*range(int(os.environ.get("PREMIA_SMALL_BOOKS", 12))), 37, 38, 170})


def one_of(rng, *choices):
    return choices[rng.integers(len(choices))]


def draw_factors(rng, kind, policies):
    """The columns by policy, and the setting that names them."""
    area, age = rng.choice(["north", "south", "west"], policies), rng.integers(18, 80, policies)
    categories, numbers = {
        "none": ({}, {}),
        "ordinary": ({"area": area}, {"age": age}),
        "constant": one_of(rng, ({"area": "north"}, {}), ({"area": area}, {"age": 40})),
        "aliased": one_of(
            rng, ({"area": area, "zone": area}, {}), ({}, {"age": age, "born": 2020 - age})
        ),
        "empty": one_of(rng, ({"area": None}, {}), ({"area": area}, {"age": None})),
        "one for each policy": ({"plate": [f"X{n}" for n in range(policies)]}, {}),
        "numeric": ({}, {"age": np.where(rng.random(policies) < 0.2, np.nan, age % 3)}),
    }[kind]
    model = [f"rating_factors = {list(categories)}", f"numeric_factors = {list(numbers)}"]
    return categories | numbers, model


def draw_amounts(rng, size):
    ordinary = rng.lognormal(7, 1.2, size).round(2)
    return one_of(
        rng,
        ordinary,
        ordinary,
        np.full(size, 1204.0),
        np.where(np.arange(size) == 0, 5e6, ordinary),
        np.where(rng.random(size) < 0.5, one_of(rng, 0.0, np.nan), ordinary),
        one_of(rng, np.zeros(size), np.full(size, np.nan), rng.choice([0.01, 2e6], size)),
    )


def draw_book(seed):
    """Its tables and its settings. The first 42 seeds pair each form with each kind of factor."""
    rng = np.random.default_rng(seed)
    form, factors = FORMS[seed % len(FORMS)], FACTORS[(seed - 2 * (seed // 6)) % len(FACTORS)]
    (unit, length), policies = one_of(rng, *SPANS), one_of(rng, 1, 2, 5, 30, 200, 200)
    periods = pd.period_range("2020", periods=length, freq=unit)
    columns, model = draw_factors(rng, factors, policies)
    risks = pd.DataFrame({"policy_id": [f"P{n}" for n in range(policies)], **columns})
    cover = risks.merge(pd.DataFrame({"period": periods}), how="cross")
    if rng.random() < 0.3:  # policies come and go
        cover = cover[(rng.random(len(cover)) < 0.6) | (cover.index == length - 1)]
    cover = cover.reset_index(drop=True)
    size = one_of(rng, *CLAIMS, *CLAIMS[1:])
    rows = rng.integers(
        one_of(rng, len(cover), len(cover), len(cover), min(len(cover), 3)), size=size
    )
    claims = cover.loc[rows, ["policy_id", "period"]].assign(amount=draw_amounts(rng, size))

    if form == "totals":
        counts = claims.period.value_counts().reindex(periods, fill_value=0)
        totals = pd.DataFrame({"period": periods, "claim_count": counts.to_numpy()})
        return {"totals": one_of(rng, totals, totals.assign(exposure=policies))}, {}
    cover = draw_exposure(rng, cover)
    if form.startswith("counts"):
        cover["claim_count"] = np.bincount(rows, minlength=len(cover))
        if form == "counts and costs":
            cover["claim_cost"] = np.bincount(rows, claims.amount.fillna(0), len(cover)).round(2)
        tables = {"exposures": cover}
    else:
        tables = {"exposures": cover, "claims": draw_claim_rows(rng, claims)}
    if form == "claims without amounts":
        tables["claims"] = tables["claims"].drop(columns="amount")
    if form == "claims alone":
        return {"claims": tables["claims"].drop(columns="policy_id")}, {}
    return tables, draw_settings(rng, model, "area" in columns, form in WITH_AMOUNTS)


def draw_exposure(rng, cover):
    """Whole periods, parts of them down to a day, or the dates of the cover."""
    first, last = cover.period.dt.start_time, cover.period.dt.end_time.dt.normalize()
    years = (last - first).dt.days / 366 * rng.choice([0.012, 0.5, 1], len(cover))
    dated = cover.drop(columns="period").assign(start_date=first, end_date=last)
    return one_of(rng, cover, cover.assign(exposure=years), dated)


def draw_claim_rows(rng, claims):
    """By period, by accident date, or with a report date too."""
    claims = claims.assign(claim_id=[f"C{n}" for n in range(len(claims))])
    detail, days = rng.integers(3), pd.to_timedelta(rng.integers(88, size=len(claims)), "D")
    if detail > 0:
        first, last = claims.period.dt.start_time, claims.period.dt.end_time.dt.normalize()
        claims["accident_date"] = (first + (last - first) * rng.random(len(claims))).dt.normalize()
    if detail > 1:
        claims["report_date"] = claims.accident_date + days.to_numpy()
    return claims.drop(columns="period") if detail else claims


def draw_settings(rng, model, has_area, has_amounts):
    """Half of the books have the defaults."""
    if rng.random() < 0.5:
        return {"model": "\n".join(model)}
    model = [*model, one_of(rng, "", "streams = 1", "streams = 2")]
    if has_area and rng.random() < 0.3:
        model.append('segment_by = "area"\nmin_segment_claims = 1')
    method = one_of(rng, "frequency", "joint", "product") if has_amounts else "frequency"
    limit = one_of(rng, "", "limit = 1000", "limit = 50_000")
    return {"model": "\n".join(model), "pricing": f'method = "{method}"\n{limit}'}


def ask(desk, *arguments):
    """Under PREMIA_DEBUG a command raises what went wrong."""
    runner = CliRunner(env={"PREMIA_DEBUG": "1"})
    ran = runner.invoke(app, [*arguments, *desk.options], catch_exceptions=False)
    assert ran.exit_code == 0, ran.output


@pytest.mark.parametrize("seed", SEEDS)
def test_a_small_book_is_priced_or_refused_with_a_reason(seed, tmp_path):
    desk, (tables, settings) = Desk(tmp_path), draw_book(seed)
    desk.configure(**settings)
    for name, rows in tables.items():
        rows.to_csv(desk.inbox / f"{name}.csv", index=False)
        settle(desk.inbox / f"{name}.csv")
    try:
        version = desk.tables()
    except PremiaError as refusal:
        assert re.search(NOTHING_TO_FIT, str(refusal))
        return
    write_version(desk.workspace, version, ["Held for the test."])
    assert desk.sql("SELECT segment, fit FROM fit_history WHERE NOT converged") == []
    premiums = desk.premia_of(1)
    if ("finite_premia",) not in desk.sql("SELECT gate FROM gate_results WHERE NOT passed"):
        assert all(premium is None or 0 < premium < np.inf for premium in premiums.values())
    output = one_of(np.random.default_rng(seed), [], [], ["--json"])
    ask(desk, "show", "1", *output)
    ask(desk, "report", "1", *output)
    if premiums:
        ask(desk, "explain", min(premiums), "--version", "1", *output)
