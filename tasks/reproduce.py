"""Makes a version again from the warehouse alone, and answers two questions apart.

Do the stored parameters and policy histories give the stored premiums? That holds for good.
Does a refit give the stored version? What moves no premium may drift between releases.
"""

from collections.abc import Iterator, Mapping
from importlib.metadata import version as release_of

import numpy as np
import pyarrow as pa

from ..core.errors import PremiaError
from ..sql.ledger import versions
from ..sql.ledger.differences import Gap, gaps
from ..sql.ledger.seals import SEALED, Part, stored_rows
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .refit import refit

Tables = Mapping[str, pa.Table]

# What someone may be charged from. Any parameter that prices shows in these.
_PRICES = {"premia", "bonus_malus", "tariff_coefficients"}
_DIAGNOSTICS_AMONG_PRICES = {"frequency_low", "frequency_high", "p_active"}
# A later release may improve its words, and a refit has its own time and code.
_WORDS = {"note", "evidence", "reason", "warnings", "skipped"}
_OF_THE_RUN = {"version", "created_at", "fingerprint", "settings", "code"}


def reproduce(workspace: Workspace, version: int | None) -> Row:
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        number = found["version"]
        stored = {t: stored_rows(warehouse, Part("version", number, t)) for t in SEALED["version"]}
    refitted = list(_refit_gaps(workspace, number, stored))
    differences = [gap.text for gap in refitted if gap.matters and _moves_a_premium(gap)]
    return {
        "version": number,
        "ok": not differences,
        "largest_difference": max(
            (gap.size for gap in refitted if _moves_a_premium(gap)), default=0.0
        ),
        "differences": differences,
        "drift": [gap.text for gap in refitted if gap.matters and not _moves_a_premium(gap)],
        "code": found["code"],
        "cure": _cure(found) if differences else None,
    }


def _refit_gaps(workspace: Workspace, version: int, stored: Tables) -> Iterator[Gap]:
    try:
        made = refit(workspace, version)
    except PremiaError as fault:
        yield Gap("premia", None, np.inf, f"This release cannot refit it: {fault}")
    else:
        yield from _gaps(stored, {table: made.get(table, pa.table({})) for table in stored})


def _gaps(stored: Tables, made: Tables) -> Iterator[Gap]:
    for table, rows in made.items():
        if stored[table].num_columns:  # or else the table is newer than the version
            key, skipped = SEALED["version"][table], _WORDS | _OF_THE_RUN
            may_grow = table not in _PRICES
            yield from gaps(table, key, stored[table], rows, skipped=skipped, may_grow=may_grow)


def _moves_a_premium(gap: Gap) -> bool:
    return gap.table in _PRICES and gap.column not in _DIAGNOSTICS_AMONG_PRICES


def _cure(version: Row) -> str:
    code = version["code"]
    cure = (
        "Run `premia verify`. If the history verifies, the code differs: install "
        f"premia=={code['premia']} on Python {code['python']}, with the libraries that made "
        f"version {version['version']}, and reproduce it there."
    )
    if code["premia"] != release_of("premia"):
        cure += " If that release refuses this warehouse's format, give it the one in backups/."
    return cure
