"""`premia serve`: a Prefect server, four deployments, and their runs one after another."""

import hashlib
import os
import signal
import socket
from collections.abc import Callable, Generator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from filelock import FileLock, Timeout

from ..core.errors import BusyError, PremiaError, SettingsError
from ..core.progress import LOG, announce
from ..core.settings import ScheduleSettings
from ..core.sources import KINDS
from ..flows.runtime.local_server import local_server
from ..flows.runtime.startup import api_host, connected_to, require_server, silence_prefect
from ..sql.storage.workspace import Workspace
from ..tasks.files.config import Config, load_config

Stopping = Callable[[], bool]

_STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]


def serve_schedules(workspace: Workspace, config: Path | None, port: int) -> None:
    """Returns after Ctrl-C or SIGTERM."""
    setup, place = load_config(config), Workspace(workspace.folder.absolute())
    _refuse_nothing_to_watch(setup)
    silence_prefect()
    announce("Start Prefect")
    with _stop_signals() as stopping, _only_one(place):
        if os.environ.get("PREFECT_API_URL"):
            require_server()
            LOG.warning("Prefect's server is at %s.", api_host())
            _serve(place, setup, _suffix(place), stopping)
        else:
            _serve_locally(place, setup, port, stopping)


def _serve_locally(workspace: Workspace, config: Config, port: int, stopping: Stopping) -> None:
    with local_server(workspace.folder / "prefect", port) as server:
        import_module(".dispatch", __package__)  # while the server starts
        server.wait_until_up(unless=stopping)
        if stopping():
            return
        LOG.warning("Prefect's UI is at %s", server.url)
        with connected_to(server):
            _serve(workspace, config, "", lambda: stopping() or server.process.poll() is not None)
        if not stopping():
            raise PremiaError(f"Prefect's server ended. See {server.log}, then start again.")


def _serve(workspace: Workspace, config: Config, suffix: str, stopping: Stopping) -> None:
    from .dispatch import Dispatcher
    from .schedules import deploy

    dispatcher = Dispatcher(workspace, config, deploy(workspace, config, suffix), stopping)
    _print_schedules(config.settings.schedule, list(dispatcher.jobs.values()))
    dispatcher.run()


def _print_schedules(schedule: ScheduleSettings, jobs: list[str]) -> None:
    for job in jobs:
        cron = getattr(schedule, job)
        LOG.warning("  %-8s %s", job, f"{cron} ({schedule.timezone})" if cron else "only by hand")
    LOG.warning("Serving. Ctrl-C stops.")


def _refuse_nothing_to_watch(config: Config) -> None:
    if not any(source.files or source.query for source in map(config.settings.source, KINDS)):
        raise SettingsError(
            "No settings say which files to watch. Name a premia.toml with --config, and give it "
            'a pattern such as files = ["inbox/claims_*.csv"] under [claims].'
        )


def _suffix(workspace: Workspace) -> str:
    """A shared server may hold the deployments of several workspaces."""
    place = f"{socket.gethostname()}:{workspace.folder.resolve()}"
    return f"-{hashlib.sha256(os.fsencode(place)).hexdigest()[:6]}"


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
        lock = FileLock(workspace.folder / "prefect" / ".serving").acquire(timeout=0)
    except Timeout:
        raise BusyError(
            f"Another `premia serve` is serving {workspace.folder}. Stop it first."
        ) from None
    with lock:
        yield
