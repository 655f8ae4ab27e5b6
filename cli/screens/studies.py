"""The screens of the backtest, the surplus and the monitor."""

from collections.abc import Sequence

from ..calls import Document
from ..terminal import bullets, figure, money, say, table, text


def backtest_screen(result: Document) -> None:
    size = f"{result['policies']:,} policies, {result['claims']:,} claims"
    say(f"Fitted without {result['period']}, and scored on it: {size}.", "bold")
    _scores("Claim counts", "poisson_deviance", result["models"])
    _differences("deviance", result["differences"])
    _scores("Cost, by premium method", "rmse", result["methods"])
    _differences("squared error", result["method_differences"])
    bullets("Warnings", result["warnings"], "yellow")


def ruin_screen(result: Document) -> None:
    say(
        f"{result['policies']:,} new policies over {result['years']:g} years, "
        f"{result['paths']:,} times, by version {result['version']}.",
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
