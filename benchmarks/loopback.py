"""Real databases and file servers on 127.0.0.1, for tests and benchmarks."""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import httpx
import sqlalchemy as sa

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
    return why_no_library("s3fs", "moto", "flask_cors")


def why_no_mariadb() -> str | None:
    if not _daemon("mariadbd"):
        return "MariaDB is not installed: apt install mariadb-server"
    return why_no_library("pymysql")


def why_no_samba() -> str | None:
    if not _daemon("smbd"):
        return "Samba is not installed: apt install samba"
    return "Samba runs only as root" if os.geteuid() else why_no_library("smbclient")


def why_no_library(*names: str) -> str | None:
    lacking = [name for name in names if not find_spec(name)]
    return f"{lacking[0]} is not installed: pip install '.[s3,dev]'" if lacking else None


def _daemon(name: str) -> str | None:
    return shutil.which(name) or shutil.which(name, path="/usr/sbin")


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
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with _serving(command, partial(_knock, port), log, {"stdout": subprocess.DEVNULL}):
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


@contextmanager
def mariadb() -> Generator[str]:
    """Yields its address, without the name of a database. Its text is Latin-1 by default."""
    port = free_port()
    with TemporaryDirectory(prefix="premia-mariadb-") as name:
        folder, quiet = Path(name), {"stdout": subprocess.DEVNULL}
        shared = ["--no-defaults", f"--datadir={folder}/data", "--innodb-log-file-size=8M"]
        shared += ["--user=root"] * (os.geteuid() == 0)
        subprocess.run(["mariadb-install-db", *shared, "--skip-test-db"], check=True, **quiet)
        (folder / "user.sql").write_text(
            f"GRANT ALL ON *.* TO actuary@'127.0.0.1' IDENTIFIED BY '{PASSWORD}' WITH GRANT OPTION;"
        )
        serve = [
            *("--bind-address=127.0.0.1", f"--port={port}", f"--socket={folder}/socket"),
            *(f"--init-file={folder}/user.sql", "--character-set-server=latin1"),
            *("--skip-name-resolve", "--innodb-flush-log-at-trx-commit=0"),
        ]
        address = f"mysql+pymysql://actuary:{PASSWORD}@127.0.0.1:{port}"
        knock = sa.create_engine(address, poolclass=sa.NullPool).connect
        with _serving([_daemon("mariadbd"), *shared, *serve], knock, folder / "log", quiet):
            yield address


@contextmanager
def samba() -> Generator[tuple[Path, str]]:
    """Yields a shared folder and its address. The user root may write, and nobody may only read."""
    port = free_port()
    with TemporaryDirectory(prefix="premia-samba-") as name:
        folder = Path(name)
        folder.chmod(0o755)
        (shared := folder / "share").mkdir()
        own = ("private dir", "lock dir", "state directory", "cache directory", "pid directory")
        settings = [
            *("[global]", "interfaces = 127.0.0.1", "bind interfaces only = yes"),
            *(f"smb ports = {port}", "disable netbios = yes", "load printers = no"),
            *(f"{setting} = {folder}" for setting in own),
            *(f"ncalrpc dir = {folder}/rpc", f"log file = {folder}/samba.log"),
            *("[share]", f"path = {shared}", "read only = yes", "write list = root"),
        ]
        (file := folder / "smb.conf").write_text("\n".join(settings) + "\n")
        for user in ("root", "nobody"):
            add, twice = ["pdbedit", "-s", file, "-a", "-t", "-u", user], f"{PASSWORD}\n" * 2
            subprocess.run(add, input=twice, text=True, capture_output=True, check=True)
        command = [_daemon("smbd"), "-s", file, "--foreground", "--no-process-group"]
        # As it ends, it signals its whole process group.
        apart = {"stdin": subprocess.DEVNULL, "start_new_session": True}
        with _serving(command, partial(_knock, port), folder / "log", apart):
            yield shared, f"smb://root:{PASSWORD}@127.0.0.1:{port}/share"


@contextmanager
def ftp(folder: Path, *, has_mlsd: bool = True) -> Generator[str]:
    """Yields the folder's address. Without MLSD, as in vsftpd, a listing has no exact times."""
    from pyftpdlib.authorizers import DummyAuthorizer
    from pyftpdlib.handlers import FTPHandler
    from pyftpdlib.ioloop import IOLoop
    from pyftpdlib.servers import FTPServer

    class Handler(FTPHandler):
        authorizer = DummyAuthorizer()
        proto_cmds = {  # noqa: RUF012
            name: rule for name, rule in FTPHandler.proto_cmds.items() if has_mlsd or name != "MLSD"
        }

    Handler.authorizer.add_user("actuary", PASSWORD, str(folder), perm="elradfmw")
    (folder / "forbidden").mkdir()
    Handler.authorizer.override_perm("actuary", str(folder / "forbidden"), "e", recursive=True)
    server, ended = FTPServer(("127.0.0.1", 0), Handler, IOLoop()), threading.Event()

    def serve() -> None:
        while not ended.is_set():
            server.ioloop.loop(timeout=0.02, blocking=False)
        server.close_all()

    (thread := threading.Thread(target=serve)).start()
    try:
        yield f"ftp://actuary:{PASSWORD}@127.0.0.1:{server.address[1]}"
    finally:
        ended.set()
        thread.join()


@contextmanager
def web(folder: Path, *, has_times: bool = True) -> Generator[str]:
    """Yields the folder's address. It denies whatever has "forbidden" in its path."""

    class Handler(SimpleHTTPRequestHandler):
        def send_head(self) -> Any:
            return self.send_error(403) if "forbidden" in self.path else super().send_head()

        def send_header(self, keyword: str, value: str) -> None:
            if has_times or keyword != "Last-Modified":
                super().send_header(keyword, value)

        def log_message(self, *_: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def free_port() -> int:
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


@contextmanager
def _serving(
    command: list[Any], knock: Callable[[], object], log: Path, options: dict[str, Any]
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


def _knock(port: int) -> None:
    socket.create_connection(("127.0.0.1", port)).close()


def _answers(knock: Callable[[], object]) -> bool:
    with suppress(Exception):
        knock()
        return True
    return False


def api_client(url: str, password: str) -> httpx.Client:
    """Logged in to a Prefect server."""
    name, _, secret = password.partition(":")
    return httpx.Client(base_url=f"{url}/api", auth=(name, secret), timeout=60)
