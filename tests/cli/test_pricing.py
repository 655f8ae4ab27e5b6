"""Premia through the command: what they are, what moves them, and what holds them back."""

import random

import numpy as np
import pytest
from pytest import approx

from premia.core import CountParams, Histories, JointParams, SizeParams
from premia.core.model.counts import log_pmf
from premia.core.model.pure_premiums import joint_posterior
from premia.core.model.sizes import log_density

from books import Desk, small_book

BOOK = small_book(policies=6000, quarters=8)


@pytest.fixture(scope="module")
def priced(premia, tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("priced"), premia)
    desk.deliver(BOOK)
    desk.result = desk.json("run")
    return desk


def rows_of(desk, kind):
    files = sorted(desk.inbox.glob(f"{kind}*"))
    lines = [path.read_text().splitlines() for path in files]
    return lines[0][0], [line for file in lines for line in file[1:]]


def parameters(desk, version=1):
    order = "ORDER BY segment, fit, parameter"
    return desk.sql(
        f"SELECT fit, parameter, estimate FROM parameters WHERE version = ? {order}", version
    )


def test_a_run_publishes_and_a_second_changes_nothing(priced):
    assert (priced.result["version"], priced.result["status"]) == (1, "published")
    assert priced("run").out.startswith("unchanged")
    assert priced.json("run")["status"] == "unchanged"
    assert priced.sql("SELECT count(*) FROM versions") == [(1,)]
    assert len(priced.premia_of(1)) == BOOK.cover(BOOK.periods[-1]).policy.size


def test_a_stored_likelihood_follows_from_the_stored_parameters(priced):
    cover, claims = (rows_of(priced, kind)[1] for kind in ("exposures", "claims"))
    exposure, calendar = {}, dict(priced.sql("SELECT period, factor FROM calendar_factors"))
    for policy, period, years in (row.split(",") for row in cover):
        exposure[policy] = exposure.get(policy, 0) + float(years) * calendar[period]
    place = {policy: unit for unit, policy in enumerate(exposure)}
    units = np.array([place[row.split(",")[0]] for row in claims])
    amounts = np.array([float(row.split(",")[3]) for row in claims])
    counts = np.bincount(units, minlength=len(place))
    histories = Histories(counts, np.array(list(exposure.values())), amounts, units)
    likelihoods = {
        "policy_counts": lambda e: log_pmf(
            CountParams.from_estimates(e), counts, histories.exposure
        ),
        "sizes": lambda e: log_density(SizeParams.from_estimates(e), amounts),
        "policy_joint": lambda e: joint_posterior(JointParams.from_estimates(e), histories).loglik,
    }
    fits = priced.sql("SELECT fit, loglik FROM fit_history")
    assert len(fits) == 7
    for fit, loglik in fits:
        estimates = {name: value for each, name, value in parameters(priced) if each == fit}
        recompute = likelihoods[fit.removesuffix("_one_stream").removesuffix("_fixed_nu")]
        assert loglik == approx(recompute(estimates).sum(), rel=1e-10)


@pytest.mark.parametrize("arrangement", ["shuffled", "by policy"])
@pytest.mark.slow
def test_the_arrangement_of_rows_changes_nothing(priced, desk, arrangement):
    for kind in ("exposures", "claims"):
        header, rows = rows_of(priced, kind)
        random.Random(1).shuffle(rows)
        for part in range(3) if arrangement == "by policy" else [None]:
            own = [row for row in rows if part in (None, int(row[1:8]) % 3)]
            desk.write(f"{kind}_{part}.csv", header, *own)
    desk("run")
    assert parameters(desk) == parameters(priced)
    assert desk.premia_of(1) == priced.premia_of(1)


@pytest.mark.slow
def test_amounts_times_100_give_premia_times_100(priced, desk):
    header, cover = rows_of(priced, "exposures")
    desk.write("exposures.csv", header, *cover)
    header, claims = rows_of(priced, "claims")
    parts = (row.rpartition(",") for row in claims)
    desk.write("claims.csv", header, *(f"{rest},{round(float(y) * 100)}" for rest, _, y in parts))
    desk("run")
    assert desk.premia_of(1) == approx(
        {p: 100 * y for p, y in priced.premia_of(1).items()}, rel=1e-7
    )


