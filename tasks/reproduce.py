"""Makes a version again from the warehouse alone, and compares it with the stored one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ..sql.ledger import versions
from ..sql.ledger.seals import SEALED, Sealed, rows_of
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .refit import refit

_TOLERANCE = 1e-9
# A joint fit's standard errors are differences of its score, which magnify a processor's rounding.
_TOLERANCES = {"std_error": 1e-6}

# Words may be improved by a later release; figures and decisions may not change.
_WORDS = {"note", "evidence", "reason"}
_COMPARED = [table for table in SEALED["version"] if table.table not in ("versions", "fit_points")]


class _Gap(NamedTuple):
    size: float
    text: str
    tolerance: float = _TOLERANCE


def reproduce(workspace: Workspace, version: int | None) -> Row:
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        stored = {t.table: rows_of(warehouse, "version", found["version"], t) for t in _COMPARED}
    made = refit(workspace, found["version"])
    gaps = [gap for t in _COMPARED for gap in _gaps(t, stored[t.table], made[t.table])]
    differences = [gap.text for gap in gaps if gap.size > gap.tolerance]
    return {
        "version": found["version"],
        "ok": not differences,
        "largest_difference": max((gap.size for gap in gaps), default=0.0),
        "differences": differences,
        "code": found["code"],
    }


def _gaps(sealed: Sealed, stored: pa.Table, made: pa.Table) -> Iterator[_Gap]:
    """Each column's largest relative difference, and where it is."""
    if len(stored) != len(made):
        text = f"{sealed.table}: {len(stored):,} rows are stored, {len(made):,} were made."
        yield _Gap(np.inf, text)
    elif len(made):
        order = [(name, "ascending") for name in sealed.key]
        schema = pa.schema([stored.field(name) for name in made.column_names])
        stored, made = stored.sort_by(order), made.cast(schema).sort_by(order)
        for name in (name for name in made.column_names if name not in _WORDS):
            gap = _relative_gap(stored[name], made[name])
            row = int(gap.argmax())
            key = ", ".join(f"{column} {stored[column][row]}" for column in sealed.key)
            values = f"{stored[name][row]} is stored, {made[name][row]} was made"
            text = f"{sealed.table}, {key}: {name} {values}."
            yield _Gap(float(gap[row]), text, _TOLERANCES.get(name, _TOLERANCE))


def _relative_gap(stored: pa.ChunkedArray, made: pa.ChunkedArray) -> np.ndarray:
    if stored.equals(made):
        return np.zeros(1)
    a, b = stored.to_numpy(), made.to_numpy()
    if not pa.types.is_floating(stored.type):
        return np.where(a == b, 0.0, np.inf)
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    with np.errstate(invalid="ignore", divide="ignore"):
        gap = np.abs(a - b) / np.maximum(np.abs(a), np.abs(b))
    return np.where(same, 0.0, np.nan_to_num(gap, nan=np.inf))
