import threading

import pytest

from premia.core.progress import advance, stage
from premia.tasks.executors import Executors


def test_jobs_run_side_by_side_and_count_towards_their_stage():
    both = threading.Barrier(2, timeout=60)

    def job(number):
        both.wait()
        advance(number)
        return -number

    with stage("Work") as work:
        assert Executors().for_rows(job, [(1,), (2,), (3,), (4,)]) == [-1, -2, -3, -4]
    assert work.done == 10


def test_a_fault_leaves_every_other_result_to_be_had():
    first, *others = Executors().for_rows.start(lambda n: 1 / n, [("", (n,)) for n in range(500)])
    with pytest.raises(ZeroDivisionError):
        first()
    assert [result() for result in others] == [1 / n for n in range(1, 500)]
