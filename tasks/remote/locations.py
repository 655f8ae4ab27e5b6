"""A folder, file or pattern on any file system that fsspec knows, such as a bucket."""

import errno
import re
import shutil
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...core.errors import PremiaError, SettingsError, UnreachableError
from ...core.sources import is_address
from ...sql.storage.atomic_files import replaced
from ..secrets import describe, logs_withheld
from .drivers import missing_driver

# They have no folders, and an upload appears whole or not at all.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az"}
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
    def _protocols(self) -> set[str]:
        named = self.system.protocol
        return {named} if isinstance(named, str) else set(named)

    def info(self) -> dict[str, Any] | None:
        """As it is now, and None if there is nothing."""
        self.system.invalidate_cache()
        try:
            return self.system.info(self.path)
        except FileNotFoundError:
            return None

    def read(self) -> bytes | None:
        return self.system.cat_file(self.path) if self.info() else None

    def download(self, file: Path) -> None:
        self.system.get_file(self.path, str(file))

    def upload(self, file: Path) -> None:
        """A reader finds the old content or the new, and never a part."""
        if self.is_object_store:
            self.system.put_file(str(file), self.path)
        elif "file" in self._protocols:
            with replaced(Path(self.path)) as draft:
                shutil.copyfile(file, draft)
        else:
            folder, _, name = self.path.rpartition("/")
            self.system.makedirs(folder, exist_ok=True)
            self.system.put_file(str(file), f"{folder}/.{name}.part")
            self.system.mv(f"{folder}/.{name}.part", self.path)


@contextmanager
def located(address: str, setting: str, folder: Path) -> Generator[Location]:
    """A plain path is relative to `folder`. Faults name `setting`, and no piece of the address."""
    with logs_withheld():
        try:
            yield _locate(address, setting, folder)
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
    """Without a password, or parameters such as a signature."""
    return _CREDENTIALS.sub(lambda found: f"{found[1]}@" if found[1] else "", address)


def _locate(address: str, setting: str, folder: Path) -> Location:
    from fsspec import filesystem, url_to_fs

    if not is_address(address):
        return Location(filesystem("file"), (folder / address).as_posix())
    if not is_file_system(address):
        raise SettingsError(
            f"{setting}: fsspec knows no {_scheme(address)}://. Give an address such as "
            "s3://bucket/folder, or a database under `database`."
        )
    try:  # a new client, since a kept one would hold on to old listings and credentials
        return Location(*url_to_fs(address, skip_instance_cache=True))
    except ImportError as fault:
        raise missing_driver(setting, fault) from None


def _scheme(address: str) -> str:
    return address.partition(":")[0]


def _cause(fault: Exception, address: str) -> str:
    if isinstance(fault, FileNotFoundError):
        return "there is no such bucket, folder or file"
    if isinstance(fault, OSError) and fault.filename and fault.strerror:
        return fault.strerror
    return describe(fault, address)
