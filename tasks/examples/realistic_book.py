"""A motor liability book that does not follow premia's model, with its true future cost.

Cover is yearly, and a newcomer takes the place of each policy that lapses. A policy's claims
depend on its rating factors and on a lognormal risk that no insurer sees.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from ...core.arrays import Floats, Ints
from ...core.errors import SettingsError
from ...core.model.simulation import check_options, draw_swing, segment_relativities
from ...core.periods import Period
from .book_files import labels
from .realistic_claims import NIL_SHARE, draw_estimates, mean_claim

FREQUENCY_TREND, SEVERITY_TREND = -0.02, 0.06  # a year

_MOST_POLICY_QUARTERS = 50_000_000  # the book is held in memory
_FREQUENCY = 0.08  # a year, at relativities of 1, at the book's end
_SEASON = (1.03, 0.95, 0.94, 1.08)
_LAPSE = 0.12  # at each renewal
_HIDDEN_SPREAD = 0.7  # the deviation of the log of a policy's own risk
_AGES, _AGE_EDGES = ("18-24", "25-34", "35-49", "50-69", "70+"), (25, 35, 50, 70)
_AGE_FREQUENCY = np.array([2.0, 1.25, 1.0, 0.9, 1.15])
_AGE_INJURY_SHARE = np.array([0.18, 0.13, 0.11, 0.11, 0.11])
_POWERS, _POWER_SHARES = ("low", "medium", "high"), (0.35, 0.45, 0.2)
_POWER_FREQUENCY, _POWER_SIZE = np.array([0.8, 1.0, 1.3]), np.array([0.9, 1.0, 1.2])
_AREAS, _AREA_SHARES = ("rural", "town", "city"), (0.3, 0.4, 0.3)
_AREA_FREQUENCY = np.array([0.8, 1.0, 1.35])


@dataclass(frozen=True)
class Truth:
    """What the policies in force are expected to claim in the twelve months from `applies_from`.

    `frequency` and `mean_cost` are means by policy. Nil claims are left out, cost is limited, and
    an outbreak does not come back.
    """

    applies_from: date
    policies: int
    frequency: float
    mean_cost: float
    total_cost: float
    frequency_trend: float = FREQUENCY_TREND
    severity_trend: float = SEVERITY_TREND


@dataclass(frozen=True, eq=False)
class RealisticBook:
    """`cover` has a row per policy and year. A claim's `movements` add up to its incurred cost.

    The movements run on beyond the last period, until every claim is closed.
    """

    periods: tuple[Period, ...]
    seed: int
    segments: int
    cover: pa.Table
    movements: pa.Table
    truth: dict[Period, Truth]  # as at each period's end


@dataclass(frozen=True, eq=False)
class _Policies:
    """The policy that holds each place in the book. A quarter of the places renew each quarter."""

    number: Ints
    age: Ints
    power: Ints
    area: Ints
    region: Ints
    risk: Floats  # its hidden risk, times its region's

    @classmethod
    def draw(cls, rng: Generator, numbers: Ints, segments: int, *, are_new: bool) -> Self:
        count, region = numbers.size, rng.integers(segments, size=numbers.size)
        hidden = rng.lognormal(-(_HIDDEN_SPREAD**2) / 2, _HIDDEN_SPREAD, count)
        return cls(
            number=numbers,
            age=18 + (62 * rng.beta(1.5, 3.0 if are_new else 2.0, count)).astype(np.int64),
            power=rng.choice(len(_POWERS), count, p=_POWER_SHARES),
            area=rng.choice(len(_AREAS), count, p=_AREA_SHARES),
            region=region,
            risk=hidden * segment_relativities(segments)[region],
        )

    @property
    def age_band(self) -> Ints:
        return np.digitize(self.age, _AGE_EDGES)

    def quarters_to_renewal(self, period: Period) -> Ints:
        return (np.arange(self.number.size) - period.number) % 4

    def aged(self, period: Period) -> Self:
        return replace(self, age=self.age + (self.quarters_to_renewal(period) == 0))

    def renewed(self, rng: Generator, period: Period, segments: int) -> Self:
        lapses = (self.quarters_to_renewal(period) == 0) & (rng.random(self.age.size) < _LAPSE)
        numbers = self.number.max() + 1 + np.arange(lapses.sum())
        newcomers = self.draw(rng, numbers, segments, are_new=True)
        columns = {name: column.copy() for name, column in vars(self.aged(period)).items()}
        for name, column in columns.items():
            column[lapses] = getattr(newcomers, name)
        return replace(self, **columns)

    def expected_claims(self, period: Period, last: Period) -> Floats:
        tariff = _AGE_FREQUENCY[self.age_band] * _POWER_FREQUENCY[self.power]
        time = _SEASON[period.number % 4] * (1 + FREQUENCY_TREND) ** _years(last, period)
        return _FREQUENCY / 4 * time * tariff * _AREA_FREQUENCY[self.area] * self.risk

    def size_law(self, period: Period, last: Period) -> tuple[Floats, Floats]:
        """Each policy's share of injuries, and the scale of its amounts."""
        prices = (1 + SEVERITY_TREND) ** _years(last, period)
        return _AGE_INJURY_SHARE[self.age_band], _POWER_SIZE[self.power] * prices


