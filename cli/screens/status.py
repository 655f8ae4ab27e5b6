"""The screens of `premia status`."""

from ...core.text import counted
from ..calls import Document
from ..terminal import bullets, figure, say, table
from .deliveries import every_delivery


def status_screen(status: Document) -> None:
    """What matters comes last, so that a long list of deliveries does not scroll it away."""
    if status["deliveries"]:
        every_delivery(status["deliveries"])
        say()
    in_force = status["in_force"]
    say(f"Version {in_force} is in force." if in_force else "No version is in force.", "bold")
    for version in status["held"]:
        say(f"Version {version} is held. `premia show {version}` says why.", "yellow")
    if status["new_data"]:
        say("The deliveries have changed since the last version. `premia run` prices them.")
    shown = {"held_version", *(row["check"] for row in status["alerts"])}
    others = [row["message"] for row in status["problems"] if row["check"] not in shown]
    bullets("Problems", others, "red")
    bullets("Alerts at the last check", (row["message"] for row in status["alerts"]), "yellow")


def check_screen(status: Document) -> None:
    count = len(status["problems"])
    verdict = f"{counted(count, 'thing')} {'needs' if count == 1 else 'need'} a person."
    say(verdict if count else "Nothing needs a person.", "bold red" if count else "bold green")
    if data := status["data"]:
        say(f"The data reach {data['reaches']}, {counted(data['age_days'], 'day')} ago.")
    if version := status["version"]:
        age = counted(version["age_days"], "day")
        say(f"Version {status['in_force']} is in force, and {age} old.")
    bullets("Problems", (row["message"] for row in status["problems"]), "red")
    last = ([job, figure(time) or "never"] for job, time in status["last_success"].items())
    table("Jobs", ["job", "last success (UTC)"], last)
