"""The commands that append a person's decision to the history."""

from typing import Annotated, Any, Literal

import typer

from ..core.errors import SettingsError
from .calls import Answer, Call, Document, exit_status_of
from .dates import day_of
from .screens.schedule import schedule_table, signature
from .terminal import bullets, say

Number = Annotated[int, typer.Argument(metavar="V", help="The version.")]
Reason = Annotated[
    str, typer.Option(metavar="TEXT", help="Why. It is kept for good: name no customer.")
]
Actor = Annotated[
    str | None,
    typer.Option("--by", metavar="NAME", help="Who decides. Your login is recorded too."),
]


def approve(
    call: Call,
    version: Number,
    reason: Reason,
    actor: Actor = None,
    applies_from: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="Apply it to cover that starts on this day or later."),
    ] = None,
    replace_newer: Annotated[
        bool, typer.Option("--replace-newer", help="Approve even if a newer version is in force.")
    ] = False,
) -> Answer:
    """Put a held version into force."""
    day = day_of("--applies-from", applies_from)
    return _decide(
        call, "approved", version, reason, actor, applies_from=day, replace_newer=replace_newer
    )


def reject(call: Call, version: Number, reason: Reason, actor: Actor = None) -> Answer:
    """Reject a held version, so that it can never go into force."""
    return _decide(call, "rejected", version, reason, actor)


def rollback(call: Call, version: Number, reason: Reason, actor: Actor = None) -> Answer:
    """Put an earlier published version back into force."""
    return _decide(call, "rolled_back", version, reason, actor)


def retract(
    call: Call,
    delivery: Annotated[
        str, typer.Argument(metavar="DELIVERY", help="Its number, or its file's name.")
    ],
    reason: Reason = "no reason given",
    actor: Actor = None,
) -> Answer:
    """Withdraw a file that was loaded by mistake. Earlier versions keep its rows."""
    from ..sql.ledger import deliveries

    call.workspace.require()
    with call.workspace.writer(), call.workspace.write() as warehouse:
        row = deliveries.retract(warehouse, delivery, reason, actor)
    line = f"Delivery {row.delivery} ({row.file}) is retracted. `premia run` prices without it."
    document = {"delivery": row.delivery, "file": row.file, "status": "retracted"}
    return Answer(document, lambda _: say(line))


def _decide(
    call: Call,
    decision: Literal["approved", "rejected", "rolled_back"],
    version: int,
    reason: str,
    actor: str | None,
    **options: Any,
) -> Answer:
    from ..core.settings import Settings
    from ..flows import runtime  # noqa: F401  (lets a setting name a Prefect Secret)
    from ..tasks.config import Config, load_config
    from ..tasks.operate.alert import announce_versions
    from ..tasks.publish.decide import decide

    try:
        config = load_config(call.config)
    except SettingsError:  # they only say whom to tell, and must not stand in a rollback's way
        config = Config(Settings(), None)
    done = decide(call.workspace, decision, version, reason, actor, config=config, **options)
    done["warnings"] += announce_versions(call.workspace, call.config)
    return Answer(done, _screen, exit_status_of(done))


def _screen(done: Document) -> None:
    in_force = f"Version {done['in_force']}" if done["in_force"] else "No version"
    if done["action"] != "rolled_back":
        say(f"Version {done['version']} is {done['action']} by {signature(done)}.")
    say(f"{in_force} is in force.", "bold")
    if done["action"] != "rejected":
        schedule_table(done["schedule"])
    bullets("Warnings", done["warnings"], "yellow")
