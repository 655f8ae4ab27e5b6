"""CSV and its kin, in any delimiter, encoding and line end. One bad line spoils no other."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import IO, cast

import numpy as np
import pyarrow as pa
from charset_normalizer import from_bytes
from numpy.typing import NDArray

from ....core.arrays import Flags, Ints, pc
from ....core.errors import DataError
from ....core.text import megabytes
from . import limits
from .cells import mask, matches, may_start_with, quoted, trimmed
from .input_file import InputFile
from .limits import HEAD_ROWS, MAX_LINE_BYTES
from .table import Batch, NumberedRow, Shape, Table, TableHints, filled, find_header, has_digits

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

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'\ufeff?"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_EMPTY = r'[\s\x{a0}\x{feff}\x00\x1a,;|]*(?:""[\s,;|]*)*'
_EMPTY_STARTS = ' \t\n\f\r\xa0\ufeff\0\x1a,;|"'
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1f]")
_BLOCK_CHARACTERS = 2 << 20
_MOST_LINES = 1_000  # in one quoted cell
_MOST_REREADINGS = 20  # of each line, on average
_OTHER_DELIMITER = re.compile(r"""[^\w"'()./%\ufeff-]""")


@contextmanager
def _open_bytes(file: InputFile) -> Generator[IO[bytes]]:
    packed = file.start().startswith(b"\x1f\x8b")
    with file.open() as stream:
        yield cast(IO[bytes], gzip.GzipFile(fileobj=stream)) if packed else stream


def _find_encoding(file: InputFile, stated: str | None, phrases: Sequence[str]) -> tuple[str, bool]:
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
        with _open_bytes(file) as stream:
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
        _check_line_length(file.name, line, run + (first.start() if first else len(text)))
        run = len(text) - max(text.rfind("\n"), text.rfind("\r")) - 1 if first else run + len(text)
        line += text.count("\n") or text.count("\r")
    return None


