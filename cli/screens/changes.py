"""The screen of `premia diff`."""

import json

from ..calls import Document
from ..terminal import bullets, figure, heading, money, say, table

_PARTS = {
    "leavers": "leavers",
    "joiners": "joiners",
    "experience": "new claims experience",
    "parameters": "new parameters",
    "balance_and_settings": "balance factor and settings",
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
        changes = [
            f"{row['name']}: {_set(row['before'])} → {_set(row['after'])}" for row in diff[name]
        ]
        bullets(name.capitalize(), changes or ["the same"])
    used = [row for row in diff["parameters"] if row["used_for_pricing"]]
    table(
        "Parameters that price (--json has every fit)" if used else "Parameters",
        ["segment", "fit", "parameter", ">before", ">after", ">move in standard errors"],
        (
            [row[name] for name in ("segment", "fit", "parameter", "before", "after")]
            + ["" if row["standard_errors"] is None else f"{row['standard_errors']:+.2f}"]
            for row in used or diff["parameters"]
        ),
    )
    if diff["premia"]:
        _premia(diff["premia"])


def _set(value: object) -> str:
    """A setting, much as premia.toml has it."""
    if isinstance(value, bool | list):
        return json.dumps(value, ensure_ascii=False)
    return "none" if value is None else str(value)


def _premia(premia: Document) -> None:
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
    parts = [
        [f"+ {_PARTS[name]}", show(value), f"{value / before:+.2%}" if before else ""]
        for name, value in premia["parts"].items()
    ]
    table(
        f"Total {premia['measure']}",
        ["", ">a year", ">share"],
        [["before", show(before), ""], *parts, ["= after", show(premia["total_after"]), ""]],
    )
