"""A delivery's few figures, which hold no ids, and how they compare with earlier deliveries'."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from statistics import median
from typing import Any

import numpy as np
import pyarrow as pa

from ....core.arrays import Floats
from ....core.errors import DataError
from ....core.periods import MONTH, QUARTER, Period, day_of
from ....core.settings import Settings
from ....core.sources import Kind
from ....sql.storage.staged import Check
from ..formats.cells import as_floats
from .expectations import RangeSuite

# Exposure in months is 12 times the years that a row spans, and in days more.
_OVERLONG = 11
_FEW = 4  # claims, of which one may be the sum of the rest by chance

Profile = dict[str, Any]

_LOG_AMOUNT_VARIANCE = 1.0  # at least: a few claims that happen to be alike prove little
_EXPECTED_CLAIMS = 5  # a period with fewer may be empty by chance
_STRAY = 0.1  # of the busiest period's claims

_period = lru_cache(maxsize=4096)(Period.parse)

_RECENT = 24  # earlier deliveries looked at
_CHANCE = 3  # standard errors
_ENOUGH = 10  # rows to refuse on: fewer may be a few large late claims


class Profiler:
    """Sums staged rows. Dated rows count in the month of their first day."""

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._volumes: Counter[str] = Counter()
        self.sums: Counter[str] = Counter()
        self._dated = False
        self._net_amount = 0.0
        self._last_is_sum = False

    def add(self, rows: pa.RecordBatch) -> None:
        if not len(rows):
            return
        first, last = (rows[name].cast(pa.int32()).to_numpy() for name in ("first_day", "last_day"))
        months = rows["months"].to_numpy()
        self._dated = not months[0]
        weights = as_floats(rows["claim_count"]) if self._kind == "totals" else None
        self._add_volumes(first, months, weights)
        self._add(rows=len(rows))
        if self._kind == "claims":
            self.add_amounts(as_floats(rows["amount"]))
            self._watch_for_sum(rows)
            return
        exposure = as_floats(rows["exposure"])
        if rows["claim_count"].null_count < len(rows):
            counts = as_floats(rows["claim_count"])
            known = ~np.isnan(counts) & (exposure >= 0)
            self._add(claims=counts[known].sum(), exposure=exposure[known].sum())
        density = (exposure * 365.25 / (last - first + 1))[exposure > 0]
        self._add(covered=len(density), density=density.sum(), overlong=(density > _OVERLONG).sum())

    def profile(self) -> Profile:
        volumes = dict(sorted(self._volumes.items()))
        return {"dated": bool(self._dated), "volumes": volumes, **self.sums}

    @property
    def ends_in_sum(self) -> bool:
        """Whether the last claim has no ids, and the amount of all the others together."""
        return self._last_is_sum and self.sums["amounts"] > _FEW

    def _watch_for_sum(self, rows: pa.RecordBatch) -> None:
        amounts = as_floats(rows["amount"])
        self._net_amount += np.nansum(amounts)
        named = any(rows[name][-1].is_valid for name in ("policy_id", "claim_id"))
        self._last_is_sum = not named and abs(self._net_amount - 2 * amounts[-1]) < 0.011

    def _add(self, **sums: Any) -> None:
        self.sums.update({name: np.asarray(value).item() for name, value in sums.items()})

    def _add_volumes(self, first: np.ndarray, months: np.ndarray, weights: Floats | None) -> None:
        origin = int(first.min())
        keys = (first - origin) * 13 + months
        rows = np.bincount(keys)
        volumes = rows if weights is None else np.bincount(keys, weights)
        for key in np.flatnonzero(rows).tolist():
            self._volumes[_label(origin + key // 13, key % 13 or MONTH)] += int(volumes[key])

    def add_amounts(self, amounts: Floats) -> None:
        sizes = amounts[amounts > 0]
        logs = np.log(sizes)
        self._add(
            amounts=len(sizes),
            amount=sizes.sum(),
            amount_squared=(sizes**2).sum(),
            log_amount=logs.sum(),
            log_amount_squared=(logs**2).sum(),
        )


@lru_cache(maxsize=1 << 14)
def _label(day: int, months: int) -> str:
    return str(Period.containing(day_of(day), months))


@dataclass(frozen=True)
class _Statistic:
    """A figure of one delivery, such as its claim frequency."""

    value: float
    variance: float  # of its logarithm, by chance alone


@dataclass(frozen=True)
class _DeliveryRule:
    name: str
    figure: float
    high: float  # the figure is expected between 0 and this
    detail: str
    cure: str
    refuses: bool = False

    def about(self, file: str) -> str:
        return f"{file}: {self.detail[0].lower()}{self.detail[1:]} {self.cure}"


def judge_delivery(
    name: str,
    kind: Kind,
    profile: Profile,
    earlier: Sequence[Profile],
    settings: Settings,
    ranges: RangeSuite,
) -> tuple[list[Check], list[str]]:
    """Compares a delivery with the earlier ones. Gives its checks and warnings, or refuses it."""
    rules = [
        *_stated_unit(kind, profile, settings),
        *_changed_unit(name, kind, profile, earlier, settings),
        *_drifts(kind, profile, earlier, settings),
        *_periods(kind, profile, earlier),
    ]
    checks, warnings = [], []
    for rule, passed in zip(rules, _passed(rules, ranges), strict=True):
        checks.append(Check("delivery", rule.name, passed, 0, rule.detail))
        if not passed and rule.refuses:
            raise DataError(rule.about(name))
        if not passed:
            warnings.append(rule.about(name))
    return checks, warnings


def _passed(rules: Sequence[_DeliveryRule], ranges: RangeSuite) -> list[bool]:
    """Judges the figures as shares of their limits, so that one expectation (15 ms) serves all."""
    shares = np.array([rule.figure / rule.high for rule in rules])
    return (~ranges.failures([(shares, (0, 1))])[0]).tolist()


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
    if settings.checks.accepts_unit_of(name):
        return []
    measure, size = _unit_measure(kind)
    if kind == "claims":
        subject = "The typical amount"
        convert = f'If it is in cents, set divide_amounts = {{ "{name}" = 100 }} under [claims].'
    else:
        subject = "The exposure for each year spanned"
        convert = f"Give all files the unit of exposure_unit under [{kind}]."
    found = _compare(*_measured(measure, profile, earlier), settings.checks.max_unit_ratio, subject)
    if found is None:
        return []
    cure = (
        f"Its unit may have changed. {convert} "
        f'If it is right, set accept_units = ["{name}"] under [checks].'
    )
    sure = min(profile[size], max(other.get(size, 0) for other in earlier)) >= _ENOUGH
    # Totals have no natural size: a small region is not a change of unit.
    return [_DeliveryRule("unit_change", *found, cure, refuses=sure and kind != "totals")]


def _unit_measure(kind: Kind) -> tuple[Callable[[Profile], _Statistic | None], str]:
    """The figure that follows a change of unit, and the profile's count of the rows behind it."""
    return (_typical_amount, "amounts") if kind == "claims" else (_density, "covered")


