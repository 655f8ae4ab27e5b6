"""The screen of `premia diff`."""

import json

from ..calls import Document
from ..terminal import bullets, figure, heading, money, say, table
from . import boundaries
from .level import levels_compared

_PARTS = {
    "leavers": "leavers (lapses)",
    "joiners": "joiners (new business)",
    "experience": "new claims experience",
    "parameters": "new parameters",
    "balance_and_settings": "balance factor and settings",
}
_PARTS_WITH_LEVEL = _PARTS | {
    "level": "level",
    "tariff": "tariff",
    "balance_and_settings": "loading, caps and expenses",
}


def diff_screen(diff: Document) -> None:
    say(f"From version {diff['from']} to version {diff['to']}", "bold")
    deliveries = [
        f"{change} {row['delivery']}: {row['file']}, {row['kept']:,} rows kept"
        for change, rows in diff["deliveries"].items()
        for row in rows
    ]
    bullets("Deliveries", deliveries or ["the same"])
    for name in ("settings", "code"):
        bullets(name.capitalize(), changed_lines(diff[name]) or ["the same"])
    bullets("The model used for pricing changed", map(_basis_line, diff["bases"]), "yellow")
    used = [row for row in diff["parameters"] if row["used_for_pricing"]]
    rows = used or diff["parameters"]
    table(
        "Parameters used for pricing (--json has every fit)" if used else "Parameters",
        ["segment", "fit", "parameter", ">before", ">after", ">move in std errors"],
        map(_move, rows),
    )
    edges = {
        f"{row['fit']} of {row['segment']}, {side}: {boundaries.in_words(edge)}": None
        for row in rows
        for side in ("before", "after")
        if (edge := row[f"boundary_{side}"])
    }
    bullets("Boundaries", edges)
    levels_compared(**diff["projection"])
    if diff["premia"]:
        premia_tables(diff["premia"])


def changed_lines(changes: list[Document]) -> list[str]:
    return [f"{row['name']}: {_set(row['before'])} → {_set(row['after'])}" for row in changes]


def _basis_line(change: Document) -> str:
    segment = "" if change["segment"] == "all" else f'segment "{change["segment"]}", '
    return segment + changed_lines([change])[0]


def _move(row: Document) -> list[object]:
    """A parameter on a boundary shows its limit, and no move can be measured from there."""
    name, move = row["parameter"], row["standard_errors"]
    fixed = {side: boundaries.limits(row[f"boundary_{side}"]) for side in ("before", "after")}
    values = [None if row[s] is None else own.get(name, row[s]) for s, own in fixed.items()]
    measured = move is not None and not any(name in own for own in fixed.values())
    return [row["segment"], row["fit"], name, *values, f"{move:+.2f}" if measured else ""]


def _set(value: object) -> str:
    """A setting, much as premia.toml has it."""
    if isinstance(value, bool | list):
        return json.dumps(value, ensure_ascii=False)
    return "none" if value is None else str(value)


def premia_tables(premia: Document) -> None:
    show = money if premia["measure"] == "premium" else figure
    heading("Policies")
    say(f" {premia['renewing']:,} renew, {premia['joiners']:,} join, {premia['leavers']:,} leave.")
    if spread := premia["spread"]:
        table(
            f"Change in the {premia['measure']} of renewing policies, by percentile",
            [f">{float(level):.0%}" for level in spread],
            [[f"{change:+.1%}" for change in spread.values()]],
        )
    table(
        "Largest changes",
        ["policy", ">before", ">after", ">change"],
        (
            [row["policy_id"], show(row["before"]), show(row["after"]), f"{row['change']:+.1%}"]
            for row in premia["largest"]
        ),
    )
    before = premia["total_before"]
    names = _PARTS_WITH_LEVEL if "level" in premia["parts"] else _PARTS
    parts = [
        [
            f"+ {names[name]}",
            show(round(value, 6) + 0.0),
            f"{value / before:+z.2%}" if before else "",
        ]
        for name, value in premia["parts"].items()
    ]
    table(
        f"Total {premia['measure']}",
        ["", ">a year", ">change"],
        [["before", show(before), ""], *parts, ["= after", show(premia["total_after"]), ""]],
    )
