"""Gives each policy in force its premium."""

from ..core.pricing.choice import choose_method
from ..core.pricing.prices import Prices, price_book, priced_segments, set_terms
from ..core.pricing.terms import Level
from .fit import Fitted
from .read_book import Inputs


def price_policies(inputs: Inputs, fitted: Fitted) -> Prices | None:
    book, pricing, whole = inputs.extract.book, inputs.settings.pricing, fitted.samples[0]
    if not whole.claims:
        return None
    method, streams = choose_method(pricing, whole), inputs.settings.model.streams
    levels = {
        segment: Level(projection.frequency_factor, projection.severity_factor)
        for segment, projection in fitted.projections.items()
    }
    terms = set_terms(book, fitted.samples, fitted.fits, method, streams, inputs.settings, levels)
    anchors = [earlier.relativity for earlier in (inputs.year_ago, inputs.baseline) if earlier]
    return price_book(book, terms, pricing, anchors)


def fits_used(prices: Prices | None) -> set[tuple[str, str]]:
    """Each segment and fit that a premium rests on."""
    used = [prices.terms[segment] for segment in priced_segments(prices.terms)] if prices else []
    return {
        (terms.fitted_on, fit)
        for terms in used
        for fit in (terms.basis.count_fit, terms.basis.size_fit)
        if fit
    }
