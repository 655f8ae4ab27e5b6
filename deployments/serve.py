"""`premia serve`: a Prefect server, four deployments, and their runs one after another.

Prefect reads its environment when it is imported, so dispatch.py is imported once that is set.
"""

import os
import signal
from collections.abc import Callable, Generator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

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
from .fault_reporter import FaultReporter

Stopping = Callable[[], bool]

_STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM]
_LOCK_WAIT_SECONDS = 1  # `premia status` tries the lock too


def serve_schedules(workspace: Path, config: Path | None, port: int) -> None:
    """Serves until Ctrl-C or SIGTERM."""
    place = Workspace(workspace.absolute())
    silence_prefect()
    reporter = FaultReporter(place, _first_settings(place, config))
    announce("Start Prefect")
    with _stop_signals() as stopping, _only_one(place), _on_record(reporter):
        if has_outside_server():
            require_server()
            LOG.warning("Prefect's server is at %s.", api_host())
            from .dispatch import Dispatcher

            # A shared server may hold the deployments of several workspaces.
            Dispatcher(reporter, stopping, f"-{folder_key(place.folder)[:6]}").run()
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
    """Records that `serve` runs, so that its failure is told, or its death by the next `serve`."""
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
        from .dispatch import Dispatcher  # while the server starts

        server.wait_until_up(unless=stopping)
        if stopping():
            return
        LOG.warning("Prefect's UI is at %s", server.url)
        LOG.warning("Log in with the password in %s", kept_in)
        with connected_to(server):
            Dispatcher(reporter, lambda: stopping() or server.process.poll() is not None).run()
        if not stopping():
            raise PremiaError(f"Prefect's server ended. See {server.log}, then start again.")


def _refuse_nothing_to_watch(config: Config) -> None:
    if not any(source.files or source.query for source in map(config.settings.source, KINDS)):
        raise SettingsError(
            "No settings say which files to watch. Name a premia.toml with --config, and give it "
            'a pattern such as files = ["inbox/claims_*.csv"] under [claims].'
        )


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
