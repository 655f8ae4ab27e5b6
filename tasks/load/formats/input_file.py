"""A file's name and bytes, whether it lies on disk or in a zip archive."""

import errno
import zipfile
import zlib
from collections.abc import Callable, Generator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

from ....core.errors import DataError, SettingsError
from ....core.text import megabytes
from . import limits
from .cells import quoted

# How files begin.
GZIP_MARK, PARQUET_MARK, ZIP_MARK = b"\x1f\x8b", b"PAR1", b"PK\x03\x04"

_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, UnicodeError, NotImplementedError)
_ENCRYPTED = 1  # a bit of a member's flags
_PACKINGS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)  # others unpack without a bound on memory


@dataclass(frozen=True)
class InputFile:
    name: str  # for messages
    size: int  # as it was sent, so packed if it is in an archive
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    path: Path | None = None
    member: str | None = None  # its name in the archive, which is never used as a path

    @classmethod
    def on_disk(cls, path: Path) -> "InputFile":
        try:
            path.open("rb").close()
        except OSError as error:
            raise SettingsError(
                f"{path}: the file cannot be opened ({error.strerror}). "
                "Check its name and permissions."
            ) from None
        return cls(path.name, path.stat().st_size, partial(path.open, "rb"), path)

    def start(self) -> bytes:
        """The first bytes, which tell the format."""
        with self.open() as stream:
            return stream.read(8)

    def whole(self) -> bytes:
        """All bytes of an archive's file, for the formats that are not read from front to back."""
        room = self.room(limits.MAX_BYTES_IN_MEMORY)
        with self.open() as stream:
            data = stream.read(room + 1)
        if len(data) > room:
            raise self.too_large(room)
        return data

    def room(self, most: int) -> int:
        """How many bytes the file may unpack to, given its packed size."""
        return min(max(limits.FREE_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * self.size), most)

    def too_large(self, room: int) -> DataError:
        return DataError(
            f"{self.name}: it unpacks to more than {megabytes(room)}, the limit for a file "
            "of its size. Send it as CSV, unpacked or in several parts."
        )

    def empty(self) -> DataError:
        return DataError(f"{self.name}: the file is empty. Ask for it to be sent again.")

    def damaged(self) -> DataError:
        return DataError(
            f"{self.name}: the file is cut short or damaged. Ask for it to be sent again."
        )


@contextmanager
def open_archive(file: InputFile) -> Generator[zipfile.ZipFile]:
    try:
        with file.open() as stream, zipfile.ZipFile(stream) as archive:
            yield archive
    except _ZIP_FAULTS:
        raise file.damaged() from None
    except OSError as fault:  # a damaged offset leads before the file's start
        raise (file.damaged() if fault.errno == errno.EINVAL else fault) from None


def members(file: InputFile) -> list[InputFile]:
    """The files in a zip archive, by name. They are read as streams, and never written to disk."""
    with open_archive(file) as archive:
        entries = [entry for entry in archive.infolist() if not _is_clutter(entry)]
    if len(entries) > limits.MAX_ARCHIVE_MEMBERS:
        raise DataError(
            f"{file.name}: it holds {len(entries):,} files, and the limit is "
            f"{limits.MAX_ARCHIVE_MEMBERS:,}. Send them in several archives."
        )
    # Python reads no further than the size that a member declares, so the sizes cannot lie.
    if sum(entry.file_size for entry in entries) > (room := file.room(limits.MAX_UNPACKED_BYTES)):
        raise file.too_large(room)
    return [_member(file, entry) for entry in sorted(entries, key=lambda entry: entry.filename)]


def archive_contents(file: InputFile, most_bytes: int) -> dict[str, bytes]:
    """Every file in a small archive, hidden ones too."""
    with open_archive(file) as archive:
        entries = [entry for entry in archive.infolist() if entry.file_size or not entry.is_dir()]
        if sum(entry.file_size for entry in entries) > (room := file.room(most_bytes)):
            raise file.too_large(room)
        if len({entry.filename for entry in entries}) < len(entries):
            raise DataError(f"{file.name}: it holds two files of one name. Ask for it again.")
        for entry in entries:
            _member(file, entry)  # which refuses what cannot be unpacked safely
        return {entry.filename: archive.read(entry) for entry in entries}


def _is_clutter(entry: zipfile.ZipInfo) -> bool:
    """Whether an entry is a folder, or what macOS and Office leave beside a file."""
    name = entry.filename.rpartition("/")[2]
    return not name or name.startswith((".", "~$"))


def _member(file: InputFile, entry: zipfile.ZipInfo) -> InputFile:
    name = f"{file.name}, file {quoted(entry.filename)}"
    if entry.flag_bits & _ENCRYPTED or entry.compress_type not in _PACKINGS:
        raise DataError(
            f"{name}: it is locked with a password, or packed by another method than deflate. "
            "Unpack the archive, and load its files."
        )
    size = min(entry.compress_size, file.size)
    return InputFile(name, size, partial(_open_member, file, entry), member=entry.filename)


@contextmanager
def _open_member(file: InputFile, entry: zipfile.ZipInfo) -> Generator[IO[bytes]]:
    with open_archive(file) as archive, archive.open(entry) as stream:
        yield stream
