"""A version's warnings and notes: what its reader should know, though no gate fails for it."""

from collections.abc import Callable, Iterator, Mapping, Sequence

from scipy.special import pdtr

from ...core.goodness.size_tests import point_masses
from ...core.model.book import WHOLE_BOOK, Book, Sample
from ...core.model.params import FitName
from ...core.model.series import FEWEST_PERIODS, IMPLAUSIBLE_CLAIMS, Series
from ...core.model.sizes import censor
from ...core.periods import Period
from ...core.pricing.prices import Prices
from ...core.projection.projection import Projection
from ...core.projection.results import PeriodRow
from ...core.settings import Settings
from ...core.text import listed
from ..model.fit import FittedModel
from ..model.price import fits_used

_ASSUMPTIONS = ("trend", "season", "autocorrelation")
_MANY_AMOUNTS, _DOMINANT_SHARE = 30, 0.25
_BY_CHANCE = 1e-4


def warnings_and_notes(
    book: Book, fitted: FittedModel, prices: Prices | None, settings: Settings
) -> tuple[list[str], list[str]]:
    """A misfit is only a note if no premium rests on that fit."""
    projection = fitted.projections.get(WHOLE_BOOK)
    past = projection.past if projection else []
    misfits = list(_misfits(fitted, settings.gates.test_level))
    matter = _fits_that_matter(prices, settings) if prices else {fit for fit, _ in misfits}
    warnings = [
        *_gaps(book.series.get(WHOLE_BOOK), book.experience, past),
        *_incomplete_segments(book, past, settings.gates.min_completeness),
        *(text for fit, text in misfits if fit in matter),
        *(_of_prices(prices, fitted.samples[0], settings) if prices else ()),
        *_boundaries(fitted, prices),
        *_by_segment(fitted.projections, lambda own: own.warnings),
    ]
    notes = [f"{text} That fit moves no premium." for fit, text in misfits if fit not in matter]
    return warnings, [*(_bounded(prices, settings) if prices else ()), *notes]


def _bounded(prices: Prices, settings: Settings) -> Iterator[str]:
    if change := settings.pricing.max_premium_change:
        totals, factor = prices.totals, prices.terms[WHOLE_BOOK].renewal_factor
        yield (
            f"pricing.max_premium_change keeps {totals.bounded:,} of {totals.policies:,} premiums "
            f"within {100 * change:g}% of an earlier premium for the same risk. "
            f"To restore the total, each is first multiplied by {factor:.4f}."
        )


def skipped_steps(book: Book, fitted: FittedModel, settings: Settings) -> Iterator[str]:
    series, whole = book.series.get(WHOLE_BOOK), fitted.samples[0]
    if not book.policy_count():
        yield "Policy fits and premiums: there are no exposures."
    if series is None:
        yield "Portfolio fits: the claims cannot be placed in finished periods."
        if settings.projection.enabled and not book.policy_count():
            yield "The projection: it needs finished periods too."
    elif len(series.periods) < FEWEST_PERIODS:
        yield (
            f"Portfolio fits: they need {FEWEST_PERIODS} periods, not {len(series.periods)}. They "
            "describe the whole book's claims by period, and price no policy."
        )
    if not whole.amounts.size:
        yield "Size fits: there are no amounts."
    elif whole.claims and not whole.claimants.amounts.size:
        yield "The joint fit of policies: no amount names a policy."
    yield from _by_segment(fitted.projections, lambda own: own.skipped)


def of_segment(segment: str) -> str:
    return "" if segment == WHOLE_BOOK else f' of segment "{segment}"'


def rejects(test: str, p_value: float | None, level: float) -> bool:
    """A small p-value of the likelihood ratio speaks for two streams, not against the model."""
    return test != "likelihood_ratio" and p_value is not None and p_value <= level


def _gaps(
    series: Series | None, experience: Series | None, past: Sequence[PeriodRow]
) -> Iterator[str]:
    if series and series.missing:
        yield (
            f"The series lacks {listed(series.missing)}. Missing or incomplete periods are left "
            "out, not taken as zero."
        )
    # Yearly cover hides a silent quarter from the experience, but not from the series.
    if experience and (periods := _silent(experience, past) or (series and _silent(series, past))):
        yield (
            f"There is cover but no claim in {listed(periods)}, which counts as claim-free and "
            "lowers premiums. Check that no claims file is missing."
        )


