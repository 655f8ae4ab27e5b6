import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest

from premia import flows

from books import Desk, small_book

distributed = pytest.importorskip("distributed")

SEGMENTS = 'segment_by = "region"\nmin_segment_claims = 1'
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
RESULTS = [
    "SELECT segment, fit, parameter, estimate, std_error FROM parameter_history ORDER BY ALL",
    "SELECT segment, fit, test, statistic, p_value FROM test_history ORDER BY ALL",
    "SELECT policy_id, premium FROM premia ORDER BY ALL",
]


def dask(start, *arguments):
    return start(sys.executable, "-m", "dask", *arguments, *LOOPBACK)


@pytest.fixture
def scheduler(start, until, tmp_path):
    file = tmp_path / "scheduler.json"
    dask(start, "scheduler", "--port", "0", "--scheduler-file", file)
    return json.loads(until(lambda: file.exists() and file.read_text()))["address"]


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_even_if_a_worker_is_killed(
    premia, scheduler, start, until, tmp_path, monkeypatch
):
    monkeypatch.setenv("PREMIA_SHARD_POLICIES", "1000")
    shared = tmp_path / "shared"
    options = ["worker", scheduler, "--no-nanny", "--nthreads", "1", "--name"]
    workers = {name: dask(start, *options, name) for name in ("doomed", "spared")}

    def note_rows_read():
        from premia.tasks.book.shards import Shard

        read = Shard.read
        Shard.tables_read = []
        Shard.read = lambda shard, table: Shard.tables_read.append(table) or read(shard, table)

    def has_seen_rows():
        return bool(sys.modules["premia.tasks.book.shards"].Shard.tables_read)

    book = small_book(policies=3600, quarters=3, segments=3)

    def results(name, cluster):
        desk = Desk(tmp_path / name, premia)
        desk.configure(model=SEGMENTS, cluster=cluster)
        desk.deliver(book)
        desk("run", expect=None)
        return [desk.sql(query) for query in RESULTS]

    alone = results("alone", "")
    assert len({row[0] for row in alone[0]}) >= 3
    with distributed.Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(2)
        client.run(note_rows_read)
        assert results("whole", f'scheduler = "{scheduler}"') == alone
        assert not any(client.run(has_seen_rows).values())
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        def kill_midway():
            known = client.scheduler_info()["workers"]
            address = next(at for at, worker in known.items() if worker["name"] == "doomed")
            until(lambda: any(shared.glob("*/*/*-cover.parquet")))
            until(lambda: client.processing().get(address))
            workers["doomed"].kill()

        with ThreadPoolExecutor() as pool:
            killed = pool.submit(kill_midway)
            assert results("maimed", f'scheduler = "{scheduler}"\nscratch = "{shared}"') == alone
            killed.result()
        assert all(client.run(has_seen_rows).values())
        assert not any(shared.iterdir())

        def pretend_other_numpy():
            from premia.flows.runtime import executors

            real = executors.version
            executors.version = lambda name: "1.0" if name == "numpy" else real(name)

        client.run(pretend_other_numpy)
        desk = Desk(tmp_path / "whole", premia)
        desk.configure(cluster=f'scheduler = "{scheduler}"')
        assert f"has numpy 1.0. Install numpy=={np.__version__} there" in desk("run", expect=1).err


@pytest.mark.slow
def test_a_worker_stages_files_and_refuses_them_as_this_machine_does(
    desk, scheduler, start, tmp_path
):
    dask(start, "worker", scheduler, "--no-nanny", "--nthreads", "1")
    desk.write("claims{1}.csv", "policy_id,accident_date,amount", "A,2024-01-05,100")
    bad = desk.write("claims{2}.csv", "policy_id,accident_date,amount", "B,never,100")
    refusal = desk.json("ingest", expect=3)
    desk.configure(cluster=f'scheduler = "{scheduler}"\nscratch = "{tmp_path / "shared"}"')
    assert desk.json("ingest", expect=3) == refusal
    bad.unlink()
    desk("ingest")
    assert desk.sql("SELECT policy_id, amount FROM claim_rows") == [("A", 100)]
    with distributed.Client(scheduler, set_as_default=False) as client:
        assert all(client.run(lambda: "great_expectations" in sys.modules).values())


@pytest.mark.slow
def test_a_scheduler_without_workers_is_an_error(desk, scheduler):
    desk.deliver(small_book(quarters=2))
    desk.configure(cluster=f'scheduler = "{scheduler}"\nwait_seconds = 3')
    assert "has had no worker for 3 seconds" in desk("run", expect=1).err


def test_a_silent_scheduler_is_an_error(desk):
    desk.deliver(small_book(quarters=2))
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        desk.configure(cluster=f'scheduler = "{address}"\nwait_seconds = 0.5')
        assert f"No Dask scheduler answers at {address}" in desk("run", expect=1).err
    assert desk.sql("SELECT count(*) FROM versions") == [(0,)]


def test_flows_can_be_sent_to_a_worker():
    for flow in (flows.reprice, flows.ingest, flows.backtest):
        assert cloudpickle.loads(cloudpickle.dumps(flow)).name == flow.name
