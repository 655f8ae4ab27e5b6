"""The commands that study the model, and their screens."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from .. import flows
from .calls import (
    Answer,
    Call,
    Document,
    Seed,
    Segment,
    Verbose,
    Version,
)
from .terminal import bullets, figure, money, say, table

_BAR = 16  # characters for the highest decile


def backtest(
    call: Call,
    periods: Annotated[
        int, typer.Option(metavar="N", help="How many of the last quarters, or years, to hold out.")
    ] = 1,
    verbose: Verbose = False,
) -> Answer:
    """Price without the last periods, and score each model on their claims."""
    from ..flows.runtime.startup import check_before_loading, prefect_ready

    with prefect_ready(lambda: check_before_loading(*call.place)):
        scored = flows.backtest(*call.place, periods)
    return Answer(scored, partial(backtest_screen, verbose=verbose))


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
    result = flows.ruin(
        call.workspace,
        capital=capital,
        loading=loading,
        years=years,
        policies=policies,
        paths=paths,
        seed=seed,
        segment=segment,
        version=version,
    )
    return Answer(result, _ruin_screen)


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
    return Answer(flows.paper(folder, claims=claims), lambda done: bullets("Wrote", done["files"]))


def backtest_screen(result: Document, *, verbose: bool = False) -> None:
    size = f"{result['policies']:,} policies, {result['claims']:,} claims"
    if share := result["share_held_out"]:
        say(f"Fitted without {share:.0%} of the policies, and scored on them: {size}.", "bold")
        say("The book has one period, so this tests the tariff, but not the level or bonus-malus.")
    else:
        say(f"Fitted without {result['period']}, and scored on it: {size}.", "bold")
    priced, last = result["models"]["priced"], result["periods"][-1]
    say(f'"priced" is what these settings would have charged, by the {priced["method"]} method.')
    _ranking(result["models"])
    if cost := priced["cost"]:
        say(f" On cost, actual / expected is {cost['actual_over_expected']:.3f} for priced.")
    if (last["count_share"], last["cost_share"]) != (1, 1):
        say(
            f" Claims still develop, so for {last['period']} {last['count_share']:.0%} of the "
            f"claims and {last['cost_share']:.0%} of the cost are expected by now."
        )
    if verbose:
        _differences("deviance", result["differences"] + priced["differences"])
        _cost_scores(result["methods"] | ({"priced": cost} if cost else {}))
        _differences("squared error", result["method_differences"] + priced["cost_differences"])
        _lift(priced["lift"])
    for method in result["better_than_frequency"]:
        gain = 1 - result["methods"][method]["rmse"] / result["methods"]["frequency"]["rmse"]
        say(f"On cost, the method {method} beats frequency, with an error that is {gain:.2%} less.")
    bullets("Warnings", result["warnings"], "yellow")


def _ruin_screen(result: Document) -> None:
    say(
        f"{result['policies']:,} new policies over {result['years']:g} years, "
        f"simulated {result['paths']:,} times with version {result['version']}.",
        "bold",
    )
    say(
        f"Capital {money(result['capital'])}, loading {result['loading']:.1%}, first year's "
        f"premium {money(result['yearly_premium'])}. Claim sizes: {result['sizes']}."
    )
    outcomes = {name: result[name] for name in ("bayesian", "flat")}
    table(
        "Ruin: a surplus below zero at any moment",
        ["premium", ">probability", ">95% interval"],
        (
            [name, f"{own['probability']:.2%}", f"{own['low']:.2%} to {own['high']:.2%}"]
            for name, own in outcomes.items()
        ),
    )
    table(
        "Final surplus, by percentile",
        ["premium", *(f">{100 * level:g}%" for level in result["flat"]["surplus"])],
        ([name, *own["surplus"].values()] for name, own in outcomes.items()),
    )
    bullets("Notes", result["notes"], "dim")


def _ranking(models: Document) -> None:
    beside = {  # the differences are priced's from each model
        row["against"]: _verdict(-row["high"], -row["low"])
        for row in models["priced"]["differences"]
    }
    ranked = sorted(models.items(), key=lambda model: model[1]["poisson_deviance"])
    table(
        "Claim counts, the best model first",
        ["model", ">poisson deviance", ">actual / expected", ">Gini", "against priced"],
        ([name, *_scores(own, "poisson_deviance"), beside.get(name)] for name, own in ranked),
    )


def _cost_scores(methods: Document) -> None:
    rows = ([name, *_scores(own, "rmse")] for name, own in methods.items())
    table("Cost, by premium method", ["model", ">rmse", ">actual / expected", ">Gini"], rows)


def _scores(model: Document, loss: str) -> list[str]:
    return [f"{model[loss]:,.5f}", f"{model['actual_over_expected']:.3f}", f"{model['gini']:z.3f}"]


def _verdict(low: float, high: float) -> str:
    """What the 95% interval of a difference in loss says."""
    return "better" if high < 0 else "worse" if low > 0 else "unclear"


def _differences(loss: str, rows: Sequence[Document]) -> None:
    table(
        f"Paired differences in mean {loss}",
        ["model", "against", ">difference", ">95% from", ">to", ""],
        (
            [row["model"], row["against"]]
            + [figure(row[name], 3) for name in ("difference", "low", "high")]
            + [_verdict(row["low"], row["high"])]
            for row in rows
        ),
    )


def _lift(deciles: Sequence[Document]) -> None:
    frequencies = [row["claims"] / row["exposure"] for row in deciles]
    highest = max(frequencies) or 1.0
    table(
        "Lift: actual over expected, by decile of the priced rate",
        [">decile", ">mean rate", ">claims", ">on counts", ">on cost", "claims a year of cover"],
        (
            [
                row["decile"],
                figure(row["rate"], 4),
                f"{row['claims']:,.0f}",
                f"{row['actual_over_expected']:.2f}",
                f"{row['cost_ratio']:.2f}" if "cost" in row else "",
                "#" * round(_BAR * frequency / highest),
            ]
            for row, frequency in zip(deciles, frequencies, strict=True)
        ),
    )
