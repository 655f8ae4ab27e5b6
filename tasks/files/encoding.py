"""Unpacks a text file, holds it to the limits, and finds its encoding."""

import codecs
import gzip
import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, cast

from charset_normalizer import from_bytes

from ...core.errors import DataError
from . import limits

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OTHER_ALPHABETS = ["cp1251", "cp1253"]
_CODE_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257", *_OTHER_ALPHABETS, "cp850", "mac_roman"]
_SAMPLE_BYTES = 1 << 18


def open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if packed else path.open("rb")


def find_encoding(path: Path, stated: str | None, phrases: Sequence[str]) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. `phrases` are expected somewhere in the file."""
    marked = _marked(next(_blocks(path), b""))
    known = marked or stated
    fault = _first_fault(path, known or "utf-8")
    if fault is None:
        # Text that is valid UTF-8 by chance does not occur, so it overrules a stated code page.
        if stated and not marked and _foreign_lines(path) and _first_fault(path, "utf-8") is None:
            return "utf-8", False
        return known or "utf-8", False
    if stated and not marked and _first_fault(path, "utf-8") is None:
        return "utf-8", False
    sample = [] if known else _foreign_lines(path)
    if known or 2 * sum(map(_is_utf8, sample)) >= len(sample):
        raise DataError(
            f"{path.name}, line {fault}: this is not {known or 'utf-8'} text, which the file "
            "seemed or was said to be. Save all of it as UTF-8, or correct encoding in premia.toml."
        )
    return _code_page(b"\n".join(sample), phrases), True


def _marked(start: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:400:2], start[1:400:2]
    for high, low, encoding in [(odd, even, "utf-16-le"), (even, odd, "utf-16-be")]:
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def _blocks(path: Path) -> Iterator[bytes]:
    room = max(limits.FREE_UNPACKED_BYTES, limits.MAX_PACKING_RATIO * path.stat().st_size)
    room, size = min(room, limits.MAX_UNPACKED_BYTES), 0
    try:
        with open_bytes(path) as file:
            while block := file.read(limits.MAX_LINE_BYTES):
                if (size := size + len(block)) > room:
                    raise DataError(
                        f"{path.name}: it unpacks to more than {limits.megabytes(room)}, the limit "
                        "for a file of its size. Send it unpacked, or in several parts."
                    )
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise DataError(
            f"{path.name}: the packed file is cut short or damaged. Ask for it to be sent again."
        ) from None


def _first_fault(path: Path, encoding: str) -> int | None:
    """The first line that is not in this encoding. A character cut by the file's end passes."""
    decoder, line, run = codecs.getincrementaldecoder(encoding)(), 1, 0
    for block in _blocks(path):
        try:
            text = decoder.decode(block)
        except UnicodeError as error:
            return line + block[: getattr(error, "start", 0)].count(b"\n")
        first = re.search("[\r\n]", text)
        check_line_length(path.name, line, run + (first.start() if first else len(text)))
        run = len(text) - max(text.rfind("\n"), text.rfind("\r")) - 1 if first else run + len(text)
        line += text.count("\n") or text.count("\r")
    return None


def check_line_length(name: str, line: int, length: int) -> None:
    if length > limits.MAX_LINE_BYTES:
        raise DataError(
            f"{name}, line {line}: the line is longer than the limit of "
            f"{limits.megabytes(limits.MAX_LINE_BYTES)}. Check that this is a table, a row a line."
        )


def _foreign_lines(path: Path) -> list[bytes]:
    found: list[bytes] = []
    for block in _blocks(path):
        if not block.isascii():
            found += [line for line in block.splitlines() if not line.isascii()][:1000]
        if sum(map(len, found)) > _SAMPLE_BYTES:
            break
    return found


def _is_utf8(line: bytes) -> bool:
    return "\ufffd" not in line.decode(errors="replace")


def _code_page(sample: bytes, phrases: Sequence[str]) -> str:
    """The page that spells the most of the settings' own words, else the likeliest."""
    pages = _CODE_PAGES
    # Western accents come singly; whole words of high bytes are another alphabet.
    if re.search(rb"[\xc0-\xff]{4}", sample):
        best = from_bytes(sample[:_SAMPLE_BYTES], cp_isolation=_OTHER_ALPHABETS).best()
        pages = [best.encoding, *pages] if best else pages

    def merit(page: str) -> tuple[int, bool]:
        text = sample.decode(page, errors="replace").casefold()
        return sum(phrase.casefold() in text for phrase in phrases), "\ufffd" not in text

    return max(pages, key=merit)
