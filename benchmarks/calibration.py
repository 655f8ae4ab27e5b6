"""Do the tests keep their level, and do the intervals cover?

    python benchmarks/calibration.py [--samples 200] [--replicates 19]

Draws samples from known parameters. Exits with 1 unless every test rejects 2 to 9% of them at
the 5% level and every 95% interval covers in 90 to 99%.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from premia.core.fitting.cells import CountCells, checked_counts
from premia.core.fitting.count_fit import fit_counts
from premia.core.fitting.joint_fit import fit_joint
from premia.core.fitting.size_fit import fit_sizes
from premia.core.goodness.bootstrap import Bootstrap, TestResult, replicate, with_p_values
from premia.core.goodness.count_tests import count_bootstrap
from premia.core.goodness.segment_tests import independence_tests
from premia.core.goodness.size_tests import size_bootstrap
from premia.core.model.histories import Histories
from premia.core.model.params import Fit, JointParams
from premia.core.model.simulation import DEFAULT_PARAMS, draw_amounts, draw_intensities

QUARTERS = JointParams(97.55820446, 30.14706672, 0.01978072, 0.5929959, 1.0, 2.0, 0.5)
# Counts alone barely identify the default book's streams, so these are further apart.
POLICIES = replace(DEFAULT_PARAMS, alpha2=8.0, p=0.9)
REJECTS, COVERS = (0.02, 0.09), (0.90, 0.99)

Outcomes = dict[str, bool]
Study = Callable[[Generator, int], Outcomes]


def draw_counts(rng: Generator, params: JointParams, exposure: np.ndarray) -> np.ndarray:
    return rng.poisson(np.array(draw_intensities(rng, params, exposure.size)) * exposure)


def draw_sizes(rng: Generator, params: JointParams, claims: int) -> np.ndarray:
    return draw_amounts(rng, params, rng.random(claims) >= params.sizes.nu)


def policy_years(rng: Generator) -> np.ndarray:
    return rng.uniform(0.5, 10, 20_000)


def quarter_exposures(rng: Generator) -> np.ndarray:
    return np.ones(180)


def rejections(results: list[TestResult]) -> Outcomes:
    return {result.test: result.p_value <= 0.05 for result in results if result.p_value is not None}


def true_nulls(bootstrap: Bootstrap, one_stream: bool, replicates: int) -> Outcomes:
    """Run only the likelihood-ratio test on one stream, and only the others on two."""
    results = tuple(
        result
        if (result.test == "likelihood_ratio") == one_stream
        else replace(result, statistic=None)
        for result in bootstrap.results
    )
    bootstrap = replace(bootstrap, results=results)
    return rejections(with_p_values(bootstrap, replicate(bootstrap, range(replicates))))


def coverage(fit: Fit, truth: object) -> Outcomes:
    """An estimate without a standard error counts as a miss."""
    return {
        f"covers {name}": abs(fit.estimates.get(name, np.inf) - value)
        <= 1.96 * (fit.std_errors.get(name) or 0)
        for name, value in asdict(truth).items()
    }


def count_study(
    params: JointParams, exposures: Callable, rng: Generator, replicates: int
) -> Outcomes:
    t = exposures(rng)
    n = draw_counts(rng, params, t).sum(axis=0)
    fit = fit_counts(n, t)
    units = CountCells.of(*checked_counts(n, t))
    bootstrap = count_bootstrap(units, fit, fit_counts(n, t, streams=1), int(rng.integers(2**32)))
    intervals = coverage(fit, params.counts) if params.p < 1 else {}
    return true_nulls(bootstrap, params.p == 1, replicates) | intervals


def size_study(
    params: JointParams, claims: int, limit: float | None, rng: Generator, replicates: int
) -> Outcomes:
    y = draw_sizes(rng, params, claims)
    fit, plain = fit_sizes(y, limit=limit), fit_sizes(y, limit=limit, streams=1)
    bootstrap = size_bootstrap(y, limit, fit, plain, int(rng.integers(2**32)))
    return true_nulls(bootstrap, params.p == 1, replicates)


def size_interval_study(rng: Generator, replicates: int) -> Outcomes:
    return coverage(fit_sizes(draw_sizes(rng, POLICIES, 200_000)), POLICIES.sizes)


def joint_study(rng: Generator, replicates: int) -> Outcomes:
    t = policy_years(rng)
    streams = draw_counts(rng, DEFAULT_PARAMS, t)
    units = np.repeat(np.tile(np.arange(t.size), 2), streams.ravel())
    y = draw_amounts(rng, DEFAULT_PARAMS, np.arange(units.size) >= streams[0].sum())
    return coverage(fit_joint(Histories(streams.sum(axis=0), t, y, units)), DEFAULT_PARAMS)


def independence_study(rng: Generator, replicates: int) -> Outcomes:
    t = np.linspace(0.7, 1.3, 40)
    n = draw_counts(rng, QUARTERS, t).sum(axis=0)
    seed = int(rng.integers(2**32))
    return rejections(independence_tests(n, t, np.arange(t.size), 4, seed, replicates))


STUDIES: dict[str, Study] = {
    "20,000 policies": partial(count_study, POLICIES, policy_years),
    "20,000 policies, one stream": partial(count_study, replace(POLICIES, p=1.0), policy_years),
    "180 quarters": partial(count_study, QUARTERS, quarter_exposures),
    "180 quarters, one stream": partial(count_study, replace(QUARTERS, p=1.0), quarter_exposures),
    "5,000 amounts": partial(size_study, POLICIES, 5_000, None),
    "5,000 amounts, limit 20,000": partial(size_study, POLICIES, 5_000, 20_000.0),
    "5,000 amounts, one stream": partial(size_study, replace(POLICIES, p=1.0), 5_000, None),
    "200,000 amounts": size_interval_study,
    "20,000 policies, joint": joint_study,
    "40 quarters of a growing book": independence_study,
}


def main() -> int:
    parser = argparse.ArgumentParser(description="Calibrate the tests and the standard errors.")
    parser.add_argument("--samples", type=int, default=200)
    parser.add_argument("--replicates", type=int, default=19)
    parser.add_argument("--only", default="", help="run the studies whose name contains this")
    options = parser.parse_args()
    failures = 0
    for number, (name, study) in enumerate(STUDIES.items()):
        if options.only not in name:
            continue
        generators = np.random.default_rng(number).spawn(options.samples)
        outcomes = [study(rng, options.replicates) for rng in generators]
        for figure in outcomes[0]:
            rate = np.mean([outcome[figure] for outcome in outcomes if figure in outcome])
            low, high = COVERS if figure.startswith("covers") else REJECTS
            verdict = "" if low <= rate <= high else "  OUT OF RANGE"
            failures += bool(verdict)
            print(f"{name:32}{figure:22}{rate:7.1%}{verdict}", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
