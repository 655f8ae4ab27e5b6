"""The sender's own count of a file's rows and sum of its figures, which show that it is whole."""

from collections.abc import Iterable

import numpy as np

from ...core.errors import DataError, SettingsError
from ...core.sources import ControlTotals
from ...sql.storage.staged import Check
from ..files.format_detection import Formats
from ..files.layout import Layout
from ..files.table import Batch, Shape, Table

_SUMMED = {"exposures": "exposure", "claims": "amount", "totals": "claim_count"}


def check_control_totals(
    stated: ControlTotals, table: Table, layout: Layout, formats: Formats, batches: Iterable[Batch]
) -> Check:
    """They are of the file as sent: before `keep`, the rules and any change of unit."""
    name = _SUMMED[layout.kind]
    summed = layout.among([name]) or layout.among(["paid", "outstanding"])
    where = f"control_totals under [{layout.kind}] in premia.toml"
    if stated.sum is not None and not summed:
        raise SettingsError(f"{table.name}: it has no {name} to add up. Remove sum from {where}.")
    rows, total = 0, 0.0
    for batch in batches:
        is_data = batch.shapes != Shape.NOT_DATA
        rows += int(is_data.sum())
        for at in summed.values():
            total += np.nansum(formats.read_numbers(at, batch.cells[at]).values[is_data])
    faults = []
    if stated.rows not in (None, rows):
        faults.append(f"it has {rows:,} rows, not {stated.rows:,}")
    if stated.sum is not None and not np.isclose(total, stated.sum, rtol=1e-12, atol=0.005):
        faults.append(f"the sum of {' and '.join(summed)} is {total:,.2f}, not {stated.sum:,.2f}")
    if faults:
        raise DataError(
            f"{table.name}: {', and '.join(faults)}. Ask for the file to be sent again, or "
            f"correct {where}."
        )
    return Check("delivery", "control_totals", True, 0, "The file agrees with its control totals.")
