"""What Windows does differently, played on any system."""

import subprocess
import sys
from pathlib import Path

import duckdb
import pytest
from filelock import FileLock, Timeout

from premia.core.errors import BusyError, DataError
from premia.flows.runtime.child_process import child_process
from premia.sql.storage import warehouse
from premia.sql.storage.files import replaced
from premia.sql.storage.workspace import Workspace

CHILD = """
import os, stat, time
from premia.flows.runtime.child_process import exit_with_parent
exit_with_parent()
print("a pipe" if stat.S_ISFIFO(os.fstat(0).st_mode) else "no pipe", flush=True)
time.sleep(600)
"""


def test_a_child_waits_on_no_pipe_and_ends_of_itself(tmp_path, monkeypatch, until):
    (tmp_path / "child.py").write_text(CHILD)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr(subprocess.Popen, "kill", lambda process: None)
    with child_process("child", log=(log := tmp_path / "log")) as process:
        assert until(log.read_text).strip() == "no pipe"
        assert process.poll() is None
    assert process.returncode is not None


def test_a_refused_first_run_shows_its_cause_where_an_open_file_cannot_go(tmp_path, monkeypatch):
    unlink = Path.unlink

    def unlink_unless_locked(path, missing_ok=False):
        try:
            with FileLock(path, timeout=0):
                unlink(path, missing_ok)
        except Timeout:
            raise PermissionError(32, "sharing violation") from None

    monkeypatch.setattr(Path, "unlink", unlink_unless_locked)
    workspace = Workspace(tmp_path / "workspace")
    with pytest.raises(DataError, match="the cause"), workspace.writer():
        raise DataError("the cause")
    assert not workspace.folder.exists()


def test_a_locked_warehouse_is_recognised_in_any_language(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise duckdb.IOException(
            'IO Error: Cannot open file "w.duckdb": Der Prozess kann nicht auf die Datei zugreifen.'
            f"\r\n\nFile is already open in \n{sys.executable} (PID 4242)"
        )

    monkeypatch.setattr(duckdb, "connect", refuse)
    monkeypatch.setenv("PREMIA_WAIT_SECONDS", "0")
    with pytest.raises(BusyError, match="process 4242"), warehouse.connect(tmp_path / "w.duckdb"):
        pass


def test_a_file_that_excel_holds_is_replaced_when_it_lets_go(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError(13, "Zugriff verweigert")] * 3

    def replace_unless_held(draft, target):
        if refusals:
            raise refusals.pop()
        return replace(draft, target)

    def write(text):
        with replaced(target) as draft:
            draft.write_text(text)

    (target := tmp_path / "premia.csv").write_text("old")
    monkeypatch.setattr(Path, "replace", replace_unless_held)
    monkeypatch.setenv("PREMIA_WAIT_SECONDS", "0")
    with pytest.raises(BusyError, match=r"premia\.csv cannot be replaced.*Excel"):
        write("lost")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
    monkeypatch.delenv("PREMIA_WAIT_SECONDS")
    write("new")
    assert (target.read_text(), refusals) == ("new", [])
