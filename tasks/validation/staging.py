"""Reads and validates one file, and writes it in the form that the warehouse loads."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import Any

from ...core.settings import Settings
from ...core.sources import Kind
from ...sql.storage.staged import QUARANTINE_SCHEMA, ROW_SCHEMAS, Check, Staged, staged_writer
from ..files.format_detection import Survey
from ..files.keep import Keep
from ..files.layout import WHEN, Layout, find_layout, wanted_names
from ..files.opening import open_table
from ..files.passes import passes
from ..files.rows import RowReader
from ..files.table import Table
from .custom import Custom, read_expectations
from .custom_suite import CustomSuite
from .delivery_suite import judge_delivery
from .duplicates import remove_duplicates
from .profile import Profiler
from .quarantine import Quarantine
from .row_counts import Tally, check_share, no_rows, unlabelled_total
from .rules import value_rules
from .screening import Screen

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
        tally, profile, checks = _stage_rows(table, layout, customs, settings, folder, today)
    finally:
        (folder / _CELLS).unlink(missing_ok=True)
    needs_period = not layout.among(WHEN) or not tally.judged
    if not tally.judged:
        profile["volumes"] = {source.period: 0}
    delivery_checks, warnings = judge_delivery(path.name, kind, profile, earlier_profiles, settings)
    return Staged(
        kind=kind,
        file=path,
        rows=folder / _ROWS,
        quarantine=folder / _QUARANTINE,
        period=source.period if needs_period else None,
        rows_read=tally.read,
        rows_filtered=tally.read - tally.judged,
        rows_quarantined=tally.judged - tally.kept,
        profile=profile,
        checks=(*checks, *delivery_checks),
        warnings=(*table.warnings, *warnings),
    )


def _stage_rows(
    table: Table,
    layout: Layout,
    customs: Sequence[Custom],
    settings: Settings,
    folder: Path,
    today: date,
) -> tuple[Tally, dict[str, Any], list[Check]]:
    source, tally, profiler = settings.source(layout.kind), Tally(), Profiler(layout.kind)
    batches = passes(table, layout, folder / _CELLS)
    figures = {layout.extras[name] for one in customs if one.numeric for name in one.columns}
    survey = Survey(table, layout, source, figures - set(layout.columns.values()))
    formats = survey.run(batches())
    keep, reader = Keep(layout, source), RowReader(table, layout, source, formats)
    suite = CustomSuite(customs, table, layout, formats)
    with staged_writer(folder / _QUARANTINE, QUARANTINE_SCHEMA) as set_aside:
        quarantine = Quarantine(set_aside)
        screen = Screen(table, layout, value_rules(layout, source, today), suite, quarantine)
        with staged_writer(folder / _ROWS, ROW_SCHEMAS[layout.kind]) as writer:
            for batch in batches():
                tally.read += len(batch.lines)
                if len((batch := keep(batch)).lines):
                    rows = reader.read(batch)
                    good = reader.staged(rows, screen.good_rows(rows))
                    writer.write_batch(good)
                    profiler.add(good)
                    tally.judged += len(batch.lines)
                    tally.kept += len(good)
        if "claim_id" in layout.columns and tally.kept:
            tally.kept -= remove_duplicates(folder / _ROWS, quarantine, screen.judge)
    table.warnings += [f"{table.name}: {miss}" for miss in keep.near_misses()]
    if not tally.judged and not (layout.kind == "claims" and source.period):
        raise no_rows(table, layout.kind, keep)
    if profiler.ends_in_sum and not layout.among(WHEN):
        raise unlabelled_total(table)
    share = check_share(table, tally, quarantine, settings.gates.max_quarantined)
    return tally, profiler.profile(), [*quarantine.checks(), *suite.finish(), share]
