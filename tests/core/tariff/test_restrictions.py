"""Fixed lines and monotone factors, from claims to tables."""

from dataclasses import replace
from itertools import product

import numpy as np
import pyarrow as pa
import pytest
from pytest import approx
from scipy import optimize

from premia.core.errors import SettingsError
from premia.core.periods import Period
from premia.core.projection.development import Valuations
from premia.core.projection.experience import ClaimHistory
from premia.core.settings import FixedLevel, FixedLine, Settings
from premia.core.tariff.claim_types import SizedClaims, developed_cost
from premia.core.tariff.factors import Bands, Categories
from premia.core.tariff.frequency import FrequencyTariff
from premia.core.tariff.glm import Glm, ridge
from premia.core.tariff.monotone import bounded_step
from premia.core.tariff.restriction_cost import RestrictionCost
from premia.core.tariff.severity import fit_severity
from premia.core.tariff.tables import Tariff, fixed_lines_from, tariff_from, tariff_lines

from model_samples import risks_of

AGES, POWERS, ZONES = range(18, 48), range(4, 12), list("abcde")
GRID = pa.Table.from_pylist(
    [{"age": a, "power": p, "zone": z} for a, p, z in product(AGES, POWERS, ZONES)]
)


class Book:
    """Every effect is jagged: on frequency, on pairs, on sizes and on the share of injuries."""

    def __init__(self, seed, size=2500):
        rng = np.random.default_rng(seed)
        age, power, zone = (rng.integers(len(each), size=size) for each in (AGES, POWERS, ZONES))
        zone = np.where(rng.random(size) < 0.5, power % 5, zone)

        def jagged(spread):
            return sum(rng.normal(0, spread, own.max() + 1)[own] for own in (age, power, zone))

        pairs = (
            rng.normal(0, 0.4, (8, 5))[power, zone] + rng.normal(0, 0.3, (3, 8))[age // 10, power]
        )
        self.exposure = rng.uniform(0.5, 1.5, size)
        rate = np.exp(jagged(0.2) + pairs + power / 10 - age / 30)
        self.claims = rng.poisson(rate * self.exposure).astype(float)
        self.table = pa.table({"age": age + 18, "power": power + 4, "zone": np.array(ZONES)[zone]})
        own = np.repeat(np.arange(size), self.claims.astype(int))
        injury = rng.random(own.size) < 0.15 * np.exp(jagged(0.3))[own]
        amount = np.exp(jagged(0.15))[own] * rng.lognormal(7, 0.5, own.size) * (1 + 8 * injury)
        self.sized = SizedClaims(own, 0 * own, injury.astype(int), np.ones(own.size), amount)

    def fit(self, *lines, severity=True, **model):
        model = {"numeric_factors": ["age", "power"], "rating_factors": ["zone"]} | model
        settings = Settings.model_validate({"model": model | {"fixed_tariff": "rates.csv"}})
        numbered = tuple(own._replace(line=n) for n, own in enumerate(lines, 2))
        settings = settings.fixing(settings.model.fixed_tariff, numbered)
        glm = FrequencyTariff(risks_of(self.table), settings.model)
        glm.fit(self.claims, self.exposure)
        frequency = glm.with_observed(self.exposure)
        if not severity:
            return Tariff(frequency)
        none = Valuations.of(ClaimHistory.empty(2020.0), (Period.parse("2000"),), 2020.0)
        sized = self.sized
        costs = {t: developed_cost(sized.where(sized.claim_type == t), none, None) for t in (0, 1)}
        restrictions = glm.restrictions.of_severity()
        return Tariff(frequency, fit_severity(restrictions, sized, costs, np.ones(1), None))


def level(factor, of):
    if isinstance(of, str):
        return FixedLevel(factor, of, None, None)
    return FixedLevel(factor, None, *map(float, of if isinstance(of, tuple) else (of, of)))


def line(relativity, measure="frequency", **levels):
    return FixedLine(0, measure, tuple(level(*own) for own in sorted(levels.items())), relativity)


def premiums(tariff):
    """By age, power and zone."""
    frequency, severity, _ = (m.of(risks_of(GRID), len(GRID)) for m in vars(tariff).values())
    return (frequency * severity).reshape(len(AGES), len(POWERS), len(ZONES))


def table_of(tariff, *factors, measure="frequency"):
    [table] = (
        table
        for table in getattr(tariff, measure).tables
        if tuple(axis.factor for axis in table.axes) == factors
    )
    return table


def tables_with(tariff, factor):
    tables = (*tariff.frequency.tables, *tariff.severity.tables)
    return sum(any(axis.factor == factor for axis in table.axes) for table in tables)


def exported(tariff):
    return list(fixed_lines_from(row for row in tariff_lines(tariff) if row["factor"]))


@pytest.fixture(scope="module")
def book():
    return Book(0)


@pytest.fixture(scope="module")
def free(book):
    return book.fit()


@pytest.mark.parametrize("seed", range(6))
def test_given_ratios_hold_in_every_premium(seed):
    rng = np.random.default_rng(seed)
    zones = np.sort(rng.choice(5, rng.integers(2, 6), replace=False))
    ages = np.sort(rng.choice(30, rng.choice([3, 20, 30]), replace=False))
    by_zone, by_age = rng.uniform(0.5, 2, zones.size), rng.uniform(0.5, 2, ages.size)
    lines = [line(r, zone=ZONES[at]) for at, r in zip(zones, by_zone, strict=True)]
    lines += [line(r, age=AGES[at]) for at, r in zip(ages, by_age, strict=True)]
    book = Book(seed)
    tariff = book.fit(*lines, monotone={"power": "rising"} if seed % 2 else {})
    found = premiums(tariff)
    assert np.ptp(np.log(found[:, :, zones] / by_zone), axis=2).max() < 1e-12
    assert np.ptp(np.log(found[ages] / by_age[:, None, None]), axis=0).max() < 1e-12
    rated = tariff.frequency.of(risks_of(book.table), book.exposure.size)
    assert np.average(rated, weights=book.exposure) == approx(1)


@pytest.mark.parametrize("seed", range(6))
def test_monotone_premiums_are_monotone(seed):
    book, signs = Book(seed), {"age": (-1, 1)[seed % 3 == 2], "power": (1, -1)[seed % 4 == 3]}
    monotone = {name: "rising" if sign > 0 else "falling" for name, sign in signs.items()}
    pairs = [["age", "power"], ["power", "zone"]] if seed % 2 else "auto"
    lines = [line(1.0, power=6), line(1.0, power=8), line(1.1, "severity", age=30)] * (seed > 3)
    tariff = book.fit(*lines, monotone=monotone, interactions=pairs)
    assert tables_with(tariff, "power") >= 3  # its own, a pair and severity
    for axis, sign in enumerate(signs.values()):
        assert (sign * np.diff(premiums(tariff), axis=axis)).min() >= 0


def test_the_free_premiums_are_not_monotone(free):
    assert np.diff(premiums(free), axis=1).min() < -0.3


def test_a_monotone_curve_is_the_isotonic_regression_once_claims_outweigh_the_penalty():
    rng = np.random.default_rng(1)
    exposure = rng.uniform(1, 9, 20) * 1e8
    rates = np.exp(np.arange(20) / 20 + rng.normal(0, 0.3, 20))
    model = {"numeric_factors": ["power"], "monotone": {"power": "rising"}}
    risks = risks_of(pa.table({"power": np.arange(20)}))
    found = FrequencyTariff(risks, Settings(model=model).model).fit(rates * exposure, exposure)
    best = optimize.isotonic_regression(rates, weights=exposure).x
    assert found == approx(best / np.average(best, weights=exposure), rel=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_monotone_pair_is_the_best_that_a_general_optimiser_finds(seed):
    rng = np.random.default_rng(seed)
    axes = Bands("power", tuple(range(1, 7)), False), Categories("zone", tuple(ZONES))
    claims = rng.poisson(rng.gamma(2, 5, 35)) * (rng.random(35) < 0.7)
    term = replace(ridge(axes, np.arange(35), 3.0), directions=(1, 0))
    found = Glm("poisson", (term,), claims / 7, np.full(35, 7.0)).fitted()

    def loss(x):
        return (7 * np.exp(x[0] + x[1:]) - claims * (x[0] + x[1:]) + 1.5 * x[1:] ** 2).sum()

    rising = {"type": "ineq", "fun": lambda x: x[6:] - x[1:-5]}
    best = optimize.minimize(loss, np.zeros(36), method="SLSQP", constraints=rising, tol=1e-12)
    assert [found.intercept, *found.effects[0]] == approx(best.x, abs=1e-5)


def test_every_bounded_step_keeps_the_order(monkeypatch):
    """The fit ends by putting its tables in order, which would hide a solver that stops short."""
    least = []

    def watched(hessian, score, steps, effects):
        step = bounded_step(hessian, score, steps, effects)
        least.append((steps @ (effects + step)).min())
        return step

    monkeypatch.setattr("premia.core.tariff.glm.bounded_step", watched)
    for seed in range(3):
        model = {"monotone": {"age": "falling"}, "interactions": [["age", "power"]]}
        Book(seed, 400).fit(line(1.2, age=22), line(1.0, age=40), severity=False, **model)
    assert min(least) > -1e-8


def test_the_rest_is_refitted_as_with_an_offset(book):
    """A Poisson GLM gives each free line its own claims, but for its light penalty."""
    scale = dict(zip(ZONES, [2.0, 1.0, 0.5, 1.0, 0.7], strict=True))
    model = {"numeric_factors": ["age"], "rating_factors": ["power", "zone"], "interactions": []}
    lines = [line(r, zone=zone) for zone, r in scale.items()]
    tariff = book.fit(*lines, severity=False, tariff_penalty=1e-6, **model)
    observed = table_of(tariff, "power").observed
    assert observed.fitted_claims == approx(observed.claims, rel=1e-6)
    observed = table_of(tariff, "zone").observed
    assert observed.fitted_claims != approx(observed.claims, rel=0.2)


def test_one_line_is_held_as_given_beside_the_others_as_they_were(book, free):
    before = table_of(free, "zone").relativities
    tariff = book.fit(line(1.3 * before[1], zone="b"))
    assert table_of(tariff, "zone").relativities == approx(before * [1, 1.3, 1, 1, 1])
    # No pair makes up for the line.
    pairs = (table_of(own, "power", "zone").relativities for own in (tariff, free))
    assert next(pairs) == approx(next(pairs))


def test_a_scale_in_its_own_unit_sets_that_of_the_lines_left_out(book):
    scale = {"a": 50, "b": 100, "c": 80, "d": 120}
    in_units, in_percent = (
        premiums(book.fit(*(line(r / unit, zone=z) for z, r in scale.items()), severity=False))
        for unit in (90, 1)
    )
    assert in_percent == approx(in_units)


def test_a_wholly_fixed_factor_has_no_other_table_and_an_unknown_value_is_average(book, free):
    bands = {(-np.inf, 25): 300, (25, 35): 150, (35, np.inf): 100}
    tariff = book.fit(*(line(r, age=b) for b, r in bands.items()), interactions=[["age", "zone"]])
    assert (tables_with(tariff, "age"), tables_with(free, "age") > 1) == (1, True)
    table = table_of(tariff, "age")
    assert table.axes[0].labels == ("under 25", "25 to under 35", "35 and over")
    assert table.relativities / table.relativities[2] == approx([3, 1.5, 1])
    assert np.average(table.relativities, weights=table.observed.exposure) == approx(1)


def test_bands_without_a_relativity_are_fitted(book):
    lines = [line(None, age=band) for band in [(18, 25), (25, 35), (35, 48)]]
    table = table_of(book.fit(*lines, severity=False, interactions=[]), "age")
    assert table.axes[0].edges == (25, 35)
    assert table.observed.fitted_claims == approx(table.observed.claims, rel=0.03)
    assert table.axes[0].high > 48  # so that those who grow older are still rated


@pytest.mark.parametrize("seed", range(4))
def test_steps_between_wide_bands_are_no_slope_for_the_ages_beside_them(seed):
    """Past 70 the true rate is flat, and the book has some 15 claims."""
    book, ages = Book(seed, 1), np.arange(18, 86)
    book.table, book.exposure = pa.table({"age": ages}), 400 * np.exp(-(((ages - 42) / 17) ** 2))
    rate = 0.08 * (1 + 3 * np.exp((18 - ages) / 6))
    book.claims = np.random.default_rng(seed).poisson(rate * book.exposure).astype(float)
    bands = {(18, 21): 3.2, (21, 25): 2.2, (25, 30): 1.5, (30, 70): 1.0}
    model = {"numeric_factors": ["age"], "rating_factors": []}
    tariff = book.fit(*(line(r, age=b) for b, r in bands.items()), severity=False, **model)
    past_70 = table_of(tariff, "age").relativities[len(bands) :]
    assert past_70[1:] == approx(past_70[:-1], rel=0.06)


def test_one_cell_of_a_pair_is_held_and_the_others_are_fitted(book):
    table = table_of(book.fit(line(1.5, power=(4, 6), zone="a"), severity=False), "power", "zone")
    assert table.axes[0].labels[0] == "under 6"
    assert table.relativities[0] == 1.5
    assert table.relativities[1:].std() > 0.2


@pytest.mark.parametrize("monotone", [{}, {"power": "rising", "age": "falling"}])
def test_a_frozen_tariff_is_the_same_tariff(book, monotone):
    first = book.fit(monotone=monotone)
    again = book.fit(*exported(first), monotone=monotone)
    for old, new in zip(tariff_lines(first), tariff_lines(again), strict=True):
        assert new == approx(
            old | {"fixed_relativity": old["factor"] and old["relativity"], "std_error": None}
        )


def test_a_line_that_is_taken_out_of_an_export_is_fitted(book, free):
    lines = [own for own in exported(free) if own.levels[0].category != "19 to under 20"]
    table, before = (table_of(own, "age") for own in (book.fit(*lines), free))
    assert np.flatnonzero(np.isnan(table.fixed)).tolist() == [1]
    assert table.relativities == approx(before.relativities)


def test_a_frozen_tariff_holds_on_other_data_with_a_new_category(free):
    later = Book(5)
    zones = np.where(np.arange(len(later.table)) < 150, "new", later.table["zone"].to_numpy())
    later.table = later.table.set_column(2, "zone", pa.array(zones))
    tariff = tariff_from(tariff_lines(later.fit(*exported(free))))
    assert np.ptp(np.log(premiums(tariff) / premiums(free))) < 1e-12
    assert table_of(tariff, "zone").axes[0].labels == (*ZONES, "new")


def test_the_cost_of_a_flat_tariff_by_hand():
    risks, exposure = risks_of(pa.table({"zone": ["a", "b"]})), np.array([3e6, 1e6])
    claims = np.array([3e5, 3e5])  # relativities of 2/3 and 2
    glm = FrequencyTariff(risks, Settings(model={"tariff_penalty": 1e-6}).model)
    glm.fit(claims, exposure)
    cost = RestrictionCost.of(Tariff(), Tariff(glm.relativities), risks, claims, exposure)
    assert list(vars(cost).values()) == approx([0.25, 0.25, 0.75, 6e5 * np.log(4 / 3)])


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([line(1, age=(18, 26)), line(2, age=(25, 30))], "line 3: it overlaps line 2"),
        ([line(1, zone="a"), line(1, zone="A")], "line 3: it overlaps line 2"),
        ([line(1, age=(18, 24)), line(2, age=(25, 29))], "line 2: .* 24 is in no band"),
        ([line(1, zone="aa")], 'line 2: the book has no category "aa" of "zone". Did you mean "a"'),
        ([line(120, zone="a")], "line 2: .* times the fitted ones"),
        ([line(2, power=5), line(1.5, power=9)], "line 3: .* 1.5 is below the 2 of line 2"),
        (
            [line(1, power=9, zone="b"), line(2, power=5, zone="a"), line(2, power=5, zone="b")],
            'line 2: .* of line 4, but model.monotone has "power" rising',
        ),
        ([line(2, "severity", power=5), line(1, "severity", power=6)], "line 3: .* monotone"),
    ],
)
def test_lines_that_cannot_hold_are_refused(lines, message):
    with pytest.raises(SettingsError, match=f"rates.csv, {message}"):
        Book(0, size=300).fit(*lines, monotone={"power": "rising"})
