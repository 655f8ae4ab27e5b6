"""The gates that judge a projection.

The gate that holds a switch between one stream and two.

A switch leaves the total premium as it is, so `rate_change` cannot see it.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ...core.fitting.segment_fits import Fits
from ...core.model.book import WHOLE_BOOK, Sample
from ...core.pricing.basis import Basis
from ...core.pricing.choice import choose_basis
from ...core.pricing.prices import Prices, priced_segments
from ...core.pricing.terms import capped
from ...core.projection.projection import Projection
from ...core.projection.results import NewestOutbreak, PeriodRow
from ...core.settings import GateSettings, PricingSettings, Settings
from .gates import Gate, completeness_gate, of_segment

# A shortfall that chance gives once in a hundred periods is sampling error, and holds nothing.
_BEYOND_CHANCE = 2.33  # standard deviations


def completeness(projection: Projection, settings: GateSettings) -> Gate | None:
    """The newest period's claims, against those that should have been reported so far."""
    past = projection.past
    newest, reported = past[-1], past[-1].reported_count or 0.0
    expected = newest.expected_count or _expected_without_line(past)
    if newest.left_out == "excluded" or not expected:
        return None
    by_chance = expected - reported < _BEYOND_CHANCE * expected**0.5
    told = (
        f"{newest.period} has {reported:,.0f} claims, {reported / expected:.0%} of the "
        f"{expected:,.0f} that should have been reported so far"
    )
    return completeness_gate(told, reported / expected, settings, by_chance=by_chance)


def _expected_without_line(past: Sequence[PeriodRow]) -> float:
    *earlier, newest = past
    earlier = [row for row in earlier if row.left_out != "excluded"]
    years = sum(row.exposure or 0.0 for row in earlier)
    frequency = sum(row.ultimate_count for row in earlier) / years if years else 0.0
    share = 1.0 if newest.count_share is None else newest.count_share
    return frequency * (newest.exposure or 0.0) * share


def outbreak(
    projections: Mapping[str, Projection], prices: Prices | None, accepted: Collection[str]
) -> Gate | None:
    """No data can tell whether an outbreak in the newest period will last, so a person must.

    `accepted` are this gate's subjects in the version in force, so a rollback takes back the
    decision. That on the whole book's outbreak stands for its segments too.
    """
    if not projections:
        return None
    found = {name: own.newest_outbreak for name, own in projections.items() if own.newest_outbreak}
    if not found:
        return Gate("outbreak", True, "The newest period shows no outbreak.")
    if WHOLE_BOOK in found:
        found = {WHOLE_BOOK: found[WHOLE_BOOK]}
    subjects, reasons = [], []
    for segment, newest in found.items():
        own, whole = (f"{newest.period} {name}" for name in (segment, WHOLE_BOOK))
        subjects.append(subject := whole if whole in accepted else own)
        if subject not in accepted:
            reasons.append(_undecided(segment, newest, projections[segment].factor, prices))
    periods = " and ".join(sorted({str(newest.period) for newest in found.values()}))
    decided = f"An earlier approval accepted that the outbreak of {periods} will pass."
    return Gate("outbreak", not reasons, " ".join(reasons) or decided, sorted(set(subjects)))


def _undecided(segment: str, newest: NewestOutbreak, factor: float, prices: Prices | None) -> str:
    both_prices = _both_prices(segment, newest.lasting_factor / factor, prices)
    return (
        f"Claims{of_segment(segment)} jumped in {newest.period} (an outbreak), and the data cannot "
        f"tell whether that will last. {both_prices} "
        f'Approve this version if it will pass, or set projection.lasting_from = "{newest.since}".'
    )


def trend(projections: Mapping[str, Projection], settings: GateSettings) -> Gate | None:
    fitted = [
        (abs(found.estimate), segment, name, found.estimate)
        for segment, projection in projections.items()
        for name, found in projection.trends.items()
        if found.fitted and not projection.follows_whole_book
    ]
    if not fitted:
        return None
    size, segment, name, estimate = max(fitted)
    reason = (
        f"The fitted {name.replace('_', ' ')}{of_segment(segment)} is {estimate:+.1%} a year; "
        f"gates.max_trend allows {settings.max_trend:.0%} either way."
    )
    if size <= settings.max_trend:
        return Gate("trend", True, reason)
    return Gate("trend", False, f"{reason} Check the data, or state projection.{name}.")


def _both_prices(segment: str, rise: float, prices: Prices | None) -> str:
    if segment != WHOLE_BOOK or prices is None or not prices.totals.policies:
        return f"If it lasts, the level is {rise - 1:.1%} higher than priced here."
    mean = prices.totals.total["premium"] / prices.totals.policies
    measure, form = ("premium", ",.2f") if prices.in_money else ("frequency", ".4f")
    return (
        f"The mean {measure} by policy is {mean:{form}} if it passes, as priced here, and "
        f"{mean * rise:{form}} if it lasts."
    )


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