def simulate_realistic(
    periods: Sequence[Period],
    policies: int,
    segments: int = 1,
    noise: float = 0.0,
    outbreak: float = 0.0,
    seed: int = 0,
) -> RealisticBook:
    """`policies` are in force in each of the quarters.

    `noise` is the standard deviation of a factor on all of a quarter's frequencies, and `outbreak`
    adds that share to the claims of the last quarter.
    """
    check_options(policies, len(periods), segments, noise, [outbreak], seed)
    if policies * (len(periods) + outbreak) > _MOST_POLICY_QUARTERS:
        raise SettingsError(
            f"A realistic book can have the claims of {_MOST_POLICY_QUARTERS:,} policies times "
            "quarters. Lower --policies, --quarters or --outbreak, or leave out --realistic."
        )
    for_policies, for_claims = np.random.default_rng(seed).spawn(2)
    first, last = periods[0], periods[-1]
    in_force = _Policies.draw(for_policies, np.arange(policies), segments, are_new=False)
    cover, movements, truth = [], [], {}
    for period in periods:
        in_force = in_force.renewed(for_policies, period, segments)
        shock = draw_swing(for_claims, noise) * (1 + outbreak * (period == last))
        cover.append(_cover(in_force, period, segments, is_first=period == first))
        movements.append(_movements(for_claims, in_force, period, last, shock))
        truth[period] = _truth(in_force, period, last)
    tables = pa.concat_tables(cover), pa.concat_tables(movements)
    return RealisticBook(tuple(periods), seed, segments, *tables, truth)


def _cover(policies: _Policies, period: Period, segments: int, *, is_first: bool) -> pa.Table:
    """The cover that starts in a quarter. The book opens with what is left of each year."""
    left = policies.quarters_to_renewal(period)
    ends = np.array([period.shifted((n - 1) % 4).last_day for n in range(4)], "datetime64[D]")
    chosen = np.flatnonzero(is_first | (left == 0))
    columns = {
        "policy_id": labels("P", policies.number[chosen], digits=7),
        "start_date": np.full(chosen.size, np.datetime64(period.start)),
        "end_date": ends[left[chosen]],
        "driver_age": pa.array(_AGES).take(policies.age_band[chosen]),
        "power": pa.array(_POWERS).take(policies.power[chosen]),
        "area": pa.array(_AREAS).take(policies.area[chosen]),
    }
    if segments > 1:
        columns["region"] = labels("R", policies.region[chosen] + 1, digits=2)
    return pa.table(columns)


def _movements(
    rng: Generator, policies: _Policies, period: Period, last: Period, shock: float
) -> pa.Table:
    """Of the accidents of one quarter."""
    opened = rng.poisson(shock * policies.expected_claims(period, last) / (1 - NIL_SHARE))
    place = np.repeat(np.arange(opened.size), opened)
    accident = np.datetime64(period.start) + (period.days * rng.random(place.size)).astype(np.int64)
    injury_share, scale = policies.size_law(period, last)
    estimates = draw_estimates(rng, injury_share[place], scale[place])
    dates = accident[:, None] + estimates.days
    claim = np.repeat(np.arange(place.size), dates.shape[1])
    return pa.table(
        {
            "policy_id": labels("P", policies.number[place[claim]], digits=7),
            "claim_id": labels(f"C{period}-", claim + 1, digits=6),
            "accident_date": accident[claim],
            "report_date": dates[claim, 0],
            "record_date": dates.ravel(),
            "amount": np.diff(estimates.incurred, prepend=0.0).round(2).ravel(),
        }
    )


def _truth(policies: _Policies, period: Period, last: Period) -> Truth:
    claims = cost = 0.0
    for ahead in map(period.shifted, range(1, 5)):
        policies = policies.aged(ahead)
        expected = policies.expected_claims(ahead, last)
        claims += float(expected.sum())
        cost += float((expected * mean_claim(*policies.size_law(ahead, last))).sum())
    count = policies.number.size
    return Truth(period.shifted(1).start, count, claims / count, cost / count, cost)


def _years(start: Period, end: Period) -> float:
    return (end.number - start.number) / 4
