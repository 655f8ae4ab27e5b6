"""Reads and validates one file, and writes it in the form that the warehouse loads."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

from ...core.settings import Settings
from ...core.sources import Kind
from ...sql.storage.staged import QUARANTINE_SCHEMA, ROW_SCHEMAS, Check, Staged, staged_writer
from ..files.format_detection import Survey
from ..files.keep import KeepFilter
from ..files.layout import WHEN, Layout, find_layout, wanted_names
from ..files.opening import open_table
from ..files.passes import passes
from ..files.rows import RowReader
from ..files.table import Table
from .delivery_suite import judge_delivery
from .duplicates import remove_duplicates
from .profile import Profiler
from .quarantine import Quarantine
from .row_counts import RowCounts, check_quarantined_share, no_rows_error, total_row_error
from .rules import value_rules
from .screening import RowScreen
from .user_expectations import UserExpectation, read_expectations
from .user_suite import UserSuite

_ROWS, _QUARANTINE, _CELLS = "rows.parquet", "quarantine.parquet", "cells.arrow"


def stage_file(
    path: Path,
    kind: Kind,
    settings: Settings,
    folder: Path,
    earlier_profiles: Sequence[dict[str, Any]],
    today: date,
) -> Staged:
    """`folder` is empty scratch space; `earlier_profiles` are of this kind, oldest first."""
    source = settings.source(kind)
    customs = read_expectations(kind, source)
    table = open_table(path, source, wanted_names(kind, settings))
    layout = find_layout(table, kind, settings, [n for one in customs for n in one.columns])
    try:
        counts, profile, checks = _stage_rows(table, layout, customs, settings, folder, today)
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
        rows_filtered=counts.read - counts.judged,
        rows_quarantined=counts.judged - counts.kept,
        profile=profile,
        checks=(*checks, *delivery_checks),
        warnings=(*table.warnings, *warnings),
    )


def _stage_rows(
    table: Table,
    layout: Layout,
    customs: Sequence[UserExpectation],
    settings: Settings,
    folder: Path,
    today: date,
) -> tuple[RowCounts, dict[str, Any], list[Check]]:
    source, counts, profiler = settings.source(layout.kind), RowCounts(), Profiler(layout.kind)
    batches = passes(table, layout, folder / _CELLS)
    figures = {layout.extras[name] for one in customs if one.numeric for name in one.columns}
    survey = Survey(table, layout, source, figures - set(layout.columns.values()))
    formats = survey.run(batches())
    keep, reader = KeepFilter(layout, source), RowReader(table, layout, source, formats)
    suite = UserSuite(customs, table, layout, formats)
    with staged_writer(folder / _QUARANTINE, QUARANTINE_SCHEMA) as set_aside:
        quarantine = Quarantine(set_aside)
        screen = RowScreen(table, layout, value_rules(layout, source, today), suite, quarantine)
        with staged_writer(folder / _ROWS, ROW_SCHEMAS[layout.kind]) as writer:
            for batch in batches():
                counts.read += len(batch.lines)
                if len((batch := keep(batch)).lines):
                    rows = reader.read(batch)
                    good = reader.staged(rows, screen.good_rows(rows))
                    writer.write_batch(good)
                    profiler.add(good)
                    counts.judged += len(batch.lines)
                    counts.kept += len(good)
        if "claim_id" in layout.columns and counts.kept:
            counts.kept -= remove_duplicates(folder / _ROWS, quarantine, screen.judge)
    table.warnings += [f"{table.name}: {miss}" for miss in keep.near_misses()]
    if not counts.judged and not (layout.kind == "claims" and source.period):
        raise no_rows_error(table, layout.kind, keep)
    if profiler.ends_in_sum and not layout.among(WHEN):
        raise total_row_error(table)
    share = check_quarantined_share(table, counts, quarantine, settings.gates.max_quarantined)
    return counts, profiler.profile(), [*quarantine.checks(), *suite.finish(), share]
