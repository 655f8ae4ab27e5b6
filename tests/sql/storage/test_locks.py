import subprocess
import sys
import threading

import pytest

from premia.core.errors import BusyError

from books import Desk


@pytest.fixture
def workspace(tmp_path):
    desk = Desk(tmp_path)
    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    desk.load()
    return desk.workspace


def hold(code, path):
    script = (
        f"import sys, pathlib; path = pathlib.Path(sys.argv[1])\n{code}: print(flush=True); input()"
    )
    holder = subprocess.Popen([sys.executable, "-c", script, path], stdin=-1, stdout=-1)
    holder.stdout.readline()
    return holder


def test_a_reader_waits_for_another_program_and_then_names_it(workspace, monkeypatch):
    with hold("import duckdb\nwith duckdb.connect(path)", workspace.warehouse_file) as holder:
        monkeypatch.setenv("PREMIA_WAIT_SECONDS", "0.3")
        with pytest.raises(BusyError, match=f"process {holder.pid}"), workspace.read():
            pass
        monkeypatch.delenv("PREMIA_WAIT_SECONDS")
        threading.Timer(0.3, holder.kill).start()
        with workspace.read() as warehouse:
            assert warehouse.value("deliveries/in_use") == [1]


def test_the_writers_lock_lets_readers_in_and_dies_with_its_process(workspace):
    code = "from premia.sql.storage.workspace import Workspace\nwith Workspace(path).writer()"
    with hold(code, workspace.folder) as holder:
        with pytest.raises(BusyError, match=f"process {holder.pid}"), workspace.writer(0):
            pass
        with workspace.read() as warehouse:
            assert warehouse.value("deliveries/in_use") == [1]
        holder.kill()
    with workspace.writer(0):
        assert workspace.scratch.is_dir()
