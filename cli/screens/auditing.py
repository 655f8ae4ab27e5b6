"""The screens of `premia verify`, `reproduce`, `backup` and `recover`."""

from ..calls import Document
from ..terminal import bullets, figure, say
from .schedule import signature


def backup_screen(result: Document) -> None:
    size = f"{result['bytes'] / 1e6:,.1f} MB"
    say(f"Backed up to {result['folder']} ({size}), and verified.", "bold green")
    say(f"Head: {result['head']}", wrap=False)


def recover_screen(result: Document) -> None:
    is_move = result["action"] == "moved"
    say(f"The {'move' if is_move else 'recovery'} is recorded, by {signature(result)}.", "bold")
    if is_move:
        say("The destinations of publish.to now take versions from this workspace only.")
    decisions = (
        f"Version {row['version']} in force from {figure(row['valid_from'])} UTC"
        for row in result["decisions"]
    )
    bullets("Lost decisions, taken back into the history", list(decisions))
    bullets(
        "Lost from the warehouse, and kept only in published/",
        [f"Version {n}" for n in result["lost_versions"]],
    )
    bullets(
        "Not as premia wrote them", [f"{n}, copied to {c}" for n, c in result["copies"].items()]
    )
    bullets("Written again in published/", result["written"])
    say()
    in_force = f"Version {result['in_force']}" if result["in_force"] else "No version"
    say(f"{in_force} is in force. The next version will be {result['next_version']}.", "bold")
    if result["decisions"] or result["lost_versions"]:
        say("Load again the files that came after the backup, and repeat any retraction since.")
    bullets("Warnings", result["warnings"], "yellow")


def verify_screen(result: Document) -> None:
    if not result["ok"]:
        say("The history does not verify.", "bold red")
        bullets("Faults", result["faults"])
        return
    say(f"Verified: {result['events']:,} events and all that they record.", "bold green")
    say(f"Head: {result['head']}", wrap=False)
    say("Keep this hash elsewhere. `premia verify --head HASH` then proves the history up to now.")
    bullets("Missing or out of date in published/, and written again", result["repaired"])
    title = "Missing or out of date in published/, which is read-only or being written"
    bullets(title, result["not_repaired"], "yellow")


def reproduce_screen(result: Document) -> None:
    version, gap = result["version"], result["largest_difference"]
    if result["ok"]:
        say(f"Version {version} reproduces. Largest relative difference: {gap:.1g}.", "bold green")
    else:
        say(f"Version {version} does not reproduce.", "bold red")
    for question, answer in {
        "The stored parameters and histories give": result["parameters_give_premiums"],
        "A refit gives": result["refit_gives_premiums"],
    }.items():
        if answer is not None:
            say(f"{question} {'the stored' if answer else 'other'} premiums.")
    if release := result["refit_with"]:
        say(f"It was not refitted. For that, use premia {release}, which made it.")
    bullets("The largest difference of each column", result["differences"])
    bullets("Differences that move no premium (drift)", result["drift"], "yellow")
    if result["differences"] or result["drift"]:
        say()
        say("It was made with " + ", ".join(f"{name} {v}" for name, v in result["code"].items()))
    if result["cure"]:
        say(result["cure"])
