"""Profiles a file that may hold a claim on several rows. Each claim counts once."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from ...core.periods import day_number
from ..files.cells import as_floats
from .levels import Profile, last_day
from .profile import Profiler
from .staged_rows import StagedRows

_ONE_ROW_OF_EACH = """
SELECT first_day, last_day, months, amount, policy_id, claim_id
FROM rows
QUALIFY claim_id IS NULL OR 1 = row_number() OVER (
    PARTITION BY policy_id, risk_id, claim_id ORDER BY {}
)
ORDER BY line
"""
_OPENINGS = pa.schema([("first_day", pa.date32()), ("amount", pa.float64())])


def profile_standing_claims(rows: StagedRows) -> Profiler:
    """Each as it last stood."""
    profiler = Profiler("claims")
    for batch in rows.stream(_ONE_ROW_OF_EACH.format("record_date DESC NULLS LAST")):
        profiler.add(batch)
    return profiler


def profile_opened_claims(rows: StagedRows, openings: Path) -> Profiler:
    """Each by its opening movement, which is also written to `openings`."""
    profiler = Profiler("claims")
    with pa.OSFile(str(openings), "wb") as file, pa.ipc.new_stream(file, _OPENINGS) as writer:
        for batch in rows.stream(_ONE_ROW_OF_EACH.format("amount > 0 DESC, record_date, line")):
            profiler.add(batch)
            writer.write_batch(batch.select(_OPENINGS.names))
    return profiler


def with_new_amounts_only(profile: Profile, openings: Path, earlier: Sequence[Profile]) -> Profile:
    """The movements of older claims are corrections of any size. Only the opening amounts of new
    claims are alike from one file to the next.
    """
    profiler, known_until = Profiler("claims"), day_number(last_day(earlier))
    with pa.OSFile(str(openings)) as file:
        for batch in pa.ipc.open_stream(file):
            is_new = as_floats(batch["first_day"]) > known_until
            profiler.add_amounts(np.where(is_new, as_floats(batch["amount"]), np.nan))
    return profile | profiler.sums
