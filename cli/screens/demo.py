"""The screen of `premia demo`."""

import shlex

from ..calls import Document
from ..terminal import STYLES, bullets, heading, money, say, table, text


def demo_screen(story: Document) -> None:
    say(f"A simulated motor book from {story['first']}, with late claims and inflation.", "bold")
    _levels(story)
    trends = (
        f"{row['parameter'].removesuffix('_trend')} {row['estimate']:+.1%} ({row['true']:+.1%})"
        for row in story["parameters"]
    )
    say(f" Fitted (and true) trends a year: {', '.join(trends)}.")
    bullets(
        f"Claims broke out in {story['outbreak']}. The monitor said",
        (alert["message"] for alert in story["alerts"]),
        "yellow",
    )
    bullets(f"Version {story['version']} is {story['status']}, because", story["reasons"], "yellow")
    heading("Look at the report's level and triangle, then at one premium and at what changed")
    where = f"--workspace {shlex.quote(story['workspace'])}"
    say(f" {story['report']}", wrap=False)
    say(f" premia explain P0000001 --version {story['in_force']} {where}", wrap=False)
    say(f" premia diff {story['in_force']} {story['version']} {where}", wrap=False)


def _levels(story: Document) -> None:
    table(
        "Mean premium by policy, beside the true cost of the twelve months priced",
        [">#", "status", "from", ">past average", ">projected", ">90% interval", ">true"],
        (
            [
                str(version["version"]),
                text(
                    "in force" if version["in_force"] else version["status"],
                    STYLES.get(version["status"], ""),
                ),
                level["applies_from"],
                money(level["past"]),
                money(level["projected"]),
                f"{level['low']:,.0f} to {level['high']:,.0f}",
                money(level["true"]),
            ]
            for version, level in zip(story["versions"], story["levels"], strict=True)
        ),
    )
