"""What a profile says of volume, frequency, amounts and periods, and how surely."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from statistics import median
from typing import Any

from ...core.periods import QUARTER, Period
from ...core.sources import Kind

Profile = dict[str, Any]

_LOG_AMOUNT_VARIANCE = 1.0  # at least: a few claims that happen to be alike prove little
_EXPECTED_CLAIMS = 5  # a period with fewer may be empty by chance
_STRAY = 0.1  # of the busiest period's claims

_period = lru_cache(maxsize=4096)(Period.parse)


@dataclass(frozen=True)
class Level:
    value: float
    variance: float  # of its logarithm, by chance alone


def frequency(profile: Profile) -> Level | None:
    if not profile.get("exposure"):
        return None
    claims = max(profile["claims"], 0.5)
    return Level(claims / profile["exposure"], 1 / claims)


def mean_amount(profile: Profile) -> Level | None:
    if not (count := profile.get("amounts")):
        return None
    mean = profile["amount"] / count
    spread = profile["amount_squared"] / count / max(mean**2, 1e-300) - 1
    return Level(mean, max(spread, _LOG_AMOUNT_VARIANCE) / count)


def typical_amount(profile: Profile) -> Level | None:
    """The geometric mean, which follows a change of unit but not one large claim."""
    if not (count := profile.get("amounts")):
        return None
    mean = profile["log_amount"] / count
    spread = profile["log_amount_squared"] / count - mean**2
    return Level(math.exp(mean), max(spread, _LOG_AMOUNT_VARIANCE) / count)


def density(profile: Profile) -> Level | None:
    """Exposure for each year that a row spans."""
    count = profile.get("covered")
    return Level(profile["density"] / count, 1 / count) if count else None


def volumes(profile: Profile, earlier: Sequence[Profile]) -> tuple[Level | None, list[Level]]:
    """The busiest new period's volume, and the same for each earlier delivery that was not late.

    Late claims, corrections and a second region bring no new period, so have no volume to judge.
    """
    latest, references = date.min, []
    for other in earlier:
        periods = _volumes(other)
        current = [n for period, n in periods.items() if period.last_day >= latest]
        if current and _grain(other) == _grain(profile):
            references.append(_count(max(current)))
        latest = max([latest, *(period.last_day for period in periods)])
    new = [n for period, n in _volumes(profile).items() if period.start > latest]
    return (_count(max(new)) if new else None), references


def last_day(profiles: Sequence[Profile]) -> date:
    """The end of the newest period in any of them."""
    ends = (period.last_day for profile in profiles for period in _volumes(profile))
    return max(ends, default=date.min)


def missing_periods(kind: Kind, profile: Profile, earlier: Sequence[Profile]) -> list[Period]:
    """The gaps in the series that this delivery opens."""
    profiles = [*earlier, profile]
    months = max((QUARTER if p.get("dated") else _grain(p)[1] for p in profiles), default=0)
    if not months or (kind == "exposures" and any(p.get("dated") for p in profiles)):
        return []
    return sorted(_gaps(kind, profiles, months) - _gaps(kind, earlier, months))


def overlapping(profile: Profile) -> tuple[Period, Period] | None:
    """A period and a longer one that holds it."""
    periods = _volumes(profile)
    for period in periods:
        for months in {other.months for other in periods if other.months > period.months}:
            if (longer := Period.containing(period.start, months)) in periods:
                return period, longer
    return None


def _gaps(kind: Kind, profiles: Sequence[Profile], months: int) -> set[Period]:
    held: Counter[Period] = Counter()
    for profile in profiles:
        for period, count in _volumes(profile).items():
            held[Period.containing(period.start, months)] += count
    ends = list(held)
    if kind == "claims" and held:
        if median(held.values()) < _EXPECTED_CLAIMS:
            return set()
        ends = [period for period, count in held.items() if count >= _STRAY * max(held.values())]
    steps = range(max(ends).number - min(ends).number) if ends else ()
    return {min(ends).shifted(step) for step in steps} - set(held)


def _volumes(profile: Profile) -> dict[Period, int]:
    return {_period(label): count for label, count in profile.get("volumes", {}).items()}


def _grain(profile: Profile) -> tuple[bool, int]:
    return bool(profile.get("dated")), max((p.months for p in _volumes(profile)), default=0)


def _count(number: float) -> Level:
    return Level(max(number, 0.5), 1 / max(number, 0.5))
