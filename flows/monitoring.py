"""Check the newest data against the version in force."""

from collections.abc import Sequence
from pathlib import Path

from ..core.progress import announce
from ..core.settings import Settings
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.config import load_config
from ..tasks.operate.alert import raise_alerts
from ..tasks.operate.monitor import ask_to_reprice, awaited_periods, examine
from . import Result
from .runtime import artifacts, steps
from .runtime.jobs import job


@job("premia-monitor", "Check the newest data")
def monitor(workspace: str | Path = DEFAULT_FOLDER, config: str | Path | None = None) -> Result:
    """Check the newest data for surprises, store the findings, and raise each alert once."""
    place, settings = Workspace(Path(workspace)), load_config(config).settings
    place.require()
    with place.writer(on_wait=announce):
        awaited = awaited_periods(place)
        version, findings = steps.run(examine, place, settings)
        ask_to_reprice(place, awaited, settings.monitor)
        raised = alert(place, settings, findings)
    artifacts.show_table("findings", "What the monitor checked", findings)
    return {
        "status": "alert" if raised else "quiet",
        "version": version,
        "findings": findings,
        "alerts": raised,
        "warnings": [],
    }


def alert(workspace: Workspace, settings: Settings, findings: Sequence[Row] = ()) -> list[Row]:
    """The alerts that are new, held versions among them. They are sent when the run ends."""
    raised = steps.run(raise_alerts, workspace, settings.monitor, findings)
    for each in raised:
        artifacts.emit(workspace, "alert", **each)
    return raised
