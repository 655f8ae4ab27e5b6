"""Holds a text file's cells on disk between the pass that finds formats and the one that reads."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from .cells import STORED, fold, words
from .delimited import DelimitedTable
from .layout import IDS, WHEN, Layout
from .table import Batch, Shape, Table

_FOOT_ROWS = 5
_TOTAL = re.compile(
    r"(?:grand|sub|sous|eind|end)?(?:totals?|totaux|totales?|totali|totais|totaal|sum|summe|somme"
    r"|suma|soma|somma|som|gesamt(?:summe|ergebnis|betrag)?|insgesamt|ergebnis)"
    r"(?:general|generale|geral|complessivo)?"
)
_FIGURE = re.compile(rf"[^a-zA-Z]*\d[^a-zA-Z]*|{STORED}.*")


class Spool:
    """Reads the table once, and marks the totals rows at its foot."""

    def __init__(self, table: Table, layout: Layout, path: Path) -> None:
        self._path, self._layout, self._table = path, layout, table
        foot: deque[tuple[int, str, int]] = deque(maxlen=_FOOT_ROWS)
        texts = [(str(at), pa.string()) for at in ["text", *layout.positions]]
        schema = pa.schema([("line", pa.int64()), ("shape", pa.int8()), *texts])
        with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, schema) as writer:
            for batch in table.batches(layout.positions):
                text = batch.text(np.arange(len(batch.lines)))
                cells = [batch.cells[at] for at in layout.positions]
                writer.write(pa.record_batch([batch.lines, batch.shapes, text, *cells], schema))
                last = slice(-_FOOT_ROWS, None)
                rows = batch.lines[last], text[last].to_pylist(), batch.shapes[last]
                foot.extend(zip(*rows, strict=True))
        self._totals = [line for line, text, _ in foot if self._is_total(text, line == foot[-1][0])]
        if foot and foot[-1][0] not in self._totals:
            self._report_open_end(foot[-1][0], foot[-1][2])

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        with pa.OSFile(str(self._path)) as file:
            for rows in pa.ipc.open_stream(file):
                lines, shapes = rows["line"].to_numpy(), rows["shape"].to_numpy().copy()
                shapes[np.isin(lines, self._totals)] = Shape.NOT_DATA
                cells = {at: rows[str(at)] for at in positions}
                yield Batch(lines, cells, shapes, rows["text"].take)

    def _is_total(self, text: str, is_last: bool) -> bool:
        try:
            cells = [c.strip() for c in next(csv.reader([text], delimiter=self._table.delimiter))]
        except csv.Error:
            return False
        given = [cell for cell in cells if cell]
        cells += [""] * len(self._table.header)
        when = [cells[at] for at in self._layout.among(WHEN).values()]
        ids = [cells[at] for at in self._layout.among(IDS).values()]
        label = next((cell for cell in given if not _FIGURE.fullmatch(cell)), None)
        if label is None:
            return is_last and bool(when) and bool(given) and not any(when + ids)
        if when:  # a row with its own date is data, even that of a firm called Total
            starts_so = any(_TOTAL.fullmatch(word) for word in words(label)[:2])
            return starts_so and all(cell in ("", label) for cell in when)
        return bool(_TOTAL.fullmatch(fold(label))) and all(cell in ("", label) for cell in ids)

    def _report_open_end(self, line: int, shape: int) -> None:
        table = self._table
        if not (isinstance(table, DelimitedTable) and table.ends_openly):
            return
        if shape == Shape.TRUNCATED:
            table.warnings.append(
                f"{table.place(line)}: the last line is truncated, so rows after it may be "
                "missing. Ask for the file to be sent again."
            )
        elif len(table.header) - 1 in self._layout.positions:
            table.warnings.append(
                f"{table.place(line)}: the last line has no line end, so its last value may be "
                "truncated. Check that the file arrived whole."
            )
