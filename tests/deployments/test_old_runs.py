import sqlite3
from contextlib import closing

import pytest

from premia.flows.runtime.local_server import local_server


@pytest.mark.slow
def test_the_server_of_serve_forgets_runs_but_not_the_last_quarter_s(
    tmp_path, api_at, until, monkeypatch
):
    monkeypatch.setenv("PREFECT_SERVER_SERVICES_DB_VACUUM_LOOP_SECONDS", "1")
    with local_server(tmp_path, port=0) as server:
        server.wait_until_up()
        api = api_at(server.url, server.password)

        def post(path, **body):  # the server answers 503 while its vacuum holds the database
            def answer():
                response = api.client.post(path, json=body)
                return response.status_code != 503 and response.raise_for_status()

            return until(answer).json()

        flow = post("flows/", name="premia-ingest")["id"]

        def ended(days_ago):
            run = post("flow_runs/", flow_id=flow, state={"type": "COMPLETED"})["id"]
            with (
                closing(sqlite3.connect(tmp_path / "prefect.db", timeout=60)) as database,
                database,
            ):
                database.execute(
                    "UPDATE flow_run SET end_time = datetime('now', ?) WHERE id = ?",
                    [f"-{days_ago} days", run],
                )
            return run

        def kept():
            return [run["id"] for run in post("flow_runs/filter")]

        last_quarter, older = ended(93), ended(101)
        until(lambda: older not in kept())
        assert kept() == [last_quarter]
