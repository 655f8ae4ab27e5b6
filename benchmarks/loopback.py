"""A real PostgreSQL and an S3 server on 127.0.0.1, for tests and benchmarks."""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx

PASSWORD = "planted-database-password"
_START_SECONDS = 120


def postgres_programs() -> Path | None:
    """Debian keeps them off the path."""
    if found := shutil.which("initdb"):
        return Path(found).resolve().parent
    installed = Path("/usr/lib/postgresql").glob("*/bin/initdb")
    return max(
        (path.parent for path in installed), key=lambda p: float(p.parent.name), default=None
    )


def why_no_postgres() -> str | None:
    if not find_spec("psycopg"):
        return "psycopg is not installed: pip install '.[postgres]'"
    return None if postgres_programs() else "PostgreSQL is not installed: apt install postgresql"


def why_no_s3() -> str | None:
    lacking = [name for name in ("s3fs", "moto", "flask_cors") if not find_spec(name)]
    return f"{lacking[0]} is not installed: pip install '.[s3,dev]'" if lacking else None


@contextmanager
def postgres() -> Generator[str]:
    """Yields its address, without the name of a database."""
    import psycopg

    programs, port = postgres_programs(), free_port()
    assert programs, why_no_postgres()
    with TemporaryDirectory(prefix="premia-postgres-") as name:
        folder = Path(name)
        (folder / "password").write_text(PASSWORD)
        options: dict[str, Any] = {"cwd": folder, "stdout": subprocess.DEVNULL}
        if os.name == "posix" and os.geteuid() == 0:  # it will not run as root
            options["user"] = "nobody"
            for path in (folder, folder / "password"):
                shutil.chown(path, "nobody")
        create = "-D data -U actuary --pwfile password -A password -E UTF8 --no-locale --no-sync"
        subprocess.run([programs / "initdb", *create.split()], check=True, **options)
        serve = f"-D data -h 127.0.0.1 -p {port} -F -c unix_socket_directories="
        address = f"postgresql://actuary:{PASSWORD}@127.0.0.1:{port}"

        def knock() -> None:
            psycopg.connect(f"{address}/postgres").close()

        with _serving([programs / "postgres", *serve.split()], knock, folder / "log", options):
            yield address


@contextmanager
def s3(log: Path) -> Generator[dict[str, str]]:
    """Yields the environment that leads a client to it, and nowhere else."""
    port = free_port()

    def knock() -> None:
        socket.create_connection(("127.0.0.1", port)).close()

    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with _serving(command, knock, log, {"stdout": subprocess.DEVNULL}):
        yield {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}",
            "AWS_ENDPOINT_URL_S3": f"http://127.0.0.1:{port}",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "planted-bucket-key",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
        }


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def _serving(
    command: list[Any], knock: Callable[[], None], log: Path, options: dict[str, Any]
) -> Generator[None]:
    with log.open("wb") as errors, subprocess.Popen(command, stderr=errors, **options) as server:
        try:
            deadline = time.monotonic() + _START_SECONDS
            while not _answers(knock):
                assert server.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield
        finally:
            server.terminate()


def _answers(knock: Callable[[], None]) -> bool:
    with suppress(Exception):
        knock()
        return True
    return False


def api_client(url: str, password: str) -> httpx.Client:
    """Logged in to a Prefect server."""
    name, _, secret = password.partition(":")
    return httpx.Client(base_url=f"{url}/api", auth=(name, secret), timeout=60)
