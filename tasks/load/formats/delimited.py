"""CSV files, in any delimiter, encoding and line end. A broken line spoils no other line."""

import codecs
import csv
import gzip
import io
import re
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import cast

import chardet
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....core.arrays import Flags, Ints
from ....core.arrow import pc
from ....core.errors import DataError
from ....core.text import UNICODE_ENCODINGS, megabytes
from .cells import mask, matches, may_start_with, quoted, trimmed
from .input_file import GZIP_MARK, InputFile
from .limits import HEAD_ROWS, MAX_LINE_BYTES, MAX_UNPACKED_BYTES
from .table import Batch, NumberedRow, Shape, Table, TableHints, filled, find_header, has_digits

CODE_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257", "cp1251", "cp1253", "cp850", "mac-roman"]
_PIECE_BYTES = 64  # of the sample for chardet; a multiple of 4, so that UTF-16 and -32 stay in step
# Bytes that do not decode become half of a character, which no text holds.
_HALF_CHARACTER = re.compile("[\ud800-\udfff]")
codecs.register_error("premia", lambda fault: ("\udcff", cast(UnicodeDecodeError, fault).end))

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'\ufeff?"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_EMPTY = r'[\s\x{a0}\x{feff}\x00\x1a,;|]*(?:""[\s,;|]*)*'
_EMPTY_STARTS = ' \t\n\f\r\xa0\ufeff\0\x1a,;|"'
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1f]")
_BLOCK_BYTES = 2 << 20
_MOST_LINES = 1_000  # in one quoted cell
_MOST_REREADINGS = 20  # of each line, on average
_OTHER_DELIMITER = re.compile(r"""[^\w"'()./%\ufeff-]""")


class UnknownDelimiterError(DataError):
    def __init__(self, message: str, delimiter: str = "") -> None:
        super().__init__(message)
        self.delimiter = delimiter


@dataclass(frozen=True)
class _Records:
    """A block of text, split into records. A record takes several lines if a quoted cell does."""

    starts: Ints  # the index of each record's first line
    text: pa.Array
    cells: pa.Array  # a list for each record; empty where its quotes are broken
    lines_used: int


class DelimitedTable(Table):
    unit = "line"

    def __init__(self, file: InputFile, hints: TableHints) -> None:
        super().__init__(file.name, file.member)
        self._file, stated = file, hints.source.encoding
        # A stated code page is for the files that are not Unicode, since senders differ.
        found = chardet.detect(
            _sample(file),
            include_encodings=UNICODE_ENCODINGS + ([] if stated else CODE_PAGES),
            no_match_encoding=None,
            compat_names=False,
        )["encoding"]
        self._encoding = found or stated or "utf-8"
        self.guessed_encoding = found if found in CODE_PAGES else None
        self._read_head(hints)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        line, carried = 1, []
        for text, is_last in self._text_blocks():
            self._refuse_undecoded(text, line + len(carried))
            records = None if carried else _split_plain(text, self.delimiter)
            if records is None:
                lines = [*carried, *text.split("\n")]
                records = _split_quoted(lines, self.delimiter, self._named_width, is_last)
                carried = lines[records.lines_used :]
            if records.lines_used:
                yield self._batch(records, line, positions, is_last)
            line += records.lines_used

    def _text_blocks(self) -> Iterator[tuple[str, bool]]:
        """Whole lines, and whether they are the last. The last block is the line with no end."""
        decoder = codecs.getincrementaldecoder(self._encoding)(errors="premia")
        decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        rest, line = "", 1
        for block in chain(_byte_blocks(self._file), [b""]):
            try:
                text, end, rest = (rest + decoder.decode(block, final=not block)).rpartition("\n")
            except UnicodeError:  # such as "utf-16" for a file without a byte-order mark
                raise self._undecoded(line) from None
            line += text.count("\n") + len(end)
            self._refuse_long_line(line, len(rest))
            if end:
                yield text, False
        self.lacks_line_end = bool(rest.strip("\x1a \t"))
        yield rest.rstrip("\x1a"), True

    def _refuse_undecoded(self, text: str, first_line: int) -> None:
        if not text.isascii() and (found := _HALF_CHARACTER.search(text)):
            raise self._undecoded(first_line + text.count("\n", 0, found.start()))

    def _undecoded(self, line: int) -> DataError:
        return DataError(
            f"{self.place(line)}: this is not {self._encoding} text, which the file "
            "seemed or was said to be. Save all of it as UTF-8, or correct encoding in premia.toml."
        )

    def _refuse_long_line(self, line: int, length: int) -> None:
        if length > MAX_LINE_BYTES:
            raise DataError(
                f"{self.place(line)}: the line is longer than the limit of "
                f"{megabytes(MAX_LINE_BYTES)}. Check that this is a table, a row a line."
            )

    def _read_head(self, hints: TableHints) -> None:
        lines, stated, wanted = self._first_lines(), hints.source.delimiter, hints.wanted
        if declared := _DECLARED.fullmatch(lines[0]):
            stated, lines[0] = declared[1], ""
        # A stated delimiter wins ties only, since one pattern may cover files from several hands.
        heads = {mark: _head(lines, mark) for mark in dict.fromkeys((stated or "") + _DELIMITERS)}
        heads = {mark: head for mark, head in heads.items() if head}
        if not heads:
            raise self._file.empty()
        found = {mark: find_header([c for _, c in head], wanted) for mark, head in heads.items()}
        self.delimiter = max(
            heads, key=lambda m: (found[m][1], m == stated, filled(heads[m][found[m][0]][1]))
        )
        head, (index, score) = heads[self.delimiter], found[self.delimiter]
        self.check_width(len(head[index][1]))
        if not score:
            self._refuse_unsplit(lines, len(head[index][1]))
        self.adopt_header(head, wanted)
        self._named_width = max((at + 1 for at, name in enumerate(self.header) if name), default=1)
        widths = Counter(len(cells) for line, cells in head if line > self.header_line)
        self._usual_width = max(widths, key=lambda width: (widths[width], -width), default=0)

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
        for text, _ in self._text_blocks():
            lines += text.split("\n")[:wanted]
            if (size := size + len(text) + 1) > MAX_LINE_BYTES:
                break
        if len(set(_CONTROL.findall("".join(lines[:HEAD_ROWS])))) > 3 or "\0" in lines[0]:
            raise DataError(
                f"{self.name}: this is not a CSV or Parquet file or a workbook, or it is damaged. "
                "Export it again in one of these formats."
            )
        del lines[wanted:]
        self._refuse_undecoded("\n".join(lines), 1)
        for number, line in enumerate(lines, start=1):
            self._refuse_long_line(number, len(line))
        return lines

    def _batch(
        self, records: _Records, line: int, positions: Sequence[int], is_last: bool
    ) -> Batch:
        lines = records.starts + line
        lengths = pc.binary_length(records.text).to_numpy()
        self._refuse_long_line(int(lines[lengths.argmax()]), lengths.max())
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
        if is_last and self.lacks_line_end and widths[-1] < self._named_width:
            shapes[-1] = Shape.TRUNCATED
        shapes[self._repeats_header(cells, len(lines))] = Shape.NOT_DATA
        batch = Batch(lines, cells, shapes, records.text.take)
        return batch.only((lines > self.header_line) & ~_are_empty(records.text))

    def _shapes(self, records: _Records, widths: Ints) -> NDArray[np.int8]:
        whole = (widths >= self._named_width) & (widths <= len(self.header))
        # Empty cells past the header's end pass only if most lines have them. On one line they
        # are the sign of an unquoted comma, which has moved every later cell.
        if (extra := self._usual_width - len(self.header)) > 0:
            ending = rf'(?s:.*)(?:\x{{{ord(self.delimiter):x}}} *(?:"")?){{{min(extra, 1000)}}}'
            whole |= (widths == self._usual_width) & matches(records.text, ending)
        shapes = np.where(whole, Shape.WHOLE, Shape.WRONG_WIDTH).astype(np.int8)
        shapes[widths == 0] = Shape.BAD_QUOTES
        return shapes

    def _repeats_header(self, cells: dict[int, pa.Array], rows: int) -> Flags:
        same = np.full(rows, bool(cells))
        for at, column in cells.items():
            if same.any():
                same &= mask(pc.equal(trimmed(column), self.header[at]))
        return same