def test_premia_balance_split_and_lie_in_their_intervals(desk):
    desk.deliver(small_book(policies=6000, quarters=4, turnover=0))
    desk.configure(pricing="loading = 0.25\nlimit = 20_000")
    desk("run")
    [(cost,)] = desk.sql("SELECT sum(least(amount, 20000)) FROM claim_rows")
    assert desk.sql("SELECT sum(premium * exposure) FROM current_premia") == [
        (approx(1.25 * cost),)
    ]
    assert desk.sql(
        "SELECT bool_and(abs(historical_premium + unforeseeable_premium - pure_premium) < 1e-9), "
        "bool_and(frequency BETWEEN frequency_low AND frequency_high) FROM current_premia"
    ) == [(True, True)]


def test_caps_hold_keep_the_uncapped_figure_and_cost_nothing_in_total(desk):
    desk.deliver(BOOK)
    desk.configure(pricing="min_relativity = 0.95\nmax_relativity = 1.5")
    desk("run")
    [(low, high, uncapped, total, uncapped_total)] = desk.sql(
        "SELECT min(relativity), max(relativity), max(uncapped_relativity), sum(premium), "
        "sum(uncapped_premium) FROM current_premia"
    )
    assert (low, high, total) == (0.95, 1.5, approx(uncapped_total))
    assert uncapped > 2
    assert desk.json("quote", "--years", 1, "--claims", 5)["relativity"] == 1.5


@pytest.mark.slow
def test_the_largest_change_does_not_ratchet_up_within_a_year(desk):
    desk.configure(pricing="max_change = 0.1", gates="max_rate_change = 1\nmax_dislocation = 1")
    desk.deliver(BOOK, BOOK.periods[:5])
    desk("run")
    for period in BOOK.periods[5:7]:
        desk.deliver(BOOK, [period])
        desk("run")
    first, third = (desk.premia_of(version, "relativity") for version in (1, 3))
    assert max(third[policy] / first[policy] for policy in first.keys() & third) == approx(1.1)


def test_a_quote_equals_the_premium_of_a_policy_with_that_history(priced):
    [(policy,)] = priced.sql("SELECT min(policy_id) FROM current_premia WHERE claim_count = 2")
    told = priced.json("explain", policy)
    amounts = [word for amount in told["amounts"] for word in ("--amount", amount)]
    quoted = priced.json("quote", "--years", told["exposure"], *amounts)
    assert quoted["premium"] == approx(priced.premia_of(1)[policy], rel=1e-12)
    # The table is by rated years, and a quote weighs the latest years by their calendar factors.
    [(table,)] = priced.sql("SELECT relativity FROM bonus_malus WHERE years = 3 AND claims = 1")
    [(rated,)] = priced.sql("SELECT sum(factor) / 4 FROM calendar_factors")
    years = 3 + (2 - rated)  # a year before the book's two has a factor of 1
    assert priced.json("quote", "--years", years, "--claims", 1)["relativity"] == approx(table)
    assert priced.json("quote")["relativity"] == approx(1)
    assert "--years" in priced("quote", "--claims", 1, expect=2).err


def test_the_run_and_the_report_say_why_two_streams_price(desk):
    rng = np.random.default_rng(0)
    risks = rng.gamma(1.5 + 25 * (rng.random(3000) < 0.03), 1 / 15)
    rows = (f"P{n},{year},{c}" for year in (2022, 2023) for n, c in enumerate(rng.poisson(risks)))
    desk.write("exposures.csv", "policy_id,period,claim_count", *rows)
    screen = " ".join(desk("run").out.split())
    assert "the second stream lasts" in screen
    assert "the second stream lasts" in desk.workspace.report_file(1).read_text()


def test_more_capital_means_less_ruin(priced):
    chances = [
        priced.json("ruin", "--capital", capital, "--paths", 100, "--policies", 50)["bayesian"]
        for capital in (0, 1e7)
    ]
    assert chances[0]["probability"] > 0.5
    assert chances[1]["probability"] == 0
    assert "bayesian" in priced("ruin", "--paths", 10, "--policies", 50).out


