"""The commands, with a real PostgreSQL, S3 server and Prefect server."""

import io
import json
import logging
import os
import re
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import duckdb
import pyarrow.parquet as pq
import pytest

from premia import flows

import loopback
from books import COMMAND, Desk, small_book

pytestmark = pytest.mark.slow

MODEL = "[model]\nreplicates = 19\n"
QUERIES = """
[exposures]
database = "{0}"
query = "SELECT * FROM cover ORDER BY random()"
[claims]
database = "{0}"
query = "SELECT * FROM claims ORDER BY random()"
"""


def test_one_book_from_files_postgres_and_s3_arrives_whole_in_both(
    premia, tmp_path, database, new_database, bucket
):
    files, queries, objects = (Desk(tmp_path / name, premia) for name in ("a", "b", "c"))
    files.deliver(small_book(policies=3000))
    database.hold_book(files.inbox)
    for file in files.inbox.iterdir():
        bucket.put(f"inbox/{file.name}", file.read_text())
    billing = new_database()
    queries.config.write_text(
        f"{MODEL}{QUERIES.format('env:TEST_DB')}"
        f'[publish]\nto = ["{billing.address}", "{bucket.address}/billing"]'
    )
    objects.config.write_text(
        files.config.read_text().replace("inbox/", f"{bucket.address}/inbox/")
    )

    for desk in (files, queries, objects):
        assert desk.json("run")["status"] == "published"
    expected = files.premia_of(1)
    assert len(expected) >= 3000
    assert queries.premia_of(1) == objects.premia_of(1) == expected

    def handed_off():
        pointer = json.loads(bucket.get("billing/current.json"))
        rows = pq.read_table(io.BytesIO(bucket.get(f"billing/{pointer['premia']}"))).to_pydict()
        in_bucket = dict(zip(rows["policy_id"], rows["premium"], strict=True))
        assert dict(billing("SELECT policy_id, premium FROM current_premia")) == in_bucket
        return in_bucket

    assert handed_off() == expected
    assert queries.json("run")["status"] == objects.json("run")["status"] == "unchanged"

    database("UPDATE claims SET amount = amount * 1.3")
    assert queries.json("run", expect=4)["status"] == "held"
    assert handed_off() == expected
    queries("approve", "2", "--reason", "Revalued")
    assert handed_off() == queries.premia_of(2) != expected
    queries("rollback", "1", "--reason", "Not after all")
    assert handed_off() == expected
    assert queries.json("verify")["ok"]


def test_preview_reads_delivered_rows_again_with_other_settings(desk, database):
    desk.deliver(small_book(quarters=2))
    database.hold_book(desk.inbox)
    long_query = QUERIES.format("env:TEST_DB").replace(" ORDER", " " * 300 + "ORDER")
    desk.config.write_text(MODEL + long_query)
    desk("run")
    desk.config.write_text(MODEL + long_query + "divide_amounts = { 'claims query' = 2 }")
    previewed = desk.json("preview")
    assert previewed["reread"] == ["claims query"]
    assert previewed["premia"]["change"] == pytest.approx(-0.5, abs=1e-3)
    database("DELETE FROM claims WHERE amount = (SELECT max(amount) FROM claims)")
    assert desk.json("preview")["not_reread"] == ["claims query"]


def test_a_connection_that_breaks_once_is_tried_again(desk, database):
    desk.deliver(small_book(policies=600, quarters=2))
    database.hold_book(desk.inbox)
    database("CREATE SEQUENCE rows_sent")
    ends = "CASE nextval('rows_sent') WHEN 900 THEN pg_terminate_backend(pg_backend_pid()) END"
    query = f"SELECT * FROM cover WHERE {ends} IS NOT false"
    desk.config.write_text(f'[exposures]\ndatabase = "env:TEST_DB"\nquery = "{query}"')
    [delivery] = desk.json("ingest")["deliveries"]
    [(rows, sent)] = database("SELECT (SELECT count(*) FROM cover), last_value FROM rows_sent")
    assert (delivery["kept"], sent) == (rows, rows + 900)


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            server.calls.append((self.path, body.decode()))
            self.send_response(server.status)
            self.end_headers()

        do_GET = do_POST

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.calls, server.status, server.host = [], 200, f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


def test_a_failed_hand_off_is_told_once_and_the_watch_retries_it(desk, database, receiver):
    desk.deliver(small_book(policies=600, quarters=2))
    desk.configure(
        publish='to = ["env:TEST_DB"]',
        monitor=f'notify = ["json://{receiver.host}/"]',
        schedule='reprice = ""',
    )
    database("CREATE TABLE premia_in_force (of_something_else int)")

    def watch():
        flows.ingest(desk.workspace.folder, desk.config, settled_only=True)

    ran = desk.json("run", expect=1)
    assert ran["status"] == "published"
    assert any("is not handed off" in warning for warning in ran["warnings"])
    watch()
    [problem] = desk.json("status", "--check", expect=1)["problems"]
    assert problem["check"] == "failed_hand_off"
    database("DROP TABLE premia_in_force")
    watch()
    assert dict(database("SELECT policy_id, premium FROM current_premia")) == desk.premia_of(1)
    desk("status", "--check")
    assert sum("is not handed off" in body for _, body in receiver.calls) == 1


