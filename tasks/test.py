"""Tests each fit by a parametric bootstrap, as jobs that can run anywhere."""

from collections.abc import Sequence

import numpy as np

from ..core.fitting.segment_fits import Fits
from ..core.goodness.bootstrap import replicate, with_p_values
from ..core.goodness.segment_tests import Tests, bootstraps_of, with_independence
from ..core.model.sample import Sample
from ..core.settings import ModelSettings
from .workers import Workers

_REPLICATES_A_JOB = 100


def bootstrap_tests(
    samples: Sequence[Sample], fits: dict[str, Fits], model: ModelSettings, workers: Workers
) -> dict[str, Tests]:
    bootstraps = {
        (sample.segment, fit): bootstrap
        for sample in samples
        for fit, bootstrap in bootstraps_of(sample, fits[sample.segment], model.seed).items()
    }
    every = range(model.replicates)
    chunks = [every[start : start + _REPLICATES_A_JOB] for start in every[::_REPLICATES_A_JOB]]
    drawn = iter(
        workers(replicate, [(bootstrap, c) for bootstrap in bootstraps.values() for c in chunks])
    )
    tests: dict[str, Tests] = {sample.segment: {} for sample in samples}
    for (segment, fit), bootstrap in bootstraps.items():
        tests[segment][fit] = with_p_values(
            bootstrap, np.concatenate([next(drawn) for _ in chunks])
        )
    return {
        sample.segment: with_independence(
            tests[sample.segment], sample, model.seed, model.replicates
        )
        for sample in samples
    }
