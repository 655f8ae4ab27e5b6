"""Loads the validated files, all or none, and refuses those that contradict the stored rows."""

import json
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf

from ...core.errors import DataError
from ...core.progress import step
from ...core.settings import MATERIAL, Settings
from ...sql.book.relations import Relations, Saved
from ...sql.ledger import deliveries, events
from ...sql.ledger.deliveries import Arrival, Delivery
from ...sql.storage.staged import Staged
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..config import Config
from ..executors import Executors
from .cover_checks import check_cover
from .fetch import fetch
from .inbox import Intake, Request, find_files, queries_by_name, take_in
from .validate import validate_files
from .validation.profile import doubted_unit

_MOST_NAMED = 3
_FEWEST_REPEATS = 5
_FEW, _MANY = 5, 20  # steps: a step is a claim's row beside its previous one, in any delivery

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
    """What a load did."""

    deliveries: tuple[Row, ...]  # of the view delivery_history, for each file loaded or restored
    warnings: tuple[str, ...]
    relations: Saved = field(default_factory=dict)  # already made, for reading the book to reuse


@step("Load the deliveries")
def load_files(
    workspace: Workspace,
    intake: Intake,
    staged: Sequence[Staged],
    allow_repeats: bool,
    overtakers: Mapping[int, str] | None = None,
) -> Loaded:
    """Stores the files in one transaction.

    `overtakers` maps each delivery that was loaded while an older file was refused to that file.
    """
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
        _refuse_contradictions(warehouse, intake, added, allow_repeats)
        rows = deliveries.refresh_set_aside(warehouse)
        unmatched = check_cover(rows, added)
        _refuse_small_files_in_other_units(rows, added, intake.settings)
        saved = rows.save(workspace.scratch)
        after = warehouse.rows("deliveries/history")
        _refuse_older_rows(before, after, overtakers or {})
    for file in staged:  # they take more disk than the warehouse
        file.rows.unlink()
    new = [r for r in after if r["delivery"] not in before or r["delivery"] in intake.restored]
    warnings = [warning for row in new for warning in row["warnings"]] + resent + unmatched
    return Loaded(tuple(new), (*intake.warnings, *warnings, *_superseded(before, after)), saved)


def load_directly(workspace: Workspace, config: Config, request: Request) -> Loaded:
    """Fetches, validates and loads without Prefect, and stops at the first file that is refused."""
    with workspace.writer():
        return load_as_writer(workspace, config, request)


def load_as_writer(workspace: Workspace, config: Config, request: Request) -> Loaded:
    """The same for a caller that is the writer, and so can go on to use the saved relations."""
    request = fetch(workspace, config, request)
    intake = take_in(workspace, config, request, find_files(config, request))
    staged = list(validate_files(workspace, intake, Executors()).values())
    return load_files(workspace, intake, staged, request.allow_repeats)


def _refuse_older_rows(
    before: dict[int, Row], after: Sequence[Row], overtakers: Mapping[int, str]
) -> None:
    """Refuses a mended file that would supersede newer rows only because it is loaded later."""
    for row in after:
        if (file := overtakers.get(row["delivery"])) and _superseded(before, [row]):
            raise DataError(
                f"{file}: it would replace rows of {row['file']}, which looks newer but was loaded "
                "while a file was refused. If this file is out of date, take it out of the inbox, "
                "or send only the rows that still hold. If it is the newer, load it with "
                "`premia ingest FILE`."
            )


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
    """A notice for each earlier delivery that this load replaced, in whole or in part."""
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


def _refuse_contradictions(
    warehouse: Warehouse, intake: Intake, added: Mapping[int, Arrival], allow_repeats: bool
) -> None:
    """Refuses what shows only when the new rows stand beside the stored ones."""
    claims = intake.settings.claims
    if not claims.exchange_rates:
        _refuse_mixed_currencies(warehouse, {*added, *intake.restored})
    if not (new := [number for number, arrival in added.items() if arrival.kind == "claims"]):
        return
    if not allow_repeats:
        _refuse_repeats(warehouse, added)
        if claims.are_movements:
            _refuse_restated_movements(warehouse, new)
    if not claims.are_movements and "rows" not in claims.model_fields_set:
        _refuse_undeclared_movements(warehouse, new)


def _refuse_mixed_currencies(warehouse: Warehouse, new: Collection[int]) -> None:
    """Refuses a second currency. Blanks pass for the one currency if most amounts name it."""
    in_use = [row for row in deliveries.all_of(warehouse) if row.status == "in_use"]
    amounts: Counter[str] = Counter()
    first: dict[str, Delivery] = {}
    latest = None
    for row in sorted(in_use, key=lambda row: row.delivery in new):
        for code, used in json.loads(row.profile).get("currencies", {}).items():
            amounts[code] += used["amounts"]
            first.setdefault(code, row)
            latest = row
    named = [code for code in amounts if code]
    if not (named and latest and latest.delivery in new):
        return
    cure = "Under [claims] in premia.toml, say what one unit of each is worth: exchange_rates ="
    if len(named) > 1:
        one, other = (json.dumps(code[:60], ensure_ascii=False) for code in named[:2])
        raise DataError(
            f"{first[named[1]].file}: its amounts are in another currency than those of "
            f"{first[named[0]].file}: {other} and not {one}.\n"
            f"{cure} {{ {one} = 1, {other} = … }}. To price only one currency, choose it with "
            "keep, or leave this file out."
        )
    if amounts[""] > amounts[named[0]]:
        one = json.dumps(named[0][:60], ensure_ascii=False)
        raise DataError(
            f"{latest.file}: most of the book's amounts name no currency, so they may be in "
            f"another than the {amounts[named[0]]:,} that are in {one}.\n{cure} "
            f'{{ "" = 1, {one} = … }}.'
        )


