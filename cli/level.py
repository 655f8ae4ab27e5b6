"""Prints a version's level: the steps from the past average to the twelve months priced."""

from math import isfinite

from .calls import Document
from .terminal import figure, heading, money, packed, room, say, table

_LEAST_STEP = 0.0005  # a smaller step would read as +0.0%


def level_table(projection: Document) -> None:
    """A table of each step and the level after it, to be followed on a calculator."""
    from ..tasks.present.view import level_bars  # `--help` does without the warehouse

    if not (level := _finite_level(projection)):
        level_lines(projection)
        return
    past, *steps, _ = level_bars(level["observed"], level["past"], projection["steps"])
    rows = [
        [past.name, "", _worked(past.value)],
        *([f"× {step.name}", f"{step.factor:.6f}", _worked(step.value)] for step in steps),
        ["= level", f"{level['priced'] / past.value:.6f}", _worked(level["priced"])],
    ]
    unit = "premium" if level["measure"] == "premium" else "claims a year"
    table(_title(projection), ["step", ">factor", f">{unit}"], rows)
    _level(level)
    _trends(projection)


def level_lines(projection: Document | None) -> None:
    """The level, its steps and its trends in a few lines, with a line for each segment."""
    if not projection:
        return
    heading(_title(projection))
    say(f" {_factor(projection)} from the projection:")
    changes = {step["step"]: step["factor"] - 1 for step in projection["steps"]}
    steps = [
        f"{name} {change:+.1%}" for name, change in changes.items() if abs(change) > _LEAST_STEP
    ]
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
    for trend in projection["trends"]:
        if (own := trend["credibility"]) is not None:
            say(
                f" The severity trend is {own:.0%} the book's own, and the rest expected_inflation."
            )