def _byte_blocks(file: InputFile) -> Iterator[bytes]:
    """The file's bytes, unpacked if it is a gzip file."""
    room, size = file.room(MAX_UNPACKED_BYTES), 0
    try:
        with file.open() as sent:
            stream = gzip.GzipFile(fileobj=sent) if file.start().startswith(GZIP_MARK) else sent
            while block := stream.read(_BLOCK_BYTES):
                if (size := size + len(block)) > room:
                    raise file.too_large(room)
                yield block
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise file.damaged() from None


def _sample(file: InputFile) -> bytes:
    """The first pieces of a file that are not ASCII, or else its start.

    chardet reads only the start of what it is given, and an extract's first accent may come late.
    """
    start = b""
    for block in _byte_blocks(file):
        if not block.isascii():
            pieces = (block[at : at + _PIECE_BYTES] for at in range(0, len(block), _PIECE_BYTES))
            return b"".join(piece for piece in pieces if not piece.isascii())
        start = start or block
    return start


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
    """Whether most lines are padded between their values, or are long and all of one length."""
    padded = sum("  " in line.strip() for line in lines)
    lengths = set(map(len, lines))
    return 2 * padded > len(lines) or (len(lines) > 2 and len(lengths) == 1 and min(lengths) > 20)


def _split_plain(text: str, delimiter: str) -> _Records | None:
    """Splits text quickly, or gives None if any quotes enclose a delimiter or a line end."""
    lines = bare = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
    if '"' in text:
        mark = rf"\x{{{ord(delimiter):x}}}"
        cell = rf'(?:"[^"{mark}]*"|[^"{mark}]*)'
        if not matches(lines, f"{cell}(?:{mark}{cell})*").all():
            return None
        bare = pc.split_pattern(pa.array([text.replace('"', "")], pa.string()), "\n").flatten()
    return _Records(np.arange(len(lines)), lines, pc.split_pattern(bare, delimiter), len(lines))


def _split_quoted(lines: list[str], delimiter: str, width: int, is_last: bool) -> _Records:
    """Splits any text. A record still open at its end is left for the next call, if one comes."""
    starts, texts, values, offsets, used = [], [], [], [0], 0
    for start, end, cells in _quoted_records(lines, delimiter, width, is_last):
        starts.append(start)
        texts.append(lines[start] if end == start + 1 else "\n".join(lines[start:end]))
        values += cells
        offsets.append(len(values))
        used = end
    rows = pa.ListArray.from_arrays(offsets, pa.array(values, pa.string()))
    return _Records(np.array(starts, np.int64), pa.array(texts, pa.string()), rows, used)


def _quoted_records(
    lines: list[str], delimiter: str, width: int, is_last: bool
) -> Iterator[tuple[int, int, list[str]]]:
    """Each record's first line, the line after its last, and its cells.

    After a quote that never closes, reading starts again on the next line.
    """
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
    """Whether two stray quotes have made one valid cell of all the rows between them."""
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
