"""Verify the history, and refit a version from it."""

from pathlib import Path

from ..sql.ledger import versions
from ..sql.storage.workspace import DEFAULT_FOLDER, Workspace
from ..tasks.audit.reproduce import reproduce
from ..tasks.audit.verify import verify
from . import Result
from .runtime import artifacts, steps
from .runtime.failures import AuditError
from .runtime.jobs import job


@job("premia-audit", "Audit the history")
def audit(
    workspace: str | Path = DEFAULT_FOLDER,
    config: str | Path | None = None,
    *,
    version: int | None = None,
) -> Result:
    """Verify the history and reproduce a version. A fault fails the run and raises an alert.

    Drift in figures that move no premium is only counted. The settings give only the webhook: a
    version is refitted with those that it recorded, if this major release made it.
    """
    place = Workspace(Path(workspace))
    verified = steps.run(verify, place)
    faults, drift = list(verified["faults"]), []
    if not (version or faults):
        with place.read() as warehouse:
            version = versions.in_force(warehouse)
    if version and not faults:
        reproduced = steps.run(reproduce, place, version)
        faults, drift = reproduced["differences"], reproduced["drift"]
    if faults:
        # The faults may name policies, which do not belong in Prefect.
        command = f"reproduce {version}" if verified["ok"] else "verify"
        raise AuditError(f"The audit found differences. `premia {command}` names them.", faults)
    result = {
        "head": verified["head"],
        "events": verified["events"],
        "repaired": len(verified["repaired"]),
        "reproduced": version,
        "drifted": len(drift),
    }
    artifacts.show_table("audit", "The head of the chain, for keeping elsewhere", [result])
    return result
