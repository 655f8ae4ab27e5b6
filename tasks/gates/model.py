"""The gates that ask whether the model and the projected level give a sound price."""

import numpy as np

from ...core.model.book import WHOLE_BOOK
from ...core.model.params import FitName
from ...core.model.series import FEWEST_PERIODS
from ...core.pricing.prices import HIGH_RELATIVITY, priced_segments
from ...core.projection.results import NewestOutbreak
from ..model.price import fits_used
from .check import Case, Outcome, gate
from .warnings import of_segment, rejects

_MOST_OUTSTANDING = 0.1  # of the cost, where its development cannot be seen
_LONGEST_TAIL = 0.15
_ABOUT_THE_SAME = 0.05  # a share or tail this near to the one that was approved is settled
_SOME_DEVELOPMENT = 0.05  # of the cost; the reason says what that much would add


@gate("convergence", order=10)
def convergence(case: Case) -> Outcome:
    """Judges the fits that price, or every main fit in a book without policies."""
    used = fits_used(case.prices)
    converged = {
        name + of_segment(segment): fit.converged
        for segment, fits in case.fitted.fits.items()
        for name, fit in fits.items()
        if (segment, name) in used or (not case.prices and not FitName(name).is_one_stream)
    }
    if not converged:
        return Outcome(
            False,
            "The data support no fit, so this version has no parameters and no premiums.",
            "Deliver exposures with their claims, claims with amounts, or "
            f"{FEWEST_PERIODS} periods of counts.",
        )
    if failed := [fit for fit, has_converged in converged.items() if not has_converged]:
        cure = "Look for extreme counts or amounts, or set model.streams = 1."
        return Outcome(False, f"The fit did not converge: {', '.join(failed)}.", cure)
    return Outcome(True, "The fits converged.")


@gate("finite_premia", order=20)
def finite_premia(case: Case) -> Outcome | None:
    if not (prices := case.prices):
        return None
    for segment in priced_segments(prices.terms):
        basis = prices.terms[segment].basis
        if basis.sizes and np.isinf(basis.mean_claim):
            reason = (
                f"The claim sizes{of_segment(segment)} have no finite mean (delta = "
                f"{basis.sizes.delta:.3f})."
            )
            return Outcome(False, reason, "Set pricing.limit to the most that one claim can cost.")
    if not prices.totals.policies:
        reason = "No policy has cover at the valuation date."
        return Outcome(False, reason, "Deliver that period's exposures.")
    if bad := prices.totals.unusable:
        return Outcome(False, f"{bad:,} premiums are not finite and positive.")
    return Outcome(True, "Every premium is finite and positive.")


@gate("balance", order=30)
def balance(case: Case) -> Outcome | None:
    if not (prices := case.prices):
        return None
    # No fit sees a total of several claims, so its effect on the mean claim is no imbalance.
    by_totals = {
        sample.segment: sample.mean_claim() / sample.mean_claim(with_totals=False)
        for sample in case.fitted.samples
        if sample.bulk_claims and sample.amounts.size
    }
    used = [prices.terms[segment] for segment in priced_segments(prices.terms)]
    factors = {
        terms.fitted_on: terms.balance_factor / by_totals.get(terms.fitted_on, 1)
        for terms in used
        if terms.balance_factor
    }
    if not factors:
        return None
    segment, factor = max(factors.items(), key=lambda item: abs(item[1] - 1))
    return Outcome(
        abs(factor - 1) <= case.limits.max_imbalance,
        f"Observed cost{of_segment(segment)} is {factor:.3f} times what the model expects; "
        f"gates.max_imbalance allows {case.limits.max_imbalance:.0%} either way.",
        "A few large claims often cause this: consider pricing.limit.",
    )