@pytest.mark.slow
def test_counts_alone_give_money_only_with_a_mean_claim(desk):
    rows = [
        f"P{n},2023,{count}" for n, count in enumerate([0] * 400 + [1] * 50 + [2] * 15 + [4] * 3)
    ]
    desk.write("exposures.csv", "policy_id,period,claim_count", *rows)
    desk("run")
    assert set(desk.premia_of(1).values()) == {None}
    desk.configure(pricing="mean_claim = 2000")
    desk("run")
    assert sum(desk.premia_of(2).values()) == approx(92 * 2000)
    desk.configure(pricing='method = "joint"')
    assert "needs claim amounts" in desk("run", expect=2).err


@pytest.mark.slow
def test_a_thin_segment_falls_back_on_the_whole_book_and_says_so(priced, desk):
    header, cover = rows_of(priced, "exposures")
    regions = (f"{row},{'isle' if row[6:8] == '00' else 'main'}" for row in cover)
    desk.write("exposures.csv", f"{header},region", *regions)
    header, claims = rows_of(priced, "claims")
    desk.write("claims.csv", header, *claims)
    desk.configure(model='segment_by = "region"')
    assert any('whole book\'s fit: "isle"' in line for line in desk.json("run")["warnings"])
    assert desk.sql("SELECT DISTINCT segment FROM fit_history ORDER BY 1") == [("all",), ("main",)]
    whole, split = priced.premia_of(1), desk.premia_of(1)
    assert {p: y for p, y in split.items() if p.endswith("00")} == approx(
        {p: y for p, y in whole.items() if p.endswith("00")}
    )
    assert desk.json("reproduce")["ok"]


@pytest.mark.slow
def test_rating_factors_are_versioned_and_price_an_unseen_category(desk):
    rng = np.random.default_rng(0)
    uses = ["taxi", "private"] * 3000
    rows = [
        f"P{n},2023,{use},{rng.poisson(0.6 if use == 'taxi' else 0.2)}"
        for n, use in enumerate(uses)
    ]
    desk.write("exposures_1.csv", "policy_id,period,use,claim_count", *rows)
    desk.write("exposures_2.csv", "policy_id,period,use", "N1,2024,taxi", "N2,2024,hearse")
    desk.configure(model='rating_factors = ["use"]')
    desk("run")
    stored = dict(desk.sql("SELECT category, relativity FROM tariff_coefficients"))
    assert stored == approx({"taxi": 1.5, "private": 0.5}, abs=0.06)
    frequency = desk.premia_of(1, "frequency")
    assert (frequency["N1"], frequency["N2"]) == approx((0.6, 0.4), abs=0.04)
    assert desk.json("explain", "N1")["cover"][0]["tariff"] == approx(stored["taxi"])
    assert desk.json("reproduce")["ok"]


@pytest.mark.slow
def test_a_change_of_loading_is_all_settings_in_a_diff_and_is_held(desk):
    desk.deliver(BOOK, BOOK.periods[:4])
    desk("run")
    desk.configure(pricing="loading = 0.2")
    [reason] = desk.json("run", expect=4)["reasons"]
    assert "+20.0%" in reason
    assert desk.sql("SELECT DISTINCT version FROM current_premia") == [(1,)]
    assert "is held, not in force" in desk.json("run")["warnings"][0]
    parts, total = desk.json("diff", 1, 2)["premia"]["parts"], sum(desk.premia_of(1).values())
    assert parts.pop("balance_and_settings") == approx(0.2 * total)
    assert parts == approx(dict.fromkeys(parts, 0), abs=1e-6)


