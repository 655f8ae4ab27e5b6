"""Which rows of a file are meant for premia: the setting `keep`, and a flat file's claims."""

import unicodedata

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, pc
from ....core.sources import Source, currency_code
from ..formats.cells import distinct, fold, is_nothing, mask, matches, quoted, read_labels, trimmed
from ..formats.numbers import number_readings
from ..formats.table import Batch, Shape
from .currencies import codes_of
from .layout import Layout
from .survey import Formats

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


def rows_with_claims(batch: Batch, layout: Layout, formats: Formats) -> Batch:
    """Those with a claim id, an accident date, an amount other than 0, or a counted nil claim."""
    has_claim = batch.shapes != Shape.WHOLE  # a broken row stays, to be quarantined
    for at in layout.among(["claim_id"]).values():
        ids = trimmed(batch.cells[at])
        has_claim |= ~(is_nothing(ids) | matches(ids, r"[-.0]"))
    for at in layout.among(["accident_date"]).values():
        has_claim |= ~formats.read_dates(at, batch.cells[at]).blank
    is_counted = np.zeros(len(has_claim), bool)
    if "claim_count" in layout.watched:
        is_counted = matches(trimmed(batch.cells[layout.watched["claim_count"]]), r"[1-9].*")
    for at in layout.among(["amount", "paid", "outstanding"]).values():
        amounts = formats.read_numbers(at, batch.cells[at])
        has_claim |= ~amounts.blank & ((amounts.values != 0) | is_counted)
    return batch.only(has_claim)
