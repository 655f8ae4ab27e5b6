"""The screen of `premia demo`."""

import shlex

from ..calls import Document
from ..terminal import bullets, heading, money, say, table
from .version import standing


def demo_screen(story: Document) -> None:
    say(f"A simulated motor book from {story['first']}, with late claims and inflation.", "bold")
    _levels(story)
    trends = (
        f"{row['parameter'].removesuffix('_trend')} {row['estimate']:+.1%} ({row['true']:+.1%})"
        for row in story["parameters"]
    )
    say(f" Fitted (and true) trends a year: {', '.join(trends)}.")
    version, in_force = story["version"], story["in_force"]
    bullets(
        f"Version {version} is {story['status']}, and version {in_force} is in force",
        [*(f"Alert: {alert['message']}" for alert in story["alerts"][:1]), *story["reasons"]],
        "yellow",
    )
    heading("What to look at")
    where = f"--workspace {shlex.quote(story['workspace'])}"
    say(f" The report, in a browser:  {story['report']}", wrap=False)
    say(f" One premium, step by step: premia explain P0000001 {where}", wrap=False)
    say(f" Why the premiums moved:    premia diff {in_force} {version} {where}", wrap=False)


def _levels(story: Document) -> None:
    table(
        "Mean premium by policy, beside the true cost of the twelve months priced",
        [">#", "status", "from", ">past average", ">projected", ">90% interval", ">true"],
        (
            [
                str(version["version"]),
                standing(version),
                level["applies_from"],
                money(level["past"]),
                money(level["projected"]),
                f"{level['low']:,.0f} to {level['high']:,.0f}",
                money(level["true"]),
            ]
            for version, level in zip(story["versions"], story["levels"], strict=True)
        ),
    )
