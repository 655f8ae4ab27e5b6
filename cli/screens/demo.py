"""The screen of `premia demo`."""

from ..calls import Document
from ..terminal import bullets, figure, say, table
from .version import history_screen


def demo_screen(story: Document) -> None:
    say(f"A simulated book from {story['first']}, re-priced each quarter.", "bold")
    history_screen(story)
    table(
        f"Fitted beside true parameters (version {story['in_force']}, the joint fit of policies)",
        ["parameter", ">true", ">fitted", ">standard error"],
        (
            [row["parameter"], row["true"], row["estimate"], figure(row["std_error"], 2)]
            for row in story["parameters"]
        ),
    )
    bullets(
        f"The unforeseeable stream broke out in {story['outbreak']}. The monitor said",
        (alert["message"] for alert in story["alerts"]),
        "yellow",
    )
    bullets(f"Version {story['version']} is {story['status']}, because", story["reasons"], "yellow")
    say()
    say(f"Report: {story['report']}", "bold", wrap=False)
    versions = f"{story['in_force']} {story['version']}"
    say(f"Try:    premia diff {versions} --workspace {story['workspace']}", wrap=False)
