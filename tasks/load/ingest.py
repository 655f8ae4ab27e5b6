"""Loads the validated files: all of them or none."""

import json
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from ...core.errors import DataError
from ...core.progress import step
from ...core.settings import MATERIAL, Settings
from ...sql.book.relations import Relations, Saved
from ...sql.ledger import deliveries, events
from ...sql.storage.staged import Staged
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..executors import Executors
from .fetch import fetch
from .inbox import Intake, Request, find_files, queries_by_name, take_in
from .validate import validate_files
from .validation.profile import doubted_unit

_OVER_ALL_COVER = ("superseded", "claim_cover")
_MOST_NAMED = 3

_MOVED_BY_UNIT = """
-- One row: the rows of $delivery that count, and the share by which they raise or lower the book's
-- total if they are $ratio times too large. A claim that was about as large before is in no doubt.
WITH sent AS (  -- also in a row that was quarantined, and is now mended
    SELECT delivery, policy_id, claim_id, amount FROM claim_states
    UNION ALL
    SELECT delivery, policy_id, claim_id, amount FROM invalid_rows SEMI JOIN used USING (delivery)
),
confirmed AS (
    SELECT claim
    FROM claims
    JOIN sent
        ON sent.claim_id IS NOT DISTINCT FROM claims.claim_id
        AND sent.policy_id = claims.policy_id
    WHERE claims.delivery = $delivery AND sent.delivery <> $delivery
        AND claims.amount BETWEEN sent.amount / $max_ratio AND sent.amount * $max_ratio
),
sizes AS (
    SELECT delivery = $delivery AND claim NOT IN (FROM confirmed) AS is_doubted, amount AS size
    FROM claims
    WHERE $kind = 'claims' AND amount > 0
    UNION ALL
    SELECT delivery = $delivery, exposure FROM cover WHERE $kind = 'exposures'
)
SELECT
    count(*) FILTER (is_doubted) AS rows,
    abs(sum(least(size, $cap)) / sum(least(if(is_doubted, size / $ratio, size), $cap)) - 1) AS share
FROM sizes
"""


@dataclass(frozen=True)
class Loaded:
    """`deliveries` has a row of the view delivery_history for each file loaded or restored."""

    deliveries: tuple[Row, ...]
    warnings: tuple[str, ...]
    relations: Saved = field(default_factory=dict)  # which reading the book need not make again


@step("Load the deliveries")
def load_files(
    workspace: Workspace,
    intake: Intake,
    staged: Sequence[Staged],
    allow_repeats: bool,
    overtakers: Mapping[int, str] | None = None,
) -> Loaded:
    """`overtakers` are deliveries that were loaded while the file named beside them was refused."""
    if not staged and not intake.restored:
        return Loaded((), intake.warnings)
    with workspace.write() as warehouse:
        before = {row["delivery"]: row for row in warehouse.rows("deliveries/history")}
        for delivery in intake.restored:
            events.record(warehouse, "restored", "delivery", delivery, "named in a command")
        arrivals = [arrival for arrival, _ in intake.arrivals]
        # A query's result is what the database holds today, even if it has held that before.
        names = [arrival.path.name for arrival in arrivals]
        up_to_date = names if allow_repeats else queries_by_name(intake.settings)
        files = list(zip(arrivals, staged, strict=True))
        added, resent = deliveries.add(warehouse, files, up_to_date)
        if not intake.settings.claims.exchange_rates:
            deliveries.refuse_mixed_currencies(warehouse, {*added, *intake.restored})
        if claims := [number for number, arrival in added.items() if arrival.kind == "claims"]:
            if not allow_repeats:
                deliveries.refuse_repeats(warehouse, added)
            _refuse_misread_claims(warehouse, claims, intake.settings, allow_repeats)
        rows = deliveries.refresh_set_aside(warehouse)
        _refuse_small_files_in_other_units(rows, added, intake.settings)
        saved = rows.save(_OVER_ALL_COVER, workspace.scratch)
        after = warehouse.rows("deliveries/history")
        _refuse_older_rows(before, after, overtakers or {})
    for file in staged:  # they take more disk than the warehouse
        file.rows.unlink()
    new = [r for r in after if r["delivery"] not in before or r["delivery"] in intake.restored]
    warnings = [warning for row in new for warning in row["warnings"]] + resent
    return Loaded(tuple(new), (*intake.warnings, *warnings, *_superseded(before, after)), saved)


