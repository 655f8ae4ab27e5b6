import csv
import io
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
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
        (0.1 + 0.2, 0.1 + 0.2),
        (-1.5e-300, -1.5e-300),
        (float("inf"), "inf"),
        ("=1+1", "=1+1"),
        (' <a> & "b"\t\r\n\x01 ', ' <a> & "b"\t\r\n\x01 '),
        ("_x000D_ _x0041\x02", "_x000D_ _x0041\x02"),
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


def test_a_long_and_wide_sheet_keeps_each_cell_in_its_place(tmp_path):
    numbers = np.arange(17_000 * 28.0).reshape(28, -1)
    rows = pa.table({f"c{n}": pa.array(own, mask=own % 5 == 0) for n, own in enumerate(numbers)})
    path = tmp_path / "out.xlsx"
    assert writer_of(path)(rows.to_reader(16_500)) == 17_000
    header, *found = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    assert header == rows.column_names
    assert found == [[cell if cell % 5 else "" for cell in row] for row in numbers.T.tolist()]


def test_a_csv_file_has_the_doubles_that_python_writes(tmp_path):
    rng, edges = np.random.default_rng(0), 10.0 ** np.arange(-8, 23)
    drawn = rng.normal(size=5000) * 10.0 ** rng.integers(-9, 19, 5000)
    near = [np.nextafter(edges, to) for to in (0, edges, np.inf)]
    values = np.concatenate([drawn, drawn.round(), *near, [-0.0, np.inf, np.nan, 5e-324]]).tolist()
    rows = pa.table({"n": range(len(values) + 1), "x": [*values, None]})
    path = tmp_path / "out.csv"
    assert writer_of(path)(rows.to_reader(999)) == len(rows)
    csv.writer(expected := io.StringIO()).writerows([("n", "x"), *enumerate([*values, None])])
    assert path.read_bytes().decode() == expected.getvalue()


@pytest.mark.parametrize("start", ["", *filter(str.isspace, map(chr, range(0x3001)))], ids=ascii)
def test_a_formula_stays_text_in_a_csv_file_whatever_space_is_before_it(tmp_path, start):
    cells, path = [None, "", "plain", f"{start}=1+1", "-1"], tmp_path / "out.csv"
    writer_of(path)(pa.table({"n": range(5), "text": cells}).to_reader())
    with path.open(encoding="utf-8", newline="") as file:
        found = [text for _, text in csv.reader(file)]
    assert found == ["text", "", "", "plain", f"'{start}=1+1", "-1"]
