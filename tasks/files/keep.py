"""The `keep` setting: which rows of a file are meant for premia at all."""

import unicodedata

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags
from ...core.arrow import pc
from ...core.sources import Source, currency_code
from .cells import distinct, fold, mask, quoted
from .currencies import codes_of
from .labels import read_labels
from .layout import Layout
from .numbers import number_readings
from .table import Batch, Shape

_REMEMBERED = 200


class KeepFilter:
    def __init__(self, layout: Layout, source: Source) -> None:
        self._layout, self._wanted = layout, source.keep
        self.dropped: dict[str, dict[str, None]] = {name: {} for name in layout.keep}

    def __call__(self, batch: Batch) -> Batch:
        """A broken row stays, to be quarantined: its cells cannot be trusted to drop it."""
        kept = np.ones(len(batch.lines), bool)
        for name, at in self._layout.keep.items():
            text, index = distinct(batch.cells[at])
            text = read_labels(text, numeric=False)
            values = self._wanted[name]
            if at in self._layout.currencies:
                text, values = codes_of(text), tuple(currency_code(str(one)) for one in values)
            wanted = _is_among(text, values)
            kept &= wanted[index]
            if len(self.dropped[name]) < _REMEMBERED:
                others = text.filter(pa.array(~wanted))[:_REMEMBERED]
                self.dropped[name] |= dict.fromkeys(others.to_pylist())
        return batch.only((kept | (batch.shapes != Shape.WHOLE)) & (batch.shapes != Shape.NOT_DATA))

    def near_misses(self) -> list[str]:
        return [
            f"rows with {name} {quoted(value)} were left out, though keep has {quoted(wanted)}. "
            f"Add this spelling to keep under [{self._layout.kind}] if they belong."
            for name, values in self.dropped.items()
            for value in values
            for wanted in self._wanted[name]
            if isinstance(wanted, str) and value != wanted and fold(value) == fold(wanted) != ""
        ]


def _is_among(text: pa.Array, wanted: tuple[str | float | bool, ...]) -> Flags:
    names = [unicodedata.normalize("NFC", v.strip()) for v in wanted if isinstance(v, str)]
    flags = [str(value).lower() for value in wanted if isinstance(value, bool)]
    figures = [value for value in wanted if not isinstance(value, str)]
    found = mask(pc.is_in(text, pa.array(names, pa.string())))
    found = found | mask(pc.is_in(pc.ascii_lower(text), pa.array(flags, pa.string())))
    if figures:
        point, comma = number_readings(text).values()
        found |= np.isin(np.where(np.isnan(point), comma, point), figures)
    return found
