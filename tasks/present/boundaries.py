"""What the screens and the report say of a fit that ends on a boundary.

There some estimates are huge or tiny numbers, which only say where the search stopped. The command
line imports this module as it starts, so it imports nothing slow.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from ...core.model.params import Boundary


@dataclass(frozen=True)
class BoundaryView:
    name: str
    meaning: str
    zero: tuple[str, ...] = ()  # the parameters that are 0 there
    infinite: tuple[str, ...] = ()  # these grow together, and their ratios to the last stay finite
    limit: str = ""  # what stands in place of an infinite estimate


_BOUNDARIES: dict[str, BoundaryView] = {
    Boundary.ONE_STREAM: BoundaryView("one stream", "a second stream adds nothing"),
    Boundary.ALWAYS_ACTIVE: BoundaryView(
        "always active", "the unforeseeable stream is never dormant", zero=("p",)
    ),
    Boundary.NO_HISTORICAL: BoundaryView(
        "no historical stream", "the historical stream has next to no claims", zero=("alpha1", "nu")
    ),
    Boundary.POISSON: BoundaryView(
        "Poisson counts",
        "each state's counts are Poisson, so α and β are unbounded",
        infinite=("alpha1", "alpha2", "beta"),
        limit="Poisson limit",
    ),
    Boundary.EXPONENTIAL_TAIL: BoundaryView(
        "exponential tail",
        "the tail is exponential, so δ and σ are unbounded",
        infinite=("sigma", "delta"),
        limit="exponential limit",
    ),
    Boundary.BEYOND_LIMIT: BoundaryView(
        "a stream beyond the limit", "a stream's claims all lie beyond the limit"
    ),
    Boundary.LONE_UNIT: BoundaryView(
        "a single policy or period in one state", "one state rests on a single policy or period"
    ),
    Boundary.LONE_CLAIM: BoundaryView(
        "a single claim in one stream", "one stream rests on a single claim"
    ),
}


def boundaries_of(stored: str | None) -> list[BoundaryView]:
    """From a fit's stored `boundary`, which joins the names by commas."""
    return [_BOUNDARIES[name] for name in dict.fromkeys((stored or "").split(",")) if name]


def boundary_words(stored: str | None) -> str:
    return ", ".join(boundary.name for boundary in boundaries_of(stored))


def infinite_parameters(stored: str | None) -> set[str]:
    return {name for boundary in boundaries_of(stored) for name in boundary.infinite}


def boundary_limits(stored: str | None) -> dict[str, float]:
    """The parameters that a fit's boundaries fix at zero or at infinity. Zero takes precedence."""
    zero = {name: 0.0 for boundary in boundaries_of(stored) for name in boundary.zero}
    return dict.fromkeys(infinite_parameters(stored), inf) | zero


def finite_estimates(estimates: Mapping[str, float], stored: str | None) -> dict[str, float]:
    """The estimates, with ratios such as alpha1/beta in place of infinite ones.

    A pricing basis joins the estimates and boundaries of a count fit and a size fit, and either
    may lack the historical stream. A size fit that lacks it has stored a nu of exactly 0.
    """
    if stored and estimates.get("nu") == 0:
        stored = stored.replace(Boundary.NO_HISTORICAL, "", 1)
    limits = {name: limit for name, limit in boundary_limits(stored).items() if name != "nu"}
    divisors = {name: own.infinite[-1] for own in boundaries_of(stored) for name in own.infinite}
    finite = dict[str, float]()
    for name, value in estimates.items():
        if limits.get(name) != inf:
            finite[name] = limits.get(name, value)
        elif name != (divisor := divisors[name]):
            finite[f"{name}/{divisor}"] = value / estimates[divisor]
    return finite
