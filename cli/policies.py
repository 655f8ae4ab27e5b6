"""The commands that price one policy, one risk or a file of risks, and their screens."""

import re
from functools import partial
from math import prod
from pathlib import Path
from typing import Annotated

import typer

from .. import flows
from ..core.periods import QUARTER, YEAR, Period
from ..core.text import counted
from ..tasks.present.boundaries import boundary_words, finite_estimates, infinite_parameters
from .calls import Answer, AsOf, Call, CoverStarts, Document, Segment, Verbose, Version
from .level import level_table
from .terminal import bullets, figure, heading, money, packed, room, say, table
from .versions import time_line

_DIGITS = 7
_MOST_CLASSES = 3


def explain(
    call: Call,
    policy_id: Annotated[str, typer.Argument(metavar="POLICY", help="The policy's id.")],
    version: Version = None,
    as_of: AsOf = None,
    cover_starts: CoverStarts = None,
) -> Answer:
    """Work out one policy's premium, step by step."""
    told = flows.explain(
        policy_id, version=version, as_of=as_of, cover_starts=cover_starts, workspace=call.workspace
    )
    return Answer(told, explain_screen)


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
        typer.Option(metavar="FACTOR", help="A tariff of your own, on top of any --factor."),
    ] = 1.0,
    segment: Segment = None,
    version: Version = None,
    verbose: Verbose = False,
) -> Answer:
    """Price one risk from its rating factors and claims history."""
    from ..tasks.quote.one_risk import parse_factors

    quoted = flows.quote(
        parse_factors(factor or []),
        years=years,
        claims=claims,
        amounts=amount or [],
        tariff=tariff,
        segment=segment,
        workspace=call.workspace,
        version=version,
    )
    return Answer(quoted, partial(quote_screen, verbose=verbose))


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
    rated = flows.rate(
        file,
        output,
        workspace=call.workspace,
        config=call.config,
        version=version,
        own_history=own_history,
        allow_unknown=allow_unknown,
    )
    return Answer(rated, rate_screen)


def rate_screen(rated: Document) -> None:
    version = f"version {rated['version']} ({rated['status']})"
    say(f"Rated {counted(rated['risks'], 'risk')} with {version}, and wrote {rated['file']}.")
    if rated["mean_premium"] is None:
        say(f"Mean frequency {figure(rated['mean_frequency'], 4)}. The version has no amounts.")
    else:
        say(f"Mean premium a year: {money(rated['mean_premium'])}")
    bullets("Warnings", rated["warnings"], "yellow")


def explain_screen(policy: Document) -> None:
    segment = "" if policy["segment"] == "all" else f', segment "{policy["segment"]}"'
    version = f"version {policy['version']} ({policy['status']})"
    time_line(policy)
    say(f"Policy {policy['policy_id']} in {version}{segment}", "bold")
    if previous := policy["previous_policy_ids"]:
        say(f"It has the history of {', '.join(previous)}.")
    _cover(policy)
    _claims(policy)
    _tariff(policy["tariff_lines"], "Tariff of its latest cover")
    heading("History")
    amounts = "; ".join(map(money, policy["amounts"])) or "none"
    say(f" n = {counted(policy['claim_count'], 'claim')}")
    say(f" known amounts, at the price level used: {amounts}")
    rated = "earned × tariff" + " × calendar" * bool(policy["projection"])
    rated += " × fault" * any("fault_factor" in row for row in policy["cover"])
    if (share := policy["at_fault_share"]) not in (None, 1):
        rated += f" × {figure(share, _DIGITS)}, the book's share of claims at fault"
    say(f" t = {figure(policy['rated_exposure'], _DIGITS)} years: the sum of {rated}")
    say(f" tariff = {figure(policy['tariff'], _DIGITS)}, from its latest cover")
    if policy["severity_tariff"] not in (None, 1):
        say(f" severity_tariff = {figure(policy['severity_tariff'], _DIGITS)}, from the same cover")
    if "kappa" in policy["basis"]["parameters"]:
        say(f" r = {figure(policy['past_tariff'], _DIGITS)}, the mean tariff of its years earned")
    _workings(policy)
    _answer(policy)


