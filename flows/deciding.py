"""The commands that append a person's decision to the history."""

from datetime import date
from pathlib import Path
from typing import Any, Literal

from ..core.errors import SettingsError
from ..core.settings import Settings
from ..sql.ledger import deliveries
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.config import Config, load_config
from ..tasks.operate.alert import announce_versions
from ..tasks.publish import decide
from . import Result, day_of, number_of, runtime  # noqa: F401  (runtime lets a setting name a Prefect Secret)


def approve(
    version: int,
    reason: str,
    *,
    by: str | None = None,
    applies_from: date | str | None = None,
    replace_newer: bool = False,
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
) -> Result:
    """Put a held version into force, for cover that starts on `applies_from` or later.

    It is refused while a newer version is in force, unless `replace_newer` is set.
    """
    day = day_of("--applies-from", applies_from)
    options = {"applies_from": day, "replace_newer": replace_newer}
    return _decide(workspace, config, "approved", version, reason, by, **options)


def reject(
    version: int,
    reason: str,
    *,
    by: str | None = None,
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
) -> Result:
    """Reject a held version, so that it can never go into force."""
    return _decide(workspace, config, "rejected", version, reason, by)


def rollback(
    version: int,
    reason: str,
    *,
    by: str | None = None,
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
) -> Result:
    """Put an earlier published version back into force."""
    return _decide(workspace, config, "rolled_back", version, reason, by)


def retract(
    delivery: int | str,
    reason: str = "no reason given",
    *,
    by: str | None = None,
    workspace: str | Path = DEFAULT_FOLDER,
) -> Result:
    """Withdraw a delivery, given by its number or file's name. Earlier versions keep its rows."""
    place = Workspace(Path(workspace))
    place.require()
    with place.writer(), place.write() as warehouse:
        retracted = deliveries.retract(warehouse, str(delivery), reason, by)
    return {"delivery": retracted.delivery, "file": retracted.file, "status": "retracted"}


def recover(
    reason: str,
    *,
    by: str | None = None,
    moved: bool = False,
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
) -> Result:
    """Carry on after a restore or an edit of published/.

    A workspace that has `moved` also takes over the destinations of publish.to.
    """
    setup = load_config(config) if moved else None
    return decide.recover(Workspace(Path(workspace)), reason, by, moved=setup)


def _decide(
    workspace: str | Path,
    config: str | Path | None,
    decision: Literal["approved", "rejected", "rolled_back"],
    version: int,
    reason: str,
    by: str | None,
    **options: Any,
) -> Result:
    place, file = Workspace(Path(workspace)), Path(config) if config else None
    try:
        setup = load_config(file)
    except SettingsError:  # they only say whom to tell, and must not stand in a rollback's way
        setup = Config(Settings(), None)
    done = decide.decide(place, decision, number_of(version), reason, by, config=setup, **options)
    done["warnings"] += announce_versions(place, file)
    return done