def _refuse_repeats(warehouse: Warehouse, new: Mapping[int, Arrival]) -> None:
    """Refuses claims without ids that are sent again, since they would count twice."""
    in_use = warehouse.rows("deliveries/claim_days")
    for own in in_use:
        arrival = new.get(own["delivery"])
        earlier = [other["delivery"] for other in in_use if _may_repeat(own, other)]
        if arrival and not arrival.rereads and earlier:
            _refuse_repeats_of(warehouse, own["delivery"], earlier, arrival.path.name)


def _may_repeat(new: Row, other: Row) -> bool:
    return (
        other["arrival"] < new["arrival"]
        and (new["lacks_ids"] or other["lacks_ids"])
        and max(new["first_day"], other["first_day"]) <= min(new["last_day"], other["last_day"])
    )


def _refuse_repeats_of(warehouse: Warehouse, delivery: int, others: list[int], file: str) -> None:
    for revalued, fewest in ((False, 1), (True, _FEWEST_REPEATS)):
        earlier = warehouse.rows(
            "deliveries/repeats", delivery=delivery, earlier=others, revalued=revalued
        )
        repeated = sum(row["repeated"] for row in earlier)
        if repeated >= fewest and _is_mostly(repeated, earlier):
            first, claims = earlier[0], earlier[0]["new_claims"]
            raise DataError(
                f"{file}: {min(repeated, claims):,} of its {claims:,} claims repeat those of "
                f"{first['file']} (delivery {first['delivery']})"
                f"{' by policy and day' if revalued else ''}. Without an id on both, they "
                "would count twice.\n"
                f"To restate that file, use `premia ingest FILE --replaces {first['delivery']}`. "
                "If each file is a full extract, set cumulative = true under [claims]. If they are "
                "distinct claims, use `premia ingest FILE --allow-repeats`."
            )


def _is_mostly(repeated: int, earlier: Sequence[Row]) -> bool:
    """Whether the repeats are most of the new file, or nearly all of an earlier one."""
    return repeated > earlier[0]["new_claims"] / 2 or any(
        row["repeated"] >= max(_FEWEST_REPEATS, 0.8 * row["earlier_claims"]) for row in earlier
    )


def _refuse_undeclared_movements(warehouse: Warehouse, new: Collection[int]) -> None:
    """Refuses movements that are read as claims, since each would replace its claim's total."""
    suspects = list(
        filter(_looks_like_movements, warehouse.rows("deliveries/claim_steps", movements=False))
    )
    if sum(row["replaced_share"] for row in suspects) <= MATERIAL:
        return
    for row in suspects:
        if row["delivery"] in new:
            raise DataError(
                f"{row['file']}: of {row['steps']:,} rows that follow an earlier row of their "
                f"claim, {row['falls'] + row['nils']:,} are negative, nil or under half of it. "
                "They look like movements, but each would replace its claim's amount.\n"
                'Set rows = "movements" under [claims] in premia.toml if a claim\'s rows add up, '
                'or rows = "claims" if each row is the whole claim as it stood.'
            )


def _refuse_restated_movements(warehouse: Warehouse, new: Collection[int]) -> None:
    """Refuses extracts, or movements that are sent again, since they would be added up."""
    otherwise = "If they are further movements, use `premia ingest FILE --allow-repeats`."
    for row in warehouse.rows("deliveries/claim_steps", movements=True):
        if row["delivery"] in new and _looks_like_extracts(row):
            raise DataError(
                f"{row['file']}: {row['unchanged']:,} rows give their claim the same amount as at "
                "the previous record date. They look like extracts, which must not be added up.\n"
                f'Set rows = "claims" under [claims] in premia.toml. {otherwise}'
            )
    for row in warehouse.rows("deliveries/repeated_movements"):
        if row["delivery"] in new and _is_resent(row):
            raise DataError(
                f"{row['file']}: {row['repeated']:,} of its {row['movements']:,} movements repeat "
                f"those of {row['earlier_file']} (delivery {row['earlier']}), and would "
                "count twice.\n"
                f"To restate that file, use `premia ingest FILE --replaces {row['earlier']}`. If "
                "each file holds all movements so far, set cumulative = true under [claims]; if it "
                f'holds each claim as it stood, set rows = "claims". {otherwise}'
            )


def _looks_like_movements(row: Row) -> bool:
    """An incurred amount is seldom negative, and seldom halves; a movement often is and does."""
    return (
        row["negatives"] >= max(2, 0.1 * row["steps"])
        or row["falls"] >= max(_FEW, 0.25 * row["steps"])
        or row["nils"] >= max(_MANY, 0.75 * row["steps"])
    )


def _looks_like_extracts(row: Row) -> bool:
    """Instalments are equal too, but do not all fall on a few days."""
    return row["unchanged"] >= max(_MANY, 0.4 * row["steps"], 10 * row["record_dates"])


def _is_resent(row: Row) -> bool:
    """Undated movements are often equal by right, so nearly a whole delivery must come again."""
    repeated, dated = row["repeated"], row["dated"]
    if repeated >= 0.8 * max(row["movements"], row["earlier_movements"]):  # the same file
        return repeated >= (2 if dated else _FEW)
    if dated:
        return repeated >= max(_FEW, MATERIAL * row["movements"])
    return repeated >= max(_MANY, 0.8 * row["earlier_movements"])
