"""Fits every segment, as jobs that can run anywhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..core.errors import DataError
from ..core.fitting.segment_fits import Fits, fit_segment
from ..core.goodness.segment_tests import Tests
from ..core.model.book import WHOLE_BOOK, Book
from ..core.model.sample import Sample
from ..core.pricing.choice import choose_method
from ..core.pricing.prices import samples_to_fit
from ..core.projection.projection import Projection
from ..core.settings import Settings
from .workers import Workers


@dataclass(frozen=True, eq=False)
class Fitted:
    """Fits, tests and projections by segment. The whole book's sample comes first."""

    samples: Sequence[Sample]
    fits: Mapping[str, Fits]
    tests: Mapping[str, Tests]
    projections: Mapping[str, Projection]  # none where the past is priced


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


def fit_segments(samples: Sequence[Sample], workers: Workers) -> dict[str, Fits]:
    fits = workers(fit_segment, [(sample,) for sample in samples])
    return {sample.segment: own for sample, own in zip(samples, fits, strict=True)}
