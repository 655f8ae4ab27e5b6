"""A motor liability book that does not follow premia's model, with its true future cost.

Cover is yearly, and a newcomer takes the place of each policy that lapses. A policy's claims
depend on its rating factors and on a lognormal risk that no insurer sees. Each claim is reported
late, revised twice, and closed.

The figures are judgement, of the order seen in motor liability. Money is at the book's end.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.random import Generator

from ...core.arrays import Flags, Floats, Ints
from ...core.arrow import pc
from ...core.errors import SettingsError
from ...core.model.simulation import check_options, draw_swing, segment_relativities
from ...core.periods import Period
from .book_files import SEGMENT_SETTING, FileFormat, labels, write_table

LIMIT = 1_000_000
_NIL_SHARE = 0.12  # of the claims that are opened

_DAMAGE, _DAMAGE_SPREAD = 2_000.0, 0.9  # a lognormal's mean, and the deviation of its log
_INJURY_SCALE, _INJURY_TAIL = 15_000.0, 2.5  # Lomax
_LEARNT = np.array([0.45, 0.7, 0.9, 1.0])  # how far each estimate has come from the standard one
_ELAPSED = np.array([0, 1 / 3, 2 / 3, 1])  # of the time from report to closing
_LONGEST_WAIT, _LONGEST_OPEN = 2 * 365, 4 * 365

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

_SETTINGS = """\
# A simulated motor liability book, {first} to {last}, drawn with seed {seed}. Claims are reported
# late, their estimates develop, and some close at nil. Frequency has a season and moves by
# {true.frequency_trend:+.0%} a year, and amounts by {true.severity_trend:+.0%}.
# For the year from {true.applies_from}, the true mean cost by policy is {true.mean_cost:,.2f}.
# Paths are relative to this file. The columns have premia's own names, so none is mapped.

[exposures]
files = ["inbox/exposures_*"]

[claims]
files = ["inbox/claims_*"]
rows = "movements"  # a claim's rows add up to its incurred amount

[checks]
max_volume_ratio = 5  # the book opens with every policy, and then a quarter of them renew at a time

[pricing]
limit = {limit:_}

[model]
rating_factors = ["driver_age", "power", "area"]
"""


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
    """All movements of the claims for one quarter's accidents."""
    opened = rng.poisson(shock * policies.expected_claims(period, last) / (1 - _NIL_SHARE))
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


@dataclass(frozen=True, eq=False)
class _Estimates:
    """A row for each claim, and a column for each event from its report to its closing."""

    days: Ints  # since the accident
    incurred: Floats


def mean_claim(injury_share: Floats, scale: Floats) -> Floats:
    """The expected limited cost of a claim that is not nil. Damage never nears the limit."""
    sigma, power = _INJURY_SCALE * scale, _INJURY_TAIL - 1
    injury = sigma / power * (1 - (1 + LIMIT / sigma) ** -power)
    return injury_share * injury + (1 - injury_share) * _DAMAGE * scale


def draw_estimates(rng: Generator, injury_share: Floats, scale: Floats) -> _Estimates:
    """Estimates start near a standard figure, which is too low on average."""
    count = scale.size
    is_injury, is_nil = rng.random(count) < injury_share, rng.random(count) < _NIL_SHARE
    damage = _DAMAGE * rng.lognormal(-(_DAMAGE_SPREAD**2) / 2, _DAMAGE_SPREAD, count)
    size = np.where(is_injury, _INJURY_SCALE * rng.pareto(_INJURY_TAIL, count), damage)
    standard = np.where(is_injury, 6_000.0, 1_500.0)[:, None]
    error = np.exp(0.4 * (1 - _LEARNT) * rng.standard_normal((count, _LEARNT.size)))
    estimate = standard * (size[:, None] / standard) ** _LEARNT * error
    incurred = np.clip(estimate * scale[:, None], 1, LIMIT)
    incurred[is_nil, -1] = 0
    return _Estimates(_event_days(rng, is_injury, size), incurred.round(2))


def _event_days(rng: Generator, is_injury: Flags, size: Floats) -> Ints:
    """Injuries are reported later than damage, and stay open longer the larger they are."""
    wait = np.minimum(rng.lognormal(np.log(np.where(is_injury, 40, 7)), 1.2), _LONGEST_WAIT)
    usual = np.where(is_injury, 450 * (size / 6_000) ** 0.3, 100)
    duration = np.clip(usual * rng.gamma(3, 1 / 3, size.size), 3, _LONGEST_OPEN)
    return (wait[:, None] + duration[:, None] * _ELAPSED).astype(np.int64)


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


def write_book(book: RealisticBook, folder: Path, file_format: FileFormat) -> Path:
    """Write every quarter to `folder`/inbox, and return the path of settings that read them."""
    for period in book.periods:
        write_delivery(book, [period], folder / "inbox", file_format)
    return write_settings(book, folder)


def write_settings(book: RealisticBook, folder: Path, model: str = "") -> Path:
    """`model` holds further lines for that section."""
    first, last = book.periods[0], book.periods[-1]
    text = _SETTINGS.format(
        first=first, last=last, seed=book.seed, true=book.truth[last], limit=LIMIT
    )
    folder.mkdir(parents=True, exist_ok=True)
    settings = folder / "premia.toml"
    segments = SEGMENT_SETTING if book.segments > 1 else ""
    settings.write_text(text + segments + model, encoding="utf-8")
    return settings


def write_delivery(
    book: RealisticBook, periods: Sequence[Period], folder: Path, file_format: FileFormat
) -> list[Path]:
    """The cover that started in these quarters, then the movements that were recorded in them."""
    first, last = periods[0], periods[-1]
    span = str(first) if first == last else f"{first}-{last}"
    kinds = {"exposures": (book.cover, "start_date"), "claims": (book.movements, "record_date")}
    written = []
    for kind, (table, day) in kinds.items():
        rows = table.filter((pc.field(day) >= first.start) & (pc.field(day) <= last.last_day))
        if rows.num_rows:
            written.append(write_table(rows.sort_by(day), folder / f"{kind}_{span}.{file_format}"))
    return written
