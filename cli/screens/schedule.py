"""Lines about when a version applies, and who decided so."""

from collections.abc import Sequence

from ..calls import Document
from ..terminal import figure, say, table


def schedule_table(schedule: Sequence[Document]) -> None:
    rows = ([str(row["version"]), row["starts_from"], row["starts_until"]] for row in schedule)
    table("Rate schedule", [">version", "prices cover that starts from", "and before"], rows)


def time_line(answer: Document) -> None:
    """Why this version, if it was asked for by time."""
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
