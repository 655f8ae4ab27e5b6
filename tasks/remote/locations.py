"""A folder, file or pattern on any file system that fsspec knows, such as a bucket.

A cluster's workers share files through such a folder too.
"""

import errno
import re
import shutil
import threading
from collections.abc import Generator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, replace
from http import HTTPStatus
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import unquote
from uuid import uuid4

import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import PremiaError, SettingsError, UnreachableError
from ...core.sources import is_address
from ...sql.storage.files import folder_key, replaced
from ..secrets import describe, logs_withheld

_EXTRAS = {"psycopg": "postgres", "s3fs": "s3"}
_PACKAGES = {  # where pip knows a module by another name
    "MySQLdb": "mysqlclient",
    "mysql": "mysql-connector-python",
    "psycopg2": "psycopg2-binary",
    "smbclient": "smbprotocol",
}

# These have no folders, and an upload appears whole or not at all.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az"}
_SILENT_SECONDS = 300  # after which a web server is given up
_SMB_PORT = 445
_ONE_SMB_USER = threading.RLock()
_CREDENTIALS = re.compile(r"(?<=://)([^/:@]*):(?!\d+/).*@|\?[^/=]*=.*")


@dataclass(frozen=True)
class Location:
    system: Any  # fsspec's file system
    path: str

    def __truediv__(self, name: str) -> "Location":
        return replace(self, path=f"{self.path.rstrip('/')}/{name}")

    @property
    def is_object_store(self) -> bool:
        return not _OBJECT_STORES.isdisjoint(self._protocols)

    @property
    def is_on_the_web(self) -> bool:
        return "http" in self._protocols

    @property
    def _protocols(self) -> set[str]:
        named = self.system.protocol
        return {named} if isinstance(named, str) else set(named)

    def info(self) -> dict[str, Any] | None:
        """The file's details, never from a cache. None if there is no such file."""
        self.system.invalidate_cache()
        try:
            return self.system.info(self.path)
        except OSError as fault:
            if _is_missing(fault):
                return None
            raise

    def matches(self) -> dict[str, dict[str, Any]]:
        """The details of each file that this pattern matches, by its path."""
        found = self.system.glob(self.path, detail=True)
        if not found:
            self._require_folder()
        files = {
            path: info
            for path, info in found.items()
            if info["type"] != "directory" and not path.endswith("/")
        }
        if self.is_on_the_web:  # a page of links has no sizes or times, and has links that sort it
            return {path: self.system.info(path) for path in files if "/?" not in path}
        return files

    def spelt_plainly(self, name: str) -> str:
        """A file's name as its sender gave it."""
        return unquote(name) if self.is_on_the_web else name

    def _require_folder(self) -> None:
        """Raises if the folder is gone or forbidden, where a search would quietly find nothing."""
        folder = re.split(r"[*?\[]", self.path)[0].rpartition("/")[0]
        try:
            self.system.ls(folder)
        except FileNotFoundError:  # in a bucket, a folder goes with its last file
            if not (self.is_object_store and self.system.exists(folder.partition("/")[0])):
                raise
        if "ftp" in self._protocols:  # fsspec gives an empty list for a refusal too
            self.system.ftp.dir(folder or "/", lambda _: None)

    def read(self) -> bytes | None:
        return self.system.cat_file(self.path) if self.info() else None

    def download(self, file: Path) -> None:
        self.system.get_file(self.path, str(file))

    def upload(self, file: Path) -> None:
        """Replaces the content in one step, so a reader finds the old or the new, never a part."""
        if self.is_object_store:
            self.system.put_file(str(file), self.path)
        elif "file" in self._protocols:
            with replaced(Path(self.path)) as draft:
                shutil.copyfile(file, draft)
        else:
            folder, _, name = self.path.rpartition("/")
            self.system.makedirs(folder, exist_ok=True)
            self.system.put_file(str(file), f"{folder}/.{name}.part")
            self._replace_with(f"{folder}/.{name}.part")

    def _replace_with(self, draft: str) -> None:
        if "smb" not in self._protocols:
            self.system.mv(draft, self.path)
            return
        import smbclient  # since fsspec's mv refuses a target that exists

        paths = (f"//{self.system.host}{path}".replace("/", "\\") for path in (draft, self.path))
        smbclient.replace(*paths, port=self.system.port or _SMB_PORT)


@contextmanager
def located(address: str, setting: str, folder: Path) -> Generator[Location]:
    """Opens an address, or a path relative to `folder`. Faults name `setting`, not the address."""
    with logs_withheld():
        try:
            with _locate(address, setting, folder) as place:
                yield place
        except PremiaError:
            raise
        except Exception as fault:  # each file system's client has errors of its own
            if isinstance(fault, OSError) and fault.errno == errno.ENOSPC:
                raise
            raise UnreachableError(
                f"{setting} cannot be reached ({_cause(fault, address)}). Check the address, the "
                "network, and the credentials and their permissions."
            ) from None


def is_file_system(address: str) -> bool:
    from fsspec import available_protocols

    return not is_address(address) or _scheme(address) in available_protocols()


def without_credentials(address: str) -> str:
    """The address without a password, or parameters such as a signature."""
    return _CREDENTIALS.sub(lambda found: f"{found[1]}@" if found[1] else "", address)


