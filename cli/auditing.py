"""The commands that prove the history."""

from pathlib import Path
from typing import Annotated

import typer

from .calls import Answer, Call, Document, VersionArgument
from .deciding import Actor, Reason
from .screens.evidence import checked_screen
from .screens.schedule import signature
from .terminal import bullets, figure, say


def verify(
    call: Call,
    evidence: Annotated[
        Path | None,
        typer.Argument(metavar="ZIP", help="Exported evidence, in place of the workspace."),
    ] = None,
    head: Annotated[
        str | None,
        typer.Option(metavar="HASH", help="A head hash that you kept from an earlier check."),
    ] = None,
) -> Answer:
    """Check that nothing stored has been changed. Exits 1 if something has."""
    if evidence:
        from ..tasks.evidence.checking import verify_evidence

        checked = verify_evidence(evidence, head)
        return Answer(checked, checked_screen, 0 if checked["ok"] else 1)
    from ..tasks import audit

    result = audit.verify(call.workspace, head)
    return Answer(result, _verify_screen, 0 if result["ok"] else 1)


def reproduce(
    call: Call,
    version: VersionArgument = None,
) -> Answer:
    """Recompute a version from its stored data. Exits 1 if a premium differs."""
    from ..tasks import reproduce

    result = reproduce.reproduce(call.workspace, version)
    return Answer(result, _reproduce_screen, 0 if result["ok"] else 1)


def backup(
    call: Call,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> Answer:
    """Make a consistent, verified copy of the workspace. `serve` may keep running."""
    from ..tasks.back_up import back_up

    return Answer(back_up(call.workspace, folder), _backup_screen)


def recover(call: Call, reason: Reason, actor: Actor = None) -> Answer:
    """Carry on after restoring an older backup, or after published/ was changed."""
    from ..tasks import recover

    return Answer(recover.recover(call.workspace, reason, actor), _recover_screen)


def _backup_screen(result: Document) -> None:
    size = f"{result['bytes'] / 1e6:,.1f} MB"
    say(f"Backed up to {result['folder']} ({size}), and verified.", "bold green")
    say(f"Head: {result['head']}", wrap=False)


def _recover_screen(result: Document) -> None:
    say(f"The recovery is recorded, by {signature(result)}.", "bold")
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


def _verify_screen(result: Document) -> None:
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


def _reproduce_screen(result: Document) -> None:
    version, gap = result["version"], result["largest_difference"]
    if result["ok"]:
        say(f"Version {version} reproduces. Largest relative difference: {gap:.1g}.", "bold green")
    else:
        say(f"Version {version} does not reproduce.", "bold red")
    for question, answer in {
        "The stored parameters and histories give": result["parameters_give_premiums"],
        "A refit gives": result["refit_gives_premiums"],
    }.items():
        say(f"{question} {'the stored' if answer else 'other'} premiums.")
    bullets("The largest difference of each column", result["differences"])
    bullets("Differences that move no premium (drift)", result["drift"], "yellow")
    if result["differences"] or result["drift"]:
        say()
        say("It was made with " + ", ".join(f"{name} {v}" for name, v in result["code"].items()))
    if result["cure"]:
        say(result["cure"])
