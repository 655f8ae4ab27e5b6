"""The four deployments of `premia serve`."""

from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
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
    """Each deployment's job. Deploying again replaces the schedules, and keeps a pause."""
    return {_deploy(job, workspace, config, suffix): job for job in JOBS}


def _deploy(job: str, workspace: Workspace, config: Config, suffix: str) -> UUID:
    flow, own = JOBS[job]
    schedule = config.settings.schedule
    cron = getattr(schedule, job)
    settings_file = config.file and str(config.file.absolute())
    before = _deployed(f"{getattr(flows, flow).name}/{job}{suffix}")
    active = not before or all(each.active for each in before.schedules)
    deployment = getattr(flows, flow).to_deployment(
        name=job + suffix,
        schedules=[Cron(cron, timezone=schedule.timezone, active=active)] if cron else [],
        paused=bool(before and before.paused),
        parameters={"workspace": str(workspace.folder), "config": settings_file, **own},
        tags=["premia"],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return deployment.apply()


def _deployed(name: str) -> DeploymentResponse | None:
    try:
        return get_client(sync_client=True).read_deployment_by_name(name)
    except ObjectNotFound:
        return None
