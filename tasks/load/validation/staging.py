"""Reads and validates one file, and writes it in the form that the warehouse loads.

`stage_file` needs only the file and the settings, so it can run anywhere and in any order.
`compare_with_earlier` is cheap, and takes the staged files in turn.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pyarrow as pa

from ....core.errors import DataError
from ....core.periods import day_number
from ....core.progress import advance
from ....core.settings import Settings
from ....core.sources import Kind
from ....sql.storage.staged import QUARANTINE_SCHEMA, Check, Staged, staged_writer
from ..columns.column_formats import ColumnFormats, FormatFinder, recoded, without_codes
from ..columns.data_rows import KeepFilter, repeatable_batches, rows_with_claims
from ..columns.layout import WHEN, Layout, find_layout, recoded_columns
from ..columns.rows import RowReader
from ..formats.cells import as_floats
from ..formats.opening import open_source
from ..formats.table import Batch, Table
from ..readings import unread_marks
from .duplicates import refuse_totals_as_claims, remove_duplicates
from .expectations import RangeSuite
from .open_ends import settle_open_ends
from .profile import Profile, Profiler, judge_delivery, last_day
from .quarantine import (
    Quarantine,
    RowCounts,
    check_control_totals,
    check_quarantined_share,
    no_rows_error,
)
from .rules import RowScreen, value_rules
from .staged_rows import StagedRows
from .user_expectations import UserExpectation, UserSuite, other_columns, read_expectations

_ONE_ROW_OF_EACH = """
SELECT first_day, last_day, months, amount, policy_id, claim_id
FROM rows
QUALIFY claim_id IS NULL OR 1 = row_number() OVER (
    PARTITION BY policy_id, risk_id, claim_id ORDER BY {}
)
ORDER BY line
"""
_OPENINGS_SCHEMA = pa.schema([("first_day", pa.date32()), ("amount", pa.float64())])

_ROWS, _QUARANTINE = "rows.parquet", "quarantine.parquet"
_CELLS, _OPENINGS = "cells.arrow", "openings.arrow"


@dataclass(frozen=True)
class _Staging:
    """One file, and what its reading depends on."""

    table: Table
    layout: Layout
    settings: Settings
    expectations: Sequence[UserExpectation]
    folder: Path
    today: date
    record_date: date | None
    is_flat: bool
    ranges: RangeSuite


def stage_file(
    path: Path,
    kind: Kind,
    settings: Settings,
    folder: Path,
    today: date,
    ranges: RangeSuite,
    *,
    record_date: date | None = None,
    is_flat: bool = False,
) -> Staged:
    """Writes a file's valid and quarantined rows to the empty `folder`, or refuses the file.

    `is_flat` says that the file's claims are also read as cover.
    """
    source = settings.source(kind)
    expectations = read_expectations(kind, source)
    table = open_source(path, kind, settings)
    layout = find_layout(table, kind, settings, [n for one in expectations for n in one.columns])
    file = _Staging(
        table, layout, settings, expectations, folder, today, record_date, is_flat, ranges
    )
    try:
        counts, profile, checks = _stage_rows(file)
    finally:
        (folder / _CELLS).unlink(missing_ok=True)
    needs_period = not layout.among(WHEN) or not counts.judged
    if not counts.judged and source.period:
        profile["volumes"] = {source.period: 0}
    return Staged(
        kind=kind,
        file=path,
        rows=folder / _ROWS,
        quarantine=folder / _QUARANTINE,
        period=source.period if needs_period else None,
        rows_read=counts.read,
        rows_filtered=counts.read - counts.kept - counts.quarantined,
        rows_quarantined=counts.quarantined,
        profile=profile,
        checks=tuple(checks),
        warnings=tuple(table.warnings),
    )


def compare_with_earlier(
    staged: Staged, earlier: Sequence[Profile], settings: Settings, ranges: RangeSuite
) -> Staged:
    """Adds the checks against `earlier`, the profiles of this kind's deliveries, oldest first."""
    profile = staged.profile
    if (openings := staged.rows.with_name(_OPENINGS)).exists():
        profile = _with_new_amounts_only(profile, openings, earlier)
        openings.unlink()
    name = staged.file.name
    checks, warnings = judge_delivery(name, staged.kind, profile, earlier, settings, ranges)
    return replace(
        staged,
        profile=profile,
        checks=(*staged.checks, *checks),
        warnings=(*staged.warnings, *warnings),
    )


