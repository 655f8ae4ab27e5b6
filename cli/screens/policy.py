"""Screens about one policy's premium."""

import re
from math import isfinite, prod

from ...core.periods import QUARTER, YEAR, Period
from ...core.text import counted
from ..calls import Document
from ..terminal import bullets, figure, heading, money, packed, room, say, table
from . import boundaries
from .level import level_table
from .schedule import time_line

_DIGITS = 7
_MOST_CLASSES = 3


def explain_screen(policy: Document) -> None:
    segment = "" if policy["segment"] == "all" else f', segment "{policy["segment"]}"'
    version = f"version {policy['version']} ({policy['status']})"
    time_line(policy)
    say(f"Policy {policy['policy_id']} in {version}{segment}", "bold")
    _cover(policy)
    _claims(policy)
    _tariff(policy["tariff_lines"], "Tariff of its latest cover")
    heading("History")
    amounts = "; ".join(map(money, policy["amounts"])) or "none"
    say(f" n = {counted(policy['claim_count'], 'claim')}")
    say(f" known amounts, at the price level used: {amounts}")
    rated = "earned × tariff" + " × calendar" * bool(policy["projection"])
    say(f" t = {figure(policy['rated_exposure'], _DIGITS)} years: the sum of {rated}")
    say(f" tariff = {figure(policy['tariff'], _DIGITS)}, from its latest cover")
    if policy["severity_tariff"] not in (None, 1):
        say(f" severity_tariff = {figure(policy['severity_tariff'], _DIGITS)}, from the same cover")
    if "kappa" in policy["basis"]["parameters"]:
        say(f" r = {figure(policy['past_tariff'], _DIGITS)}, the mean tariff of its years earned")
    _workings(policy)


def quote_screen(quote: Document) -> None:
    history = f"{counted(quote['claim_count'], 'claim')} in {figure(quote['exposure'])} years"
    say(f"Quote for {history}, from version {quote['version']} ({quote['status']})", "bold")
    _tariff(quote["tariff_lines"], "Tariff")
    _workings(quote)
    bullets("Notes", quote["notes"], "dim")


def _cover(policy: Document) -> None:
    """The tariff is shown where there is one, and the years where some are not earned."""
    cover = policy["cover"]
    shown = {
        "exposure": ">years" if any(row["exposure"] != row["earned"] for row in cover) else None,
        "earned": ">earned",
        "tariff": ">tariff" if any(row["tariff"] != 1 for row in cover) else None,
        "calendar_factor": ">calendar" if policy["projection"] else None,
        "claim_count": ">count",
    }
    columns = {name: title for name, title in shown.items() if title}
    _lines(
        f"Cover, in years earned up to {policy['experience_end']}",
        cover,
        ["risk", "when", *columns.values()],
        [[row["risk_id"], _when(row), *(row[name] for name in columns)] for row in cover],
    )
    if policy["projection"]:
        say(" calendar: the book's reported frequency at that time, over its average.", "dim")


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
    _prior(priced["basis"])
    heading("Posterior and premium")
    infinite = boundaries.infinite(priced["basis"]["boundary"])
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
    low, high = (figure(priced[f"frequency_{end}"], 3) for end in ("low", "high"))
    say(f"Expected claims a year: {figure(priced['frequency'], 4)} (95% interval {low} to {high})")
    if priced["premium"] is not None:
        say(f"Premium a year: {money(priced['premium'])}", "bold")
        if not priced["projection"]:  # whose last step has just said it
            _factors(priced["factors"])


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
    given = dict(boundaries.finite(basis["parameters"], basis["boundary"]))
    given |= {"L": basis["limit"]} if basis["limit"] else {}
    parts = (f"{name} = {value:.7g}" for name, value in given.items())
    for line in packed(parts, room() - 1).split("\n"):
        say(f" {line}")
    if infinite := sorted(boundaries.infinite(basis["boundary"]) & set(basis["parameters"])):
        say(
            f" Boundary: {boundaries.in_words(basis['boundary'])}. These are infinite, so only "
            f"their ratios count, and what is added to them drops out: {', '.join(infinite)}."
        )
    elif basis["boundary"]:
        say(f" Boundary: {boundaries.in_words(basis['boundary'])}.")


def _factors(factors: Document) -> None:
    if not isfinite(factors["level"]) or factors["expenses"]:
        return
    shown = {name: factors[name] for name in ("level", "tariff", "severity", "experience")}
    if shown["severity"] == 1:
        del shown["severity"]
    shown |= {"(1 + loading)": 1 + factors["loading"]} if factors["loading"] else {}
    shown |= {"rebalance": factors["rebalance"]} if factors["rebalance"] != 1 else {}
    say(" = " + " × ".join(shown))
    say(" = " + " × ".join(f"{value:.7g}" for value in shown.values()))