def quote_screen(quote: Document, *, verbose: bool = False) -> None:
    history = f"{counted(quote['claim_count'], 'claim')} in {figure(quote['exposure'])} years"
    say(f"Quote for {history}, from version {quote['version']} ({quote['status']})", "bold")
    if verbose:
        _tariff(quote["tariff_lines"], "Tariff")
        _workings(quote)
    else:
        _factors(quote)
    _answer(quote)
    bullets("Notes", quote["notes"], "dim")


def _factors(quote: Document) -> None:
    """The premium's factors in one line. Without money, they are those of the frequency."""
    own = quote["factors"]
    terms = [
        f"level {figure(own['level'], 4) if quote['premium'] is None else money(own['level'])}",
        f"tariff {own['tariff'] * (own['severity'] or 1):.4f}",
        f"bonus-malus factor {own['experience']:.4f}",
    ]
    others = {"loading": 1 + (own["loading"] or 0), "rebalance": own["rebalance"] or 1}
    terms += [f"{name} {factor:.4f}" for name, factor in others.items() if factor != 1]
    say(f" {' × '.join(terms)}{', and then expenses' * bool(own['expenses'])}")


def _cover(policy: Document) -> None:
    """The tariff is shown where there is one, and the years where some are not earned."""
    cover = policy["cover"]
    shown = {
        "exposure": ">years" if any(row["exposure"] != row["earned"] for row in cover) else None,
        "earned": ">earned",
        "tariff": ">tariff" if any(row["tariff"] != 1 for row in cover) else None,
        "calendar_factor": ">calendar" if policy["projection"] else None,
        "fault_factor": ">fault" if any("fault_factor" in row for row in cover) else None,
        "claim_count": ">count",
    }
    columns = {name: title for name, title in shown.items() if title}
    since = f"from {policy['history_from']} " if policy["history_from"] else ""
    _lines(
        f"Cover, in years earned {since}up to {policy['experience_end']}",
        cover,
        ["risk", "when", *columns.values()],
        [[row["risk_id"], _when(row), *(row[name] for name in columns)] for row in cover],
    )
    if policy["projection"]:
        say(" calendar: the book's reported frequency at that time, over its average.", "dim")
    if "fault_factor" in columns:
        say(" fault: the share of claims at fault in that cover's class, over the book's.", "dim")


def _claims(policy: Document) -> None:
    claims = policy["claims"]
    moves = any(claim["is_movement"] for claim in claims)
    _lines(
        "Claims; signed amounts are movements, which add up" if moves else "Claims",
        claims,
        ["claim", "when", "reported", "recorded", ">amount", "use"],
        [
            [c["claim_id"], _when(c), c["report_date"], c["record_date"], _amount(c), c["state"]]
            for c in claims
        ],
    )


def _tariff(classes: list[Document], title: str) -> None:
    """A table for each class of the latest cover, the largest first."""
    for own in classes[:_MOST_CLASSES]:
        share = f", for {own['share']:.1%} of it" if len(classes) > 1 else ""
        rows, measures = [], dict.fromkeys(line["measure"] for line in own["lines"])
        for measure in measures:
            lines = [line for line in own["lines"] if line["measure"] == measure]
            rows += [_tariff_row(line) for line in lines]
            rows.append([f"= {measure}", "", "", prod(line["relativity"] for line in lines)])
        table(
            title + share,
            ["table", "value", "line", ">relativity"],
            ([*words, f"{relativity:.6f}"] for *words, relativity in rows),
        )
        for aged in own.get("aged", ()):
            say(" {factor} is {from} in that cover, and {to} at the renewal priced.".format(**aged))
    if classes[_MOST_CLASSES:]:
        say(f" Its cover has {len(classes):,} risk classes, and --json shows them all.", "dim")


