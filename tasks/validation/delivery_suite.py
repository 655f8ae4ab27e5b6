"""Judges a delivery as a whole, against the earlier ones of its kind."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np

from ...core.errors import DataError
from ...core.settings import Settings
from ...core.sources import Kind
from ...sql.storage.staged import Check
from . import levels
from .levels import Level, Profile
from .row_suite import RangeSuite

_RECENT = 24  # earlier deliveries looked at
_CHANCE = 3  # standard errors
_ENOUGH = 10  # rows to refuse on: fewer may be a few large late claims


@dataclass(frozen=True)
class _DeliveryRule:
    name: str
    figure: float
    high: float  # the figure is expected between 0 and this
    detail: str
    cure: str
    refuses: bool = False


def judge_delivery(
    name: str,
    kind: Kind,
    profile: Profile,
    earlier: Sequence[Profile],
    settings: Settings,
    ranges: RangeSuite,
) -> tuple[list[Check], list[str]]:
    """The checks and warnings, or a refusal."""
    rules = [
        *_stated_unit(kind, profile, settings),
        *_changed_unit(name, kind, profile, earlier, settings),
        *_drifts(kind, profile, earlier, settings),
        *_periods(kind, profile, earlier),
    ]
    checks, warnings = [], []
    for rule, passed in zip(rules, _passed(rules, ranges), strict=True):
        checks.append(Check("delivery", rule.name, passed, 0, rule.detail))
        message = f"{name}: {rule.detail[0].lower()}{rule.detail[1:]} {rule.cure}"
        if not passed and rule.refuses:
            raise DataError(message)
        if not passed:
            warnings.append(message)
    return checks, warnings


def _passed(rules: Sequence[_DeliveryRule], ranges: RangeSuite) -> list[bool]:
    """As shares of their limits the figures need one expectation, and each costs 15 ms."""
    shares = np.array([rule.figure / rule.high for rule in rules])
    return (~ranges.failures([(shares, (0, 1))])[0]).tolist()


def _compare(
    level: Level | None, others: Sequence[Level | None], limit: float, subject: str
) -> tuple[float, float, str] | None:
    """Against the most similar recent delivery, since regions differ, and beyond chance."""
    known = [other for other in others if other][-_RECENT:]
    if level is None or not known:
        return None
    # A handful of rows is like anything, so it is no yardstick while there are better ones.
    surest = min(other.variance for other in known)
    known = [other for other in known if other.variance <= max(4 * surest, 0.05)]
    other = min(known, key=lambda other: abs(math.log(level.value) - math.log(other.value)))
    chance = _CHANCE * math.sqrt(level.variance + other.variance)
    detail = (
        f"{subject} is {_shown(level.value)}, against {_shown(other.value)} in the most similar "
        f"earlier delivery: {_shown(level.value / other.value)} times as much."
    )
    return abs(math.log(level.value) - math.log(other.value)), max(math.log(limit), chance), detail


def _shown(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _both(
    measure: Callable[[Profile], Level | None], profile: Profile, earlier: Sequence[Profile]
) -> tuple[Level | None, list[Level | None]]:
    return measure(profile), [measure(other) for other in earlier]


def _stated_unit(kind: Kind, profile: Profile, settings: Settings) -> list[_DeliveryRule]:
    if kind != "exposures" or settings.exposures.exposure_unit or not profile.get("covered"):
        return []
    share = profile["overlong"] / profile["covered"]
    detail = f"In {share:.0%} of rows the exposure is many times the years that the row spans."
    cure = 'Set exposure_unit = "days", "months" or (for fleets) "years" under [exposures].'
    return [_DeliveryRule("exposure_unit", share, 0.5, detail, cure, refuses=True)]


def _changed_unit(
    name: str, kind: Kind, profile: Profile, earlier: Sequence[Profile], settings: Settings
) -> list[_DeliveryRule]:
    if any(name == one or fnmatchcase(name, one) for one in settings.checks.accept_units):
        return []
    if kind == "claims":
        measure, size, subject = levels.typical_amount, "amounts", "The typical amount"
        convert = f'If it is in cents, set divide_amounts = {{ "{name}" = 100 }} under [claims].'
    else:
        measure, size, subject = levels.density, "covered", "The exposure for each year spanned"
        convert = f"Give all files the unit of exposure_unit under [{kind}]."
    found = _compare(*_both(measure, profile, earlier), settings.checks.max_unit_ratio, subject)
    if found is None:
        return []
    cure = (
        f"Its unit may have changed. {convert} "
        f'If it is right, set accept_units = ["{name}"] under [checks].'
    )
    sure = min(profile[size], max(other.get(size, 0) for other in earlier)) >= _ENOUGH
    # Totals have no natural size: a small region is not a change of unit.
    return [_DeliveryRule("unit_change", *found, cure, refuses=sure and kind != "totals")]


def _drifts(
    kind: Kind, profile: Profile, earlier: Sequence[Profile], settings: Settings
) -> list[_DeliveryRule]:
    counted = "rows" if kind == "exposures" else "claims"
    span = "month" if profile["dated"] else "period"
    comparisons = {
        "volume": (
            levels.volumes(profile, earlier),
            "max_volume_ratio",
            f"The number of {counted} in its fullest new {span}",
        ),
        "claim_frequency": (
            _both(levels.frequency, profile, earlier),
            "max_frequency_ratio",
            "The claim frequency",
        ),
        "mean_amount": (
            _both(levels.mean_amount, profile, earlier),
            "max_amount_ratio",
            "The mean amount",
        ),
    }
    return [
        _DeliveryRule(
            rule, *found, f"Check that the file is whole, or raise {setting} under [checks]."
        )
        for rule, ((level, others), setting, subject) in comparisons.items()
        if (found := _compare(level, others, getattr(settings.checks, setting), subject))
    ]


def _periods(kind: Kind, profile: Profile, earlier: Sequence[Profile]) -> list[_DeliveryRule]:
    gaps = levels.missing_periods(kind, profile, earlier)
    listed = ", ".join(map(str, gaps[:8])) + (f" and {len(gaps) - 8} more" if gaps[8:] else "")
    detail = f"The series is missing {listed}." if gaps else "It opens no gap in the series."
    rules = [
        _DeliveryRule("missing_periods", len(gaps), 0.5, detail, f"Ask for the missing {kind}.")
    ]
    if kind == "totals" and (pair := levels.overlapping(profile)):
        detail = f"It has totals for {pair[0]} and for {pair[1]}, so claims would count twice."
        rules.append(
            _DeliveryRule("overlapping_periods", 1, 0.5, detail, "Remove one.", refuses=True)
        )
    return rules
