"""The faults of benchmarks/serve_drill.py that only a real `premia serve` can meet."""

import pytest

from serve_drill import Drill, published_premia

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def drill(tmp_path_factory):
    with Drill.serving(tmp_path_factory.mktemp("served")) as serving:
        yield serving


@pytest.mark.parametrize(
    "fault",
    [Drill.full_disk_then_no_prefect, Drill.hung_run_then_503, Drill.killed_run_then_killed_serve],
)
def test_each_fault_is_told_once_and_the_work_resumes(drill, fault):
    before = published_premia(drill.workspace.folder)
    fault(drill)
    assert drill.checks() == set()
    assert published_premia(drill.workspace.folder) != before
