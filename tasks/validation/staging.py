"""Reads and validates one file, and writes it in the form that the warehouse loads."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass
from datetime import date
from pathlib import Path

from ...core.settings import Settings
from ...core.sources import Kind
from ...sql.storage.staged import QUARANTINE_SCHEMA, ROW_SCHEMAS, Check, Staged, staged_writer
from ..files.format_detection import Survey
from ..files.keep import KeepFilter
from ..files.layout import WHEN, Layout, find_layout
from ..files.opening import open_source
from ..files.passes import passes
from ..files.rows import RowReader
from ..files.table import Batch, Table
from .delivery_suite import judge_delivery
from .duplicates import remove_duplicates
from .levels import Profile
from .profile import profile_rows
from .quarantine import Quarantine
from .row_counts import RowCounts, check_quarantined_share, no_rows_error, total_row_error
from .rules import value_rules
from .screening import RowScreen
from .staged_rows import StagedRows
from .user_expectations import UserExpectation, read_expectations
from .user_suite import UserSuite

_ROWS, _QUARANTINE, _CELLS = "rows.parquet", "quarantine.parquet", "cells.arrow"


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


def stage_file(
    path: Path,
    kind: Kind,
    settings: Settings,
    folder: Path,
    earlier_profiles: Sequence[Profile],
    today: date,
    *,
    record_date: date | None = None,
) -> Staged:
    """`folder` is empty scratch space; `earlier_profiles` are of this kind, oldest first."""
    source = settings.source(kind)
    expectations = read_expectations(kind, source)
    table = open_source(path, kind, settings)
    layout = find_layout(table, kind, settings, [n for one in expectations for n in one.columns])
    file = _Staging(table, layout, settings, expectations, folder, today, record_date)
    try:
        counts, profile, checks = _stage_rows(file, earlier_profiles)
    finally:
        (folder / _CELLS).unlink(missing_ok=True)
    needs_period = not layout.among(WHEN) or not counts.judged
    if not counts.judged:
        profile["volumes"] = {source.period: 0}
    delivery_checks, warnings = judge_delivery(path.name, kind, profile, earlier_profiles, settings)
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
        checks=(*checks, *delivery_checks),
        warnings=(*table.warnings, *warnings),
    )


def _stage_rows(
    file: _Staging, earlier: Sequence[Profile]
) -> tuple[RowCounts, Profile, list[Check]]:
    table, layout, settings = file.table, file.layout, file.settings
    source = settings.source(layout.kind)
    batches = passes(table, layout, file.folder / _CELLS)
    figures = {layout.extras[n] for one in file.expectations if one.numeric for n in one.columns}
    survey = Survey(table, layout, source, figures - set(layout.columns.values()))
    formats = survey.run(batches())
    keep, reader = KeepFilter(layout, source), RowReader(table, layout, source, formats)
    suite = UserSuite(file.expectations, table, layout, formats)
    rules = value_rules(layout, source, file.today, file.record_date)
    with staged_writer(file.folder / _QUARANTINE, QUARANTINE_SCHEMA) as set_aside:
        quarantine = Quarantine(set_aside)
        screen = RowScreen(table, layout, rules, suite, quarantine)
        counts = _write_valid_rows(file, batches(), keep, reader, screen)
        with closing(StagedRows(file.folder / _ROWS, table, layout, batches, quarantine)) as rows:
            if counts.kept and layout.kind == "claims":
                remove_duplicates(rows, settings, screen.judge)
            movements = layout.kind == "claims" and settings.claims.are_movements
            profiler = profile_rows(rows, movements, earlier)
    counts.kept -= rows.filtered + rows.quarantined
    counts.quarantined += rows.quarantined
    table.warnings += [f"{table.name}: {miss}" for miss in keep.near_misses()]
    if not counts.judged and not (layout.kind == "claims" and source.period):
        raise no_rows_error(table, layout.kind, keep)
    if profiler.ends_in_sum and not layout.among(WHEN):
        raise total_row_error(table)
    share = check_quarantined_share(table, counts, quarantine, settings.gates.max_quarantined)
    return counts, profiler.profile(), [*quarantine.checks(), *suite.finish(), share]


def _write_valid_rows(
    file: _Staging, batches: Iterable[Batch], keep: KeepFilter, reader: RowReader, screen: RowScreen
) -> RowCounts:
    counts = RowCounts()
    with staged_writer(file.folder / _ROWS, ROW_SCHEMAS[file.layout.kind]) as writer:
        for batch in batches:
            counts.read += len(batch.lines)
            if len((batch := keep(batch)).lines):
                rows = reader.read(batch)
                good = reader.staged(rows, screen.good_rows(rows))
                writer.write_batch(good)
                counts.kept += len(good)
                counts.quarantined += len(batch.lines) - len(good)
    return counts
