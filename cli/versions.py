"""The commands that show a version or write it to a file, and their screens."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.text import Text

from .. import flows
from ..core.text import counted
from ..tasks.present.boundaries import boundary_words, finite_estimates
from .calls import Answer, AsOf, Call, CoverStarts, Document, Version, VersionArgument
from .level import level_lines
from .operating import every_delivery, rows_table
from .terminal import STYLES, bullets, figure, heading, money, packed, room, say, table, text

Output = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="FILE", help="The file to write.")
]
_TABLE_PADDING = 5
WITHHELD = "Withheld, since it names a policy or a claim"
_SHORT_TESTS = {
    "chi_square": "chi-square",
    "kolmogorov_smirnov": "KS",
    "anderson_darling": "AD",
    "likelihood_ratio": "one stream",
}


def history(call: Call) -> Answer:
    """List every version, and when it was in force."""
    return Answer(flows.history(call.workspace), history_screen)


def show(
    call: Call,
    version: VersionArgument = None,
    as_of: AsOf = None,
    cover_starts: CoverStarts = None,
) -> Answer:
    """Show a version's data, parameters, tests, gates and decisions."""
    shown = flows.show(version, as_of=as_of, cover_starts=cover_starts, workspace=call.workspace)
    return Answer(shown, show_screen)


def report(call: Call, version: VersionArgument = None, output: Output = None) -> Answer:
    """Write a version's HTML report."""
    written = flows.report(version, output, workspace=call.workspace)
    return Answer(written, lambda done: say(f"Wrote {done['file']}"))


def export(
    call: Call,
    table: Annotated[
        Literal[
            "premia",
            "rates",
            "parameters",
            "bonus-malus",
            "tariff",
            "actual-expected",
            "triangle",
            "projection",
            "quarantine",
            "evidence",
        ],
        typer.Argument(
            metavar="TABLE",
            help="premia (the premiums), rates (the rate book), parameters, bonus-malus, tariff, "
            "actual-expected, triangle, projection, quarantine or evidence.",
        ),
    ] = "premia",
    output: Output = None,
    form: Annotated[
        Literal["csv", "parquet", "xlsx"] | None,
        typer.Option("--format", help="By default, as the file's name ends, or else CSV."),
    ] = None,
    version: Version = None,
    policy_id: Annotated[
        str | None,
        typer.Option(
            "--policy", metavar="ID", help="With evidence: add this policy's rows and premium."
        ),
    ] = None,
    keep_reasons: Annotated[
        bool, typer.Option("--keep-reasons", help="With evidence: keep reasons that name a policy.")
    ] = False,
) -> Answer:
    """Write a version's premiums or another table, or evidence for an auditor."""
    written = flows.export(
        table,
        output,
        format=form if form or output or table in ("rates", "evidence") else "csv",
        version=version,
        policy=policy_id,
        keep_reasons=keep_reasons,
        workspace=call.workspace,
    )
    return Answer(written, _evidence_screen if table == "evidence" else _export_screen)


def run_screen(result: Document, summary: Document, workspace: Path) -> None:
    number = result["version"]
    if result["status"] == "unchanged":
        say(f"unchanged: version {number} already has these deliveries and settings.", "bold")
        rows_table(result["deliveries"])
        bullets("Warnings", result["warnings"], "yellow")
        bullets("Notes", result["notes"], "dim")
        return
    rows_table(result["deliveries"] or summary["deliveries"])
    _fits(summary, _main_fits(summary))
    _tests([test for test in summary["tests"] if test["segment"] == "all"])
    level_lines(summary["projection"])
    _premia(summary)
    bullets("Notes", result["notes"], "dim")
    bullets("Skipped", result["skipped"])
    bullets("Warnings", result["warnings"], "yellow")
    failed = {gate["gate"]: gate["reason"] for gate in _failed(summary)}
    bullets("Held, because", failed.values(), "yellow")
    say()
    _verdict(summary)
    say(f"Report:    {result['report']}", wrap=False)
    if result["status"] == "published":
        say(f"Published: {workspace / 'published' / f'v{number:06d}'}", wrap=False)
    elif "finite_premia" in failed:
        say("It cannot be approved. Mend the cause and run again.")
    else:
        advice = "Mend the cause and run again, or" if failed else "Read the report, then"
        say(f"{advice} `premia approve {number} --reason …` (or `reject`).")


def show_screen(summary: Document) -> None:
    time_line(summary)
    _verdict(summary)
    decisions = (
        [e["happened_at"], e["action"], signature(e), e["reason"]] for e in summary["events"]
    )
    table("Decisions", ["UTC", "action", "by", "reason"], decisions)
    every_delivery(summary["deliveries"])
    _fits(summary, summary["fits"], errors=True)
    _tests(summary["tests"])
    _periods(summary)
    level_lines(summary["projection"])
    _accident_years(summary["accident_years"])
    _largest_claims(summary["largest_claims"])
    _premia(summary)
    gates_table(summary["gates"])
    bullets("Notes", summary["notes"], "dim")
    bullets("Skipped", summary["skipped"])
    bullets("Warnings", summary["warnings"], "yellow")
    say()
    say("Made with " + ", ".join(f"{name} {v}" for name, v in summary["code"].items()), "dim")


