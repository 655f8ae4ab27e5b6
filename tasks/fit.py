"""Fits and tests every segment, as jobs that can run anywhere."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from ..core.fitting.segment_fits import Fits, fit_segment
from ..core.goodness.bootstrap import replicate, with_p_values
from ..core.goodness.segment_tests import Tests, bootstraps_of, with_independence
from ..core.model.sample import Sample
from ..core.settings import ModelSettings

R = TypeVar("R")

_REPLICATES_A_JOB = 100


class Workers(Protocol):
    def __call__(self, job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
        """The job's result for each tuple of arguments, in order."""
        ...


def one_by_one(job: Callable[..., R], calls: Sequence[tuple[Any, ...]]) -> list[R]:
    return [job(*arguments) for arguments in calls]


def fit_segments(samples: Sequence[Sample], workers: Workers) -> dict[str, Fits]:
    fits = workers(fit_segment, [(sample,) for sample in samples])
    return {sample.segment: own for sample, own in zip(samples, fits, strict=True)}


def judge_fits(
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
