"""Loads the validated files: all of them or none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...core.errors import DataError
from ...core.progress import step
from ...core.settings import Settings
from ...sql.book.relations import Saved
from ...sql.ledger import deliveries, events
from ...sql.ledger import deliveries as claim_steps
from ...sql.storage.staged import Staged
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..executors import Executors
from .fetch import fetch
from .inbox import Intake, Request, find_files, take_in
from .validate import validate_files

_OVER_ALL_COVER = ("superseded", "claim_cover")
_MOST_NAMED = 3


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
        added = deliveries.add(warehouse, list(zip(arrivals, staged, strict=True)))
        if not intake.settings.claims.exchange_rates:
            deliveries.refuse_mixed_currencies(warehouse, {*added, *intake.restored})
        if claims := [number for number, arrival in added.items() if arrival.kind == "claims"]:
            if not allow_repeats:
                deliveries.refuse_repeats(warehouse, added)
            _refuse_misread_claims(warehouse, claims, intake.settings, allow_repeats)
        saved = deliveries.refresh_set_aside(warehouse).save(_OVER_ALL_COVER, workspace.scratch)
        after = warehouse.rows("deliveries/history")
        _refuse_older_rows(before, after, overtakers or {})
    for file in staged:  # they take more disk than the warehouse
        file.rows.unlink()
    new = [r for r in after if r["delivery"] not in before or r["delivery"] in intake.restored]
    warnings = [warning for row in new for warning in row["warnings"]]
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
            claim_steps.refuse_restated_movements(warehouse, new)
    elif "rows" not in settings.claims.model_fields_set:
        claim_steps.refuse_undeclared_movements(warehouse, new)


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
