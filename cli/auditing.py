"""The commands that prove, copy and recover the history, and their screens."""

from pathlib import Path
from typing import Annotated

import typer

from .. import flows
from .calls import (
    Actor,
    Answer,
    Call,
    Document,
    Reason,
    VersionArgument,
    exit_status_of,
)
from .terminal import bullets, figure, say
from .versions import WITHHELD, signature


def verify(
    call: Call,
    evidence: Annotated[
        Path | None,
        typer.Argument(metavar="ZIP", help="Check this zip of evidence, not the workspace."),
    ] = None,
    head: Annotated[
        str | None,
        typer.Option(metavar="HASH", help="Prove the history up to a head hash that you kept."),
    ] = None,
) -> Answer:
    """Check that nothing stored has been changed. Exits 1 if something has."""
    result = flows.verify(evidence, head=head, workspace=call.workspace)
    return Answer(
        result, _evidence_screen if evidence else _verify_screen, 0 if result["ok"] else 1
    )


def reproduce(
    call: Call,
    version: VersionArgument = None,
) -> Answer:
    """Recompute a version from its stored data. Exits 1 if a premium differs."""
    result = flows.reproduce(version, workspace=call.workspace)
    return Answer(result, _reproduce_screen, 0 if result["ok"] else 1)


def backup(
    call: Call,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> Answer:
    """Make a consistent, verified copy of the workspace. `serve` may keep running."""
    return Answer(flows.backup(folder, workspace=call.workspace), _backup_screen)


def recover(
    call: Call,
    reason: Reason,
    actor: Actor = None,
    moved: Annotated[
        bool,
        typer.Option("--moved", help="Also take over the destinations of publish.to."),
    ] = False,
) -> Answer:
    """Carry on after a restore, a move, or an edit of published/."""
    done = flows.recover(
        reason, by=actor, moved=moved, workspace=call.workspace, config=call.config
    )
    return Answer(done, _recover_screen, exit_status_of(done))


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


def _evidence_screen(result: Document) -> None:
    if not result["ok"]:
        say("The evidence does not verify.", "bold red")
        bullets("Faults", result["faults"])
        return
    version, until = result["version"], result["proved_until"]
    if until is None:
        say(f"The evidence for version {version} agrees with its own chain.", "bold yellow")
        say("A forgery would too. Pass --head with a hash that you got from somewhere else.")
    else:
        say(f"Verified: version {version}, and events 1 to {until:,}.", "bold green")
        if later := result["events"] - until:
            say(f"That head cannot vouch for the events after it ({later:,}).")
    say(f"Head: {result['head']}", wrap=False)
    say(f"SHA-256 of the zip: {result['sha256']}", wrap=False)
    say(f"Only the checksums, and not the chain, cover {', '.join(result['unsealed'])}.")
    bullets(WITHHELD, result["withheld"])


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


def _backup_screen(result: Document) -> None:
    size = f"{result['bytes'] / 1e6:,.1f} MB"
    say(f"Backed up to {result['folder']} ({size}), and verified.", "bold green")
    say(f"Head: {result['head']}", wrap=False)


def _recover_screen(result: Document) -> None:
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
    bullets("Lost retractions, repeated", result["retractions"])
    bullets(
        "Not as premia wrote them", [f"{n}, copied to {c}" for n, c in result["copies"].items()]
    )
    bullets("Written again in published/", result["written"])
    say()
    in_force = f"Version {result['in_force']}" if result["in_force"] else "No version"
    say(f"{in_force} is in force. The next version will be {result['next_version']}.", "bold")
    if result["decisions"] or result["lost_versions"] or result["retractions"]:
        say("Load again the files that came after the backup, with any --replaces that they had.")
    bullets("Warnings", result["warnings"], "yellow")