def _silent(series: Series, past: Sequence[PeriodRow]) -> list[Period]:
    """The periods without claims, beyond what the projection knows to be still unreported."""
    expected = series.relative_exposure * series.claims.mean()
    for row in past:
        # What is not yet reported of a year lies in its last quarters.
        late = max(1 - (row.count_share or 1.0), 0.0) * max(row.period.months // series.months, 1)
        own = [
            i
            for i, p in enumerate(series.periods)
            if row.period.start <= p.start <= row.period.last_day
        ]
        for later, place in enumerate(reversed(own)):
            expected[place] *= 1 - min(max(late - later, 0.0), 1.0)
    silent = (series.claims == 0) & (expected > IMPLAUSIBLE_CLAIMS)
    return [period for period, none in zip(series.periods, silent, strict=True) if none]


def _incomplete_segments(book: Book, past: Sequence[PeriodRow], least: float) -> Iterator[str]:
    """The gate `completeness` judges the whole book, in which one segment's late file can hide."""
    # The part of the newest period's claims that should have been reported so far.
    share = min(past[-1].count_share or 1.0, 1.0) if past else 1.0
    whole = book.series.get(WHOLE_BOOK)
    if past and whole and whole.exposure is not None and whole.claims[:-1].any():
        # Season and trend lower every segment alike.
        earlier = whole.claims[:-1].sum() / whole.exposure[:-1].sum()
        share = min(share, whole.claims[-1] / whole.exposure[-1] / earlier)
    for segment, series in book.series.items():
        if segment == WHOLE_BOOK or series.exposure is None or len(series.periods) < 2:
            continue
        seen = series.claims[-1]
        expected = (
            share * series.exposure[-1] * series.claims[:-1].sum() / series.exposure[:-1].sum()
        )
        if seen < least * expected and pdtr(seen, expected) < _BY_CHANCE:
            yield (
                f'Segment "{segment}" has {seen:,} claims in {series.periods[-1]}, where about '
                f"{expected:,.0f} are expected. Check that none of its claims files is missing."
            )


def _misfits(fitted: FittedModel, level: float) -> Iterator[tuple[str, str]]:
    """Each fit of the whole book that the data speak against, with what they say."""
    for fit, results in fitted.tests[WHOLE_BOOK].items():
        against = [result for result in results if rejects(result.test, result.p_value, level)]
        if shape := [result for result in against if result.test not in _ASSUMPTIONS]:
            sizes = "; ".join(f"{result.test} {_rounded(result.statistic)}" for result in shape)
            text = f"The data reject the fit of {fit} at the {level:.0%} level."
            yield fit, f"{text} Statistics: {sizes}."
        if order := [result.test for result in against if result.test in _ASSUMPTIONS]:
            text = (
                f"The periods are not independent draws ({', '.join(order)}), so the portfolio "
                "fit may mistake that for an unforeseeable stream."
            )
            yield fit, text
    if masses := point_masses(fitted.samples[0].amounts):
        text = (
            f"{sum(share for _, share in masses):.0%} of the amounts are fixed values "
            f"({listed([f'{amount:,.2f}' for amount, _ in masses], '; ')}), point masses that no "
            "smooth severity distribution can fit."
        )
        yield FitName.SIZES, text


def _rounded(statistic: float | None) -> str:
    return f"{statistic:,.0f}" if (statistic or 0) >= 100 else f"{statistic:.3g}"


def _fits_that_matter(prices: Prices, settings: Settings) -> set[FitName]:
    """The fits that are tested in place of those that price."""
    matter = {FitName(fit).two_streams.without_tariff for _, fit in fits_used(prices)}
    if FitName.POLICY_JOINT in matter:  # it is not tested itself, but through its two parts
        matter |= {FitName.POLICY_COUNTS, FitName.SIZES}
    elif settings.pricing.method == "frequency":  # the balance factor cancels the size law's mean
        matter.discard(FitName.SIZES)
    return matter


def _of_prices(prices: Prices, whole: Sample, settings: Settings) -> Iterator[str]:
    if thin := [f'"{name}"' for name, terms in prices.terms.items() if terms.fitted_on != name]:
        yield (
            f"Too thin to fit alone, and priced with the whole book's fit: {listed(thin)} "
            f"(model.min_segment_claims is {settings.model.min_segment_claims})."
        )
    if whole.claims < settings.model.min_segment_claims:
        yield f"The premiums rest on few claims ({whole.claims}), so they are very uncertain."
    basis = prices.terms[WHOLE_BOOK].basis
    known = whole.claimants.amounts.size or whole.amounts.size
    if basis.sizes and known < settings.model.min_segment_claims <= whole.claims:
        yield f"The premium level rests on few amounts ({known}), so it is very uncertain."
    paid = censor(whole.amounts, whole.limit)[0]
    if paid.size >= _MANY_AMOUNTS and paid.max() > _DOMINANT_SHARE * paid.sum():
        yield (
            f"One claim of {paid.max():,.0f} is {paid.max() / paid.sum():.0%} of all cost, and "
            "every premium carries it. Check the amount, or set pricing.limit."
        )
    largest = prices.totals.largest_relativity
    if largest and basis.method != "frequency" and not settings.pricing.max_relativity:
        yield (
            f"The largest surcharge is {largest:,.1f} times a newcomer's premium. The "
            f"{basis.method} method charges for the size of past claims, which real motor books "
            "do not support. Consider pricing.max_relativity."
        )


def _boundaries(fitted: FittedModel, prices: Prices | None) -> Iterator[str]:
    for segment, fit in sorted(fits_used(prices)):
        boundary = fitted.fits[segment][FitName(fit)].boundary or ""
        if "lone_" in boundary:
            yield (
                f"In {fit}{of_segment(segment)}, one stream rests on a single policy or claim "
                f"({boundary}). Check that it is real."
            )
        if "poisson" in boundary:
            yield (
                f"In {fit}{of_segment(segment)}, counts vary no more than Poisson. The fit sees no "
                "spread between policies with the same tariff, so its credible intervals are too "
                "narrow."
            )


def _by_segment(
    projections: Mapping[str, Projection], told: Callable[[Projection], Sequence[str]]
) -> Iterator[str]:
    """What each projection says, unless the whole book's has said it."""
    for segment, projection in projections.items():
        for text in told(projection):
            if segment == WHOLE_BOOK:
                yield text
            elif text not in told(projections[WHOLE_BOOK]):
                yield f'Segment "{segment}": {text}'
