"""The reading commands: light to start, and safe with users' text."""

import csv
import os
import subprocess
import sys
import zipfile

import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from premia.cli import terminal

from books import COMMAND, Desk

HOSTILE = ["<script>alert(1)</script>", "=1+1", "'; DROP TABLE x; --", "[bold red]x[/]", "007"]


@pytest.fixture(scope="module")
def desk(premia, tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("it's [a] {b} *"), premia)
    desk.configure(model='segment_by = "region"\nmin_segment_claims = 1')
    rows = [f'"{name}",2023,"{name}",{n + 1}' for n, name in enumerate(HOSTILE)]
    rows += [f"P{n},2023,plain,{n % 3}" for n in range(40)]
    desk.write(
        "exposures {x}[1].csv", "policy_id,period,region,claim_count", *rows, "=2+2,2023,plain,-1"
    )
    desk("run")
    return desk


@pytest.mark.parametrize("name", HOSTILE)
def test_text_stays_text_in_the_warehouse_and_the_terminal(desk, name):
    assert desk.sql("SELECT segment FROM current_premia WHERE policy_id = ?", name) == [(name,)]
    assert f"Policy {name} in version 1" in desk("explain", name).out
    assert f" {name}: frequency method" in desk("show").out


def test_control_characters_never_reach_the_terminal(desk):
    assert '"\\x1b[2J"' in desk("explain", "\x1b[2J", expect=2).err


def test_text_stays_text_in_exports(desk, tmp_path):
    for ending in ("csv", "parquet", "xlsx"):
        assert desk.json("export", "premia", "-o", tmp_path / f"p.{ending}")["rows"] == 45
    assert set(HOSTILE) < set(pq.read_table(tmp_path / "p.parquet")["policy_id"].to_pylist())
    with (tmp_path / "p.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {"'=1+1", "007", HOSTILE[0]} < {row["policy_id"] for row in rows}
    assert float(rows[-1]["frequency"]) == desk.premia_of(1, "frequency")[rows[-1]["policy_id"]]
    sheet = CalamineWorkbook.from_path(tmp_path / "p.xlsx").get_sheet_by_index(0).to_python()
    assert set(HOSTILE) < {row[1] for row in sheet}
    assert b"<f>" not in zipfile.ZipFile(tmp_path / "p.xlsx").read("xl/worksheets/sheet1.xml")


def test_the_quarantine_exports_with_its_original_text(desk, tmp_path):
    desk("export", "quarantine", "-o", tmp_path / "q.parquet")
    [row] = pq.read_table(tmp_path / "q.parquet").to_pylist()
    assert (row["file"], row["line"], row["text"]) == (
        "exposures {x}[1].csv",
        47,
        "=2+2,2023,plain,-1",
    )


@pytest.mark.parametrize(("table", "rows"), [("bonus-malus", 7 * 60), ("tariff", 0)])
def test_other_tables_export(desk, tmp_path, table, rows):
    assert desk.json("export", table, "-o", tmp_path / "t.csv")["rows"] == rows


@pytest.mark.parametrize("call", [["show"], ["verify", "--json"]])
def test_a_closed_pipe_is_no_failure(desk, call):
    reader, writer = os.pipe()
    os.close(reader)
    ran = subprocess.run([COMMAND, *call, *desk.options], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ran.returncode, ran.stderr) == (0, b"")


def test_a_narrow_terminal_breaks_no_name(desk, monkeypatch):
    monkeypatch.setattr(terminal._console(), "width", 80)
    shown = desk("show").out
    assert all(name in shown for name in ("policy_counts_one_stream", "finite_premia"))


def test_an_output_must_be_an_ordinary_file_outside_the_record(desk, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for target, cause in [
        (tmp_path, "is a folder"),
        (tmp_path / "pipe", "not an ordinary file"),
        (desk.workspace.folder / ".lock", "belongs to the workspace"),
    ]:
        assert cause in desk("export", "-o", target, "--format", "csv", expect=2).err


def test_settings_that_do_not_exist_are_pointed_out(desk, premia):
    told = premia("history", "--workspace", desk.workspace.folder, "--config", "gone.toml").err
    assert "gone.toml is no file" in told


@pytest.mark.slow
def test_reading_commands_import_neither_prefect_nor_great_expectations(desk, tmp_path):
    script = """
import sys
from premia.cli.main import app
for call in ["status", "history", "show", "diff 1 1", "explain 007", "quote", "verify",
             "reproduce 1", "export parameters", "report", "ruin --paths 2 --policies 2"]:
    assert app([*call.split(), *sys.argv[1:]], standalone_mode=False) == 0, call
assert not {"prefect", "great_expectations"} & set(sys.modules)
"""
    command = [sys.executable, "-c", script, *desk.options]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