def missing_driver(setting: str, fault: ImportError) -> SettingsError:
    while fault.name is None and isinstance(fault.__cause__, ImportError):  # fsspec wraps it
        fault = fault.__cause__
    module = (fault.name or "").partition(".")[0]
    if extra := _EXTRAS.get(module):
        lack = f"the extra `{extra}`. In premia's folder: pip install '.[{extra}]'"
    elif module and isinstance(fault, ModuleNotFoundError):
        package = _PACKAGES.get(module, module)
        lack = f"the library {package}. Install it beside premia: pip install {package}"
    else:
        lack = f"a driver that does not load ({str(fault).splitlines()[0]}). Install it again"
    return SettingsError(f"{setting} needs {lack}")


@contextmanager
def _locate(address: str, setting: str, folder: Path) -> Generator[Location]:
    from fsspec import filesystem

    if not is_address(address):
        yield Location(filesystem("file"), (folder / address).as_posix())
    elif _scheme(address) != "smb":
        yield _connect(address, setting)
    else:  # smbclient would keep the session, and use it for the next address of any other user
        with _ONE_SMB_USER:
            share = _connect(address, setting)
            import smbclient

            try:
                yield share
            finally:
                smbclient.reset_connection_cache(fail_on_error=False)


def _connect(address: str, setting: str) -> Location:
    from fsspec import url_to_fs

    if not is_file_system(address):
        raise SettingsError(
            f"{setting}: fsspec knows no {_scheme(address)}://. Give an address such as "
            "s3://bucket/folder, or a database under `database`."
        )
    try:  # a new client, since a kept one would hold on to old listings and credentials
        return Location(*url_to_fs(address, skip_instance_cache=True, **_options(address)))
    except ImportError as fault:
        raise missing_driver(setting, fault) from None


def _options(address: str) -> dict[str, Any]:
    """What a client needs in place of its defaults."""
    match _scheme(address):
        case "smb":  # by default two readers of a file shut each other out
            return {"share_access": "r"}
        case "http" | "https":  # by default a download is cut off after five minutes
            from aiohttp import ClientTimeout

            return {"timeout": ClientTimeout(connect=_SILENT_SECONDS, sock_read=_SILENT_SECONDS)}
    return {}


def _scheme(address: str) -> str:
    return address.partition(":")[0]


def _is_missing(fault: BaseException) -> bool:
    """SMB says so only by its number, and over HTTP fsspec says so of any fault."""
    if not isinstance(fault, FileNotFoundError):
        return getattr(fault, "errno", None) == errno.ENOENT
    return not _is_of_web_server(fault.__cause__)


def _is_of_web_server(fault: BaseException | None) -> bool:
    is_aiohttp_s = type(fault).__module__.startswith("aiohttp")
    return is_aiohttp_s and getattr(fault, "status", None) != HTTPStatus.NOT_FOUND


def _cause(fault: BaseException, address: str) -> str:
    if _is_missing(fault):
        return "there is no such bucket, folder or file"
    if isinstance(fault, FileNotFoundError):
        fault = fault.__cause__ or fault
    if isinstance(fault, OSError) and fault.filename and fault.strerror:
        return fault.strerror
    return describe(fault, address)


@dataclass(frozen=True)
class SharedScratch:
    """The folder under `cluster.scratch` where one run and its workers pass each other files."""

    address: str
    folder: str  # of this run, below the address

    def write(self, name: str, table: pa.Table) -> None:
        with TemporaryDirectory(prefix="premia-rows-") as folder:
            file = Path(folder) / "rows"
            with pa.OSFile(str(file), "wb") as opened:
                pq.write_table(table, opened, use_dictionary=False, write_statistics=False)
            self.send(f"{name}.parquet", file)

    def read(self, name: str) -> pa.Table:
        with self._located() as root:
            content = root.system.cat_file((root / self.folder / f"{name}.parquet").path)
        return pq.ParquetFile(pa.BufferReader(content)).read(use_threads=False)

    def send(self, name: str, file: Path) -> None:
        with self._located() as root:
            (root / self.folder / name).upload(file)

    def fetch(self, name: str, file: Path) -> None:
        with self._located() as root:
            (root / self.folder / name).download(file)

    def clear(self) -> None:
        with self._located() as root, suppress(FileNotFoundError):
            root.system.rm((root / self.folder).path, recursive=True)

    def _located(self) -> AbstractContextManager[Location]:
        return located(self.address, "cluster.scratch", Path())


@contextmanager
def shared_scratch(address: str | None, owner: Path | None) -> Generator[SharedScratch | None]:
    """A run's shared folder, removed afterwards.

    `owner` is a local folder that one run at a time has. What a killed run of it left is removed.
    """
    if address is None:
        yield None
        return
    key = folder_key(owner) if owner else uuid4().hex
    owned = SharedScratch(address, f"premia-{key[:12]}")
    owned.clear()
    try:  # a folder of its own, since a worker may still be writing for the killed run
        yield SharedScratch(address, f"{owned.folder}/{uuid4().hex[:12]}")
    finally:
        with suppress(PremiaError):  # the next run tries again
            owned.clear()