def doubted_unit(
    name: str, kind: Kind, delivery: int, profiles: Mapping[int, Profile], settings: Settings
) -> tuple[float, str] | None:
    """For a delivery that is too small to be refused on its own figures, and unlike the larger
    ones: its ratio to them, and a message.
    """
    (measure, size), profile = _unit_measure(kind), profiles[delivery]
    if not 1 < profile.get(size, 0) < _ENOUGH:
        return None
    larger = [other for other in profiles.values() if other.get(size, 0) >= _ENOUGH]
    own, others = _measured(measure, profile, larger)
    for rule in _changed_unit(name, kind, profile, larger, settings):
        if own and rule.figure > rule.high:
            return own.value / median(other.value for other in others if other), rule.about(name)
    return None


def _drifts(
    kind: Kind, profile: Profile, earlier: Sequence[Profile], settings: Settings
) -> list[_DeliveryRule]:
    counted = "rows" if kind == "exposures" else "claims"
    span = "month" if profile["dated"] else "period"
    comparisons = {
        "volume": (
            _busiest_volumes(profile, earlier),
            "max_volume_ratio",
            f"The number of {counted} in its fullest new {span}",
        ),
        "claim_frequency": (
            _measured(_frequency, profile, earlier),
            "max_frequency_ratio",
            "The claim frequency",
        ),
        "mean_amount": (
            _measured(_mean_amount, profile, earlier),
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
    gaps = _missing_periods(kind, profile, earlier)
    listed = ", ".join(map(str, gaps[:8])) + (f" and {len(gaps) - 8} more" if gaps[8:] else "")
    detail = f"The series is missing {listed}." if gaps else "It opens no gap in the series."
    rules = [
        _DeliveryRule("missing_periods", len(gaps), 0.5, detail, f"Ask for the missing {kind}.")
    ]
    if kind == "totals" and (pair := _overlapping(profile)):
        detail = f"It has totals for {pair[0]} and for {pair[1]}, so claims would count twice."
        rules.append(
            _DeliveryRule("overlapping_periods", 1, 0.5, detail, "Remove one.", refuses=True)
        )
    return rules


def _compare(
    level: _Statistic | None, others: Sequence[_Statistic | None], limit: float, subject: str
) -> tuple[float, float, str] | None:
    """The log ratio to the most similar recent delivery, its limit, and a sentence about it.

    The most similar is taken since regions differ. The limit is widened to what chance explains.
    """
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


def _measured(
    measure: Callable[[Profile], _Statistic | None], profile: Profile, earlier: Sequence[Profile]
) -> tuple[_Statistic | None, list[_Statistic | None]]:
    return measure(profile), [measure(other) for other in earlier]


def _frequency(profile: Profile) -> _Statistic | None:
    if not profile.get("exposure"):
        return None
    claims = max(profile["claims"], 0.5)
    return _Statistic(claims / profile["exposure"], 1 / claims)


def _mean_amount(profile: Profile) -> _Statistic | None:
    if not (count := profile.get("amounts")):
        return None
    mean = profile["amount"] / count
    spread = profile["amount_squared"] / count / max(mean**2, 1e-300) - 1
    return _Statistic(mean, max(spread, _LOG_AMOUNT_VARIANCE) / count)


def _typical_amount(profile: Profile) -> _Statistic | None:
    """The geometric mean, which follows a change of unit but not one large claim."""
    if not (count := profile.get("amounts")):
        return None
    mean = profile["log_amount"] / count
    spread = profile["log_amount_squared"] / count - mean**2
    return _Statistic(math.exp(mean), max(spread, _LOG_AMOUNT_VARIANCE) / count)


def _density(profile: Profile) -> _Statistic | None:
    """Exposure for each year that a row spans."""
    count = profile.get("covered")
    return _Statistic(profile["density"] / count, 1 / count) if count else None


def _busiest_volumes(
    profile: Profile, earlier: Sequence[Profile]
) -> tuple[_Statistic | None, list[_Statistic]]:
    """The busiest new period's volume, and the same for each earlier delivery that was not late.

    Late claims, corrections and a second region bring no new period, so have no volume to judge.
    """
    latest, references = date.min, []
    for other in earlier:
        periods = _volumes(other)
        current = [n for period, n in periods.items() if period.last_day >= latest]
        if current and _period_form(other) == _period_form(profile):
            references.append(_as_count(max(current)))
        latest = max([latest, *(period.last_day for period in periods)])
    new = [n for period, n in _volumes(profile).items() if period.start > latest]
    return (_as_count(max(new)) if new else None), references


def last_day(profiles: Sequence[Profile]) -> date:
    """The end of the newest period in any of them."""
    ends = (period.last_day for profile in profiles for period in _volumes(profile))
    return max(ends, default=date.min)


def _missing_periods(kind: Kind, profile: Profile, earlier: Sequence[Profile]) -> list[Period]:
    """The gaps in the series that this delivery opens."""
    profiles = [*earlier, profile]
    months = max((QUARTER if p.get("dated") else _period_form(p)[1] for p in profiles), default=0)
    if not months or (kind == "exposures" and any(p.get("dated") for p in profiles)):
        return []
    return sorted(_gaps(kind, profiles, months) - _gaps(kind, earlier, months))


def _overlapping(profile: Profile) -> tuple[Period, Period] | None:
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


def _period_form(profile: Profile) -> tuple[bool, int]:
    """Whether the rows have dates, and the months in the longest period."""
    return bool(profile.get("dated")), max((p.months for p in _volumes(profile)), default=0)


def _as_count(number: float) -> _Statistic:
    return _Statistic(max(number, 0.5), 1 / max(number, 0.5))
