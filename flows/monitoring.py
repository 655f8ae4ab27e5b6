"""Check the newest data against the version in force."""

from collections.abc import Sequence
from pathlib import Path

from ..core.progress import announce
from ..core.settings import Settings
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.files.config import load_config
from .runtime import artifacts, steps
from .runtime.jobs import Result, job


@job("premia-monitor", "Check the newest data")
def monitor(workspace: str | Path = DEFAULT_FOLDER, config: str | Path | None = None) -> Result:
    """Store the findings, and raise each alert once.

    Parameters
    ----------
    workspace
        The folder that holds the warehouse.
    config
        The settings; by default ./premia.toml, if there is one.

    Returns
    -------
    The document that `premia monitor --json` prints.
    """
    place, settings = Workspace(Path(workspace)), load_config(config).settings
    place.require()
    with place.writer(on_wait=announce):
        version, findings = steps.examine(place, settings)
        raised, warnings = alert(place, settings, findings)
    artifacts.show_table("findings", "What the monitor checked", findings)
    return {
        "status": "alert" if raised else "quiet",
        "version": version,
        "findings": findings,
        "alerts": raised,
        "warnings": warnings,
    }


def alert(
    workspace: Workspace, settings: Settings, findings: Sequence[Row]
) -> tuple[list[Row], list[str]]:
    """The alerts that are new, and what went wrong in sending them."""
    raised = steps.raise_alerts(workspace, findings)
    for finding in raised:
        artifacts.emit(workspace, "alert", **finding)
    return raised, steps.send_alerts(workspace, settings.monitor.webhook)
