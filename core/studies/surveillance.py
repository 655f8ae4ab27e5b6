"""Whether the newest period, or the newest version, departs from what came before.

Each check compares a figure with the range that chance explains. The checks share one rate of
false alarms, so that together they stay quiet on a quiet book.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import bdtrc, ndtri, stdtrit

from ..arrays import Floats
from ..model.series import IMPLAUSIBLE_CLAIMS, Series
from ..model.sizes import censor
from ..periods import Period
from ..projection.results import SURELY_ACTIVE
from .newest_period import (
    CountEvidence,
    Evidence,
    Observation,
    OutbreakEvidence,
    SizeEvidence,
    forecast_claims,
)

Estimates = Mapping[str, tuple[float, float | None]]  # name → estimate and standard error

_FEWEST_PERIODS = 4  # so that each quarter's season has been seen once
_FEWEST_CLAIMS = 30
_MOST_PERIODS = 24  # older ones say little about a level that drifts
# With enough claims any change is significant, and a year's inflation is no news.
_MATERIAL_MOVE = 0.10
_MATERIAL_ACROSS_AGES = 0.50  # young case estimates against amounts that have developed
_LARGE = 0.95  # the quantile of earlier amounts from which a claim counts as large
# A loosely determined mixture hops between maxima of equal height, and its standard errors
# describe only the one it is on. So an error must be below this share of its estimate.
_PRECISE = 0.25


@dataclass(frozen=True)
class Finding:
    """A check's verdict. `low` to `high` is the range in which `value` raises no alert.

    The range is None where the check could not judge, and the message then says why.
    """

    check: str
    alert: bool
    message: str
    value: float | None = None
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class ParameterEvidence:
    """One fit's estimates in two versions."""

    before: Estimates
    after: Estimates


def survey(
    evidence: Evidence, parameters: ParameterEvidence | None, false_alarm_rate: float
) -> list[Finding]:
    """Every check that applies. Together they alert in at most that share of quiet periods.

    The count moves first, so it gets four shares of the false alarms, and the other checks one
    each. It also gets the stream's share, since the projection's verdict on that needs none.
    """
    period, counts, stream, sizes = (
        evidence.period,
        evidence.counts,
        evidence.stream,
        evidence.sizes,
    )
    of_count = 5 if stream else 4
    shares = of_count * bool(counts) + 2 * bool(sizes) + bool(parameters)
    findings = []
    if counts:
        findings.append(check_claim_count(period, counts, false_alarm_rate * of_count / shares))
    if stream:
        findings.append(check_outbreak(period, stream))
    if sizes:
        findings.append(check_sizes(period, sizes, false_alarm_rate / shares))
        findings.append(check_large_claims(period, sizes, false_alarm_rate / shares))
    if parameters:
        findings.append(check_parameters(parameters, false_alarm_rate / shares))
    return findings


def check_claim_count(period: Period, counts: CountEvidence, false_alarm_rate: float) -> Finding:
    """Actual over expected claims, against a predictive interval learnt from the history."""
    actual, expected = counts.actual, counts.expected
    history = _comparable(period, counts.history)
    if not 0 < expected < math.inf:
        return Finding("claim_count", False, f"{period} has no exposure to judge its claims by.")
    ratio = actual / expected
    told = f"{period} had {actual:,.0f} claims, {ratio:.0%} of the {expected:,.0f} expected"
    claims = sum(row[1] for row in history)
    if len(history) < _FEWEST_PERIODS or claims < _FEWEST_CLAIMS:
        why = (
            f"Judging that takes {_FEWEST_PERIODS} earlier periods and {_FEWEST_CLAIMS} claims in "
            f"them; the book has {len(history)} and {claims:,.0f}."
        )
        return Finding("claim_count", False, f"{told}. {why}", ratio)

    forecast = forecast_claims(period, expected, history, counts.share_variance)
    low, high = (forecast.quantile(q) for q in (false_alarm_rate / 2, 1 - false_alarm_rate / 2))
    verdict = _place(actual, low, high)
    message = f"{told}: {verdict} the {low:,} to {high:,} that the book's history makes plausible."
    if actual < low:
        message += " Check that all of its claims have been delivered."
    alert = not low <= actual <= high
    return Finding("claim_count", alert, message, ratio, low / expected, high / expected)