def test_a_refused_object_is_told_once_and_stands_until_it_is_mended(desk, bucket, receiver):
    desk.deliver(small_book(policies=600, quarters=2))
    for file in desk.inbox.iterdir():
        bucket.put(file.name, file.read_text())
    bucket.put("claims_late.csv", "policy_id,accident_date,amount\nP0000001,never,much\n")
    desk.configure(
        monitor=f'webhook = "http://{receiver.host}/"', schedule='reprice = ""\nsettle_seconds = 0'
    )
    desk.config.write_text(desk.config.read_text().replace("inbox/", f"{bucket.address}/"))

    def watch():
        flows.ingest(desk.workspace.folder, desk.config, settled_only=True, return_state=True)

    watch()
    watch()
    status = desk.json("status", "--check", expect=1)
    assert [problem["check"] for problem in status["problems"]] == ["refused"]
    assert len(status["deliveries"]) == 4
    assert ["claims_late.csv" in body for _, body in receiver.calls] == [True]
    bucket.system.rm(f"{bucket.name}/claims_late.csv")
    watch()
    desk("status", "--check")


def test_a_secret_in_every_setting_is_found_nowhere(
    desk, database, new_database, bucket, receiver, prefect_server, monkeypatch, caplog
):
    from prefect.blocks.system import Secret

    desk.deliver(small_book(policies=600, quarters=2))
    database.hold_book(desk.inbox)
    billing = new_database()
    Secret(value=database.address).save("claims-db", overwrite=True)
    Secret(value=f"json://user:planted-login@{receiver.host}/planted-notify").save(
        "chat", overwrite=True
    )
    monkeypatch.setenv("HOOK", f"http://{receiver.host}/planted-webhook")
    monkeypatch.setenv("OUT", f"{bucket.address}/planted-folder")

    def configure(claims_db, billing_db):
        desk.config.write_text(
            f"""{MODEL}{QUERIES.format(claims_db)}
            [schedule]
            query_hours = 0
            [gates]
            require_approval = true
            [publish]
            to = ["env:OUT", "{billing_db}"]
            [monitor]
            webhook = "env:HOOK"
            notify = ["block:chat"]
            heartbeat = "http://{receiver.host}/ping?key=planted-heartbeat"
            """
        )

    def command(*arguments, expect):
        """In a process of its own, where every library logs all it can, also to Prefect."""
        loud = {
            "PREFECT_LOGGING_ROOT_LEVEL": "DEBUG",
            "PREFECT_LOGGING_LEVEL": "DEBUG",
            "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "DEBUG",
            "PREFECT_LOGGING_EXTRA_LOGGERS": "httpx,apprise,urllib3,s3fs,psycopg,sqlalchemy",
        }
        ran = subprocess.run(
            [COMMAND, *arguments, *desk.options], capture_output=True, env=os.environ | loud
        )
        said.append(ran.stdout + ran.stderr)
        assert ran.returncode == expect, said[-1][-2000:]

    def watch():
        flows.ingest(desk.workspace.folder, desk.config, settled_only=True, return_state=True)

    said = []
    caplog.clear()
    caplog.set_level(logging.DEBUG)
    configure("block:claims-db", billing.address)
    watch()
    command("run", expect=4)
    command("approve", "1", "--reason", "Checked", expect=0)
    with caplog.at_level(logging.WARNING):  # the test's own clients
        assert billing("SELECT version FROM premia_in_force") == [(1,)]
        assert "planted-folder/current.json" in bucket.listing()
    assert {re.search(r"planted-(\w+)", path)[1] for path, _ in receiver.calls} == {
        "webhook",
        "notify",
        "heartbeat",
    }

    # Now each of them fails, since errors are where addresses leak.
    receiver.status = 500
    wrong = billing.address.replace(loopback.PASSWORD, "planted-wrong")
    monkeypatch.setenv("OUT", f"{bucket.address}-planted-absent/folder")
    configure("env:TEST_DB", wrong)
    said.append(desk("run", expect=1).out.encode())
    configure(wrong, wrong)
    watch()
    found = desk.json("status", "--check", expect=1)["problems"]
    said.append(json.dumps(found).encode())
    assert sum("password authentication failed" in problem["message"] for problem in found) == 2
    assert sum(problem["check"] == "failed_hand_off" for problem in found) == 2

    with duckdb.connect(desk.workspace.warehouse_file, read_only=True) as warehouse:
        tables = [name for (name,) in warehouse.sql("SHOW TABLES").fetchall()]
        rows = repr([warehouse.sql(f"FROM {table}").fetchall() for table in tables])
    folders = desk.workspace.folder, prefect_server.log.parent
    files = {path: path.read_bytes() for f in folders for path in f.rglob("*") if path.is_file()}
    places = {
        "terminal": b"".join(said),
        "log": caplog.text.encode(),
        "warehouse": rows.encode(),
        "messages": repr([body for _, body in receiver.calls]).encode(),
        **files,
    }
    assert b"HTTP Request" in places["terminal"]  # the logs were on,
    assert any(b"Look in the databases" in content for content in files.values())  # and Prefect's
    leaks = {
        place: re.findall(rb".{0,200}planted.{0,30}", content)
        for place, content in places.items()
        if b"planted" in content
    }
    assert leaks == {}
