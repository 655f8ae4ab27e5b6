"""The four deployments of `premia serve`."""

from typing import Any
from uuid import UUID

from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from .. import flows
from ..sql.storage.workspace import Workspace
from ..tasks.files.config import Config

# By their names under [schedule], in the order in which runs that are due together start.
JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "watch": ("ingest", {"settled_only": True}),
    "reprice": ("reprice", {}),
    "monitor": ("monitor", {}),
    "audit": ("audit", {}),
}


def deploy(workspace: Workspace, config: Config, suffix: str) -> dict[UUID, str]:
    """Each deployment's job. Deploying again replaces the schedules."""
    return {_deploy(job, workspace, config, suffix): job for job in JOBS}


def _deploy(job: str, workspace: Workspace, config: Config, suffix: str) -> UUID:
    flow, own = JOBS[job]
    schedule = config.settings.schedule
    cron = getattr(schedule, job)
    settings_file = config.file and str(config.file.absolute())
    deployment = getattr(flows, flow).to_deployment(
        name=job + suffix,
        schedules=[Cron(cron, timezone=schedule.timezone)] if cron else [],
        paused=False,
        parameters={"workspace": str(workspace.folder), "config": settings_file, **own},
        tags=["premia"],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return deployment.apply()
