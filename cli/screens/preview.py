"""The screen of `premia preview`."""

from ...core.text import counted
from ..calls import Document
from ..terminal import STYLES, bullets, figure, heading, money, say
from .changes import changed_lines, premia_tables
from .indication import indication_tables
from .level import level_table, segment_lines
from .version import gates_table


def preview_screen(preview: Document) -> None:
    against = (
        f"against version {preview['against']}" if preview["against"] else "with none in force"
    )
    say(f"Preview, valued at {preview['valuation_date']}, {against}", "bold")
    if preview["reread"]:
        say(f"{counted(len(preview['reread']), 'file')} read again with these settings.")
    bullets("Settings that differ", changed_lines(preview["settings"]))
    if projection := preview["projection"]:
        level_table(projection)
        segment_lines(projection)
    if "parts" in preview["premia"]:
        premia_tables(preview["premia"])
    if preview["indication"]:
        indication_tables(preview["indication"])
    gates_table([gate for gate in preview["gates"] if not gate["passed"]])
    if passed := [gate["gate"] for gate in preview["gates"] if gate["passed"]]:
        heading("Gates passed")
        say(f" {', '.join(passed)}")
    bullets("Notes", preview["notes"], "dim")
    bullets("Skipped", preview["skipped"])
    bullets("Warnings", preview["warnings"], "yellow")
    _premia(preview["premia"])
    say()
    status = preview["status"].removeprefix("would_be_")
    say(f"This run would be {status}. Nothing was stored.", STYLES[status])


def _premia(premia: Document) -> None:
    if not premia["policies"]:
        return
    heading("Premiums")
    mean = f"premium {money(premia['mean'])}"
    if premia["mean"] is None:
        mean = f"frequency {figure(premia['mean_frequency'], 4)}"
    say(f" {premia['policies']:,} policies. Mean {mean} by policy.")
    if premia["change"] is not None:
        say(f" The {premia['measure']} of renewing policies moves by {premia['change']:+.1%}.")