@pytest.mark.slow
def test_a_half_delivered_quarter_is_held(desk):
    desk.deliver(BOOK, BOOK.periods[:4])
    lines = (desk.inbox / "claims_2022Q4.csv").read_text().splitlines()
    desk.write("claims_2022Q4.csv", *lines[: len(lines) // 2])
    assert "min_completeness" in desk.json("run", expect=4)["reasons"][0]
    assert "--version 1" in desk("export", expect=2).err
    desk.configure(model="immature_periods = 1")
    assert desk.json("run")["status"] == "published"


@pytest.mark.slow
def test_many_claims_without_cover_hold_the_version(desk):
    desk.deliver(BOOK, BOOK.periods[:4])
    strays = (f"S{n},{n},2022-11-20,1500" for n in range(9))
    desk.write("claims_stray.csv", "policy_id,claim_id,accident_date,amount", *strays)
    assert (
        "claims_stray.csv) name a policy without cover" in desk.json("run", expect=4)["reasons"][0]
    )


@pytest.mark.slow
def test_infinite_premia_can_never_be_approved(desk):
    amounts = 1000 * np.random.default_rng(0).pareto(0.6, 600) + 1
    desk.write("exposures.csv", "policy_id,period", *(f"P{n},2023" for n in range(2000)))
    claims = (f"P{n * n % 1999},2023,{amount:.2f}" for n, amount in enumerate(amounts))
    desk.write("claims.csv", "policy_id,period,amount", *claims)
    assert "pricing.limit" in desk.json("run", expect=4)["reasons"][0]
    assert "never be approved" in desk("approve", 1, "--reason", "please", expect=1).err
    assert "nan" not in desk("show", 1).out.lower().split()
    desk.configure(pricing="limit = 100_000")
    assert desk.json("run")["status"] == "published"


@pytest.mark.slow
def test_a_test_blocks_only_where_the_user_says_so(desk):
    quarters = [f"{year}Q{part}" for year in range(2015, 2023) for part in range(1, 5)]
    desk.write(
        "totals.csv", "period,claim_count", *(f"{q},{500 + 20 * n}" for n, q in enumerate(quarters))
    )
    assert any("not independent draws" in line for line in desk.json("run")["warnings"])
    desk.configure(gates='blocking_tests = ["trend"]')
    assert "trend rejects portfolio_counts" in desk.json("run", expect=4)["reasons"][0]


DEGENERATE = {
    "less spread than Poisson": ([1, 1, 1, 2] * 50, None),
    "one policy": ([3], [100, 900, 4000]),
    "one claim": ([1] + [0] * 99, [500]),
    "all amounts equal": ([1, 0, 0, 2] * 30, [1204] * 90),
    "5,000 claims on a policy": ([5000] + [0, 0, 1] * 50, [10 + n * 7 % 1999 for n in range(5050)]),
    "an amount of 1e12": ([1, 0, 0] * 60, [1e12] + [300 + 37 * n for n in range(59)]),
}


@pytest.mark.parametrize("case", DEGENERATE)
@pytest.mark.slow
def test_degenerate_books_give_a_named_result_and_never_nan(desk, case):
    counts, amounts = DEGENERATE[case]
    rows = (f"P{n},2023,{count}" for n, count in enumerate(counts))
    desk.write("exposures.csv", "policy_id,period,claim_count", *rows)
    if amounts:
        owners = np.repeat(np.arange(len(counts)), counts)
        rows = (f"P{n},2023,{amount:.0f}" for n, amount in zip(owners, amounts, strict=True))
        desk.write("claims.csv", "policy_id,period,amount", *rows)
    ran = desk("run", "--json", expect=None)
    assert (ran.status, bool(ran.json["reasons"])) in [(0, False), (4, True)]
    for table in ("premia", "parameters", "fits", "tests", "bonus_malus", "pricing_bases"):
        assert all(cell == cell for row in desk.sql(f"FROM {table}") for cell in row), table
    assert desk.sql("SELECT bool_and(converged), count(boundary) > 0 FROM fits") == [(True, True)]
    assert desk.json("explain", "P0")["claim_count"] == counts[0]
    assert "Poisson" not in case or "intervals are too narrow" in ran.out
    assert ("1e12" in case) == ("One claim of 1,000,000,000,000" in ran.out)


def test_counts_all_zero_are_refused(desk):
    desk.write("exposures.csv", "policy_id,period,claim_count", "A,2023,0", "B,2023,0")
    assert "No policy has a claim" in desk("run", expect=3).err
