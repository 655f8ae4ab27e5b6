"""The commands for a first look, and their screens."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from .. import flows
from ..core.text import counted
from .calls import (
    Answer,
    Call,
    Document,
    Seed,
)
from .terminal import bullets, figure, heading, money, say, table
from .versions import standing


def demo(call: Call) -> Answer:
    """Price six years of a simulated book, in ./premia-demo."""
    return Answer(flows.demo(call.folder) if call.folder else flows.demo(), _demo_screen)


def simulate(
    call: Call,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    policies: Annotated[
        int, typer.Option(metavar="N", help="Policies in force in each quarter.", max=10**8)
    ] = 20_000,
    quarters: Annotated[int, typer.Option(metavar="N", help="How many quarters of history.")] = 24,
    until: Annotated[
        str | None,
        typer.Option(
            metavar="QUARTER",
            help="The last quarter, such as 2025Q4; by default, the last that has ended.",
        ),
    ] = None,
    segments: Annotated[
        int, typer.Option(metavar="N", help="Regions with differing frequencies.", max=10**4)
    ] = 1,
    noise: Annotated[
        float,
        typer.Option(metavar="SHARE", help="Random swing of a quarter's frequency, such as 0.02."),
    ] = 0.0,
    outbreak: Annotated[
        float, typer.Option(metavar="SHARE", help="Extra claims in the last quarter, such as 0.5.")
    ] = 0.0,
    form: Annotated[
        Literal["csv", "parquet"], typer.Option("--format", help="The files' format.")
    ] = "csv",
    seed: Seed = 0,
    realistic: Annotated[
        bool,
        typer.Option(
            "--realistic",
            help="With rating factors, late claims, development, trend and inflation.",
        ),
    ] = False,
) -> Answer:
    """Write the files and settings of a simulated book."""
    book = flows.simulate(
        folder,
        policies=policies,
        quarters=quarters,
        until=until,
        segments=segments,
        noise=noise,
        outbreak=outbreak,
        format=form,
        seed=seed,
        realistic=realistic,
    )
    return Answer(book, _simulate_screen)


def init(
    call: Call,
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE", help="Your exposures, claims or totals.")
    ],
) -> Answer:
    """Draft a premia.toml from your files, and show what it reads."""
    return Answer(flows.init(files, config=call.config), _init_screen)


def _demo_screen(story: Document) -> None:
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


def _simulate_screen(book: Document) -> None:
    option = f"--config {shlex.quote(book['config'])}"
    say(f"Wrote {book['first']} to {book['last']}. Next: premia run {option}", wrap=False)


def _init_screen(document: Document) -> None:
    say(document["settings"], wrap=False)
    if read := document["read"]:
        table(
            f"What these settings read in {counted(read['files'], 'file')}",
            [
                ">policies",
                ">years of cover",
                ">claims",
                ">frequency",
                ">mean claim",
                ">quarantined",
            ],
            [
                [
                    *(read[name] for name in ("policies", "years_of_cover", "claims")),
                    figure(read["frequency"], 4),
                    money(read["mean_claim"]),
                    read["rows_quarantined"] or None,
                ]
            ],
        )
    bullets("To check", document["warnings"])
    bullets("To do before a run", document["to_do"], "yellow")
    config, first = document["config"], "Edit it" if document["to_do"] else "Check its guesses"
    option = "" if config == "premia.toml" else f" --config {shlex.quote(config)}"
    say(f"\nWrote {config}. {first}, then: premia run{option}", wrap=False)