def check_outbreak(period: Period, stream: OutbreakEvidence) -> Finding:
    """Whether the projection finds the stream active. Its own tests keep false alarms rare."""
    p_active = stream.p_active
    told = (
        f"Net of trend, season and late reports, the probability of an active unforeseeable "
        f"stream in {period} is {p_active:.0%}."
    )
    if stream.p_ahead > 0.5:
        return Finding("stream", False, f"{told} That is the book's usual state.", p_active)
    if alert := p_active > SURELY_ACTIVE:
        told += f" It adds {stream.excess:.0%} to the number of claims."
    return Finding("stream", alert, told, p_active, 0.0, SURELY_ACTIVE)


def check_sizes(period: Period, sizes: SizeEvidence, false_alarm_rate: float) -> Finding:
    """Whether the typical claim, the geometric mean, has surely made a material move.

    No law is assumed. Logarithms tame the tail; and unlike a distance between distribution
    functions they hardly move when a fixed settlement value is raised a little.
    """
    new, earlier = (
        _limited(sizes.new_amounts, sizes.limit),
        _limited(sizes.earlier_amounts, sizes.limit),
    )
    if min(new.size, earlier.size) < _FEWEST_CLAIMS:
        return Finding("claim_sizes", False, _too_few_amounts(period, new, earlier))
    new, earlier = np.log(new), np.log(earlier)
    error = math.sqrt(new.var(ddof=1) / new.size + earlier.var(ddof=1) / earlier.size)
    chance = error * stdtrit(min(new.size, earlier.size) - 1, 1 - false_alarm_rate / 2)
    material, causes = _allowance(sizes.same_age)
    high = (1 + material) * math.exp(chance)
    ratio, low = math.exp(new.mean() - earlier.mean()), 1 / high
    message = (
        f"The typical claim of {period} is {ratio:.0%} of the earlier one: "
        f"{_place(ratio, low, high)} the {low:.0%} to {high:.0%} that {causes} explain."
    )
    return Finding("claim_sizes", not low <= ratio <= high, message, ratio, low, high)


def check_large_claims(period: Period, sizes: SizeEvidence, false_alarm_rate: float) -> Finding:
    """Whether large claims have become more common, which the typical claim would not show."""
    new, earlier = (
        _limited(sizes.new_amounts, sizes.limit),
        _limited(sizes.earlier_amounts, sizes.limit),
    )
    if min(new.size, earlier.size) < _FEWEST_CLAIMS:
        return Finding("large_claims", False, _too_few_amounts(period, new, earlier))
    threshold = float(np.quantile(earlier, _LARGE))
    material, causes = _allowance(sizes.same_age)
    inflated = threshold * (1 + material)
    before, now = int((earlier > threshold).sum()), int((new > inflated).sum())
    most = _most_by_chance(before, earlier.size, new.size, false_alarm_rate)
    message = (
        f"{now:,} of the {new.size:,} claims of {period} exceed {inflated:,.0f}: "
        f"{_place(now, 0, most)} the {most:,} that {causes} explain."
    )
    return Finding("large_claims", now > most, message, now / new.size, 0.0, most / new.size)


