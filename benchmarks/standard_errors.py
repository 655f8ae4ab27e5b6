"""How often the tariff's 95% intervals hold the true relativities of simulated books.

python benchmarks/standard_errors.py [BOOKS]
"""

import sys
from collections import defaultdict
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from premia.core.exact_totals import ExactTotals
from premia.core.model.cover import Cover, DistinctSpans, LineRating, SpanShares
from premia.core.periods import Period
from premia.core.projection.calendar import Heterogeneity
from premia.core.projection.development import Valuations
from premia.core.projection.experience import ClaimHistory
from premia.core.settings import ModelSettings
from premia.core.tariff.claim_types import SizedClaims, developed_cost
from premia.core.tariff.factors import Values
from premia.core.tariff.frequency import FrequencyTariff
from premia.core.tariff.severity import fit_severity
from premia.core.tariff.standard_errors import class_dispersions
from premia.core.tariff.tables import Table

BOOKS = {
    "3,000 policies": {"policies": 3_000},
    "30,000 policies": {"policies": 30_000},
    "with 3,000 postcodes": {"policies": 30_000, "postcodes": 3_000},
}


class OneLineEach:
    """Cover in which each policy has one line, and is a risk class of its own."""

    def __init__(self, years: np.ndarray, claims: np.ndarray) -> None:
        each, zero, one = np.arange(years.size), np.zeros(1, int), np.ones(1)
        self.spans = DistinctSpans(zero, zero, one, one, zero, SpanShares(zero, zero, one))
        self.cover = Cover(self.spans, claims.astype(int), each, 0 * each, years, risk_class=each)

    def total(self, of_shard: Callable[[Cover], ExactTotals]) -> ExactTotals:
        return of_shard(self.cover)


def simulated_errors(seed: int, policies: int, postcodes: int = 0) -> dict[str, np.ndarray]:
    """By table, how many standard errors each line is from the truth.

    Policies stay for up to eight years and keep a hidden risk. The 2% that are fleets have 20 cars,
    and live in few regions. Colour hardly matters, and regions differ in costly injuries.
    """
    rng = np.random.default_rng(seed)
    is_fleet, age = rng.random(policies) < 0.02, rng.triangular(18, 40, 80, policies).astype(int)
    region = np.where(is_fleet, rng.integers(3, size=policies), rng.geometric(0.15, policies) % 20)
    columns = {"age": age, "fleet": is_fleet * 1, "region": region}
    columns["colour"] = rng.integers(6, size=policies)
    if postcodes:
        columns["postcode"] = rng.integers(postcodes, size=policies)
    spreads = {"fleet": 0.2, "region": 0.2, "colour": 0.03, "postcode": 0.25}

    def true_logs(young: float) -> dict[str, np.ndarray]:
        drawn = {
            n: rng.normal(0, spreads[n], x.max() + 1)[x] for n, x in columns.items() if n != "age"
        }
        return drawn | {"age": young * np.exp((18 - age) / 7) + 0.2 * (age > 68)}

    frequency, severity = true_logs(0.9), true_logs(0.4)
    years = rng.uniform(0.2, 8, policies) * np.where(is_fleet, 20, 1)
    hidden = rng.gamma(1.5, 1 / 1.5, policies)
    claims = rng.poisson(0.08 * years * hidden * np.exp(sum(frequency.values()))).astype(float)

    book = OneLineEach(years, claims)
    risks = {name: Values.of(pa.array(values)) for name, values in columns.items()}
    model = ModelSettings.model_construct(numeric_factors=["age"])

    def heterogeneity(relativity: np.ndarray) -> Heterogeneity:
        return Heterogeneity.of(book, LineRating(frequency=relativity))

    glm = FrequencyTariff(risks, model, lambda relativity: heterogeneity(relativity).dispersion)
    relativity = glm.fit(claims, years)
    rating, rate = LineRating(frequency=relativity), heterogeneity(relativity).rate
    fitted = glm.with_observed(years, class_dispersions(book, rating, rate, years))

    claimant = np.repeat(np.arange(policies), claims.astype(int))
    injuries = rng.uniform(0.05, 0.2, 20)[region]
    is_injury = rng.random(claimant.size) < injuries[claimant]
    amount = rng.lognormal(7 + 2 * is_injury + sum(severity.values())[claimant], 0.9)
    severity["region"] += np.log(1 + injuries * np.expm1(2))
    sized = SizedClaims(claimant, 0 * claimant, is_injury * 1, np.ones(claimant.size), amount)
    settled = Valuations.of(ClaimHistory.empty(2020.0), (Period.parse("2000"),), 2020.0)
    costs = {n: developed_cost(sized.where(is_injury == n), settled, None) for n in (0, 1)}
    assert glm.restrictions
    sizes = fit_severity(glm.restrictions.of_severity(), sized, costs, np.ones(1), None)

    def errors(table: Table, logs: dict[str, np.ndarray], weights: np.ndarray) -> np.ndarray:
        lines, truth = table.lines(risks), np.exp(logs[table.axes[0].factor])
        totals, weight = (np.bincount(lines, x) for x in (weights * truth, weights))
        used = np.flatnonzero(weight)
        true = totals[used] / weight[used] / np.average(truth, weights=weights)
        assert table.errors is not None
        return np.log(table.relativities[used] / true) / table.errors[used]

    measures = {"frequency": (fitted, frequency, years), "severity": (sizes, severity, claims)}
    return {
        f"{measure} by {table.axes[0].factor}": errors(table, logs, weights)
        for measure, (relativities, logs, weights) in measures.items()
        for table in relativities.tables
        if len(table.axes) == 1
    }


def coverage(seeds: range, **book: int) -> dict[str, float]:
    found = defaultdict(list)
    for seed in seeds:
        for table, errors in simulated_errors(seed, **book).items():
            found[table].append(np.mean(np.abs(errors) < 1.96))
    return {table: float(np.mean(shares)) for table, shares in sorted(found.items())}


if __name__ == "__main__":
    for name, book in BOOKS.items():
        print(name)
        for table, share in coverage(range(int((sys.argv[1:] or [50])[0])), **book).items():
            print(f"  {table:24}{share:7.1%}")