def _stage_rows(file: _Staging) -> tuple[RowCounts, Profile, list[Check]]:
    table, layout, settings = file.table, file.layout, file.settings
    source = settings.source(layout.kind)
    codes = recoded_columns(table, layout, settings)
    as_sent = repeatable_batches(table, layout, file.folder / _CELLS)
    figures = other_columns(file.expectations, layout, "number")
    figures |= set(layout.numeric_factors.values()) - set(layout.columns.values())
    days = other_columns(file.expectations, layout, "date")
    finder = FormatFinder(table, layout, source, figures, days)
    formats = finder.run(without_codes(as_sent(), codes))
    control = source.control_totals.get(table.name)
    checks = [check_control_totals(control, table, layout, formats, as_sent())] if control else []

    def batches() -> Iterator[Batch]:
        return recoded(as_sent(), codes, formats)

    keep = KeepFilter(table, layout, source)
    reader = RowReader(table, layout, settings, formats, file.today)
    suite = UserSuite(file.expectations, table, layout, formats)
    rules = value_rules(layout, settings, file.today, file.record_date)
    with staged_writer(file.folder / _QUARANTINE, QUARANTINE_SCHEMA) as set_aside:
        quarantine = Quarantine(set_aside)
        screen = RowScreen(table, layout, rules, suite, quarantine, file.ranges)
        counts = RowCounts()
        with closing(StagedRows(file.folder / _ROWS, table, layout, batches, quarantine)) as rows:
            rows.write(_valid_rows(file, batches(), formats, keep, reader, screen, counts))
            currencies = reader.converter.finish()
            if counts.kept:
                _reconcile_rows(file, rows)
            profiler = _profile(file, rows)
    counts.kept -= rows.quarantined
    counts.quarantined += rows.quarantined
    table.warnings += [f"{table.name}: {miss}" for miss in keep.near_misses()]
    may_be_empty = source.period or (
        file.is_flat and counts.read and not any(keep.dropped.values())
    )
    if not counts.judged and not (layout.kind == "claims" and may_be_empty):
        raise no_rows_error(table, layout.kind, keep)
    if profiler.ends_in_sum and not layout.among(WHEN):
        raise DataError(
            f"{table.name}: the last amount is the sum of all the others, so its row seems to be "
            'a total and not a claim. Remove the row, or write "Total" in its first cell.'
        )
    share = check_quarantined_share(table, counts, quarantine, settings.gates.max_quarantined)
    profile = profiler.profile() | {"unread": unread_marks(table.header, layout.kind)}
    if layout.kind == "exposures" and counts.kept:
        profile |= {"as_sent": True, "may_overlap": not rows.are_plainly_apart()}
    if currencies:
        profile["currencies"] = currencies
    if control:
        profile["control_totals"] = control.model_dump()
    elif table.lacks_line_end:
        profile["cut_off"] = True
    return counts, profile, [*checks, *quarantine.checks(), *suite.finish(), share]


def _valid_rows(
    file: _Staging,
    batches: Iterable[Batch],
    formats: ColumnFormats,
    keep: KeepFilter,
    reader: RowReader,
    screen: RowScreen,
    counts: RowCounts,
) -> Iterator[pa.RecordBatch]:
    for sent in batches:
        batch = keep(sent)
        if file.is_flat:
            batch = rows_with_claims(batch, file.layout, formats)
        if len(batch.lines):
            rows = reader.read(batch)
            good = reader.staged(rows, screen.good_rows(rows))
            counts.kept += len(good)
            counts.quarantined += len(batch.lines) - len(good)
            yield good
        counts.read += len(sent.lines)
        advance(len(sent.lines))


def _reconcile_rows(file: _Staging, rows: StagedRows) -> None:
    """Settles what the file alone decides. Reversals and overlaps are resolved in sql/book/."""
    if file.layout.kind == "claims":
        if file.is_flat:
            refuse_totals_as_claims(rows, file.settings)
        remove_duplicates(rows, file.settings, file.ranges)
    elif file.layout.kind == "exposures":
        settle_open_ends(rows, file.record_date, file.today)


def _profile(file: _Staging, rows: StagedRows) -> Profiler:
    if file.layout.kind == "claims" and file.settings.claims.are_movements:
        return _profile_opened_claims(rows, file.folder / _OPENINGS)
    if "record_date" in file.layout.columns:
        return _profile_standing_claims(rows)
    return rows.summary.profiler


def _profile_standing_claims(rows: StagedRows) -> Profiler:
    """Profiles each claim as it last stood."""
    profiler = Profiler("claims")
    for batch in rows.stream(_ONE_ROW_OF_EACH.format("record_date DESC NULLS LAST")):
        profiler.add(batch)
    return profiler


def _profile_opened_claims(rows: StagedRows, openings: Path) -> Profiler:
    """Profiles each claim by its opening movement, which is also written to `openings`."""
    profiler = Profiler("claims")
    with (
        pa.OSFile(str(openings), "wb") as file,
        pa.ipc.new_stream(file, _OPENINGS_SCHEMA) as writer,
    ):
        for batch in rows.stream(_ONE_ROW_OF_EACH.format("amount > 0 DESC, record_date, line")):
            profiler.add(batch)
            writer.write_batch(batch.select(_OPENINGS_SCHEMA.names))
    return profiler


def _with_new_amounts_only(profile: Profile, openings: Path, earlier: Sequence[Profile]) -> Profile:
    """The movements of older claims are corrections of any size. Only the opening amounts of new
    claims are alike from one file to the next.
    """
    profiler, known_until = Profiler("claims"), day_number(last_day(earlier))
    with pa.OSFile(str(openings)) as file:
        for batch in pa.ipc.open_stream(file):
            is_new = as_floats(batch["first_day"]) > known_until
            profiler.add_amounts(np.where(is_new, as_floats(batch["amount"]), np.nan))
    return profile | profiler.sums
