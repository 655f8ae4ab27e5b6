"""A few rounds of benchmarks/fault_drill.py."""

import pytest

from fault_drill import Drill

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def drill(prefect_server, tmp_path_factory):
    return Drill.prepare(tmp_path_factory.mktemp("drill"), policies=5000)


@pytest.mark.parametrize(
    ("step", "possible"),
    [
        ("Load the deliveries", {"nothing new", "deliveries"}),
        ("Write the version", {"deliveries", "deliveries and version"}),
    ],
)
def test_a_killed_run_leaves_nothing_half_written(drill, step, possible):
    assert drill.kill(step, 0.6) in possible


def test_a_full_disk_leaves_nothing_half_written(drill):
    assert drill.limit_files(100_000) in {"nothing new", "deliveries"}


def test_two_runs_started_together_make_one_version(drill):
    assert drill.race() == "deliveries and version"