def _tariff_row(line: Document) -> list[object]:
    categories = ["unknown, so average" if name is None else name for name in line["categories"]]
    name = "× " + " by ".join(line["factors"]) if line["factors"] else f"{line['measure']} base"
    shown = "" if categories == line["values"] else "; ".join(categories)
    return [name, "; ".join(line["values"]), shown, line["relativity"]]


def _amount(claim: Document) -> str:
    amount = claim["amount"]
    return f"{amount:+,.2f}" if claim["is_movement"] and amount is not None else money(amount)


def _lines(title: str, lines: list[Document], columns: list[str], rows: list[list[object]]) -> None:
    """Rows after their file and line. A file that holds them all is named once, to save width."""
    alone = len({line["file"] for line in lines}) == 1
    table(
        f"{title} ({lines[0]['file']})" if alone else title,
        ["file", ">line", *columns],
        (
            [None if alone else line["file"], str(line["line"]), *row]
            for line, row in zip(lines, rows, strict=True)
        ),
    )


def _when(row: Document) -> str:
    first, last = row["first_day"], row["last_day"]
    for months in (QUARTER, YEAR):
        period = Period.containing(first, months)
        if (period.start, period.last_day) == (first, last):
            return str(period)
    return str(first) if first == last else f"{first} to {last}"


def _workings(priced: Document) -> None:
    if priced["projection"]:
        level_table(priced["projection"])
        say(" Below, these steps make frequency_factor (for counts) and severity_factor.", "dim")
    else:
        heading("Level")
        say(" Nothing was projected, so frequency_factor and severity_factor are 1.", "dim")
    _prior(priced["basis"])
    heading("Posterior and premium")
    infinite = infinite_parameters(priced["basis"]["boundary"])
    for step in priced["steps"]:
        if step["name"].removesuffix("'") in infinite:
            continue
        say(f" {step['name']} = {step['value']:.7g}")
        in_figures = infinite.isdisjoint(re.findall(r"\w+", step["formula"]))
        for line in filter(None, [step["formula"], step["figures"] * in_figures]):
            say(f"     = {line}", "dim")
    say()
    if credibility := _credibility(priced):
        say(f"Credibility of its own claim count: Z = t/(beta + t) = {credibility:.1%}")


def _answer(priced: Document) -> None:
    low, high = (figure(priced[f"frequency_{end}"], 3) for end in ("low", "high"))
    say(f"Expected claims a year: {figure(priced['frequency'], 4)} (95% interval {low} to {high})")
    if priced["premium"] is not None:
        say(f"Premium a year: {money(priced['premium'])}", "bold")


def _credibility(priced: Document) -> float:
    """With two streams too, the frequency gives this weight to the policy's own n/t."""
    worked = {step["name"]: step["value"] for step in priced["steps"]}
    beta = worked.get("beta from here on", priced["basis"]["parameters"]["beta"])
    return priced["rated_exposure"] / (beta + priced["rated_exposure"])


def _prior(basis: Document) -> None:
    fitted_on = (
        "the whole book" if basis["fitted_on"] == "all" else f'segment "{basis["fitted_on"]}"'
    )
    streams = "two streams" if basis["streams"] == 2 else "one stream"
    heading(f"Prior: {basis['method']} method, {streams}, fitted on {fitted_on}")
    given = finite_estimates(basis["parameters"], basis["boundary"])
    given |= {"L": basis["limit"]} if basis["limit"] else {}
    parts = (f"{name} = {value:.7g}" for name, value in given.items())
    for line in packed(parts, room() - 1).split("\n"):
        say(f" {line}")
    if infinite := sorted(infinite_parameters(basis["boundary"]) & set(basis["parameters"])):
        say(
            f" Boundary: {boundary_words(basis['boundary'])}. These are infinite, so only "
            f"their ratios count, and what is added to them drops out: {', '.join(infinite)}."
        )
    elif basis["boundary"]:
        say(f" Boundary: {boundary_words(basis['boundary'])}.")
