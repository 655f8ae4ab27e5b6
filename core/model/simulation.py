"""A seeded book of policies whose claims come from the true two-stream process."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import inf, log1p, sqrt

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Ints
from ..errors import SettingsError
from ..periods import QUARTER, YEAR, Period
from .params import JointParams

Dates = NDArray[np.datetime64]

DEFAULT_PARAMS = JointParams(
    alpha1=1.5, alpha2=2.0, beta=15.0, p=0.8, mu=1 / 1200, delta=2.5, sigma=9000.0
)
SEGMENT_SPREAD = 1.5  # the frequency of the worst segment over that of the best

# Each quarter has its own random streams, so it can be drawn alone, and a longer book
# begins exactly as a shorter one does.
_POLICIES, _TURNOVER, _CLAIMS = range(3)


@dataclass(frozen=True, eq=False)
class QuarterCover:
    """The policies with cover in a quarter, and their exposure in years."""

    policy: Ints
    exposure: Floats


@dataclass(frozen=True, eq=False)
class QuarterClaims:
    """A quarter's claims by date. No insurer sees `unforeseeable`, the stream each came from."""

    policy: Ints
    accident_date: Dates
    amount: Floats
    unforeseeable: Flags


@dataclass(frozen=True, eq=False)
class SimulatedBook:
    """Every policy ever in force, numbered by its place in the arrays.

    Cover and claims are drawn on request, the same each time, so memory does not grow with
    the number of quarters.
    """

    params: JointParams
    periods: tuple[Period, ...]
    seed: int
    noise: float
    outbreaks: Mapping[Period, float]
    segments: int
    segment: Ints
    historical: Floats  # true claims a year from each stream; 0 where it is dormant
    unforeseeable: Floats
    first_day: Dates
    last_day: Dates

    def cover(self, period: Period) -> QuarterCover:
        policy, _, days = self._spells(period)
        return QuarterCover(policy, _years(days, period))

    def claims(self, period: Period) -> QuarterClaims:
        policy, start, days = self._spells(period)
        rng = _generator(self.seed, _CLAIMS, period)
        exposure = _years(days, period) * draw_swing(rng, self.noise)
        historical, unforeseeable = self.historical[policy], self.unforeseeable[policy]
        usual = float(np.average(historical + unforeseeable, weights=exposure))
        outbreak = self.outbreaks.get(period, 0.0) * usual

        first_stream = _claimants(rng, historical * exposure)
        second_stream = _claimants(rng, (unforeseeable + outbreak) * exposure)
        spell = np.concatenate([first_stream, second_stream])
        is_unforeseeable = np.arange(spell.size) >= first_stream.size
        day = start[spell] + rng.integers(days[spell]).astype("timedelta64[D]")
        amount = draw_amounts(rng, self.params, is_unforeseeable)
        order = np.lexsort((spell, day))
        return QuarterClaims(
            policy[spell][order], day[order], amount[order], is_unforeseeable[order]
        )

    def _spells(self, period: Period) -> tuple[Ints, Dates, Ints]:
        """The policies covered in a quarter, with each one's first day and number of days."""
        if period not in self.periods:
            raise SettingsError(
                f"The book has the quarters {self.periods[0]} to {self.periods[-1]}, not {period}."
            )
        opening, closing = np.datetime64(period.start), np.datetime64(period.last_day)
        policy = np.flatnonzero((self.first_day <= closing) & (self.last_day >= opening))
        start = np.maximum(self.first_day[policy], opening)
        end = np.minimum(self.last_day[policy], closing)
        return policy, start, (end - start).astype(np.int64) + 1


