"""Names the edge on which a fit ends, in place of the huge or tiny numbers that stand for it."""

from collections.abc import Iterator, Mapping

from ...core.model.params import Boundary

_WORDS = {
    Boundary.ONE_STREAM: "one stream",
    Boundary.NO_HISTORICAL: "no historical stream",
    Boundary.ALWAYS_ACTIVE: "always active",
    Boundary.POISSON: "Poisson counts",
    Boundary.EXPONENTIAL_TAIL: "exponential tail",
    Boundary.BEYOND_LIMIT: "a stream beyond the limit",
    Boundary.LONE_UNIT: "a single policy or period in one state",
    Boundary.LONE_CLAIM: "a single claim in one stream",
}
# These grow without bound together, and only their ratios to the last stay finite.
_INFINITE = {
    Boundary.POISSON: ("alpha1", "alpha2", "beta"),
    Boundary.EXPONENTIAL_TAIL: ("sigma", "delta"),
}
_ZERO = {Boundary.NO_HISTORICAL: "alpha1", Boundary.ALWAYS_ACTIVE: "p"}


def in_words(boundary: str | None) -> str:
    return ", ".join(_WORDS[edge] for edge in _edges(boundary))


def infinite(boundary: str | None) -> set[str]:
    return {name for edge in _edges(boundary) for name in _INFINITE.get(edge, ())}


def limits(boundary: str | None) -> dict[str, float]:
    """The parameters that the boundary fixes at zero or at infinity."""
    zero = {_ZERO[edge]: 0.0 for edge in _edges(boundary) if edge in _ZERO}
    return dict.fromkeys(infinite(boundary), float("inf")) | zero


def finite(estimates: Mapping[str, float], boundary: str | None) -> Iterator[tuple[str, float]]:
    """The estimates, with ratios such as alpha1/beta in place of infinite ones."""
    fixed = limits(boundary)
    groups = [_INFINITE[edge] for edge in _edges(boundary) if edge in _INFINITE]
    divisors = {name: group[-1] for group in groups for name in group}
    for name, value in estimates.items():
        if name not in divisors or fixed[name] == 0:
            yield name, fixed.get(name, value)
        elif name != (divisor := divisors[name]):
            yield f"{name}/{divisor}", value / estimates[divisor]


def _edges(boundary: str | None) -> list[Boundary]:
    return [Boundary(name) for name in dict.fromkeys((boundary or "").split(",")) if name]
