"""Premiums against what is charged today."""

from ..calls import Document
from ..terminal import heading, money, say, table

_MOST_CATEGORIES = 12


def indication_tables(indication: Document) -> None:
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
        table(title, ["category", ">policies", ">charged", ">premium", ">change"], map(_row, rows))


def _row(row: Document) -> list[object]:
    totals = money(row["charged"]), money(row["premium"])
    return [row["category"], row["policies"], *totals, f"{row['change']:+.1%}"]