@gate("surcharge", order=40)
def surcharge(case: Case) -> Outcome | None:
    if not case.prices:
        return None
    found = case.prices.totals.surcharges
    limits = f"over {HIGH_RELATIVITY} and over twice what one stream gives"
    if not found.policies:
        return Outcome(True, f"No bonus-malus factor is {limits}.")
    factor, one_stream, claims = found.largest
    return Outcome(
        False,
        f"The bonus-malus factor is {limits} for {found.policies:,} of the policies. The largest "
        f"is {factor:,.1f} for a claim count of {claims:,}, where one stream gives "
        f"{one_stream:,.1f}.",
        "Check their claims with `premia export premia`. Then set pricing.max_relativity or "
        "model.streams = 1, or approve this version.",
    )


@gate("outbreak", order=90)
def outbreak(case: Case) -> Outcome | None:
    """No data can tell whether an outbreak in the newest period will last, so a person must.

    Only the version in force settles an outbreak, so a rollback takes back the decision. A
    decision on the whole book's outbreak stands for its segments too.
    """
    if not (projections := case.fitted.projections):
        return None
    found = {name: own.newest_outbreak for name, own in projections.items() if own.newest_outbreak}
    if not found:
        return Outcome(True, "The newest period shows no outbreak.")
    if WHOLE_BOOK in found:
        found = {WHOLE_BOOK: found[WHOLE_BOOK]}
    accepted = case.earlier.in_force.accepted.get("outbreak", []) if case.earlier.in_force else []
    subjects, reasons = set(), []
    for segment, newest in found.items():
        own, whole = (f"{newest.period} {name}" for name in (segment, WHOLE_BOOK))
        subjects.add(subject := whole if whole in accepted else own)
        if subject not in accepted:
            reasons.append(_undecided(case, segment, newest))
    periods = " and ".join(sorted({str(newest.period) for newest in found.values()}))
    decided = f"An earlier approval accepted that the outbreak of {periods} will pass."
    return Outcome(not reasons, " ".join(reasons) or decided, subjects=sorted(subjects))


def _undecided(case: Case, segment: str, newest: NewestOutbreak) -> str:
    prices, rise = case.prices, newest.lasting_factor / case.fitted.projections[segment].factor
    effect = f"If it lasts, the level is {rise - 1:.1%} higher than priced here."
    if segment == WHOLE_BOOK and prices and prices.totals.policies:
        mean = prices.totals.total["premium"] / prices.totals.policies
        measure, form = ("premium", ",.2f") if prices.in_money else ("frequency", ".4f")
        effect = (
            f"The mean {measure} by policy is {mean:{form}} if it passes, as priced here, and "
            f"{mean * rise:{form}} if it lasts."
        )
    return (
        f"Claims{of_segment(segment)} jumped in {newest.period} (an outbreak), and the data cannot "
        f"tell whether that will last. {effect} "
        f'Approve this version if it will pass, or set projection.lasting_from = "{newest.since}".'
    )


@gate("trend", order=100)
def trend(case: Case) -> Outcome | None:
    fitted = [
        (abs(found.estimate), segment, name, found.estimate)
        for segment, projection in case.fitted.projections.items()
        for name, found in projection.trends.items()
        if found.fitted and not projection.follows_whole_book
    ]
    if not fitted:
        return None
    size, segment, name, estimate = max(fitted)
    return Outcome(
        size <= case.limits.max_trend,
        f"The fitted {name.replace('_', ' ')}{of_segment(segment)} is {estimate:+.1%} a year; "
        f"gates.max_trend allows {case.limits.max_trend:.0%} either way.",
        f"Check the data, or state projection.{name}.",
    )


@gate("development", order=105)
def development(case: Case) -> Outcome | None:
    """Gives the first of its two findings that fails, or else all that it found."""
    if not case.projection or (case.prices and not case.prices.in_money):
        return None
    found = [each for each in (_open_claims(case), _fitted_tail(case)) if each]
    if not found:
        return None
    failed = next((each for each in found if not each.passed), None)
    return failed or Outcome(True, " ".join(each.reason for each in found))


