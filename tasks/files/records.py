"""Splits lines of delimited text into cells, so that one bad line spoils no other."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...core.arrays import Ints
from .cells import matches, pc

_MOST_LINES = 1_000  # in one quoted cell


@dataclass(frozen=True)
class Records:
    starts: Ints  # the index of each record's first line
    text: pa.Array
    cells: pa.Array  # a list for each record; empty where its quotes are broken
    lines_used: int


def split_plain(text: str, delimiter: str) -> Records | None:
    """The quick way, for text in which no quotation mark guards anything."""
    lines = bare = pc.split_pattern(pa.array([text], pa.string()), "\n").flatten()
    if '"' in text:
        mark = rf"\x{{{ord(delimiter):x}}}"
        cell = rf'(?:"[^"{mark}]*"|[^"{mark}]*)'
        if not matches(lines, f"{cell}(?:{mark}{cell})*").all():
            return None
        bare = pc.split_pattern(pa.array([text.replace('"', "")], pa.string()), "\n").flatten()
    return Records(np.arange(len(lines)), lines, pc.split_pattern(bare, delimiter), len(lines))


def split_quoted(lines: list[str], delimiter: str, width: int, is_last: bool) -> Records:
    """A record still open at the last line is left for the next call, unless the file ends here."""
    starts, texts, values, offsets, used = [], [], [], [0], 0
    for start, end, cells in _records(lines, delimiter, width, is_last):
        starts.append(start)
        texts.append(lines[start] if end == start + 1 else "\n".join(lines[start:end]))
        values += cells
        offsets.append(len(values))
        used = end
    rows = pa.ListArray.from_arrays(offsets, pa.array(values, pa.string()))
    return Records(np.array(starts, np.int64), pa.array(texts, pa.string()), rows, used)


def _records(
    lines: list[str], delimiter: str, width: int, is_last: bool
) -> Iterator[tuple[int, int, list[str]]]:
    start = 0
    while start < len(lines):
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
        yield start, start + 1, _alone(lines[start], delimiter)
        start += 1


def _swallows_rows(lines: list[str], delimiter: str, width: int) -> bool:
    """Two stray quotes make one valid cell of all the rows between them."""
    return width > 1 and all(line.count(delimiter) >= width - 1 for line in lines if line)


def _alone(line: str, delimiter: str) -> list[str]:
    """The cells of a line whose only fault is padding after a closing quote, else none."""
    tidy = delimiter.join(
        part.rstrip(" ") if part.rstrip(" ").endswith('"') else part
        for part in line.split(delimiter)
    )
    try:
        return next(csv.reader([tidy], delimiter=delimiter, strict=True, skipinitialspace=True))
    except csv.Error:
        return []