def gates_table(gates: Sequence[Document]) -> None:
    from ..tasks.present.view import result_of  # `--help` does without the warehouse

    rows = ([g["gate"], result_of(g).replace("failed", "FAILED"), g["reason"]] for g in gates)
    table("Gates", ["gate", "result", "reason"], rows)


def history_screen(history: Document) -> None:
    if not history["versions"]:
        say("There is no version yet. `premia run` makes one.")
    table(
        "Versions, and when each was last in force",
        [">#", "status", "valued at", ">policies", ">mean premium by policy", "from (UTC)", "to"],
        (
            [
                str(row["version"]),
                standing(row),
                row["valuation_date"],
                row["policies"],
                money(row["mean_premium"]),
                figure(row["valid_from"])[:16],
                figure(row["valid_to"])[:16],
            ]
            for row in history["versions"]
        ),
    )
    schedule_table(history["schedule"])
    table(
        "What each version's projection adds",
        [">#", "applies from", ">level", ">90% interval"],
        (
            [
                str(row["version"]),
                row["applies_from"],
                f"{row['level_factor'] - 1:+.1%}",
                f"{row['level_factor_low'] - 1:+.1%} to {row['level_factor_high'] - 1:+.1%}",
            ]
            for row in history["versions"]
            if row["level_factor"] is not None
        ),
    )


def standing(version: Document) -> Text:
    status = version["status"]
    return text("in force" if version["in_force"] else status, STYLES.get(status, ""))


def standing_in_words(status: str, summary: Document) -> str:
    is_routine = status == "held" and not _failed(summary)
    return "held for approval, having passed every gate" if is_routine else status


def _failed(summary: Document) -> list[Document]:
    from ..tasks.present.view import failed_gates  # `--help` does without the warehouse

    return failed_gates(summary["gates"])


def _verdict(summary: Document) -> None:
    status = standing_in_words(summary["status"], summary) + " and in force" * summary["in_force"]
    line = f"Version {summary['version']}, valued at {summary['valuation_date']}, is {status}."
    say(line, STYLES.get(summary["status"], ""))


def _main_fits(summary: Document) -> list[Document]:
    """The whole book's fits that are used for pricing, or else its fits with two streams."""
    fits = [fit for fit in summary["fits"] if fit["segment"] == "all"]
    return [fit for fit in fits if fit["moves_premiums"]] or [
        fit for fit in fits if not fit["fit"].endswith(("_one_stream", "_fixed_nu"))
    ]


def _name(row: Document) -> str:
    return row["fit"] if row["segment"] == "all" else f"{row['segment']}: {row['fit']}"


def _fits(summary: Document, fits: Sequence[Document], *, errors: bool = False) -> None:
    def estimates(fit: Document) -> str:
        own = [row for row in summary["parameters"] if _name(row) == _name(fit)]
        values = {row["parameter"]: row["estimate"] for row in own}
        spread = {row["parameter"]: row["std_error"] for row in own if errors and row["std_error"]}
        parts = [
            f"{name} {figure(value)}" + (f" ±{figure(spread[name], 2)}" if name in spread else "")
            for name, value in finite_estimates(values, fit["boundary"]).items()
        ]
        notes = [f"boundary: {boundary_words(fit['boundary'])}"] if fit["boundary"] else []
        notes += [] if fit["converged"] else ["NOT CONVERGED"]
        return "\n".join([packed(parts, width), *notes])

    leads = [(_name(f) + " *" * f["moves_premiums"], f"{f['loglik']:,.3f}") for f in fits]
    taken = sum(max(map(len, column)) for column in zip(("fit", "loglik"), *leads, strict=True))
    width = room() - taken - _TABLE_PADDING
    marked = " (* used for pricing)" if any(fit["moves_premiums"] for fit in fits) else ""
    table(
        f"Parameters{marked}",
        ["fit", ">loglik", "estimates"],
        ([*lead, estimates(fit)] for lead, fit in zip(leads, fits, strict=True)),
    )


def _tests(tests: Sequence[Document]) -> None:
    by_fit: dict[str, list[str]] = {}
    for row in tests:
        name = _SHORT_TESTS.get(row["test"], row["test"])
        by_fit.setdefault(_name(row), []).append(f"{name} {figure(row['p_value'], 2) or 'n/a'}")
    width = room() - max(map(len, by_fit), default=0) - _TABLE_PADDING
    rows = ([name, packed(own, width)] for name, own in by_fit.items())
    table(
        'Tests (a small p-value rejects the fit; for "one stream", it favours two)',
        ["fit", "p-values"],
        rows,
    )