def load_directly(workspace: Workspace, config: Config, request: Request) -> Loaded:
    """Fetches, validates and loads in this thread, and stops at the first file that is refused."""
    with workspace.writer():
        request = fetch(workspace, config, request)
        intake = take_in(workspace, config, request, find_files(config, request))
        staged = list(validate_files(workspace, intake, Executors()).values())
        return load_files(workspace, intake, staged, request.allow_repeats)


def _refuse_older_rows(
    before: dict[int, Row], after: Sequence[Row], overtakers: Mapping[int, str]
) -> None:
    """The later delivery wins, and a mended file comes later only because it was refused."""
    for row in after:
        if (file := overtakers.get(row["delivery"])) and _superseded(before, [row]):
            raise DataError(
                f"{file}: it would replace rows of {row['file']}, which looks newer but was loaded "
                "while a file was refused. If this file is out of date, take it out of the inbox, "
                "or send only the rows that still hold. If it is the newer, load it with "
                "`premia ingest FILE`."
            )


def _refuse_misread_claims(
    warehouse: Warehouse, new: Sequence[int], settings: Settings, allow_repeats: bool
) -> None:
    if settings.claims.are_movements:
        if not allow_repeats:
            deliveries.refuse_restated_movements(warehouse, new)
    elif "rows" not in settings.claims.model_fields_set:
        deliveries.refuse_undeclared_movements(warehouse, new)


def _refuse_small_files_in_other_units(
    rows: Relations, new: Collection[int], settings: Settings
) -> None:
    """Their unit is in doubt, so they are refused only if together they move the book's total."""
    in_use = [row for row in deliveries.all_of(rows.warehouse) if row.status == "in_use"]
    for kind, cap in (("claims", settings.pricing.limit or inf), ("exposures", inf)):
        profiles = {row.delivery: json.loads(row.profile) for row in in_use if row.kind == kind}
        doubts = {
            row.delivery: doubt
            for row in in_use
            if row.kind == kind
            and (doubt := doubted_unit(row.file, row.kind, row.delivery, profiles, settings))
        }
        if doubts.keys().isdisjoint(new):
            continue
        sizes = rows.bind(kind=kind, cap=cap, max_ratio=settings.checks.max_unit_ratio)
        moved = {
            delivery: found["share"]
            for delivery, (ratio, _) in doubts.items()
            # One claim may be of any size, and one row of cover may be a fleet.
            if (found := sizes.bind(delivery=delivery, ratio=ratio).row(_MOVED_BY_UNIT))["rows"] > 1
        }
        if (share := sum(moved.values())) > MATERIAL and (own := moved.keys() & new):
            _, message = doubts[max(own, key=moved.__getitem__)]
            raise DataError(f"{message} Such rows move the book's total by {share:.1%}.")


def _superseded(before: dict[int, Row], after: Sequence[Row]) -> list[str]:
    replaced, notices = [], []
    for row in after:
        was = before.get(row["delivery"], {"superseded": 0, "status": "in_use"})
        name = f"delivery {row['delivery']} ({row['file']})"
        if (was["status"], row["status"]) == ("in_use", "replaced"):
            replaced.append(name)
        elif (rows := row["superseded"] - was["superseded"]) > 0:
            notices.append(f"Later rows supersede {rows:,} of {name}.")
    if len(replaced) > _MOST_NAMED:  # as when every file is read again for a new rating factor
        every = f"{replaced[0]} and {len(replaced) - 1} more. `premia status` lists them"
        return [f"Later deliveries replace {every}.", *notices]
    return [*(f"A later delivery replaces {name}." for name in replaced), *notices]
