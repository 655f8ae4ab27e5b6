"""Screens about one policy's premium."""

from ..calls import Document
from ..terminal import figure, heading, money, say, table

_DIGITS = 7


def explain_screen(policy: Document) -> None:
    say(f"Policy {policy['policy_id']} in version {policy['version']} ({policy['status']})", "bold")
    table(
        f"Cover; it is earned up to {policy['experience_end']}",
        ["file", ">line", "from", "to", ">years", ">earned", ">tariff", ">count"],
        (
            [row["file"], str(row["line"])]
            + [
                row[n]
                for n in ("first_day", "last_day", "exposure", "earned", "tariff", "claim_count")
            ]
            for row in policy["cover"]
        ),
    )
    table(
        "Claims",
        ["file", ">line", "claim", "when", ">amount", "use"],
        (
            [
                row["file"],
                str(row["line"]),
                row["claim_id"],
                _when(row),
                money(row["amount"]),
                row["state"],
            ]
            for row in policy["claims"]
        ),
    )
    heading("History")
    amounts = "; ".join(map(money, policy["amounts"])) or "none"
    say(f" n = {policy['claim_count']} claims. Known amounts, at the price level used: {amounts}")
    say(f" t = {figure(policy['rated_exposure'], _DIGITS)} years: the sum of earned × tariff")
    say(f" tariff = {figure(policy['tariff'], _DIGITS)}, from its latest cover")
    _workings(policy)


def quote_screen(quote: Document) -> None:
    history = f"{quote['claim_count']} claims in {figure(quote['exposure'])} years"
    say(f"Quote for {history}, from version {quote['version']} ({quote['status']})", "bold")
    _workings(quote)


def _when(claim: Document) -> str:
    first, last = claim["first_day"], claim["last_day"]
    return str(first) if first == last else f"{first} to {last}"


def _workings(priced: Document) -> None:
    basis = priced["basis"]
    fitted_on = (
        "the whole book" if basis["fitted_on"] == "all" else f'segment "{basis["fitted_on"]}"'
    )
    streams = "two streams" if basis["streams"] == 2 else "one stream"
    heading(f"Prior: {basis['method']} method, {streams}, fitted on {fitted_on}")
    given = basis["parameters"] | ({"L": basis["limit"]} if basis["limit"] else {})
    say(" " + ", ".join(f"{name} = {value:.7g}" for name, value in given.items()))
    heading("Posterior and premium")
    for step in priced["steps"]:
        say(f" {step['name']} = {step['value']:.7g}")
        for line in filter(None, [step["formula"], step["figures"]]):
            say(f"     = {line}", "dim")
    say()
    low, high = (figure(priced[f"frequency_{end}"], 3) for end in ("low", "high"))
    say(f"Expected claims a year: {figure(priced['frequency'], 4)} (95% interval {low} to {high})")
    if priced["premium"] is not None:
        say(f"Premium a year: {money(priced['premium'])}", "bold")
