"""`premia serve`: a Prefect server, four deployments, and their runs one after another."""

import os
import signal
from collections.abc import Callable, Generator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any
from uuid import UUID

from filelock import FileLock, Timeout
from prefect import get_client
from prefect.client.schemas.responses import DeploymentResponse
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.types.entrypoint import EntrypointType

from .. import flows
from ..core.errors import BusyError, PremiaError, SettingsError
from ..core.progress import LOG, announce
from ..core.settings import Settings
from ..core.sources import KINDS
from ..flows.runtime.local_server import PASSWORD_FILE, PASSWORD_VARIABLE, local_server
from ..flows.runtime.startup import (
    api_host,
    connected_to,
    has_outside_server,
    require_server,
    silence_prefect,
)
from ..sql.storage import problems
from ..sql.storage.files import folder_key
from ..sql.storage.problems import Notice
from ..sql.storage.workspace import Workspace
from ..tasks.config import DEFAULT_FILE, Config, load_config, salvage_receivers
from .dispatch import FaultReporter

# By their names under [schedule], in the order in which runs that are due together start.
JOBS: dict[str, tuple[str, dict[str, Any]]] = {
    "watch": ("ingest", {"settled_only": True}),
    "reprice": ("reprice", {}),
    "monitor": ("monitor", {}),
    "audit": ("audit", {}),
}

Stopping = Callable[[], bool]

_STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]
_LOCK_WAIT_SECONDS = 1  # `premia status` tries the lock too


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


def serve_schedules(workspace: Workspace, config: Path | None, port: int) -> None:
    """Returns after Ctrl-C or SIGTERM."""
    place = Workspace(workspace.folder.absolute())
    silence_prefect()
    reporter = FaultReporter(place, _first_settings(place, config))
    announce("Start Prefect")
    with _stop_signals() as stopping, _only_one(place), _on_record(reporter):
        if has_outside_server():
            require_server()
            LOG.warning("Prefect's server is at %s.", api_host())
            _serve(reporter, _suffix(place), stopping)
        else:
            _serve_locally(reporter, port, stopping)


def _first_settings(workspace: Workspace, config: Path | None) -> Config:
    try:
        found = load_config(config)
    except SettingsError as fault:
        file, record = config or DEFAULT_FILE, problems.read(workspace)
        if record.job("watch").deployment and record.settings_file == str(file.absolute()):
            # It was served before, so this may be a supervisor's restart that nobody sees.
            reporter = FaultReporter(
                workspace, Config(Settings(monitor=salvage_receivers(file)), file)
            )
            reporter.report(reporter.problem_of(fault))
        raise
    _refuse_nothing_to_watch(found)
    return found


@contextmanager
def _on_record(reporter: FaultReporter) -> Generator[None]:
    """A `serve` that fails says so. Of one that was killed, the next one tells."""
    with problems.edit(reporter.workspace) as record:
        if record.is_serving:
            last = record.job("watch").last_unattended
            watched = f", after a last watch at {last:%Y-%m-%d %H:%M} UTC" if last else ""
            message = (
                f"`premia serve` was down: it was killed, or its machine stopped{watched}. It is "
                "back, and runs what it missed. The system's log may say why."
            )
            record.queue(Notice(check="serve_down", topic=str(record.serial), message=message))
        record.is_serving = True
        record.settings_file = reporter.settings_file and str(reporter.settings_file)
    try:
        yield
    except Exception as fault:
        # At a first try that never served, a person is at the terminal.
        if problems.read(reporter.workspace).job("watch").deployment:
            reporter.report(reporter.problem_of(fault))
        raise
    finally:
        with problems.edit(reporter.workspace) as record:
            record.is_serving = False


def _serve_locally(reporter: FaultReporter, port: int, stopping: Stopping) -> None:
    home = reporter.workspace.folder / "prefect"
    kept_in = PASSWORD_VARIABLE if os.environ.get(PASSWORD_VARIABLE) else home / PASSWORD_FILE
    with local_server(home, port) as server:
        import_module(".dispatch", __package__)  # while the server starts
        server.wait_until_up(unless=stopping)
        if stopping():
            return
        LOG.warning("Prefect's UI is at %s", server.url)
        LOG.warning("Log in with the password in %s", kept_in)
        with connected_to(server):
            _serve(reporter, "", lambda: stopping() or server.process.poll() is not None)
        if not stopping():
            raise PremiaError(f"Prefect's server ended. See {server.log}, then start again.")


def _serve(reporter: FaultReporter, suffix: str, stopping: Stopping) -> None:
    from ..flows.runtime.after_run import is_paused
    from .dispatch import Dispatcher

    dispatcher = Dispatcher(
        reporter, lambda: deploy(reporter.workspace, reporter.config, suffix), stopping
    )
    dispatcher.keep_deployed()
    schedule = reporter.config.settings.schedule
    for deployment, job in dispatcher.jobs.items():
        when = (
            f"{cron} ({schedule.timezone})" if (cron := getattr(schedule, job)) else "only by hand"
        )
        paused = is_paused(dispatcher.client.read_deployment(deployment))
        LOG.warning("  %-8s %s%s", job, when, ", but paused in Prefect" if paused else "")
    LOG.warning("Serving. Ctrl-C stops.")
    dispatcher.run()


def _refuse_nothing_to_watch(config: Config) -> None:
    if not any(source.files or source.query for source in map(config.settings.source, KINDS)):
        raise SettingsError(
            "No settings say which files to watch. Name a premia.toml with --config, and give it "
            'a pattern such as files = ["inbox/claims_*.csv"] under [claims].'
        )


def _suffix(workspace: Workspace) -> str:
    """A shared server may hold the deployments of several workspaces."""
    return f"-{folder_key(workspace.folder)[:6]}"


@contextmanager
def _stop_signals() -> Generator[Stopping]:
    """A signal is only noted, so that a second Ctrl-C cannot cut the cleaning short."""
    received: list[int] = []
    before = [signal.signal(each, lambda got, _: received.append(got)) for each in _STOP_SIGNALS]
    try:
        yield lambda: bool(received)
    finally:
        for each, handler in zip(_STOP_SIGNALS, before, strict=True):
            signal.signal(each, handler)


@contextmanager
def _only_one(workspace: Workspace) -> Generator[None]:
    if workspace.folder.is_file():
        raise SettingsError(f"{workspace.folder} is a file. Name a folder with --workspace.")
    try:
        lock = FileLock(workspace.serving_lock).acquire(timeout=_LOCK_WAIT_SECONDS)
    except Timeout:
        raise BusyError(
            f"Another `premia serve` is serving {workspace.folder}. Stop it first."
        ) from None
    with lock:
        yield
