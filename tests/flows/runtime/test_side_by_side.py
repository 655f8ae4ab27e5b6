import threading

from premia.core.progress import step
from premia.core.settings import ClusterSettings
from premia.flows.runtime.executors import executors_of


def test_jobs_on_rows_run_beside_fits_that_are_not_yet_awaited(prefect_server, tmp_path):
    everyone = threading.Barrier(3, timeout=60)

    @step("Meet")
    def meet(number):
        everyone.wait()
        return -number

    with executors_of(ClusterSettings(), tmp_path) as executors:
        fits = executors.for_fits.later(meet, [(1,), (2,)])
        assert executors.for_rows(meet, [(3,)]) == [-3]
        assert fits() == [-1, -2]
