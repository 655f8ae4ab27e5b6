"""Bands, pairs, chosen penalties and severity, on books simulated from known relativities."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize

from premia.core.errors import DataError, SettingsError
from premia.core.periods import Period
from premia.core.projection.development import Valuations
from premia.core.projection.experience import ClaimHistory
from premia.core.settings import ModelSettings
from premia.core.tariff.claim_types import SizedClaims, developed_cost
from premia.core.tariff.factors import Bands, Categories, Values
from premia.core.tariff.frequency import FrequencyTariff
from premia.core.tariff.glm import Glm, main_effect, with_chosen_penalties
from premia.core.tariff.restrictions import Restrictions
from premia.core.tariff.severity import fit_severity, known_shares
from premia.core.tariff.tables import Tariff, lines_of_risk, tariff_from, tariff_lines

from model_samples import frequencies, risks_of

CHOSEN = {"numeric_factors": ["age"]}


def simulate(seed=0, size=6000):
    """Young drivers claim more, and those of taxis much more. Colour is noise."""
    rng = np.random.default_rng(seed)
    age, taxi = rng.integers(18, 60, size), rng.random(size) < 0.3
    blank = rng.random(size) < 0.05
    young = np.where(blank, 0, np.exp((18 - age) / 8))
    rate = np.exp(young + 0.3 * taxi + young * taxi + 0.7 * blank)
    columns = {"age": pa.array(age, mask=blank), "use": np.where(taxi, "taxi", "own")}
    table = pa.table(columns | {"colour": rng.integers(8, size=size)})
    return table, rng.poisson(rate).astype(float), rate / rate.mean()


def fit(table, claims, exposure=None, **model):
    exposure = np.ones(len(table)) if exposure is None else exposure
    glm = FrequencyTariff(risks_of(table), ModelSettings.model_construct(**model))
    glm.fit(claims, exposure)
    return Tariff(glm.with_observed(exposure))


def factors_of(relativities):
    return [tuple(axis.factor for axis in table.axes) for table in relativities.tables]


@pytest.fixture(scope="module")
def book():
    table, claims, truth = simulate()
    return table, claims, truth, fit(table, claims, **CHOSEN)


def test_the_true_pair_is_found_and_the_true_rates_with_it(book):
    table, claims, truth, tariff = book
    assert factors_of(tariff.frequency) == [("age",), ("colour",), ("use",), ("age", "use")]
    as_categories = fit(table, claims, tariff_penalty=4.0, interactions=())
    new, old = (np.log(frequencies(t, table) / truth).std() for t in (tariff, as_categories))
    assert new < 0.06 < 0.12 < old
    assert tariff.frequency.tables[1].relativities == approx(np.ones(8), abs=0.02)


def test_each_line_has_its_experience(book):
    table, claims, _, tariff = book
    is_taxi = np.array(table["use"]) == "taxi"
    [taxi] = (line for line in tariff_lines(tariff) if line["category"] == "taxi")
    assert (taxi["exposure"], taxi["claims"]) == (is_taxi.sum(), claims[is_taxi].sum())
    expected = frequencies(tariff, table)[is_taxi].sum() * claims.mean()
    assert taxi["fitted_claims"] == approx(expected)


def test_numbers_just_outside_the_range_take_the_nearest_band_and_blanks_their_own(book):
    ages = ["17", "18", "18.5", "59", "65", "", None, "old"]
    risks = pa.table({"age": ages, "use": ["own"] * 7 + ["bus"], "colour": ["0"] * 8})
    low, first, between, last, high, empty, null, _ = frequencies(book[3], risks)
    assert (low, between, high, empty) == (first, first, last, null)
    assert empty / last == approx(np.exp(0.7), rel=0.15)
    unknown = {name: book[3].unknown_values(name, own) for name, own in risks_of(risks).items()}
    assert unknown == {"age": ["old"], "use": ["bus"], "colour": []}


def test_stored_lines_give_the_same_tariff_and_multiply_out(book):
    table, _, _, tariff = book
    restored, rates = tariff_from(tariff_lines(tariff)), frequencies(tariff, table)
    assert frequencies(restored, table).tolist() == rates.tolist()
    lines = lines_of_risk(restored, risks_of(table), 5)
    assert np.prod([line["relativity"] for line in lines]) == approx(rates[5], rel=1e-14)


def test_rounding_and_row_order_change_no_choice(book):
    table, claims, _, tariff = book
    jitter = 1 + 1e-14 * np.random.default_rng(1).standard_normal(len(table))
    again = fit(table[::-1], claims[::-1], jitter, **CHOSEN)
    assert [t.axes for t in again.frequency.tables] == [t.axes for t in tariff.frequency.tables]
    assert frequencies(again, table) == approx(frequencies(tariff, table), rel=1e-10)


def test_stated_pairs_are_kept_unless_too_large(book):
    table, claims, *_ = book
    tariff = fit(table, claims, interactions=[("use", "colour"), ("colour", "use")])
    assert factors_of(tariff.frequency)[3:] == [("colour", "use")]
    wide = table.append_column("town", pa.array(np.arange(len(table)) % 70))
    with pytest.raises(SettingsError, match="3,010 lines"):
        fit(wide, claims, interactions=[("age", "town")])


def test_a_numeric_factor_that_holds_text_is_refused(book):
    with pytest.raises(DataError, match='hold "own"'):
        fit(book[0].select(["use"]).sort_by("use"), book[1], numeric_factors=["use"])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.lists(st.floats(-1e12, 1e12), min_size=1, max_size=20), st.integers(0, 400))
def test_bands_hold_every_number_within_their_limits(numbers, more):
    numbers = np.r_[numbers, np.arange(more) / 7]
    values = Values.of(pa.array(numbers))
    bands, distinct = Bands.seen("x", values, np.ones(numbers.size)), np.unique(numbers).size
    assume(not bands.codes)  # such as -1, which gets a line apart
    assert bands.count == distinct if distinct <= 128 else 55 <= bands.count <= 64
    limits, places = np.r_[-np.inf, bands.edges, np.inf], bands.places(values)
    assert ((limits[places] <= numbers) & (numbers < limits[places + 1])).all()
    assert len(set(bands.labels)) == np.unique(places).size == bands.count


@settings(derandomize=True, deadline=None, max_examples=12)
@given(
    st.lists(
        st.tuples(
            st.none() | st.integers(0, 4),
            st.sampled_from("ab"),
            st.integers(0, 3000),
            st.floats(0.003, 1e4),
        ),
        min_size=1,
        max_size=8,
    )
)
def test_any_small_table_gives_a_tariff_that_balances(rows):
    age, use, claims, exposure = zip(*rows, strict=True)
    table = pa.table({"age": age, "use": use})
    rates = frequencies(fit(table, np.array(claims, float), np.array(exposure), **CHOSEN), table)
    assert rates.min() > 0
    assert np.average(rates, weights=exposure) == approx(1)


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_the_glm_agrees_with_a_general_optimiser(family):
    rng = np.random.default_rng(2)
    band, zone, weights = rng.integers(7, size=300), rng.integers(3, size=300), rng.random(300) + 1
    y = rng.gamma(2, np.exp(np.sin(band) / 2 + zone / 4) / 2)
    terms = (
        main_effect(Bands("x", (1, 2, 3, 4, 5), True), band, weights, None),
        main_effect(Categories("zone", ("a", "b", "c")), zone, weights, 6.0),
    )
    share = np.bincount(band, weights)[:6] / weights[band < 6].sum()

    def loss(b):
        curve, eta = b[1:7], b[0] + b[1:8][band] + b[8:][zone]
        misfit = np.exp(eta) - y * eta if family == "poisson" else y * np.exp(-eta) + eta
        squares = np.r_[np.diff(curve), np.diff(curve, 2), b[7], share @ curve] ** 2
        return weights @ misfit + 100 * squares.sum() / 2 + 6 * b[8:] @ b[8:] / 2

    best = optimize.minimize(loss, np.zeros(11), jac="3-point", tol=1e-9).x
    found = Glm(family, terms, y, weights).fitted()
    assert np.r_[found.intercept, *found.effects] == approx(best, abs=1e-6)


@pytest.mark.parametrize("lines", [40, 600])
def test_a_chosen_ridge_maximises_the_restricted_likelihood(lines):
    rng = np.random.default_rng(lines)
    expected = rng.uniform(30, 90, lines)
    y = rng.poisson(expected * rng.lognormal(0, 0.15, lines)) / expected
    levels = Categories("zone", tuple(map(str, range(lines))))
    first = Glm("poisson", (main_effect(levels, np.arange(lines), expected, None),), y, expected)
    first = first.fitted()
    working, noise = np.log(first.mean) + y / first.mean - 1, 1 / (expected * first.mean)

    def deviance(log_ridge):
        w = 1 / (noise + np.exp(-log_ridge))
        return w @ (working - w @ working / w.sum()) ** 2 - np.log(w).sum() + np.log(w.sum())

    [chosen] = with_chosen_penalties(first, 1.0).terms[0].weights
    best = optimize.minimize_scalar(deviance, bounds=(0, 10)).x
    assert np.log(chosen) == approx(best, abs=np.log(2) / 4 + 0.01)  # half a step of the grid


def severity_of(risks, levels, amount, period=0, claim_type=0, shares=(1.0,)):
    """The tariff of settled claims, each of which is in a class of its own."""
    size, shares = amount.size, np.array(shares)
    period, claim_type = (np.zeros(size, int) + each for each in (period, claim_type))
    sized = SizedClaims(np.arange(size), period, claim_type, np.ones(size), amount)
    periods = tuple(Period.parse(str(2000 + year)) for year in range(shares.size))
    none = Valuations.of(ClaimHistory.empty(2020.0), periods, 2020.0)
    costs = {t: developed_cost(sized.where(claim_type == t), none, None) for t in set(claim_type)}
    free = Restrictions(ModelSettings(), "frequency", risks, np.ones(size), levels)
    return fit_severity(free.of_severity(), sized, costs, shares, None)


def severity_book(seed, shares, rounding=0.0):
    """Electric cars came late, cost no more, and lived through 10% inflation a period."""
    rng, size = np.random.default_rng(seed), 8000
    period, power = rng.integers(8, size=size), rng.integers(20, size=size)
    electric = rng.random(size) < period / 8
    amount = (
        1000
        * 1.1**period
        * (np.exp(power / 20) * rng.lognormal(0, 0.6, size)) ** (shares[period] ** 4)
    )
    amount *= 1 + rounding * rng.standard_normal(size)
    table = pa.table({"power": power, "electric": electric})
    risks, ones = risks_of(table), np.ones(size)
    levels = [Categories.seen("electric", risks["electric"], ones)]
    levels.append(Bands.seen("power", risks["power"], ones))
    return power, electric, severity_of(risks, levels, amount, period, 0, shares).of(risks, size)


@pytest.mark.parametrize("shares", [np.ones(8), np.r_[np.ones(5), 0.9, 0.8, 0.6]])
def test_severity_is_free_of_inflation_and_of_young_amounts(shares):
    power, electric, relativity = severity_book(4, shares)
    truth = np.exp(power / 20) / np.exp(power / 20).mean()
    assert relativity.mean() == approx(1, rel=1e-12)
    assert (relativity / truth)[electric].mean() == approx(1, abs=0.02)
    assert relativity == approx(truth, rel=0.08)
    assert severity_book(4, shares, rounding=1e-14)[2] == approx(relativity, rel=1e-11)


@pytest.mark.parametrize(("stated", "newest"), [((), 0.5), ((1.25,), 0.8)])
def test_known_shares_follow_the_triangle_or_the_stated_factors(stated, newest):
    # Each claim opens at 500, and is doubled a year later.
    claim, age = np.divmod(np.arange(8000), 2)
    origin = 2020 + claim % 4
    rows = (claim, origin, origin + age, 500.0 * (1 + age), 0 * claim)
    known = (column[origin + age < 2024] for column in rows)
    history = ClaimHistory(*known, np.arange(2021.0, 2025), restated=True)
    periods = tuple(Period.parse(str(year)) for year in range(2020, 2024))
    assert known_shares(history, periods, 2024.0, stated) == approx([1, 1, 1, newest])


def test_a_few_claims_give_no_severity_tariff():
    risks, ones = risks_of(pa.table({"use": np.arange(60) % 2})), np.ones(60)
    levels = [Categories.seen("use", risks["use"], ones)]
    assert not severity_of(risks, levels, 1.0 + np.arange(60) % 2).tables


@pytest.mark.parametrize("seed", range(12))
def test_severity_is_fitted_to_one_period_beside_constant_aliased_and_blank_factors(seed):
    rng = np.random.default_rng(seed)
    size, ratio = int(rng.integers(1500, 3000)), [1.0, 1.5][seed % 2]
    van, ones = rng.random(size) < 0.4, np.ones(size)
    columns = {"use": van, "copy": van, "doors": ones, "weight": pa.nulls(size)}
    risks = risks_of(pa.table(columns))
    kinds = [Categories, Categories, Bands, Bands]
    levels = [kind.seen(name, risks[name], ones) for kind, name in zip(kinds, columns, strict=True)]
    amounts = rng.gamma(2, 1500, size) * np.where(van, ratio, 1)
    relativity = severity_of(risks, levels, amounts).of(risks, size)
    assert relativity.mean() == approx(1)
    assert relativity[van].mean() / relativity[~van].mean() == approx(ratio, rel=0.1)


def rural_over_town(rural, amount, **known):
    risks = risks_of(pa.table({"rural": rural}))
    levels = [Categories.seen("rural", risks["rural"], np.ones(rural.size))]
    relativity = severity_of(risks, levels, amount, **known).of(risks, rural.size)
    assert relativity.mean() == approx(1, rel=1e-12)
    return relativity[rural].mean() / relativity[~rural].mean()


@pytest.mark.parametrize("typed", ["all", "none", "lately", "at random"])
def test_a_class_pays_for_its_injuries_whatever_the_types_show(typed):
    rng, size = np.random.default_rng(1), 60_000
    rural, period = rng.random(size) < 0.5, rng.integers(4, size=size)
    injury = rng.random(size) < np.where(rural, 0.03, 0.01)
    amount = rng.gamma(2, 500, size) * np.where(injury, 100, 1)
    types = {"all": injury, "none": 0, "lately": (1 + injury) * (period > 1)}
    claim_type = types.get(typed, rng.integers(3, size=size))
    found = rural_over_town(rural, amount, period=period, claim_type=claim_type, shares=[1.0] * 4)
    assert found == approx(amount[rural].mean() / amount[~rural].mean(), rel=0.1)


def test_dearer_damage_does_not_make_injuries_dearer():
    rng, size = np.random.default_rng(2), 30_000
    rural, injury = rng.random(size) < 0.5, rng.random(size) < 0.1
    amount = rng.gamma(2, 500, size) * np.where(injury, 20, np.where(rural, 2, 1))
    assert rural_over_town(rural, amount, claim_type=injury) == approx(3.8 / 2.9, rel=0.06)


@given(st.integers(0, 1000), st.integers(1, 7), st.sampled_from([2, 99, 100, 400, 3000]))
@settings(max_examples=20, deadline=None, derandomize=True)
def test_types_that_say_nothing_give_no_steep_tariff(seed, types, size):
    rng = np.random.default_rng(seed)
    amount = rng.lognormal(7, seed % 2, size)  # equal amounts, for an even seed
    claim_type = rng.geometric(0.7, size) % types
    found = rural_over_town(np.arange(size) % 2 == 0, amount, claim_type=claim_type)
    # The ratio of the two means has a standard error of 2.6 / √size.
    assert abs(np.log(found)) < (seed % 2) * 3 * 2.6 / np.sqrt(size) + 1e-3


def test_wide_tables_reach_the_maximum_even_if_aliased_or_nested():
    rng, count = np.random.default_rng(0), 2500
    postcode = np.arange(4 * count) % count
    claims = rng.poisson(rng.gamma(3, 1 / 3, count)[postcode] * (1 + postcode % 5)).astype(float)
    table = pa.table({"postcode": postcode, "copy": postcode, "region": postcode % 5})
    for own in fit(table, claims, tariff_penalty=4.0, interactions=()).frequency.tables:
        # At the maximum, a line's claims exceed its fitted claims by the penalty's slope.
        effects = np.log(own.relativities) - np.log(own.relativities).mean()
        assert own.observed.claims - own.observed.fitted_claims == approx(4 * effects, abs=1e-7)


@pytest.mark.parametrize("claims", [1, 2, 5])
def test_a_handful_of_claims_give_no_steep_tariff(claims):
    for seed in range(8):
        rng = np.random.default_rng(seed)
        table = pa.table({"age": rng.integers(18, 81, 200), "zone": rng.integers(12, size=200)})
        counts = np.bincount(rng.integers(200, size=claims), minlength=200).astype(float)
        assert np.abs(np.log(frequencies(fit(table, counts, **CHOSEN), table))).max() < np.log(2)


def bands_of(numbers):
    return Bands.seen("x", Values.of(pa.array(numbers)), np.ones(len(numbers)))


@pytest.mark.parametrize(
    "codes", [[999], [9999], [99], [0], [-1], [255], [99.9], [998, 999], [-999, 0, 99]]
)
def test_codes_leave_the_curve_as_blanks_would(codes):
    rng = np.random.default_rng(len(codes))
    age, is_coded = rng.integers(18, 81, 20_000), rng.random(20_000) < 0.04
    claims = rng.poisson(np.where(is_coded, 1.8, np.exp((45 - age) * 0.015)) / 4).astype(float)
    coded = pa.table({"age": np.where(is_coded, rng.choice(codes, age.size), age)})
    blank = pa.table({"age": pa.array(age, mask=is_coded)})
    tariff = tariff_from(tariff_lines(fit(coded, claims, **CHOSEN)))
    assert tariff.levels["age"].codes == tuple(codes)
    rates, meant = frequencies(tariff, coded), frequencies(fit(blank, claims, **CHOSEN), blank)
    assert rates[~is_coded] == approx(meant[~is_coded], rel=0.01)
    assert rates[is_coded].mean() == approx(meant[is_coded].mean(), rel=0.03)


def test_each_number_matches_one_stored_line_of_each_table():
    table, claims, _ = simulate()
    ages = table["age"].fill_null(99)
    lines = tariff_lines(fit(table.set_column(0, "age", ages), claims, **CHOSEN))
    for age in (17, 59, 62, 99):
        own = [x for x in lines if x["factor"] == "age" and x["second_category"] in (None, "own")]
        found = [x for x in own if x["low"] <= age < x["high"] or x["low"] == age]
        assert [x["second_factor"] for x in found] == [None, "use"]
        assert {x["category"] == "99 (code)" for x in found} == {age == 99}


@pytest.mark.parametrize("size", [300, 30_000])
def test_skewed_and_lumpy_factors_have_no_codes_and_rate_their_like(size):
    rng = np.random.default_rng(size)
    draws = {
        "density": lambda: np.minimum(rng.lognormal(6, 1.9, size), 27_000).round(),
        "value": lambda: rng.lognormal(9.5, 0.8, size).round(-2),
        "vehicle age": lambda: rng.geometric(0.15, size) - 1,
        "bonus-malus": lambda: np.maximum(50, rng.lognormal(3.9, 0.35, size).round()),
        "capped age": lambda: np.clip(rng.normal(60, 20, size).round(), 18, 99),
        "deductible": lambda: rng.choice([0, 150, 300, 500, 5000], size),
        "class": lambda: rng.integers(-3, 4, size),
    }
    for name, draw in draws.items():
        bands = bands_of(draw())
        assert bands.codes == (), name
        assert (bands.places(Values.of(pa.array(draw()))) < 0).mean() < 0.005, name


def test_stored_bands_without_ends_rate_any_number():
    line = dict.fromkeys(["second_factor", "exposure"]) | {"measure": "frequency", "factor": "age"}
    bands = [("under 30", -np.inf, 30.0, 1.5), ("30 and over", 30.0, np.inf, 0.8)]
    names = "category", "low", "high", "relativity"
    tariff = tariff_from(line | dict(zip(names, band, strict=True)) for band in bands)
    assert frequencies(tariff, pa.table({"age": [-1, 30, 999]})).tolist() == [1.5, 0.8, 0.8]
