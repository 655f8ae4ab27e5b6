"""One table made of several sheets or files, or with a column made of two others."""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence

import numpy as np
import pyarrow as pa

from ...core.arrow import pc
from ...core.errors import DataError
from .cells import as_stored_text, fold, joined, quoted
from .labels import read_labels
from .table import Batch, Table

PLUS = " + "  # as in period = "Year + Month"
QUARTER = re.compile(r"quart|qtr|trim|kwart|^q$")  # in a folded name
_ROWS_COMPARED = 5


class CombinedTable(Table):
    """Lines are numbered on from one part to the next, and `place` gives each its own again."""

    def __init__(self, name: str, parts: Sequence[Table], joins: Sequence[str] = ()) -> None:
        first = parts[0]
        super().__init__(name, first.part_name)
        self.parts, self._offsets = parts, [0]
        self.header, self.header_line = [*first.header, *joins], first.header_line
        self.unit = "line" if any(part.unit == "line" for part in parts) else "row"
        self.guessed_encoding = next(filter(None, (p.guessed_encoding for p in parts)), None)
        self.counts_days_from_1904 = first.counts_days_from_1904
        self.warnings = [warning for part in parts for warning in part.warnings]
        if len({part.counts_days_from_1904 for part in parts}) > 1:
            raise DataError(
                f"{name}: some of its files count days from 1904, and others from 1900. "
                "Unpack the archive, and load its files."
            )
        if len(parts) > 1:
            self._refuse_copies()

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        last, self._offsets = 0, []
        for part in self.parts:
            self._offsets.append(offset := last)
            sources = {at: self._sources(part, at) for at in positions}
            for batch in part.batches(sorted({own for of in sources.values() for own in of})):
                cells = {at: _combined(part, batch, of) for at, of in sources.items()}
                last = offset + int(batch.lines.max(initial=last - offset))
                yield Batch(batch.lines + offset, cells, batch.shapes, batch.text)
            self.lacks_line_end |= part.lacks_line_end

    def place(self, line: int) -> str:
        index = self._index(line)
        return self.parts[index].place(line - self._offsets[index])

    def part_at(self, line: int) -> Table:
        return self.parts[self._index(line)]

    def cells_of(self, line: int, text: str) -> list[str]:
        part = self.part_at(line)
        cells = part.cells_of(line, text) + [""] * len(part.header)
        return [
            "".join(cells[own] for own in self._found(part, at)) for at in range(len(self.header))
        ]

    def refuse_lost_values(
        self, positions: Collection[int], amounts: Collection[int], totals: Collection[int]
    ) -> None:
        for part, offset in zip(self.parts, self._offsets, strict=True):
            part.refuse_lost_values(
                {own for at in positions for own in self._sources(part, at)},
                {own for at in amounts for own in self._sources(part, at)},
                [line - offset for line in totals if self.part_at(line) is part],
            )

    def _index(self, line: int) -> int:
        return max(bisect_left(self._offsets, line) - 1, 0)

    def _found(self, part: Table, at: int) -> list[int]:
        """Where a part has the column at this position, or the columns that it is made of."""
        name, is_join = self.header[at], at >= len(self.parts[0].header)
        if not is_join and part.header == self.parts[0].header:
            return [at]
        own = list(map(fold, part.header))
        names = list(map(fold, name.split(PLUS) if is_join else [name]))
        return list(map(own.index, names)) if all(own.count(one) == 1 for one in names) else []

    def _sources(self, part: Table, at: int) -> list[int]:
        if found := self._found(part, at):
            return found
        raise DataError(
            f"{part.place(part.header_line)}: there should be one column "
            f"{quoted(self.header[at])}, as in {self.parts[0].name}. Give both the same columns, "
            "or choose with sheet in premia.toml."
        )

    def _refuse_copies(self) -> None:
        seen: dict[tuple[str, ...], Table] = {}
        for part in self.parts:
            batch = next((batch for batch in part.batches([]) if len(batch.lines)), None)
            if batch is None:
                continue
            start = tuple(batch.text(np.arange(len(batch.lines))[:_ROWS_COMPARED]).to_pylist())
            if (twin := seen.setdefault(start, part)) is not part:
                raise DataError(
                    f"{part.name}: it starts with the same rows as {twin.name}, so they would "
                    f"count twice. Set sheet = {quoted(part.part_name or '')} under its kind in "
                    "premia.toml, or remove the copy."
                )


def _combined(part: Table, batch: Batch, sources: list[int]) -> pa.Array:
    if len(sources) == 1:
        return as_stored_text(batch.cells[sources[0]])
    pieces = []
    for at in sources:
        text = read_labels(batch.cells[at], numeric=True)
        lead = "Q" if QUARTER.search(fold(part.header[at])) else "0"
        pieces.append(pc.replace_substring_regex(text, r"^(\d)$", rf"{lead}\1"))
    return pc.utf8_trim(joined(*pieces, between="-"), "-")