def _open_claims(case: Case) -> Outcome | None:
    """Open claims mostly end above their estimates, which a single extract cannot show."""
    stated, share = case.settings.projection, case.review.outstanding
    if share is None:
        return None
    told = f"{share:.1%} of the claims' cost is outstanding"
    if case.review.shows_development:
        return Outcome(True, f"{told}, and the claims' history shows its development.")
    if stated.development or stated.tail is not None:
        return Outcome(True, f"{told}, and the settings state its development.")
    told += ", and the data do not show how open claims develop"
    if share <= _MOST_OUTSTANDING:
        return Outcome(True, f"{told}; {_MOST_OUTSTANDING:.0%} is allowed.")
    return _unless_approved(
        case,
        "outstanding",
        share,
        f"{told}; {_MOST_OUTSTANDING:.0%} is allowed.",
        f"Their estimates are priced as final. {_effect_of_development(case)} Deliver the claims' "
        "movements or their earlier extracts, for more than two years of accidents, or state "
        "projection.development or projection.tail. If the estimates need no development, "
        "approve this version.",
    )


def _fitted_tail(case: Case) -> Outcome | None:
    """A long tail is an extrapolation, on which too much of the premium would rest unseen."""
    fitted = [
        (own.fitted_tail - 1, segment)
        for segment, own in case.fitted.projections.items()
        if own.fitted_tail and not own.follows_whole_book
    ]
    if not fitted:
        return None
    added, segment = max(fitted, key=lambda each: abs(each[0]))
    reason = (
        f"The fitted tail{of_segment(segment)} is {added:+.1%}, for development beyond the "
        f"triangle; {_LONGEST_TAIL:.0%} is allowed either way."
    )
    if abs(added) <= _LONGEST_TAIL:
        return Outcome(True, reason)
    cure = (
        f"{_effect_of_development(case)} Deliver the history of older accident years, or state "
        "projection.tail. If the report's curve suits its link factors, approve this version."
    )
    return _unless_approved(case, "tail", added, reason, cure)


def _unless_approved(case: Case, name: str, figure: float, reason: str, cure: str) -> Outcome:
    """Only a held version records its figure, so small steps cannot creep away from an approval."""
    subjects = (subject.rpartition(" ") for subject in case.settled)
    approved = [float(value) for subject, _, value in subjects if subject == name]
    nearest = min(approved, key=lambda value: abs(value - figure), default=None)
    if nearest is not None and abs(nearest - figure) <= _ABOUT_THE_SAME:
        return Outcome(True, f"{reason} An earlier approval accepted {nearest:.1%}.")
    return Outcome(False, reason, cure, [f"{name} {figure:.3f}"])


def _effect_of_development(case: Case) -> str:
    each, prices, pricing = _SOME_DEVELOPMENT, case.prices, case.settings.pricing
    effect = f"{each:.0%} to the level"
    if prices and prices.totals.policies:
        mean = prices.totals.total["premium"] / prices.totals.policies
        for_claims = mean - pricing.fixed_expense / (1 - pricing.variable_expense)
        effect = f"about {each * for_claims:,.2f} to the mean premium of {mean:,.2f}"
    return f"Each {each:.0%} by which the cost develops would add {effect}."


@gate("tests", order=140)
def blocking_tests(case: Case) -> Outcome | None:
    if not case.limits.blocking_tests:
        return None
    blocked = [
        f"{result.test} rejects {fit}{of_segment(segment)} (p = {result.p_value:.2g})"
        for segment, by_fit in case.fitted.tests.items()
        for fit, results in by_fit.items()
        for result in results
        if result.test in case.limits.blocking_tests
        and rejects(result.test, result.p_value, case.limits.test_level)
    ]
    if blocked:
        return Outcome(False, f"gates.blocking_tests: {'; '.join(blocked)}.")
    return Outcome(True, "None of gates.blocking_tests rejects the model.")
