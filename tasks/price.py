"""From a version's inputs to its premia and its verdict."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.errors import DataError
from ..core.fitting.segment_fits import ONE_STREAM, Fits
from ..core.goodness.segment_tests import Tests
from ..core.model.book import WHOLE_BOOK, Book
from ..core.model.sample import Sample
from ..core.pricing import gates, version_warnings
from ..core.pricing.choice import choose_method
from ..core.pricing.gates import Gate
from ..core.pricing.prices import Prices, price_book, priced_segments, samples_to_fit, set_terms
from ..core.settings import Settings
from .read_book import Earlier, Inputs


@dataclass(frozen=True, eq=False)
class Fitted:
    """Fits and tests by segment. The whole book's sample comes first."""

    samples: Sequence[Sample]
    fits: Mapping[str, Fits]
    tests: Mapping[str, Tests]


@dataclass(frozen=True, eq=False)
class Verdict:
    gates: list[Gate]
    warnings: list[str]
    skipped: list[str]

    @property
    def reasons(self) -> list[str]:
        return [gate.reason for gate in self.gates if not gate.passed]


def draw_samples(book: Book, settings: Settings) -> list[Sample]:
    whole = Sample.of(book, WHOLE_BOOK, settings.pricing.limit)
    if book.policies.segment.size and not whole.claims:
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


def price_policies(inputs: Inputs, fitted: Fitted) -> Prices | None:
    book, pricing, whole = inputs.extract.book, inputs.settings.pricing, fitted.samples[0]
    if not whole.claims:
        return None
    method, streams = choose_method(pricing, whole), inputs.settings.model.streams
    terms = set_terms(book, fitted.samples, fitted.fits, method, streams, pricing)
    anchors = [earlier.relativity for earlier in (inputs.year_ago, inputs.baseline) if earlier]
    return price_book(book, terms, pricing, anchors)


def judge(inputs: Inputs, fitted: Fitted, prices: Prices | None) -> Verdict:
    book, whole = inputs.extract.book, fitted.samples[0]
    warnings = version_warnings.warnings(
        book, whole, fitted.tests[WHOLE_BOOK], prices, inputs.settings
    )
    boundaries = {(s, fit): fitted.fits[s][fit].boundary for s, fit in sorted(fits_used(prices))}
    return Verdict(
        gates=[gate for gate in _gates(inputs, fitted, prices) if gate],
        warnings=[*inputs.extract.warnings, *warnings, *version_warnings.edges(boundaries)],
        skipped=list(version_warnings.skipped(book, whole)),
    )


def fits_used(prices: Prices | None) -> set[tuple[str, str]]:
    """Each segment and fit that a premium rests on."""
    used = [prices.terms[segment] for segment in priced_segments(prices.terms)] if prices else []
    return {
        (terms.fitted_on, fit)
        for terms in used
        for fit in (terms.basis.count_fit, terms.basis.size_fit)
        if fit
    }


def _gates(inputs: Inputs, fitted: Fitted, prices: Prices | None) -> Iterator[Gate | None]:
    limits, used = inputs.settings.gates, fits_used(prices)
    yield gates.convergence(
        {
            (segment, name): fit.converged
            for segment, fits in fitted.fits.items()
            for name, fit in fits.items()
            if (segment, name) in used or (not prices and not name.endswith(ONE_STREAM))
        }
    )
    if prices:
        yield gates.finite_premia(prices)
        yield gates.balance(prices, limits)
        yield gates.completeness(inputs.extract.book.experience, limits)
        yield gates.cover_for_claims(_waiting(inputs), limits)
    if inputs.baseline and inputs.baseline.has_policies:
        yield _rate_change(prices, inputs.baseline, inputs.settings)
    yield gates.blocking_tests(version_warnings.rejections(fitted.tests, limits.test_level), limits)
    yield gates.approval(limits)


def _rate_change(prices: Prices | None, baseline: Earlier, settings: Settings) -> Gate | None:
    had_money = not np.isnan(baseline.premium).all()
    if prices and had_money and not prices.in_money:
        reason = (
            f"Version {baseline.version} has premia in money and this one has none. Deliver the "
            "amounts, or set pricing.mean_claim."
        )
        return Gate("rate_change", False, reason)
    measure = "premium" if had_money else "frequency"
    now = prices.premia[measure] if prices else np.empty(0)
    if not np.isfinite(now).all():
        return None  # another gate says why
    before = baseline.premium if had_money else baseline.frequency
    return gates.rate_change(now, before, measure, baseline.version, settings.gates)


def _waiting(inputs: Inputs) -> dict[str, tuple[int, int]]:
    """All claims together, and each file alone until a version with it has been in force."""
    claims = [row for row in inputs.accounts if row["kind"] == "claims"]
    accepted = inputs.baseline.deliveries if inputs.baseline else []
    groups = {
        f"delivery {row['delivery']} ({row['file']})": [row]
        for row in claims
        if row["delivery"] not in accepted
    } | {"all deliveries": claims}
    return {
        name: (sum(r["waiting"] for r in rows), sum(r["waiting"] + r["kept"] for r in rows))
        for name, rows in groups.items()
    }
