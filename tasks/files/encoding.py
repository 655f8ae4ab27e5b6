"""Unpacks a text file, holds it to the limits, and finds its encoding."""

import codecs
import gzip
import re
import zlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from typing import IO, cast

from charset_normalizer import from_bytes

from ...core.errors import DataError
from . import limits
from .input_file import InputFile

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


@contextmanager
def open_bytes(file: InputFile) -> Generator[IO[bytes]]:
    packed = file.start().startswith(b"\x1f\x8b")
    with file.open() as stream:
        yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if packed else stream


def find_encoding(file: InputFile, stated: str | None, phrases: Sequence[str]) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. `phrases` are expected somewhere in the file."""
    marked = _marked(next(_blocks(file), b""))
    known = marked or stated
    fault = _first_fault(file, known or "utf-8")
    if fault is None:
        # Text that is valid UTF-8 by chance does not occur, so it overrules a stated code page.
        if stated and not marked and _foreign_lines(file) and _first_fault(file, "utf-8") is None:
            return "utf-8", False
        return known or "utf-8", False
    if stated and not marked and _first_fault(file, "utf-8") is None:
        return "utf-8", False
    sample = [] if known else _foreign_lines(file)
    if known or 2 * sum(map(_is_utf8, sample)) >= len(sample):
        raise DataError(
            f"{file.name}, line {fault}: this is not {known or 'utf-8'} text, which the file "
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


def _blocks(file: InputFile) -> Iterator[bytes]:
    room, size = file.room(limits.MAX_UNPACKED_BYTES), 0
    try:
        with open_bytes(file) as stream:
            while block := stream.read(limits.MAX_LINE_BYTES):
                if (size := size + len(block)) > room:
                    raise file.too_large(room)
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise file.damaged() from None


def _first_fault(file: InputFile, encoding: str) -> int | None:
    """The first line that is not in this encoding. A character cut by the file's end passes."""
    decoder, line, run = codecs.getincrementaldecoder(encoding)(), 1, 0
    for block in _blocks(file):
        try:
            text = decoder.decode(block)
            if encoding != "utf-8":
                text.encode()  # UTF-7 and its like can give half of a character
        except UnicodeError as error:
            return line + block[: getattr(error, "start", 0)].count(b"\n")
        first = re.search("[\r\n]", text)
        check_line_length(file.name, line, run + (first.start() if first else len(text)))
        run = len(text) - max(text.rfind("\n"), text.rfind("\r")) - 1 if first else run + len(text)
        line += text.count("\n") or text.count("\r")
    return None


def check_line_length(name: str, line: int, length: int) -> None:
    if length > limits.MAX_LINE_BYTES:
        raise DataError(
            f"{name}, line {line}: the line is longer than the limit of "
            f"{limits.megabytes(limits.MAX_LINE_BYTES)}. Check that this is a table, a row a line."
        )


def _foreign_lines(file: InputFile) -> list[bytes]:
    found: list[bytes] = []
    for block in _blocks(file):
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
