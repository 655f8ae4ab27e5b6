"""The commands that compare premiums, `diff` and `preview`, and their screens."""

import json
from datetime import datetime
from typing import Annotated

import typer

from .. import flows
from ..core.text import counted
from ..tasks.present.boundaries import boundary_limits, boundary_words
from .calls import Answer, Call, Document
from .level import level_table, levels_compared, segment_lines
from .terminal import STYLES, bullets, figure, heading, money, say, table
from .versions import gates_table, standing_in_words

_PARTS = {
    "leavers": "leavers (lapses)",
    "joiners": "joiners (new business)",
    "level": "level",
    "tariff": "tariff",
    "experience": "new claims experience",
    "parameters": "new parameters",
    "balance_and_settings": "loading, caps and expenses",
}
_MOST_CATEGORIES = 12


def diff(
    call: Call,
    a: Annotated[int, typer.Argument(metavar="A", help="The version to compare from.")],
    b: Annotated[int, typer.Argument(metavar="B", help="The version to compare to.")],
) -> Answer:
    """Compare two versions, and show why the premiums moved."""
    return Answer(flows.diff(a, b, workspace=call.workspace), diff_screen)


def preview(
    call: Call,
    valuation_date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The last day of experience."),
    ] = None,
) -> Answer:
    """Show what a run with these settings would charge. Nothing is stored."""
    day = valuation_date and valuation_date.date()
    return Answer(flows.preview(call.workspace, call.config, valuation_date=day), preview_screen)


def diff_screen(diff: Document) -> None:
    say(f"From version {diff['from']} to version {diff['to']}", "bold")
    deliveries = [
        f"{change} {row['delivery']}: {row['file']}, {row['kept']:,} rows kept"
        for change, rows in diff["deliveries"].items()
        for row in rows
    ]
    bullets("Deliveries", deliveries or ["the same"])
    for name in ("settings", "code"):
        bullets(name.capitalize(), _changed_lines(diff[name]) or ["the same"])
    bullets("The model used for pricing changed", map(_basis_line, diff["bases"]), "yellow")
    used = [row for row in diff["parameters"] if row["moves_premiums"]]
    rows = used or diff["parameters"]
    table(
        "Parameters used for pricing (--json has every fit)" if used else "Parameters",
        ["segment", "fit", "parameter", ">before", ">after", ">move in std errors"],
        map(_move, rows),
    )
    edges = {
        f"{row['fit']} of {row['segment']}, {side}: {boundary_words(edge)}": None
        for row in rows
        for side in ("before", "after")
        if (edge := row[f"boundary_{side}"])
    }
    bullets("Boundaries", edges)
    levels_compared(**diff["projection"])
    if diff["premia"]:
        _premia_tables(diff["premia"])


def _changed_lines(changes: list[Document]) -> list[str]:
    return [
        f"{row['name']}: {_as_toml(row['before'])} → {_as_toml(row['after'])}" for row in changes
    ]


def _basis_line(change: Document) -> str:
    segment = "" if change["segment"] == "all" else f'segment "{change["segment"]}", '
    return segment + _changed_lines([change])[0]


def _move(row: Document) -> list[object]:
    """A parameter on a boundary shows its limit, and no move can be measured from there."""
    name, move = row["parameter"], row["standard_errors"]
    fixed = {side: boundary_limits(row[f"boundary_{side}"]) for side in ("before", "after")}
    values = [None if row[s] is None else own.get(name, row[s]) for s, own in fixed.items()]
    measured = move is not None and not any(name in own for own in fixed.values())
    return [row["segment"], row["fit"], name, *values, f"{move:+.2f}" if measured else ""]


def _as_toml(value: object) -> str:
    """A setting, much as premia.toml has it."""
    if isinstance(value, bool | list):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{name} = {_as_toml(one)}' for name, one in value.items())} }}"
    return "none" if value is None else str(value)


