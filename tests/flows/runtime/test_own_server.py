import sys

import httpx
import psutil
import pytest

from premia.flows.runtime.local_server import _own_password, temporary_server

from books import COMMAND, small_book

SCRIPT = """
import asyncio, os, sys
from prefect import flow

def note_connection(event, given):
    if event == "socket.connect" and given[1][0] != "127.0.0.1":
        print("connects to", given[1])
    if event == "socket.getaddrinfo" and given[0] not in ("127.0.0.1", b"127.0.0.1"):
        print("looks up", given[0])

sys.addaudithook(note_connection)
from premia.flows import reprice

def price():
    print(reprice(sys.argv[1], sys.argv[2])["status"], os.getenv("PREFECT_API_URL"))

async def notebook_cell():
    price()

"""


@pytest.mark.slow
@pytest.mark.parametrize("call", ["price()", "asyncio.run(notebook_cell())"])
def test_a_script_that_imported_prefect_first_needs_no_server(desk, start, tmp_path, call):
    desk.deliver(small_book(quarters=2))
    desk.load()
    script = start(
        *(sys.executable, "-c", SCRIPT + call, desk.workspace.folder, desk.config),
        PREFECT_HOME=str(tmp_path / "home"),
        PREFECT_LOGGING_LEVEL="WARNING",
    )
    assert (script.wait(timeout=300), script.said()) == (0, "published None\n")
    assert not list(tmp_path.glob("premia-prefect-*"))


def test_the_temporary_server_dies_with_a_killed_command(desk, start, until, tmp_path):
    desk.deliver(small_book(quarters=2))
    command = start(COMMAND, "run", *desk.options)
    servers = until(command.children)
    until(lambda: list(tmp_path.glob("premia-prefect-*/server.log")))
    command.kill()
    until(lambda: not any(map(is_alive, servers)))
    assert not list(tmp_path.glob("premia-prefect-*"))


def test_the_temporary_server_wants_its_password(prefect_server, api_at):
    assert httpx.post(f"{prefect_server.url}/api/flow_runs/filter").status_code == 401
    assert api_at(prefect_server.url, "premia:wrong").client.get("hello").status_code == 401
    assert api_at(prefect_server.url, prefect_server.password).client.get("hello").is_success


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no modes")
def test_a_password_lasts_for_as_long_as_only_its_owner_can_read_it(tmp_path):
    file = tmp_path / "password"
    first = _own_password(file)
    assert _own_password(file) == first != _own_password(tmp_path / "other")
    file.chmod(0o644)
    assert first != _own_password(file) == file.read_text().strip()
    assert file.stat().st_mode & 0o777 == 0o600


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_the_short_cut_to_its_tables_leaves_the_server_nothing_to_complain_of(desk, prefect_server):
    desk.deliver(small_book(quarters=1))
    desk("ingest")
    assert "no such" not in prefect_server.log.read_text()


@pytest.mark.slow
def test_a_profile_names_the_server_and_a_401_has_its_cure(desk, start, tmp_path, monkeypatch):
    def ingest(profile):
        (tmp_path / "profiles.toml").write_text(f'active = "team"\n[profiles.team]\n{profile}')
        command = start(COMMAND, "ingest", *desk.options, PREFECT_HOME=str(tmp_path))
        return command.wait(timeout=300), command.said()

    desk.write("totals.csv", "period,claim_count", "2024Q1,5")
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "team:password")
    with temporary_server() as server:
        server.wait_until_up()
        address = f'PREFECT_API_URL = "{server.url}/api"\n'
        status, said = ingest(address)
        assert status == 1 and "refused the credentials (HTTP 401)" in said
        assert "PREFECT_API_AUTH_STRING" in said and "itself failed" not in said
        assert ingest(address + 'PREFECT_API_AUTH_STRING = "team:password"')[0] == 0
        runs = httpx.post(f"{server.url}/api/flow_runs/filter", auth=("team", "password")).json()
    assert [run["name"] for run in runs] == ["Load new files"]
