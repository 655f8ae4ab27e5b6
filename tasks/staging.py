"""Reads and validates one file, and writes it in the form that the warehouse loads."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from ..core.errors import DataError
from ..core.settings import Settings
from ..core.sources import Kind
from ..sql.staged import QUARANTINE_SCHEMA, ROW_SCHEMAS, Check, Staged
from .reading.cells import quoted
from .reading.formats import Survey
from .reading.keep import Keep
from .reading.layout import WHEN, Layout, find_layout, wanted_names
from .reading.opening import open_table
from .reading.passes import passes
from .reading.rows import RowReader
from .reading.table import Table
from .validation.custom import Custom, read_expectations
from .validation.custom_suite import CustomSuite
from .validation.delivery_suite import judge_delivery
from .validation.duplicates import REPEATED, remove_duplicates
from .validation.profile import Profiler
from .validation.quarantine import Quarantine
from .validation.rules import value_rules
from .validation.screening import Screen

_ROWS, _QUARANTINE, _CELLS = "rows.parquet", "quarantine.parquet", "cells.arrow"


@dataclass
class _Tally:
    read: int = 0
    judged: int = 0  # not filtered
    kept: int = 0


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
) -> tuple[_Tally, dict[str, Any], list[Check]]:
    source, tally, profiler = settings.source(layout.kind), _Tally(), Profiler(layout.kind)
    batches = passes(table, layout, folder / _CELLS)
    figures = {layout.extras[name] for one in customs if one.numeric for name in one.columns}
    survey = Survey(table, layout, source, figures - set(layout.columns.values()))
    formats = survey.run(batches())
    keep, reader = Keep(layout, source), RowReader(table, layout, source, formats)
    suite = CustomSuite(customs, table, layout, formats)
    with _writer(folder / _QUARANTINE, QUARANTINE_SCHEMA) as set_aside:
        quarantine = Quarantine(set_aside)
        screen = Screen(table, layout, value_rules(layout, source, today), suite, quarantine)
        with _writer(folder / _ROWS, ROW_SCHEMAS[layout.kind]) as writer:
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
        raise _no_rows(table, layout.kind, keep)
    if profiler.ends_in_sum and not layout.among(WHEN):
        raise DataError(
            f"{table.name}: the last amount is the sum of all the others, so its row seems to be "
            'a total and not a claim. Remove the row, or write "Total" in its first cell.'
        )
    share = _check_share(table, tally, quarantine, settings.gates.max_quarantined)
    return tally, profiler.profile(), [*quarantine.checks(), *suite.finish(), share]


@contextmanager
def _writer(path: Path, schema: pa.Schema) -> Iterator[pq.ParquetWriter]:
    """The file is read once and deleted, so it is written for speed rather than size."""
    repeated = ["first_day", "last_day", "months", "segment", "factors", "rule"]
    options: dict[str, Any] = {"use_dictionary": repeated, "write_statistics": False}
    with (
        pa.OSFile(str(path), "wb") as file,
        pq.ParquetWriter(file, schema, compression="none", **options) as writer,
    ):
        yield writer


def _no_rows(table: Table, kind: Kind, keep: Keep) -> DataError:
    nil = ' If a period had no claims, name it with period = "2024Q1" under [claims].'
    nil = nil if kind == "claims" else ""
    found = [
        f"{name} has {', '.join(map(quoted, list(values)[:8]))}"
        for name, values in keep.dropped.items()
        if values
    ]
    if found:
        return DataError(
            f"{table.name}: keep leaves no rows, since {'; '.join(found)}. "
            f"Correct keep under [{kind}] in premia.toml.{nil}"
        )
    return DataError(
        f"{table.name}: the file is empty, with a header and no rows. "
        f"Ask for it to be sent again.{nil}"
    )


def _check_share(table: Table, tally: _Tally, quarantine: Quarantine, limit: float) -> Check:
    # Nothing is lost with an exact repeat, so it does not count against the file.
    bad = tally.judged - tally.kept - quarantine.failures[REPEATED]
    if bad and (bad / tally.judged > limit or not tally.kept):
        raise quarantine.refusal(table, bad, tally.judged, limit)
    if repeats := quarantine.failures[REPEATED]:
        table.warnings.append(
            f"{table.name}: rows that repeat an earlier claim exactly were quarantined: "
            f"{repeats:,}. If they are separate claims, give each its own claim id."
        )
    detail = f"{bad:,} of {tally.judged:,} rows are unreadable or invalid."
    return Check("delivery", "max_quarantined", True, 0, detail)
