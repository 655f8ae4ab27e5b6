"""A Prefect server of our own on loopback, for when Prefect's settings name none.

Prefect's temporary server starts only once Prefect is imported, replays every migration of its
database, and loses the last task records at exit. This one starts first, and ends with us.
Its process runs this module as a script.
"""

import asyncio
import gc
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Generator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

from ...core.errors import PremiaError, SettingsError
from .child_process import HOST, child_process, exit_with_parent

PASSWORD_FILE = "password"  # in the server's home
PASSWORD_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"

_START_SECONDS = 180
_ASKED_BY_A_RUN = ("/flows", "/flow_runs", "/csrf-token", "/events", "/admin")
_TEMPORARY = {
    "PREFECT_SERVER_DATABASE_MIGRATE_ON_START": "false",
    "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
    # To note which blocks it has, the server would import every integration, and Dask with them.
    "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
    "PREFECT_SERVER_UI_ENABLED": "false",
    # Recording tasks and events is half of the server's work, and nobody would read them.
    "PREFECT_SERVER_SERVICES_EVENT_PERSISTER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_ENABLED": "false",
    "PREFECT_SERVER_SERVICES_TRIGGERS_ENABLED": "false",
}
# Prefect keeps every run for good, and the watch makes 100,000 a year. The user may overrule these.
_LASTING = {
    "PREFECT_SERVER_SERVICES_DB_VACUUM_ENABLED": "events,flow_runs",
    "PREFECT_SERVER_SERVICES_DB_VACUUM_RETENTION_PERIOD": "P100D",  # over a quarter
}


@dataclass(frozen=True)
class LocalServer:
    process: subprocess.Popen[bytes]
    port: int
    log: Path
    password: str = field(repr=False)  # as Prefect has it: a name, a colon and the secret

    @property
    def url(self) -> str:
        return f"http://{HOST}:{self.port}"

    def wait_until_up(self, unless: Callable[[], bool] = bool) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not (unless() or self._answers()):
            if self.process.poll() is not None or time.monotonic() > deadline:
                said = self.log.read_text(errors="replace").strip().splitlines()[-1:]
                raise PremiaError(
                    f"Prefect's server did not start: {''.join(said) or 'it gave no reason'}\n"
                    f"Check the free space of {self.log.parent.parent}, or set PREFECT_API_URL."
                )
            time.sleep(0.05)

    def _answers(self) -> bool:
        connection = HTTPConnection(HOST, self.port, timeout=1)
        try:
            connection.request("GET", "/api/health")
            return connection.getresponse().status == 200
        except OSError:
            return False
        finally:
            connection.close()


@contextmanager
def temporary_server() -> Generator[LocalServer]:
    with (
        tempfile.TemporaryDirectory(prefix="premia-prefect-", ignore_cleanup_errors=True) as home,
        local_server(Path(home), port=0, temporary=True) as server,
    ):
        yield server


@contextmanager
def local_server(home: Path, port: int, *, temporary: bool = False) -> Generator[LocalServer]:
    """Points this process's environment at the server, for as long as it runs."""
    port = _free_port(port)
    home.mkdir(parents=True, exist_ok=True)
    log, lifetime = home / "server.log", "temporary" if temporary else "lasting"
    password = os.environ.get(PASSWORD_VARIABLE) or _own_password(home / PASSWORD_FILE)
    with (
        _environment(_shared_settings(home, port, password)),
        child_process(__name__, str(port), lifetime, log=log) as process,
    ):
        yield LocalServer(process, port, log, password)


def _own_password(file: Path) -> str:
    """The password in the file, or a new one if there is none or other users could read it."""
    with suppress(OSError, ValueError):
        if not file.stat().st_mode & 0o077 and (kept := file.read_text("ascii").strip()):
            return kept
    password = f"premia:{secrets.token_urlsafe()}"
    file.unlink(missing_ok=True)
    file.touch(0o600, exist_ok=False)
    file.write_text(f"{password}\n", "ascii")
    return password


