"""The gate that holds a switch between one stream and two.

A switch leaves the total premium as it is, so `rate_change` cannot see it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from ..fitting.segment_fits import Fits
from ..model.sample import Sample
from ..settings import PricingSettings, Settings
from .basis import Basis
from .caps import capped
from .choice import choose_basis
from .gates import Gate, of_segment
from .prices import Prices, priced_segments


def switch_of_streams(
    samples: Sequence[Sample],
    fits: Mapping[str, Fits],
    prices: Prices,
    baseline: int,
    streams_before: Mapping[str, int],
    settings: Settings,
) -> Gate | None:
    """Both choices price today's histories, so new claims do not count as the switch's doing."""
    if settings.model.streams != "auto":
        return None
    used = {prices.terms[segment].fitted_on for segment in priced_segments(prices.terms)}
    switches = []
    for sample in samples:
        if (segment := sample.segment) in used and segment in streams_before:
            basis, before = prices.terms[segment].basis, 2 if streams_before[segment] == 2 else 1
            if basis.streams != before:
                kept, _ = choose_basis(
                    sample, fits[segment], basis.method, before, settings.pricing
                )
                change = _largest_change(sample, kept, basis, settings.pricing)
                switches.append((abs(change), change, segment, before))
    if not switches:
        return None
    size, change, segment, before = max(switches)
    now, then = ("two streams", "one") if before == 1 else ("one stream", "two")
    limit = settings.gates.max_rate_change
    reason = (
        f"The fit{of_segment(segment)} now chooses {now}, where version {baseline} had {then}. "
        f"That alone moves a policy's relativity by up to {change:+.0%}; gates.max_rate_change "
        f"allows {limit:.0%}."
    )
    if size <= limit:
        return Gate("streams", True, reason)
    cure = f"Read the largest changes, then approve this version, or set model.streams = {before}."
    return Gate("streams", False, f"{reason} {cure}")


def _largest_change(sample: Sample, before: Basis, now: Basis, pricing: PricingSettings) -> float:
    """Within the floor and the cap. max_change would only spread the change over the years."""
    policies, _ = sample.cells()
    old, new = (
        capped(
            basis.relativity(basis.posterior(policies)),
            pricing.min_relativity,
            pricing.max_relativity,
        )
        for basis in (before, now)
    )
    changes = new / old - 1
    return float(changes[np.abs(changes).argmax()])
