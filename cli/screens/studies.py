"""The screens of the backtest, the surplus and the monitor."""

from collections.abc import Sequence

from ..calls import Document
from ..terminal import bullets, figure, money, say, table, text

_BAR = 16  # characters for the highest decile


def backtest_screen(result: Document) -> None:
    size = f"{result['policies']:,} policies, {result['claims']:,} claims"
    say(f"Fitted without {result['period']}, and scored on it: {size}.", "bold")
    priced, last = result["models"]["priced"], result["periods"][-1]
    say(f'"priced" is what these settings would have charged, by the {priced["method"]} method.')
    if (last["count_share"], last["cost_share"]) != (1, 1):
        say(
            "Claims are still developing, so only part of the ultimate is expected by now: for "
            f"{last['period']}, {last['count_share']:.0%} of the claims and "
            f"{last['cost_share']:.0%} of the cost."
        )
    _scores("Claim counts", "poisson_deviance", result["models"])
    _differences("deviance", result["differences"] + priced["differences"])
    on_cost = {"priced": priced["cost"]} if priced["cost"] else {}
    _scores("Cost, by premium method", "rmse", result["methods"] | on_cost)
    _differences("squared error", result["method_differences"] + priced["cost_differences"])
    _lift(priced["lift"])
    for method in result["better_than_frequency"]:
        gain = 1 - result["methods"][method]["rmse"] / result["methods"]["frequency"]["rmse"]
        say(f"On cost, the method {method} beats frequency, with an error that is {gain:.2%} less.")
    bullets("Warnings", result["warnings"], "yellow")


def ruin_screen(result: Document) -> None:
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


def monitor_screen(result: Document) -> None:
    standing, new = sum(row["alert"] for row in result["findings"]), len(result["alerts"])
    against = (
        f"version {result['version']}" if result["version"] else "no version, none being in force"
    )
    say(f"Checked against {against}. Alerts: {standing}, of which new: {new}.", "bold")
    table(
        "Findings",
        ["", "check", "finding"],
        (
            [text("ALERT", "bold yellow") if row["alert"] else "ok", row["check"], row["message"]]
            for row in result["findings"]
        ),
    )
    bullets("Warnings", result["warnings"], "yellow")


def _scores(title: str, loss: str, models: Document) -> None:
    table(
        title,
        ["model", f">{loss.replace('_', ' ')}", ">actual / expected", ">Gini"],
        (
            [name, f"{own[loss]:,.5f}", f"{own['actual_over_expected']:.3f}", f"{own['gini']:z.3f}"]
            for name, own in models.items()
        ),
    )


def _differences(loss: str, rows: Sequence[Document]) -> None:
    def verdict(row: Document) -> str:
        return "better" if row["high"] < 0 else "worse" if row["low"] > 0 else "unclear"

    table(
        f"Paired differences in mean {loss}",
        ["model", "against", ">difference", ">95% from", ">to", ""],
        (
            [row["model"], row["against"]]
            + [figure(row[name], 3) for name in ("difference", "low", "high")]
            + [verdict(row)]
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