def _periods(summary: Document) -> None:
    from ..tasks.present import view  # `--help` does without the warehouse

    periods = view.book_periods(summary["periods"], is_projected=bool(summary["projection"]))
    rows = (
        [p["period"], p["claim_count"], p["exposure"], figure(p["p_active"], 2)] for p in periods
    )
    table("The portfolio's periods", ["period", ">claims", ">exposure", ">p_active"], rows)
    if all(row["p_active"] is None for row in periods):
        return
    say(" p_active: the probability that the unforeseeable stream was active.", "dim")
    if view.one_stream_p_value(summary["tests"], summary["settings"]):
        say(" One stream explains these periods as well, so p_active is no evidence.", "dim")


def _accident_years(years: Sequence[Document]) -> None:
    def cells(row: Document) -> list[str]:
        paid, incurred = row["paid_ultimate"], row["incurred_ultimate"]
        gap = f"{paid / incurred - 1:+z.1%}" if paid is not None and incurred else ""
        return [str(row["year"]), *map(_whole, (row["paid"], row["incurred"], incurred, paid)), gap]

    columns = ["year", ">paid", ">incurred", ">incurred ultimate", ">paid ultimate", ">difference"]
    table("Paid and incurred cost by accident year", columns, map(cells, years))


def _largest_claims(claims: Sequence[Document]) -> None:
    rows = (
        [
            claim["claim_id"] or f"{claim['file']}, line {claim['line']}",
            claim["policy_id"],
            str(claim["year"]),
            _whole(claim["incurred"]),
            _whole(claim["outstanding"]),
            f"{claim['weight']:.1%}",
        ]
        for claim in claims
    )
    table(
        f"The largest claims, which make {sum(c['weight'] for c in claims):.1%} of the level",
        ["claim", "policy", "year", ">incurred", ">outstanding", ">weight"],
        rows,
    )


def _whole(amount: float | None) -> str:
    return "" if amount is None else f"{amount:z,.0f}"


def _premia(summary: Document) -> None:
    premia = summary["premia"]
    if not premia["policies"]:
        return
    heading("Premiums")
    frequency = figure(premia["mean_frequency"], 4)
    say(f" {premia['policies']:,} policies, with {frequency} claims a year on average by policy.")
    low, high = (figure(premia[f"{end}_relativity"], 3) for end in ("lowest", "highest"))
    capped = f", {premia['capped']:,} of them capped" if premia["capped"] else ""
    mean = money(premia["mean_premium"])
    in_money = (
        f"Mean premium {mean} by policy." if mean else "Set pricing.mean_claim to price in money."
    )
    say(f" Bonus-malus factors from {low} to {high}{capped}. {in_money}")
    for basis in summary["bases"]:
        name = "" if len(summary["bases"]) == 1 else f"{basis['segment']}: "
        if basis["fitted_on"] != basis["segment"]:
            say(f" {name}priced with the whole book's fit.")
        else:
            balance = figure(basis["balance_factor"], 4) or "undefined"
            method = f"{name}{basis['method']} method" if name else f"Method: {basis['method']}"
            say(f" {method}; {basis['evidence']}; balance factor {balance}.")


def schedule_table(schedule: Sequence[Document]) -> None:
    rows = ([str(row["version"]), row["starts_from"], row["starts_until"]] for row in schedule)
    table("Rate schedule", [">version", "prices cover that starts from", "and before"], rows)


def time_line(answer: Document) -> None:
    """Says why this version is the one shown, if it was asked for by time."""
    moment = answer.get("as_of")
    if day := answer.get("cover_starts"):
        known = f"at {figure(moment)} UTC" if moment else "now"
        end = f" and before {answer['starts_until']}" if answer["starts_until"] else " on"
        say(
            f"For cover that starts on {day}, as known {known} (version {answer['version']} "
            f"prices starts from {answer['starts_from']}{end}):"
        )
    elif moment:
        until = figure(answer["valid_to"]) or "now"
        say(f"In force at {figure(moment)} UTC (from {figure(answer['valid_from'])} to {until}):")


def signature(event: Document) -> str:
    """The name given, and the login and host where they were recorded."""
    if not event["login"]:
        return event["actor"]
    account = f"{event['login']}@{event['host']}"
    return account if event["actor"] == event["login"] else f"{event['actor']} ({account})"


def _export_screen(done: Document) -> None:
    what = "the rate book" if done["table"] == "rates" else counted(done["rows"], "row")
    say(f"Wrote {what} to {done['file']}")
    if done["table"] == "bonus-malus":
        say("It shows an average risk. To price any other, use `premia export rates`.")


def _evidence_screen(done: Document) -> None:
    say(f"Wrote the evidence for version {done['version']} to {done['file']}")
    say(f"Head: {done['head']}", wrap=False)
    say(f"SHA-256 of the zip: {done['sha256']}", wrap=False)
    say("Send both hashes separately. `premia verify ZIP --head HASH` checks the zip.")
    bullets(WITHHELD, done["withheld"])
