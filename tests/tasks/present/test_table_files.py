from datetime import UTC, date, datetime
from decimal import Decimal

import pyarrow as pa
import pytest
from python_calamine import CalamineWorkbook

from premia.core.errors import SettingsError
from premia.tasks.present.table_files import writer_of


def through_a_sheet(path, cell):
    assert writer_of(path)(pa.table({"cell": [cell]}).to_reader()) == 1
    header, [found] = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    assert header == ["cell"]
    return found


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        (date(2024, 2, 29), date(2024, 2, 29)),
        (date(9999, 12, 31), date(9999, 12, 31)),
        (datetime(2024, 2, 29, 13, 5, 7), datetime(2024, 2, 29, 13, 5, 7)),
        (date(1899, 12, 30), "1899-12-30"),
        (datetime(2024, 2, 29, tzinfo=UTC), "2024-02-29 00:00:00+00:00"),
        (True, True),
        (Decimal("1500.500000000000000000"), 1500.5),
        (999_999_999_999_999, 999_999_999_999_999.0),
        (1_234_567_890_123_456_789, "1234567890123456789"),
        (Decimal("1234567890123456789"), "1234567890123456789"),
        pytest.param("x" * 32_767, "x" * 32_767, id="a full cell"),
    ],
)
def test_a_sheet_keeps_each_value_and_its_type_where_it_can(tmp_path, cell, expected):
    found = through_a_sheet(tmp_path / "out.xlsx", cell)
    assert (found, type(found)) == (expected, type(expected))


@pytest.mark.parametrize("text", ["x" * 32_768, "😀" * 16_384], ids=["letters", "pairs"])
def test_text_that_a_cell_would_cut_is_refused_and_nothing_is_written(tmp_path, text):
    with pytest.raises(SettingsError, match=r"row 2, column 1: .* 32,767 characters.*\.csv"):
        through_a_sheet(tmp_path / "out.xlsx", text)
    assert list(tmp_path.iterdir()) == []