def _check_line_length(name: str, line: int, length: int) -> None:
    if length > limits.MAX_LINE_BYTES:
        raise DataError(
            f"{name}, line {line}: the line is longer than the limit of "
            f"{megabytes(limits.MAX_LINE_BYTES)}. Check that this is a table, a row a line."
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


class UnknownDelimiterError(DataError):
    def __init__(self, message: str, delimiter: str = "") -> None:
        super().__init__(message)
        self.delimiter = delimiter


@dataclass(frozen=True)
class SplitLines:
    starts: Ints  # the index of each record's first line
    text: pa.Array
    cells: pa.Array  # a list for each record; empty where its quotes are broken
    lines_used: int


class DelimitedTable(Table):
    unit = "line"

    def __init__(self, file: InputFile, reading: TableHints) -> None:
        super().__init__(file.name, file.member)
        self._file, source = file, reading.source
        self._encoding, guessed = _find_encoding(file, source.encoding, source.phrases)
        self.guessed_encoding = self._encoding if guessed else None
        self._read_head(reading)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        line, carried = 1, []
        for text, is_last in self._blocks():
            records = None if carried else _split_plain(text, self.delimiter)
            if records is None:
                lines = [*carried, *text.split("\n")]
                records = _split_quoted(lines, self.delimiter, self._named, is_last)
                carried = lines[records.lines_used :]
            if records.lines_used:
                yield self._batch(records, line, positions, is_last)
            line += records.lines_used

    def _blocks(self) -> Iterator[tuple[str, bool]]:
        """Whole lines, and whether they are the last. The last block is the line with no end."""
        rest, line = "", 1
        with (
            _open_bytes(self._file) as stream,
            io.TextIOWrapper(stream, self._encoding, errors="replace") as file,
        ):
            while block := file.read(_BLOCK_CHARACTERS):
                text, end, rest = (rest + block).rpartition("\n")
                line += text.count("\n") + len(end)
                _check_line_length(self.name, line, len(rest))
                if end:
                    yield text, False
        self.lacks_line_end = bool(rest.strip("\x1a \t"))
        yield rest.rstrip("\x1a"), True

    def _read_head(self, reading: TableHints) -> None:
        lines, stated, wanted = self._first_lines(), reading.source.delimiter, reading.wanted
        if declared := _DECLARED.fullmatch(lines[0]):
            stated, lines[0] = declared[1], ""
        # A stated delimiter wins ties only, since one pattern may cover files from several hands.
        heads = {mark: _head(lines, mark) for mark in dict.fromkeys((stated or "") + _DELIMITERS)}
        heads = {mark: head for mark, head in heads.items() if head}
        if not heads:
            raise self.empty()
        found = {mark: find_header([c for _, c in head], wanted) for mark, head in heads.items()}
        self.delimiter = max(
            heads, key=lambda m: (found[m][1], m == stated, filled(heads[m][found[m][0]][1]))
        )
        head, (index, score) = heads[self.delimiter], found[self.delimiter]
        self.check_width(len(head[index][1]))
        if not score:
            self._refuse_unsplit(lines, len(head[index][1]))
        self.adopt_header(head, reading)
        self._named = max((at + 1 for at, name in enumerate(self.header) if name), default=1)
        widths = Counter(len(cells) for line, cells in head if line > self.header_line)
        self._usual = max(widths, key=lambda width: (widths[width], -width), default=0)

    def _refuse_unsplit(self, lines: list[str], width: int) -> None:
        """Names the cause where the lines are parted by something else than the delimiter."""
        rows = [line.strip() for line in lines if line.strip()][:HEAD_ROWS]
        if (mark := _regular_mark(rows, width)) is not None:
            raise UnknownDelimiterError(
                f"{self.name}: its fields seem to be separated by {quoted(mark)}. "
                f"Set delimiter = {quoted(mark)} under its kind in premia.toml.",
                mark,
            )
        if width == 1 and _has_fixed_widths([line for line in lines if line.strip()][:HEAD_ROWS]):
            raise DataError(
                f"{self.name}: its columns seem to have fixed widths, with no delimiter between "
                "them. Export it again as CSV."
            )

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        size, wanted = 0, 10 * HEAD_ROWS
        for text, _ in self._blocks():
            lines += text.split("\n", wanted)
            if (size := size + len(text) + 1) > MAX_LINE_BYTES:
                break
        if len(set(_CONTROL.findall("".join(lines[:HEAD_ROWS])))) > 3 or "\0" in lines[0]:
            raise DataError(
                f"{self.name}: this is not a CSV or Parquet file or a workbook, or it is damaged. "
                "Export it again in one of these formats."
            )
        return lines[:wanted]

    def _batch(
        self, records: SplitLines, line: int, positions: Sequence[int], is_last: bool
    ) -> Batch:
        lines = records.starts + line
        offsets = records.cells.offsets.to_numpy().astype(np.int64)
        values, widths = records.cells.values, np.diff(offsets)
        narrowest = widths.min()
        cells = {
            at: values.take(offsets[:-1] + at)
            if at < narrowest
            else values.take(pa.array(offsets[:-1] + at, mask=widths <= at)).fill_null("")
            for at in positions
        }
        shapes = self._shapes(records, widths)
        if is_last and self.lacks_line_end and widths[-1] < self._named:
            shapes[-1] = Shape.TRUNCATED
        shapes[self._repeats_header(cells, len(lines))] = Shape.NOT_DATA
        batch = Batch(lines, cells, shapes, records.text.take)
        return batch.only((lines > self.header_line) & ~_are_empty(records.text))

    def _shapes(self, records: SplitLines, widths: Ints) -> NDArray[np.int8]:
        whole = (widths >= self._named) & (widths <= len(self.header))
        # Empty cells past the header's end pass only as the file's habit. On one line they are
        # the sign of an unquoted comma, which has moved every later cell.
        if (extra := self._usual - len(self.header)) > 0:
            ending = rf'(?s:.*)(?:\x{{{ord(self.delimiter):x}}} *(?:"")?){{{min(extra, 1000)}}}'
            whole |= (widths == self._usual) & matches(records.text, ending)
        shapes = np.where(whole, Shape.WHOLE, Shape.WRONG_WIDTH).astype(np.int8)
        shapes[widths == 0] = Shape.BAD_QUOTES
        return shapes

    def _repeats_header(self, cells: dict[int, pa.Array], rows: int) -> Flags:
        same = np.full(rows, bool(cells))
        for at, column in cells.items():
            if same.any():
                same &= mask(pc.equal(trimmed(column), self.header[at]))
        return same


def _are_empty(lines: pa.Array) -> Flags:
    empty = may_start_with(lines, _EMPTY_STARTS)
    if empty.any():
        empty[empty] = matches(lines.filter(pa.array(empty)), _EMPTY)
    return empty


def _head(lines: list[str], delimiter: str) -> list[NumberedRow]:
    records = _quoted_records(lines, delimiter, width=0, is_last=True)
    rows = ((start + 1, cells) for start, _, cells in records if filled(cells))
    return list(islice(rows, HEAD_ROWS))


def _regular_mark(lines: list[str], width: int) -> str | None:
    """A mark that parts a header and most other lines into as many fields, more than `width`."""
    for mark, _ in Counter(_OTHER_DELIMITER.findall("".join(lines))).most_common():
        count, agreeing = Counter(line.count(mark) for line in lines).most_common(1)[0]
        has_header = any(line.count(mark) == count and not has_digits([line]) for line in lines)
        is_padding = mark == " " and any("  " in line for line in lines)
        if count >= width and agreeing >= 0.8 * len(lines) and has_header and not is_padding:
            return mark
    return None


def _has_fixed_widths(lines: list[str]) -> bool:
    """Most lines are padded between their values, or are long and all of one length."""
    padded = sum("  " in line.strip() for line in lines)
    lengths = set(map(len, lines))
    return 2 * padded > len(lines) or (len(lines) > 2 and len(lengths) == 1 and min(lengths) > 20)


def _split_plain(text: str, delimiter: str) -> SplitLines | None:
    """The quick way, for text in which no quotation mark guards anything."""
    lines = bare = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
    if '"' in text:
        mark = rf"\x{{{ord(delimiter):x}}}"
        cell = rf'(?:"[^"{mark}]*"|[^"{mark}]*)'
        if not matches(lines, f"{cell}(?:{mark}{cell})*").all():
            return None
        bare = pc.split_pattern(pa.array([text.replace('"', "")], pa.string()), "\n").flatten()
    return SplitLines(np.arange(len(lines)), lines, pc.split_pattern(bare, delimiter), len(lines))


def _split_quoted(lines: list[str], delimiter: str, width: int, is_last: bool) -> SplitLines:
    """A record still open at the last line is left for the next call, unless the file ends here."""
    starts, texts, values, offsets, used = [], [], [], [0], 0
    for start, end, cells in _quoted_records(lines, delimiter, width, is_last):
        starts.append(start)
        texts.append(lines[start] if end == start + 1 else "\n".join(lines[start:end]))
        values += cells
        offsets.append(len(values))
        used = end
    rows = pa.ListArray.from_arrays(offsets, pa.array(values, pa.string()))
    return SplitLines(np.array(starts, np.int64), pa.array(texts, pa.string()), rows, used)


def _quoted_records(
    lines: list[str], delimiter: str, width: int, is_last: bool
) -> Iterator[tuple[int, int, list[str]]]:
    """After a quote that never closes, reading starts again on the next line."""
    start = read = 0
    while start < len(lines) and read <= _MOST_REREADINGS * len(lines):
        base = start
        rest = (lines[index] + "\n" for index in range(base, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, strict=True, skipinitialspace=True)
        try:
            for cells in reader:
                end = base + reader.line_num
                if end > start + 1 and _swallows_rows(lines[start:end], delimiter, width):
                    break
                yield start, end, cells or [""]
                start = end
            else:
                return
        except csv.Error:
            still_open = base + reader.line_num == len(lines) and len(lines) - start < _MOST_LINES
            if still_open and not is_last:
                return
        yield start, start + 1, _cells_despite_padding(lines[start], delimiter)
        start, read = start + 1, read + reader.line_num
    # Where every line leaves a quote open that would take for ever, so each then stands alone.
    for index in range(start, len(lines)):
        yield index, index + 1, _cells_despite_padding(lines[index], delimiter)


def _swallows_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Two stray quotes make one valid cell of all the rows between them."""
    return width > 1 and all(line.count(delimiter) >= width - 1 for line in lines if line)


def _cells_despite_padding(line: str, delimiter: str) -> list[str]:
    """The cells of a line whose only fault is padding after a closing quote, else none."""
    tidy = delimiter.join(
        part.rstrip(" ") if part.rstrip(" ").endswith('"') else part
        for part in line.split(delimiter)
    )
    try:
        return next(csv.reader([tidy], delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        return []
