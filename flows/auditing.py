"""Verify the history, and refit a version from it."""

from pathlib import Path

from ..core.errors import PremiaError
from ..sql import versions
from ..sql.workspace import DEFAULT_FOLDER, Workspace
from ..tasks import artifacts, steps
from .endings import Result, job


@job("premia-audit", "Audit the history")
def audit(workspace: str | Path = DEFAULT_FOLDER, *, version: int | None = None) -> Result:
    """Reproduces the version in force by default. A difference fails the run."""
    place = Workspace(Path(workspace))
    verified = steps.verify(place)
    with place.read() as warehouse:
        version = version or versions.in_force(warehouse)
    faults = list(verified["faults"])
    if version and not faults:
        faults += steps.reproduce(place, version)["differences"]
    if faults:
        artifacts.emit(place, "alert", check="audit", topic=verified["head"], faults=len(faults))
        # The faults may name policies, which do not belong in Prefect.
        command = f"reproduce {version}" if verified["ok"] else "verify"
        raise PremiaError(f"The audit found differences. `premia {command}` names them.")
    result = {"head": verified["head"], "events": verified["events"], "reproduced": version}
    artifacts.show_table("audit", "The head of the chain, for keeping elsewhere", [result])
    return result