@contextmanager
def _environment(settings: Mapping[str, str | None]) -> Generator[None]:
    before = {name: os.environ.get(name) for name in settings}
    _set_environment(settings)
    try:
        yield
    finally:
        _set_environment(before)


def _set_environment(settings: Mapping[str, str | None]) -> None:
    for name, value in settings.items():
        os.environ.pop(name, None)
        if value is not None:
            os.environ[name] = value


def _shared_settings(home: Path, port: int, password: str) -> Mapping[str, str | None]:
    """The environment of the server and its clients. Other users could read a command line."""
    unproxied = ",".join(filter(None, [os.environ.get("no_proxy") or os.getenv("NO_PROXY"), HOST]))
    return {
        "PREFECT_HOME": str(home.absolute()),
        "PREFECT_API_URL": f"http://{HOST}:{port}/api",
        "PREFECT_API_KEY": None,
        "PREFECT_API_AUTH_STRING": password,
        PASSWORD_VARIABLE: password,
        "NO_PROXY": unproxied,
        "no_proxy": unproxied,
    }


def _free_port(wanted: int) -> int:
    try:
        with socket.create_server((HOST, wanted)) as probe:
            return probe.getsockname()[1]
    except (OSError, OverflowError):
        raise SettingsError(
            f"Port {wanted} cannot be used. Choose another with --port, or set PREFECT_API_URL if "
            "a Prefect server is running there."
        ) from None


def _run_server(port: int, temporary: bool) -> None:
    """In the child process: Prefect's own server, until the parent ends."""
    home = Path(os.environ["PREFECT_HOME"])
    exit_with_parent((lambda: shutil.rmtree(home, ignore_errors=True)) if temporary else None)
    os.environ.update(_TEMPORARY if temporary else _LASTING | os.environ)
    os.environ.update(_server_settings(home, port))
    asyncio.run(_serve(home, port, temporary))


def _server_settings(home: Path, port: int) -> dict[str, str]:
    return {
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{home}/prefect.db",
        "PREFECT_SERVER_UI_API_URL": "/api",
        # By default it is copied into Prefect's installation, which may be read-only.
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # By default any page open in a browser on this machine could start runs.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port}",
        "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING",
    }


async def _serve(home: Path, port: int, temporary: bool) -> None:
    gc.disable()  # looking for garbage among so many modules would take seconds
    import uvicorn
    from prefect.server.api import server

    # A request builds every router that stands before its own, and all of them take half a second.
    routers = sorted(server.API_ROUTERS, key=lambda router: router.prefix not in _ASKED_BY_A_RUN)
    server.API_ROUTERS = tuple(routers)
    if temporary:
        await _create_database(home)
    app = server.create_app(ephemeral=temporary, webserver_only=temporary)
    gc.freeze()
    gc.enable()
    config = uvicorn.Config(app, HOST, port, log_level="warning", timeout_graceful_shutdown=2)
    await uvicorn.Server(config).serve()


async def _create_database(home: Path) -> None:
    """A database that is thrown away needs today's tables, not their history."""
    from prefect.server.database import provide_database_interface

    database = provide_database_interface()
    try:
        await _create_tables(database)
    except Exception:  # the short cut leans on Prefect's insides, which a release may change
        traceback.print_exc()
        await (await database.engine()).dispose()
        for file in home.glob("prefect.db*"):
            file.unlink()
        await database.create_db()


async def _create_tables(database: Any) -> None:
    from sqlalchemy.schema import CreateIndex, CreateTable

    async with (await database.engine()).begin() as connection:
        for table in database.Base.metadata.tables.values():
            await connection.execute(CreateTable(table))
            for index in table.indexes:  # Prefect declares some twice
                await connection.execute(CreateIndex(index, if_not_exists=True))


if __name__ == "__main__":
    _run_server(int(sys.argv[1]), temporary=sys.argv[2] == "temporary")
