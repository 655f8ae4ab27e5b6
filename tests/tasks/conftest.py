import itertools
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from premia.core.settings import Settings
from premia.sql.storage.staged import QUARANTINE_SCHEMA, ROW_SCHEMAS, Staged
from premia.tasks.load.validation.expectations import RangeSuite
from premia.tasks.load.validation.staging import compare_with_earlier, stage_file

TODAY = date(2026, 6, 30)


@dataclass
class Outcome:
    staged: Staged
    rows: pa.Table
    quarantine: pa.Table

    def __getitem__(self, column):
        return self.rows[column].to_pylist()

    @property
    def broken(self):
        lines, rules = (self.quarantine[name].to_pylist() for name in ("line", "rule"))
        return sorted(zip(lines, rules, strict=True))

    @property
    def warnings(self):
        return "\n".join(self.staged.warnings)


@pytest.fixture
def stage(tmp_path):
    """Stages text, bytes, Parquet columns or a path, and checks that every row is accounted for."""
    numbers = itertools.count()

    def run(content, kind="claims", *, name="file.csv", after=(), sections=None, **source):
        folder = tmp_path / f"it's [{next(numbers)}]*"
        (folder / "out").mkdir(parents=True)
        path = content if isinstance(content, Path) else folder / name
        if isinstance(content, dict):
            pq.write_table(pa.table(content), path)
        elif not isinstance(content, Path):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        given = {kind: source, "gates": {"max_quarantined": 1}} | (sections or {})
        profiles = [outcome.staged.profile for outcome in after]
        settings = Settings.model_validate(given)
        staged = stage_file(path, kind, settings, folder / "out", TODAY, ranges := RangeSuite())
        staged = compare_with_earlier(staged, profiles, settings, ranges)
        rows, quarantine = (pq.ParquetFile(p).read() for p in (staged.rows, staged.quarantine))
        assert (rows.schema, quarantine.schema) == (ROW_SCHEMAS[kind], QUARANTINE_SCHEMA)
        assert staged.rows_read == len(rows) + staged.rows_filtered + staged.rows_quarantined
        assert staged.rows_quarantined == len(quarantine["line"].unique())
        assert sorted((folder / "out").iterdir()) == [staged.quarantine, staged.rows]
        return Outcome(staged, rows, quarantine)

    return run


@pytest.fixture
def workbook(tmp_path):
    def write(corner=(0, 0), **sheets):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
            for name, rows in sheets.items():
                sheet = book.add_worksheet(name)
                for number, row in enumerate(rows):
                    for column, cell in enumerate(row):
                        place = corner[0] + number, corner[1] + column
                        if isinstance(cell, tuple):
                            sheet.write_formula(*place, cell[0], None, cell[1])
                        else:
                            sheet.write(*place, cell)
        return path

    return write
