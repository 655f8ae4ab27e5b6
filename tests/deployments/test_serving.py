import re
import signal
from pathlib import Path

import httpx
import psutil
import pytest

from books import COMMAND, small_book

OFTEN = '"* * * * * */2"'


@pytest.mark.slow
def test_a_dropped_file_becomes_a_version_and_a_stop_leaves_nothing(desk, start, until, api_at):
    desk.configure(schedule=f'watch = {OFTEN}\nreprice = {OFTEN}\naudit = ""\nsettle_seconds = 0')
    book = small_book(quarters=3)
    desk.deliver(book, book.periods[:-1])
    serve = start(COMMAND, "serve", "--port", "0", *desk.options)
    until(lambda: "Serving" in serve.said() or serve.poll() is not None)
    url, file = re.search(r"UI is at (\S+)\nLog in .* in (.+)", serve.said()).groups()
    password = Path(file).read_text().strip()
    api = api_at(url, password)
    assert httpx.post(f"{url}/api/deployments/filter").status_code == 401
    desk.deliver(book, book.periods[-1:])
    deployments = {row["name"] for row in api.post("deployments/filter")}
    assert deployments == {"watch", "reprice", "monitor", "audit"}
    assert "Another `premia serve`" in desk("serve", "--port", "0", expect=1).err

    until(lambda: "Version 1 is published" in serve.said())

    run = next(run for run in api.runs(desk.workspace) if run["name"] == "Re-price the book")
    assert run["auto_scheduled"]
    assert until(lambda: api.events(run))["premia.published"]["version"] == 1
    keys = {artifact["key"] for artifact in api.of_run(run, "artifacts")}
    assert keys >= {"premia-parameters", "premia-tests", "premia-premium-changes"}

    until(lambda: any(run["state_type"] == "RUNNING" for run in api.runs(desk.workspace)))
    children = serve.children(recursive=True)
    secret = password.partition(":")[2]
    assert secret not in " ".join(word for child in children for word in child.cmdline())
    serve.send_signal(signal.SIGINT)
    assert serve.wait(timeout=120) == 0
    assert not psutil.wait_procs(children, timeout=0)[1]
    own = r"Start Prefect|Prefect's UI|Log in|  \w+ |Serving|\d{4}-\d\d-\d\d \S+  \w+ |Stopped"
    assert [line for line in serve.said().splitlines() if not re.match(own, line)] == []
    assert desk.json("verify")["ok"]
    desk("backup", desk.folder / "backup")
    files = [path for path in desk.folder.rglob("*") if path.is_file()]
    assert [path for path in files if secret.encode() in path.read_bytes()] == [Path(file)]
    assert secret not in serve.said()
