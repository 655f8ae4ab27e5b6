"""How many fits fail to converge, on samples drawn from the model. None should.

    python benchmarks/convergence.py [--samples 1000] [--only "the paper's quarters"]
    OPENBLAS_CORETYPE=Haswell python benchmarks/convergence.py

Rounding differs between BLAS kernels, so run both. The slower fits get a part of the samples.
The exit status is 1 if any fit failed.
"""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from premia.core.fitting.count_fit import fit_counts
from premia.core.fitting.joint_fit import fit_first_claims, fit_joint
from premia.core.fitting.size_fit import fit_sizes
from premia.core.fitting.tariff_credibility import TariffSample, fit_counts_by_tariff
from premia.core.model.histories import Histories
from premia.core.model.params import Fit, JointParams
from premia.core.model.simulation import DEFAULT_PARAMS, draw_amounts, draw_intensities

PAPER = JointParams(97.55820446, 30.14706672, 0.01978072, 0.5929959, 1.0, 2.0, 0.5)
Generator = np.random.Generator
Fits = list[Fit[Any]]


def draw(rng: Generator, params: JointParams, exposure: np.ndarray) -> Histories:
    units = exposure.size
    streams = rng.poisson(np.array(draw_intensities(rng, params, units)) * exposure)
    owners = np.repeat(np.tile(np.arange(units), 2), streams.ravel())
    amounts = draw_amounts(rng, params, np.arange(owners.size) >= streams[0].sum())
    return Histories(streams.sum(axis=0), exposure, amounts, owners)


def quarters(rng: Generator, count: int = 180, scale: float = 1, p: float = PAPER.p) -> Fits:
    """`scale` multiplies the paper's 5,500 claims a quarter."""
    shapes = PAPER.alpha1 + PAPER.alpha2 * (rng.random(count) >= p)
    counts = rng.negative_binomial(shapes, PAPER.beta / (scale + PAPER.beta))
    return [fit_counts(counts, streams=streams) for streams in (1, 2)]


def poisson_quarters(rng: Generator) -> Fits:
    counts = rng.poisson(10 ** rng.uniform(1, 6), rng.integers(8, 60))
    return [fit_counts(counts, streams=streams) for streams in (1, 2)]


def joint_quarters(rng: Generator) -> Fits:
    exposure = np.full(rng.integers(8, 40), 10 ** rng.uniform(-2, 0.5))
    return [fit_joint(draw(rng, PAPER, exposure))]


def policies(rng: Generator) -> Fits:
    exposure = rng.uniform(0.5, 10, int(10 ** rng.uniform(1.7, 4)))
    book = draw(rng, DEFAULT_PARAMS, exposure)
    limit = float(np.quantile(book.amounts, 0.95)) if rng.random() < 0.5 else None
    return [
        fit_counts(book.counts, exposure),
        fit_sizes(book.amounts, limit=limit),
        fit_sizes(book.amounts, DEFAULT_PARAMS.counts.nu, limit=limit),
        fit_joint(book, limit=limit),
    ]


def first_claims(rng: Generator) -> Fits:
    historical, unforeseeable = draw_intensities(rng, DEFAULT_PARAMS, rng.integers(100, 3000))
    rate = historical + unforeseeable
    waits = rng.exponential(1 / rate)
    amounts = draw_amounts(rng, DEFAULT_PARAMS, rng.random(rate.size) < unforeseeable / rate)
    seen = waits < 5
    return [fit_first_claims(waits[seen], amounts[seen], np.full((~seen).sum(), 5.0))]


def fleets_by_tariff(rng: Generator) -> Fits:
    """From single cars to fleets with thousands of claims each."""
    tariff = rng.lognormal(0, 0.4, rng.integers(100, 1000))
    exposure = rng.uniform(1, 10, tariff.size) * 10 ** rng.uniform(0, 4) * tariff
    counts = rng.poisson(sum(draw_intensities(rng, DEFAULT_PARAMS, tariff.size)) * exposure)
    book = Histories(counts, exposure, np.empty(0), np.empty(0, dtype=np.int64), tariff)
    sample = TariffSample.of(book, np.ones(tariff.size))
    return [
        fit_counts_by_tariff(sample, fit_counts(counts, exposure, streams=k).params, streams=k)
        for k in (1, 2)
    ]


# Each study, and its share of the samples.
STUDIES: dict[str, tuple[Callable[[Generator], Fits], float]] = {
    "the paper's quarters": (quarters, 1),
    "quarters with 100 times the claims": (partial(quarters, scale=100), 0.2),
    "12 quarters with 100 times the claims": (partial(quarters, count=12, scale=100), 0.2),
    "quarters with one stream": (partial(quarters, count=40, scale=10, p=1), 0.2),
    "Poisson quarters": (poisson_quarters, 0.2),
    "quarters with their amounts": (joint_quarters, 0.03),
    "policies: counts, sizes and both": (policies, 0.1),
    "first claims": (first_claims, 0.1),
    "credibility by tariff": (fleets_by_tariff, 0.1),
}


def main() -> int:
    parser = argparse.ArgumentParser(description="Count the fits that fail to converge.")
    parser.add_argument("--samples", type=int, default=1000)
    parser.add_argument("--only", choices=STUDIES)
    options, failures = parser.parse_args(), 0
    print("| samples of | samples | seconds | seeds that failed |\n| --- | --- | --- | --- |")
    for name in [options.only] if options.only else STUDIES:
        study, share = STUDIES[name]
        seeds, started = range(max(round(share * options.samples), 1)), time.perf_counter()
        failed = [s for s in seeds if not all(f.converged for f in study(np.random.default_rng(s)))]
        seconds, failures = time.perf_counter() - started, failures + len(failed)
        print(f"| {name} | {len(seeds)} | {seconds:.0f} | {failed or 'none'} |", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
