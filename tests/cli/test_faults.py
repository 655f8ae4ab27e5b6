"""Random histories against a model, and real commands that are killed, starved or raced."""

import json
import resource
import shutil
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

import fault_drill
from books import COMMAND, Desk, small_book
from fault_injection import Faults

pytestmark = pytest.mark.slow


def test_a_random_history_follows_the_model(tmp_path):
    history = fault_drill.History(tmp_path, seed=3, faults=Faults())
    history.play(steps=12)
    assert len(history.ledger.decisions) >= 3


def test_a_random_history_with_kills_follows_the_model():
    """In a process of its own, since one with Prefect's threads must not fork."""
    call = [sys.executable, fault_drill.__file__, "--kills", "5", "--seed", "1", "--steps", "10"]
    ran = subprocess.run(call, capture_output=True, text=True)
    assert ran.returncode == 0 and "kill in" in ran.stdout, ran.stdout + ran.stderr


@pytest.fixture(scope="module")
def undisturbed(premia, tmp_path_factory):
    """before/ has version 1, and the inbox a further quarter, which workspace/ has priced."""
    desk, book = Desk(tmp_path_factory.mktemp("faults"), premia), small_book(quarters=5)
    desk.configure(
        gates="max_rate_change = 1\nmax_dislocation = 1\nmax_imbalance = 1",
        pricing="limit = 50_000",
    )
    desk.deliver(book, book.periods[:-1])
    desk("run")
    shutil.copytree(desk.workspace.folder, desk.folder / "before")
    desk.deliver(book, book.periods[-1:])
    desk("run")
    return desk


@pytest.fixture
def desk(undisturbed, premia, tmp_path):
    desk = Desk(tmp_path, premia)
    desk.config = undisturbed.config
    shutil.copytree(undisturbed.folder / "before", desk.workspace.folder)
    return desk


def start(desk, **options):
    call = [COMMAND, "run", *desk.options, "--json"]
    return subprocess.Popen(call, stdout=-1, stderr=-1, text=True, **options)


def billed(desk):
    pointer = json.loads((desk.workspace.published / "current.json").read_text())
    return pq.read_table(desk.workspace.published / pointer["premia"])


def assert_carries_on(desk, undisturbed):
    desk("verify")
    assert desk.json("run")["version"] == 2
    assert billed(desk).equals(billed(undisturbed))
    assert desk.workspace.report_file(2).exists()
    assert not list(desk.workspace.folder.rglob("*.part"))


def test_a_killed_run_leaves_nothing_half_written(desk, undisturbed):
    with start(desk) as run:
        next(line for line in run.stderr if line.startswith("Publish the files"))
        run.kill()
    assert_carries_on(desk, undisturbed)


def test_a_full_disk_leaves_nothing_half_written(desk, undisturbed):
    run = start(desk, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**5, 10**5)))
    told = run.communicate()[1]
    assert run.returncode == 1 and "disk" in told and "itself failed" not in told, told
    assert_carries_on(desk, undisturbed)


def test_two_runs_started_together_make_one_version(desk, undisturbed):
    runs = [start(desk), start(desk)]
    statuses = sorted(json.loads(run.communicate()[0])["status"] for run in runs)
    assert statuses == ["published", "unchanged"]
    assert_carries_on(desk, undisturbed)
