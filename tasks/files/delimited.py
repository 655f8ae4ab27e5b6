"""CSV and its kin: any delimiter, encoding and line end, packed or not."""

import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ...core.arrays import Flags, Ints
from ...core.errors import DataError
from ...core.sources import Source
from .cells import mask, matches, pc, trimmed
from .encoding import check_line_length, find_encoding, open_bytes
from .limits import HEAD_ROWS, MAX_LINE_BYTES
from .records import Records, split_plain, split_quoted
from .table import Batch, Shape, Table, filled, find_header

_DELIMITERS = ",;\t|"
_DECLARED = re.compile(r'\ufeff?"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_EMPTY = r'[\s\x{a0}\x{feff}\x00\x1a,;|]*(?:""[\s,;|]*)*'
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1f]")
_BLOCK_CHARACTERS = 2 << 20

Head = list[tuple[int, list[str]]]


class DelimitedTable(Table):
    unit = "line"

    def __init__(self, path: Path, source: Source, wanted: frozenset[str]) -> None:
        super().__init__(path.name)
        self._path = path
        self._encoding, guessed = find_encoding(path, source.encoding, source.phrases)
        self.guessed_encoding = self._encoding if guessed else None
        self.ends_openly = False  # known once the last batch has been read
        self._read_head(source.delimiter, wanted)

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        line, carried = 1, []
        for text, is_last in self._blocks():
            records = None if carried else split_plain(text, self.delimiter)
            if records is None:
                lines = [*carried, *text.split("\n")]
                records = split_quoted(lines, self.delimiter, self._named, is_last)
                carried = lines[records.lines_used :]
            if records.lines_used:
                yield self._batch(records, line, positions, is_last)
            line += records.lines_used

    def _blocks(self) -> Iterator[tuple[str, bool]]:
        """Whole lines, and whether they are the last. The last block is the line with no end."""
        rest, line = "", 1
        with io.TextIOWrapper(open_bytes(self._path), self._encoding, errors="replace") as file:
            while block := file.read(_BLOCK_CHARACTERS):
                text, end, rest = (rest + block).rpartition("\n")
                line += text.count("\n") + len(end)
                check_line_length(self.name, line, len(rest))
                if end:
                    yield text, False
        self.ends_openly = bool(rest.strip("\x1a \t"))
        yield rest.rstrip("\x1a"), True

    def _read_head(self, stated: str | None, wanted: frozenset[str]) -> None:
        lines = self._first_lines()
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
        head, index = heads[self.delimiter], found[self.delimiter][0]
        self.check_width(len(head[index][1]))
        self.adopt_header(head, index)
        self._named = max((at + 1 for at, name in enumerate(self.header) if name), default=1)
        widths = Counter(len(cells) for _, cells in head[index + 1 :])
        self._usual = max(widths, key=lambda width: (widths[width], -width), default=0)

    def _first_lines(self) -> list[str]:
        lines: list[str] = []
        for text, _ in self._blocks():
            lines += text.split("\n")
            if sum(map(len, lines)) + len(lines) > MAX_LINE_BYTES:
                break
        if len(set(_CONTROL.findall("".join(lines[:HEAD_ROWS])))) > 3 or "\0" in lines[0]:
            raise DataError(
                f"{self.name}: this is not a CSV, Parquet or xlsx file, or it is damaged. "
                "Export it again in one of these formats."
            )
        return lines[: 10 * HEAD_ROWS]

    def _batch(self, records: Records, line: int, positions: Sequence[int], is_last: bool) -> Batch:
        lines = records.starts + line
        offsets = records.cells.offsets.to_numpy().astype(np.int64)
        values, widths = records.cells.values, np.diff(offsets)
        cells = {
            at: values.take(pa.array(offsets[:-1] + at, mask=widths <= at)).fill_null("")
            for at in positions
        }
        shapes = self._shapes(records, widths)
        if is_last and self.ends_openly and widths[-1] < self._named:
            shapes[-1] = Shape.TRUNCATED
        shapes[self._repeats_header(cells, len(lines))] = Shape.NOT_DATA
        batch = Batch(lines, cells, shapes, records.text.take)
        return batch.only((lines > self.header_line) & ~matches(records.text, _EMPTY))

    def _shapes(self, records: Records, widths: Ints) -> NDArray[np.int8]:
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


def _head(lines: list[str], delimiter: str) -> Head:
    records = split_quoted(lines, delimiter, width=0, is_last=True)
    rows = zip(records.starts.tolist(), records.cells.to_pylist(), strict=True)
    return [(start + 1, cells) for start, cells in rows if filled(cells)][:HEAD_ROWS]
