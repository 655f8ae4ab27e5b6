"""The commands that price new business, and study the model."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from .calls import Answer, Call, Seed, Version
from .running import check_before_starting
from .screens import policy, studies
from .screens.preview import preview_screen
from .screens.rating import rate_screen
from .terminal import bullets

Segment = Annotated[
    str | None, typer.Option(metavar="NAME", help="The segment; by default, the whole book.")
]


def preview(
    call: Call,
    valuation_date: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The last day of experience."),
    ] = None,
) -> Answer:
    """Show what a run with these settings would charge. Nothing is stored."""
    from ..flows import runtime  # noqa: F401  (lets a setting name a Prefect Secret)
    from ..sql.storage import clock
    from ..tasks.book.scope import refuse_future
    from ..tasks.config import load_config
    from ..tasks.studies import preview as task

    day = valuation_date and valuation_date.date()
    refuse_future(day, clock.today())
    config = load_config(call.config)
    return Answer(task.preview(call.workspace, config, day), preview_screen)


def rate(
    call: Call,
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A row for each risk, with its rating factors.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="OUT", help="A .csv, .parquet or .xlsx file.")
    ],
    own_history: Annotated[
        bool,
        typer.Option("--own-history", help="Use each policy_id's claims history in the book."),
    ] = False,
    allow_unknown: Annotated[
        bool, typer.Option("--allow-unknown", help="Rate an unknown category as average.")
    ] = False,
    version: Version = None,
) -> Answer:
    """Price a file of risks, such as new business."""
    from ..tasks.config import load_config
    from ..tasks.quote import rate as task

    settings = load_config(call.config).settings
    options = {"own_history": own_history, "allow_unknown": allow_unknown}
    rated = task.rate(call.workspace, settings, file, output, version, **options)
    return Answer(rated, rate_screen)


def quote(
    call: Call,
    factor: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A rating factor. Repeat it for each."),
    ] = None,
    years: Annotated[float, typer.Option(metavar="YEARS", help="Years of past cover.")] = 0.0,
    claims: Annotated[
        int | None,
        typer.Option(metavar="N", help="Claims in those years; by default, one for each amount."),
    ] = None,
    amount: Annotated[
        list[float] | None,
        typer.Option(metavar="MONEY", help="A claim's amount. Repeat it for each."),
    ] = None,
    tariff: Annotated[
        float,
        typer.Option(metavar="FACTOR", help="An a priori relativity, on top of any --factor."),
    ] = 1.0,
    segment: Segment = None,
    version: Version = None,
) -> Answer:
    """Price one risk from its rating factors and claims history."""
    from ..tasks.quote import one_risk as task
    from ..tasks.quote.one_risk import parse_factors

    typed = years, claims, amount or [], tariff, parse_factors(factor or [])
    quoted = task.quote(call.workspace, version, segment, *typed)
    return Answer(quoted, policy.quote_screen)


def backtest(
    call: Call,
    periods: Annotated[
        int, typer.Option(metavar="N", help="How many of the last quarters, or years, to hold out.")
    ] = 1,
) -> Answer:
    """Price without the last periods, and score each model on their claims."""
    from .. import flows
    from ..flows.runtime.startup import prefect_ready

    check_before_starting(call)
    with prefect_ready():
        result = flows.backtest(**call.flow_arguments, periods=periods)
    return Answer(result, studies.backtest_screen)


def ruin(
    call: Call,
    capital: Annotated[
        float | None,
        typer.Option(metavar="MONEY", help="The opening surplus; a year's premium by default."),
    ] = None,
    loading: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The loading, such as 0.1; by default, the version's."),
    ] = None,
    years: Annotated[
        float, typer.Option(metavar="YEARS", help="How many years to simulate.")
    ] = 10.0,
    policies: Annotated[
        int, typer.Option(metavar="N", help="New policies in the simulated book.")
    ] = 1000,
    paths: Annotated[
        int, typer.Option(metavar="N", help="How many times to simulate the book.")
    ] = 2000,
    seed: Seed = 0,
    segment: Segment = None,
    version: Version = None,
) -> Answer:
    """Simulate the probability of ruin, with Bayesian and with flat premiums."""
    from ..tasks.studies import ruin as task

    result = task.ruin(
        call.workspace, version, segment, capital, loading, years, policies, paths, seed
    )
    return Answer(result, studies.ruin_screen)


def paper(
    call: Call,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write the results.")
    ] = Path("premia-paper"),
    claims: Annotated[
        int, typer.Option(metavar="N", help="Claims to simulate for the fit of claim sizes.")
    ] = 1_000_000,
) -> Answer:
    """Recompute the tables and figures of the paper that the model comes from."""
    from ..core.progress import announce
    from ..tasks.examples.paper import write_paper

    announce(f"Run the paper's EM on {claims:,} claims; a million take a minute or two")
    written = {"files": [str(path) for path in write_paper(folder, claims)]}
    return Answer(written, lambda done: bullets("Wrote", done["files"]))
