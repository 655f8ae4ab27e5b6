"""The commands that prove the history."""

from pathlib import Path
from typing import Annotated

import typer

from .calls import Answer, Call, VersionArgument, exit_status_of
from .deciding import Actor, Reason
from .screens.auditing import backup_screen, recover_screen, reproduce_screen, verify_screen
from .screens.evidence import checked_screen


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
    if evidence:
        from ..tasks.audit.evidence_check import verify_evidence

        checked = verify_evidence(evidence, head)
        return Answer(checked, checked_screen, 0 if checked["ok"] else 1)
    from ..tasks.audit import verify as audit

    result = audit.verify(call.workspace, head)
    return Answer(result, verify_screen, 0 if result["ok"] else 1)


def reproduce(
    call: Call,
    version: VersionArgument = None,
) -> Answer:
    """Recompute a version from its stored data. Exits 1 if a premium differs."""
    from ..tasks.audit import reproduce

    result = reproduce.reproduce(call.workspace, version)
    return Answer(result, reproduce_screen, 0 if result["ok"] else 1)


def backup(
    call: Call,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
) -> Answer:
    """Make a consistent, verified copy of the workspace. `serve` may keep running."""
    from ..tasks.audit.verify import back_up

    return Answer(back_up(call.workspace, folder), backup_screen)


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
    from ..tasks.config import load_config
    from ..tasks.publish import decide

    if moved:
        from ..flows import runtime  # noqa: F401  (lets a setting name a Prefect Secret)
    config = load_config(call.config) if moved else None
    done = decide.recover(call.workspace, reason, actor, moved=config)
    return Answer(done, recover_screen, exit_status_of(done))
