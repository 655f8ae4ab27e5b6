"""Fits every segment and tests each fit by a bootstrap, as jobs that can run anywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import DataError
from ...core.fitting.segment_fits import Fits, fit_segment
from ...core.goodness.bootstrap import replicate, with_p_values
from ...core.goodness.segment_tests import Tests, bootstraps_of, with_independence
from ...core.model.book import WHOLE_BOOK, Book, Sample
from ...core.pricing.choice import choose_method
from ...core.pricing.prices import samples_to_fit
from ...core.pricing.terms import LevelFactors
from ...core.progress import step
from ...core.projection.projection import Projection
from ...core.settings import ModelSettings, Settings
from ..executors import Executor, Later

_REPLICATES_A_JOB = 100


@dataclass(frozen=True, eq=False)
class FittedModel:
    """Fits, tests and projections by segment. The whole book's sample comes first."""

    samples: Sequence[Sample]
    fits: Mapping[str, Fits]
    tests: Mapping[str, Tests]
    projections: Mapping[str, Projection]  # none where the past is priced

    @property
    def levels(self) -> dict[str, LevelFactors]:
        """Each segment's factors from the past to the time priced; 1 where nothing is projected."""
        if not self.projections:
            return {sample.segment: LevelFactors() for sample in self.samples}
        return {
            segment: LevelFactors(own.frequency_factor, own.severity_factor)
            for segment, own in self.projections.items()
        }


@step("Compress the book", brief=True)
def draw_samples(book: Book, settings: Settings) -> list[Sample]:
    by_tariff = settings.model.credibility_by_tariff
    whole = Sample.of(book, WHOLE_BOOK, settings.pricing.limit, by_tariff=by_tariff)
    if book.policy_count() and not whole.claims:
        raise DataError(
            "No policy has a claim up to the valuation date, so no frequency can be estimated and "
            "no version was written. Deliver claims that name their policy_id, or check the "
            "claim_count column, --valuation-date and model.immature_periods."
        )
    if not (whole.claims or whole.amounts.size or (whole.series and whole.series.claims.any())):
        raise DataError(
            "There is no claim in any finished period up to the valuation date, so no version "
            "was written. Check the counts, --valuation-date and model.immature_periods."
        )
    method = choose_method(settings.pricing, whole)
    return samples_to_fit(book, whole, method, settings.model, settings.pricing)


def fit_segments(samples: Sequence[Sample], workers: Executor) -> dict[str, Fits]:
    fits = workers(fit_segment, [(sample,) for sample in samples])
    return {sample.segment: own for sample, own in zip(samples, fits, strict=True)}


def bootstrap_tests(
    samples: Sequence[Sample], fits: dict[str, Fits], model: ModelSettings, workers: Executor
) -> Later[dict[str, Tests]]:
    bootstraps = {
        (sample.segment, fit): bootstrap
        for sample in samples
        for fit, bootstrap in bootstraps_of(sample, fits[sample.segment], model.seed).items()
    }
    every = range(model.replicates)
    chunks = [every[start : start + _REPLICATES_A_JOB] for start in every[::_REPLICATES_A_JOB]]
    replicates = workers.later(replicate, [(b, c) for b in bootstraps.values() for c in chunks])

    def results() -> dict[str, Tests]:
        drawn = iter(replicates())
        tests: dict[str, Tests] = {sample.segment: {} for sample in samples}
        for (segment, fit), bootstrap in bootstraps.items():
            own = np.concatenate([next(drawn) for _ in chunks])
            tests[segment][fit] = with_p_values(bootstrap, own)
        return {
            sample.segment: with_independence(
                tests[sample.segment], sample, model.seed, model.replicates
            )
            for sample in samples
        }

    return results