def simulate_book(
    *,
    policies: int,
    quarters: int,
    first: Period,
    params: JointParams = DEFAULT_PARAMS,
    seed: int = 0,
    turnover: float = 0.03,
    noise: float = 0.0,
    outbreaks: Mapping[Period, float] | None = None,
    segments: int = 1,
) -> SimulatedBook:
    """A book with `policies` in force at the start of each quarter.

    A share `turnover` of them leave on random days of each quarter, and as many join. `noise`
    is the standard deviation of a factor on all of a quarter's intensities. An outbreak adds
    unforeseeable claims worth its share of the quarter's usual number, on all policies alike.
    """
    periods = tuple(first.shifted(step) for step in range(quarters))
    outbreaks = dict(outbreaks or {})
    check_options(policies, quarters, segments, noise, outbreaks.values(), seed)
    _require(first.months == QUARTER, f"a quarter to start in, such as 2024Q1, not {first}")
    _require(0 <= turnover <= 1, f"a turnover from 0 to 1, not {turnover}")
    for period in outbreaks:
        _require(period in periods, f"outbreaks from {first} to {periods[-1]}, not in {period}")

    first_day, last_day = _days_of_cover(policies, periods, turnover, seed)
    segment = np.arange(first_day.size) % segments
    rng = _generator(seed, _POLICIES, first)
    historical, unforeseeable = draw_intensities(rng, params, first_day.size)
    relativity = segment_relativities(segments)[segment]
    return SimulatedBook(
        params=params,
        periods=periods,
        seed=seed,
        noise=noise,
        outbreaks=outbreaks,
        segments=segments,
        segment=segment,
        historical=historical * relativity,
        unforeseeable=unforeseeable * relativity,
        first_day=first_day,
        last_day=last_day,
    )


def check_options(
    policies: int, quarters: int, segments: int, noise: float, outbreaks: Iterable[float], seed: int
) -> None:
    _require(min(policies, quarters, segments) >= 1, "at least one policy, quarter and segment")
    _require(0 <= noise < inf, f"a noise of 0 or more, not {noise}")
    _require(seed >= 0, f"a seed of 0 or more, not {seed}")
    for share in outbreaks:
        _require(0 <= share < inf, f"outbreaks of 0 or more, not {share}")


def draw_intensities(rng: Generator, params: JointParams, units: int) -> tuple[Floats, Floats]:
    """Each unit's historical and unforeseeable claims a year, from the prior."""
    first, second, switch = rng.spawn(3)
    active = switch.random(units) >= params.p
    historical = first.gamma(params.alpha1, 1 / params.beta, units)
    return historical, active * second.gamma(params.alpha2, 1 / params.beta, units)


def draw_amounts(rng: Generator, params: JointParams, unforeseeable: Flags) -> Floats:
    """Lomax amounts for the claims marked unforeseeable, exponential ones for the rest."""
    amounts = rng.exponential(1 / params.mu, unforeseeable.shape)
    amounts[unforeseeable] = params.sigma * rng.pareto(params.delta, int(unforeseeable.sum()))
    return amounts


def _days_of_cover(
    policies: int, periods: tuple[Period, ...], turnover: float, seed: int
) -> tuple[Dates, Dates]:
    """The first and last day of cover of the founding policies, then of those who join."""
    places = np.arange(policies)  # the policy that holds each place in the book
    moves = np.diff(np.round(turnover * policies * np.arange(len(periods) + 1))).astype(np.int64)
    first_day = np.full(policies + moves.sum(), np.datetime64(periods[0].start))
    last_day = np.full(first_day.size, np.datetime64(periods[-1].last_day))
    for period, count, end in zip(periods, moves, policies + np.cumsum(moves), strict=True):
        rng = _generator(seed, _TURNOVER, period)
        vacated = rng.choice(policies, count, replace=False)
        joining = np.arange(end - count, end)
        last_day[places[vacated]] = _random_days(rng, period, count)
        first_day[joining] = _random_days(rng, period, count)
        places[vacated] = joining
    return first_day, last_day


def _random_days(rng: Generator, period: Period, count: int) -> Dates:
    offsets = rng.integers(period.days, size=count).astype("timedelta64[D]")
    return np.datetime64(period.start) + offsets


def segment_relativities(segments: int) -> Floats:
    steps = np.geomspace(1, SEGMENT_SPREAD, segments)
    return steps / steps.mean()


def _claimants(rng: Generator, expected: Floats) -> Ints:
    """Each unit's index, once for each of its Poisson claims."""
    return np.repeat(np.arange(expected.size), rng.poisson(expected))


def draw_swing(rng: Generator, noise: float) -> float:
    """A lognormal factor with mean 1 and standard deviation `noise`."""
    variance = log1p(noise**2)
    return rng.lognormal(-variance / 2, sqrt(variance))


def _years(days: Ints, period: Period) -> Floats:
    return days / period.days * (QUARTER / YEAR)


def _generator(seed: int, stream: int, period: Period) -> Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, period.number)))


def _require(condition: bool, need: str) -> None:
    if not condition:
        raise SettingsError(f"A simulated book needs {need}.")