def _premia_tables(premia: Document) -> None:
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
        [
            f"+ {_PARTS[name]}",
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


def preview_screen(preview: Document) -> None:
    against = (
        f"against version {preview['against']}" if preview["against"] else "with none in force"
    )
    say(f"Preview, valued at {preview['valuation_date']}, {against}", "bold")
    if preview["reread"]:
        say(f"{counted(len(preview['reread']), 'file')} read again with these settings.")
    bullets("Settings that differ", _changed_lines(preview["settings"]))
    if projection := preview["projection"]:
        level_table(projection)
        segment_lines(projection)
    if "parts" in preview["premia"]:
        _premia_tables(preview["premia"])
        for own in preview["premia"]["factors"]:
            _factor_table(own["factor"], own["categories"])
    if preview["indication"]:
        _indication_tables(preview["indication"])
    gates_table([gate for gate in preview["gates"] if not gate["passed"]])
    if passed := [gate["gate"] for gate in preview["gates"] if gate["passed"]]:
        heading("Gates passed")
        say(f" {', '.join(passed)}")
    bullets("Notes", preview["notes"], "dim")
    bullets("Skipped", preview["skipped"])
    bullets("Warnings", preview["warnings"], "yellow")
    _mean_premium(preview["premia"])
    say()
    status = preview["status"].removeprefix("would_be_")
    say(
        f"This run would be {standing_in_words(status, preview)}. Nothing was stored.",
        STYLES[status],
    )


def _factor_table(factor: str, rows: list[Document]) -> None:
    title = f"Change of renewing policies by {factor}"
    if len(rows) > _MOST_CATEGORIES:
        title += f": the {_MOST_CATEGORIES} largest of {len(rows):,}"
        rows = sorted(rows, key=lambda row: -row["policies"])[:_MOST_CATEGORIES]
    bands = [">under -20%", ">-20% to -10%", ">within 10%", ">+10% to +20%", ">over +20%"]
    table(
        title,
        ["category", ">policies", ">change", *bands],
        (
            [row["category"], row["policies"], f"{row['change']:+z.1%}"]
            + [f"{band['policies'] / row['policies']:.0%}" for band in row["bands"]]
            for row in rows
        ),
    )


def _mean_premium(premia: Document) -> None:
    if not premia["policies"]:
        return
    heading("Premiums")
    mean = f"premium {money(premia['mean'])}"
    if premia["mean"] is None:
        mean = f"frequency {figure(premia['mean_frequency'], 4)}"
    say(f" {premia['policies']:,} policies. Mean {mean} by policy.")
    if premia["change"] is not None:
        say(f" The {premia['measure']} of renewing policies moves by {premia['change']:+.1%}.")


def _indication_tables(indication: Document) -> None:
    heading("Against what is charged today")
    charged, premium = money(indication["charged"]), money(indication["premium"])
    say(f" {indication['policies']:,} policies are charged {charged}, and would pay {premium}.")
    interval = ""
    if indication["low"] is not None:
        interval = f" (90% interval {indication['low']:+.1%} to {indication['high']:+.1%})"
    say(f" The indicated change is {indication['change']:+.1%}{interval}.", "bold")
    if indication["left_out"]:
        say(f" Left out, without a charged premium: {indication['left_out']:,}.", "yellow")
    spread = indication["spread"]
    table(
        "Spread of the policies' changes from what is charged",
        [">lowest", ">1%", ">5%", ">median", ">95%", ">99%", ">highest"],
        [[f"{change:+.1%}" for change in spread.values()]],
    )
    for own in indication["factors"]:
        rows, title = own["categories"], f"Indicated change by {own['factor']}"
        if len(rows) > _MOST_CATEGORIES:
            title += f": the {_MOST_CATEGORIES} largest of {len(rows):,}"
            rows = sorted(rows, key=lambda row: -row["charged"])[:_MOST_CATEGORIES]
        table(
            title,
            ["category", ">policies", ">charged", ">premium", ">change"],
            map(_category_row, rows),
        )


def _category_row(row: Document) -> list[object]:
    totals = money(row["charged"]), money(row["premium"])
    return [row["category"], row["policies"], *totals, f"{row['change']:+.1%}"]