def check_parameters(parameters: ParameterEvidence, false_alarm_rate: float) -> Finding:
    """The largest material move of a parameter between two versions, in standard errors.

    Versions share most of their data, so treating them as independent errs on the quiet side.
    """
    before, after = parameters.before, parameters.after
    if before.keys() != after.keys():
        message = (
            f"The model changed its form, from ({', '.join(before)}) to ({', '.join(after)}), "
            "so the two versions' parameters cannot be compared."
        )
        return Finding("parameters", False, message)
    moves = _standardised_moves(before, after)
    # In a fit that is loose on the whole, the two streams can even trade places.
    if not moves or len(moves) < len(before) / 2:
        message = "Too few parameters are well determined in both versions to judge their drift."
        return Finding("parameters", False, message)
    high = -float(ndtri(false_alarm_rate / (2 * len(moves))))
    material = [name for name in moves if _is_material(name, before[name][0], after[name][0])]
    if not material:
        message = f"No well-determined parameter moved by more than {_MATERIAL_MOVE:.0%}."
        return Finding("parameters", False, message, 0.0, 0.0, high)
    name = max(material, key=moves.__getitem__)
    message = (
        f"The clearest move is that of {name}, from {before[name][0]:.5g} to {after[name][0]:.5g}. "
        f"That is {moves[name]:.1f} standard errors: {_place(moves[name], 0, high)} the "
        f"{high:.1f} that chance explains."
    )
    return Finding("parameters", moves[name] > high, message, moves[name], 0.0, high)


def silent_periods(series: Series) -> list[Period]:
    """The periods without a claim, where a typical period's rate would have brought many."""
    exposure, claimed = series.relative_exposure, series.claims > 0
    if not claimed.any():
        return []
    expected = exposure * np.median((series.claims / exposure)[claimed])
    return [series.periods[i] for i in np.flatnonzero(~claimed & (expected >= IMPLAUSIBLE_CLAIMS))]


def _allowance(same_age: bool) -> tuple[float, str]:
    """By how much amounts may move beyond chance, and for what."""
    if same_age:
        return _MATERIAL_MOVE, "chance and ordinary inflation"
    return _MATERIAL_ACROSS_AGES, "chance, inflation and the earlier claims' longer development"


def _place(value: float, low: float, high: float) -> str:
    return "below" if value < low else "above" if value > high else "within"


def _comparable(period: Period, history: Sequence[Observation]) -> list[Observation]:
    """The latest earlier periods of the same length that had exposure."""
    usable = (
        row
        for row in history
        if row[0] < period and row[0].months == period.months and 0 < row[2] < math.inf
    )
    return sorted(usable)[-_MOST_PERIODS:]


def _limited(amounts: Floats, limit: float | None) -> Floats:
    """The known, positive amounts, capped at the limit."""
    return censor(amounts[np.isfinite(amounts) & (amounts > 0)], limit)[0]


def _too_few_amounts(period: Period, new: Floats, earlier: Floats) -> str:
    return (
        f"Comparing claim sizes takes {_FEWEST_CLAIMS} amounts on each side; {period} has "
        f"{new.size:,} and the periods before it {earlier.size:,}."
    )


def _most_by_chance(before: int, earlier: int, new: int, false_alarm_rate: float) -> int:
    """The most large claims among the new ones that an exact test of equal rates accepts."""
    large = np.arange(1, new + 1)
    p_values = bdtrc(large - 1, large + before, new / (new + earlier))
    return int((p_values > false_alarm_rate).sum())


def _standardised_moves(before: Estimates, after: Estimates) -> dict[str, float]:
    """Each move in standard errors, for the parameters that both versions determine well."""
    moves = {}
    for name, (old, old_error) in before.items():
        new, new_error = after[name]
        if not (old_error and new_error):
            continue
        if old_error < _PRECISE * _scale(name, old) and new_error < _PRECISE * _scale(name, new):
            moves[name] = float(abs(new - old) / math.hypot(old_error, new_error))
    return moves


def _is_material(name: str, old: float, new: float) -> bool:
    return abs(new - old) > _MATERIAL_MOVE * _scale(name, old)


def _scale(name: str, estimate: float) -> float:
    """What a parameter's move is measured against."""
    # A probability that goes from 0.99 to 0.95 has made its complement five times as large.
    return min(estimate, 1 - estimate) if name in ("p", "nu") else abs(estimate)
