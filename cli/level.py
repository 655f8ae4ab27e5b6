"""Prints a version's level, and names the boundary on which a fit ends."""

from collections.abc import Iterator, Mapping
from math import isclose, isfinite

from ..core.model.params import Boundary
from .calls import (
    Document,
)
from .terminal import figure, heading, money, packed, room, say, table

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


def level_table(projection: Document) -> None:
    """Each step with the level after it, to be followed on a calculator."""
    from ..tasks.present.view import TO_NEWCOMER  # `--help` does without the warehouse

    if not (level := _finite_level(projection)):
        level_lines(projection)
        return
    running = level["past"]
    rows = [["past average", "", _worked(level["observed"])]]
    if not isclose(running, level["observed"], rel_tol=5e-7):
        rows.append([f"× {TO_NEWCOMER}", f"{running / level['observed']:.6f}", _worked(running)])
    for step in _moving(projection):
        running *= step["factor"]
        rows.append([f"× {step['step']}", f"{step['factor']:.6f}", _worked(running)])
    rows.append(["= level", f"{level['priced'] / level['observed']:.6f}", _worked(level["priced"])])
    unit = "premium" if level["measure"] == "premium" else "claims a year"
    table(_title(projection), ["step", ">factor", f">{unit}"], rows)
    _level(level)
    _trends(projection)


def level_lines(projection: Document | None) -> None:
    """The same in a few lines."""
    if not projection:
        return
    heading(_title(projection))
    say(f" {_factor(projection)} from the projection:")
    steps = [f"{s['step']} {s['factor'] - 1:+.1%}" for s in _moving(projection, least=0.0005)]
    for line in packed(steps or ["no step moves it"], room() - 3).split("\n"):
        say(f"   {line}")
    if level := _finite_level(projection):
        _level(level)
    _trends(projection)
    segment_lines(projection)


def segment_lines(projection: Document) -> None:
    for own in projection.get("segments", ()):
        level = _finite_level(own)
        priced = f", to {_shown(level, 'priced')}" if level else ""
        say(f" {own['segment']}: {_factor(own)}{priced}.")


def levels_compared(before: Document | None, after: Document | None) -> None:
    """Each step in two versions, of which one may price the past."""
    sides = [
        {step["step"]: step["factor"] for step in own["steps"]} if own else {}
        for own in (before, after)
    ]
    rows = [
        [name, *(f"{side[name]:.4f}" if name in side else "" for side in sides)]
        for name in sides[0] | sides[1]
        if any(side.get(name, 1) != 1 for side in sides)
    ]
    if before or after:
        rows.append(["together", *(f"{o['factor']:.4f}" if o else "1" for o in (before, after))])
        rows.append(
            ["applies from", *(o["applies_from"] if o else "the past" for o in (before, after))]
        )
    table("The steps of the projection", ["step", ">before", ">after"], rows)


def _worked(value: float) -> str:
    """To seven digits, with trailing zeros so that a column lines up."""
    return f"{value:#,.7g}" if value < 1e6 else figure(value, 7)


def _title(projection: Document) -> str:
    segment = "" if projection["segment"] == "all" else f' of segment "{projection["segment"]}"'
    return f"Level{segment}, for the twelve months from {projection['applies_from']}"


def _factor(projection: Document) -> str:
    factor, low, high = (f"{projection[name] - 1:+.1%}" for name in ("factor", "low", "high"))
    return f"{factor} (90% interval {low} to {high})"


def _moving(projection: Document, least: float = 0.0) -> list[Document]:
    return [step for step in projection["steps"] if abs(step["factor"] - 1) > least]


def _finite_level(projection: Document) -> Document | None:
    level = projection["level"]
    return level if level and isfinite(level["priced"]) else None


def _shown(level: Document, name: str) -> str:
    return money(level[name]) if level["measure"] == "premium" else figure(level[name], 4)


def _level(level: Document) -> None:
    priced, low, high = (_shown(level, name) for name in ("priced", "low", "high"))
    what = f"pays {priced} before loading"
    if level["measure"] != "premium":
        what = f"has a frequency of {priced}"
    say(f" New business at a tariff of 1 {what} (90% interval {low} to {high}).")


def _trends(projection: Document) -> None:
    trends = [
        f"{trend['parameter'].removesuffix('_trend')} {trend['estimate']:+.1%} "
        + ("as stated" if trend["std_error"] is None else f"± {trend['std_error']:.1%}")
        for trend in projection["trends"]
    ]
    errors = any(trend["std_error"] is not None for trend in projection["trends"])
    if trends:
        say(f" Trends a year{' ± standard error' * errors}: {', '.join(trends)}.")


def boundary_words(boundary: str | None) -> str:
    return ", ".join(_WORDS[edge] for edge in _edges(boundary))


def infinite_parameters(boundary: str | None) -> set[str]:
    return {name for edge in _edges(boundary) for name in _INFINITE.get(edge, ())}


def boundary_limits(boundary: str | None) -> dict[str, float]:
    """The parameters that the boundary fixes at zero or at infinity."""
    zero = {_ZERO[edge]: 0.0 for edge in _edges(boundary) if edge in _ZERO}
    return dict.fromkeys(infinite_parameters(boundary), float("inf")) | zero


def finite_estimates(
    estimates: Mapping[str, float], boundary: str | None
) -> Iterator[tuple[str, float]]:
    """The estimates, with ratios such as alpha1/beta in place of infinite ones."""
    fixed = boundary_limits(boundary)
    groups = [_INFINITE[edge] for edge in _edges(boundary) if edge in _INFINITE]
    divisors = {name: group[-1] for group in groups for name in group}
    for name, value in estimates.items():
        if name not in divisors or fixed[name] == 0:
            yield name, fixed.get(name, value)
        elif name != (divisor := divisors[name]):
            yield f"{name}/{divisor}", value / estimates[divisor]


def _edges(boundary: str | None) -> list[Boundary]:
    return [Boundary(name) for name in dict.fromkeys((boundary or "").split(",")) if name]
