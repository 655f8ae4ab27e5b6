import os

import pytest
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogHandler

from premia import flows
from premia.core.errors import DataError, PremiaError
from premia.flows.runtime.failures import redact_error
from premia.flows.runtime.local_server import local_server
from premia.flows.runtime.startup import connected_to

from books import small_book

pytestmark = pytest.mark.slow


BAD_CLAIMS = ["policy_id,accident_date,amount", "SECRET1,SECRET2,1", "SECRET3,SECRET4,2"]


@pytest.fixture(scope="module")
def api(api_at, tmp_path_factory):
    """A server like that of `premia serve`: a temporary one records no tasks or events."""
    with local_server(tmp_path_factory.mktemp("prefect"), port=0) as server:
        server.wait_until_up()
        EventsWorker.drain_all()  # it is still connected to the server of the other tests
        with connected_to(server):
            yield api_at(server.url, server.password)


def all_tasks(api, run, last):
    tasks = api.of_run(run, "task_runs")
    ended = all(task["state_type"] in ("COMPLETED", "FAILED") for task in tasks)
    return ended and any(task["name"] == last for task in tasks) and tasks


def test_a_held_run_is_named_so_and_has_every_task(desk, api, until):
    desk.configure(gates="require_approval = true")
    desk.deliver(small_book(quarters=2))
    desk("run", expect=4)
    (run,) = api.runs(desk.workspace)
    assert (run["name"], run["state_name"]) == ("Re-price the book", "Held")
    until(lambda: api.events(run).keys() == {"premia.held", "premia.alert"})
    tasks = until(lambda: all_tasks(api, run, "Write the report"))
    assert {"Validate claims_2022Q1.csv", "Fit the model, 1 of 1"} <= {t["name"] for t in tasks}
    assert "P0000" not in str(api.of_run(run, "artifacts"))


def test_a_refusal_quotes_the_file_to_the_user_but_not_to_prefect(desk, api, until):
    desk.write("claims.csv", *BAD_CLAIMS)
    assert "SECRET2" in desk("ingest", expect=3).err
    assert not desk.workspace.folder.exists()
    APILogHandler().flush()
    (run,) = api.runs(desk.workspace)
    assert (run["state_type"], run["state_name"]) == ("FAILED", "Refused")
    events = until(lambda: api.events(run))
    tasks = until(lambda: all_tasks(api, run, "Validate claims.csv"))
    assert events.keys() == {"premia.refused"}
    assert [task["run_count"] for task in tasks] == [1, 1]
    assert "claims.csv: 2 of 2 rows" in str(api.logs(run))
    assert "SECRET" not in str([run, events, tasks, api.logs(run)])


def test_the_watch_tells_of_a_refused_file_once_for_each_sending(desk, webhook):
    desk.configure(monitor=webhook.setting)
    file = desk.write("claims.csv", *BAD_CLAIMS)
    for sent_at in (1e9, 1e9, 1.1e9):
        os.utime(file, (sent_at, sent_at))
        with pytest.raises(DataError):
            flows.ingest(desk.workspace.folder, desk.config, settled_only=True)
    assert len(webhook.texts) == 2
    assert "claims.csv" in webhook.texts[0]
    assert "SECRET" not in webhook.texts[0]

    file.unlink()
    desk.deliver(small_book(quarters=2))
    assert desk.json("run")["status"] == "published"


def test_a_failed_audit_is_told_once_and_even_without_a_readable_warehouse(desk, webhook):
    desk.configure(monitor=webhook.setting)
    desk.deliver(small_book(quarters=1))
    desk.load()
    desk.sql("UPDATE claim_rows SET amount = amount + 1", write=True)
    for _ in range(2):
        with pytest.raises(PremiaError, match="premia verify"):
            flows.audit(desk.workspace.folder, desk.config)
    assert len(webhook.texts) == 1

    desk.sql("DROP TABLE alerts", write=True)
    with pytest.raises(PremiaError):
        flows.audit(desk.workspace.folder, desk.config)
    assert len(webhook.texts) == 2


@pytest.mark.parametrize(
    ("fault", "told"),
    [
        (DataError('a.csv, line 2: policy_id "1.2E+15" is "x".'), "a.csv, line 2: policy_id …"),
        (
            DataError('No column "amount". The header has "P1".'),
            'No column "amount". The header has …',
        ),
        (DataError("The book's rows are bad.\nLine 2: P1"), "The book's rows are bad."),
        (PremiaError("It failed on 'P1'."), "It failed on …"),
        (KeyError("P1"), "premia itself failed (KeyError)."),
    ],
)
def test_faults_lose_what_they_quote(fault, told):
    assert redact_error(fault) == told
