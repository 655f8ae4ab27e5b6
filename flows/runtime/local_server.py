"""A Prefect server of our own on loopback, for when Prefect's settings name none.

Prefect's temporary server starts only once Prefect is imported, replays every migration of its
database, and loses the last task records at exit. This one starts first, and ends with us.
"""

import os
import secrets
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Generator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from http.client import HTTPConnection
from pathlib import Path

from ...core.errors import PremiaError, SettingsError
from .child_process import HOST, child_process

PASSWORD_FILE = "password"  # in the server's home
PASSWORD_VARIABLE = "PREFECT_SERVER_API_AUTH_STRING"

_START_SECONDS = 180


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
        child_process(f"{__package__}.server_process", str(port), lifetime, log=log) as process,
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
    """For the server and its clients. Other users can read a command line, but not these."""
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
