"""Screens about one policy's premium."""

from ...core.periods import QUARTER, YEAR, Period
from ..calls import Document
from ..terminal import counted, figure, heading, money, packed, room, say, table

_DIGITS = 7


def explain_screen(policy: Document) -> None:
    segment = "" if policy["segment"] == "all" else f', segment "{policy["segment"]}"'
    version = f"version {policy['version']} ({policy['status']})"
    say(f"Policy {policy['policy_id']} in {version}{segment}", "bold")
    _cover(policy)
    _claims(policy)
    heading("History")
    amounts = "; ".join(map(money, policy["amounts"])) or "none"
    say(f" n = {counted(policy['claim_count'], 'claim')}")
    say(f" known amounts, at the price level used: {amounts}")
    say(f" t = {figure(policy['rated_exposure'], _DIGITS)} years: the sum of earned × tariff")
    say(f" tariff = {figure(policy['tariff'], _DIGITS)}, from its latest cover")
    _workings(policy)


def quote_screen(quote: Document) -> None:
    history = f"{counted(quote['claim_count'], 'claim')} in {figure(quote['exposure'])} years"
    say(f"Quote for {history}, from version {quote['version']} ({quote['status']})", "bold")
    _workings(quote)


def _cover(policy: Document) -> None:
    """The tariff is shown where there is one, and the years where some are not earned."""
    cover = policy["cover"]
    shown = {
        "exposure": ">years" if any(row["exposure"] != row["earned"] for row in cover) else None,
        "earned": ">earned",
        "tariff": ">tariff" if any(row["tariff"] != 1 for row in cover) else None,
        "claim_count": ">count",
    }
    columns = {name: title for name, title in shown.items() if title}
    table(
        f"Cover, in years earned up to {policy['experience_end']}",
        ["file", ">line", "risk", "when", *columns.values()],
        (
            [row["file"], str(row["line"]), row["risk_id"], _when(row)]
            + [row[name] for name in columns]
            for row in cover
        ),
    )


def _claims(policy: Document) -> None:
    rows = (
        [c["file"], str(c["line"]), c["claim_id"], _when(c), money(c["amount"]), c["state"]]
        for c in policy["claims"]
    )
    table("Claims", ["file", ">line", "claim", "when", ">amount", "use"], rows)


def _when(row: Document) -> str:
    first, last = row["first_day"], row["last_day"]
    for months in (QUARTER, YEAR):
        period = Period.containing(first, months)
        if (period.start, period.last_day) == (first, last):
            return str(period)
    return str(first) if first == last else f"{first} to {last}"


def _workings(priced: Document) -> None:
    basis = priced["basis"]
    fitted_on = (
        "the whole book" if basis["fitted_on"] == "all" else f'segment "{basis["fitted_on"]}"'
    )
    streams = "two streams" if basis["streams"] == 2 else "one stream"
    heading(f"Prior: {basis['method']} method, {streams}, fitted on {fitted_on}")
    given = basis["parameters"] | ({"L": basis["limit"]} if basis["limit"] else {})
    for line in packed((f"{n} = {value:.7g}" for n, value in given.items()), room() - 1).split(
        "\n"
    ):
        say(f" {line}")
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
