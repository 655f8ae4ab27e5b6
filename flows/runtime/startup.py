"""Gets Prefect ready for a command or script that runs flows."""

import gc
import os
import sys
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext, suppress
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ...core.errors import PremiaError
from ...core.progress import announce
from ...core.sources import Kind
from .local_server import LocalServer, temporary_server

_FLUSH_SECONDS = 30
_STARTING_SERVER: ContextVar[LocalServer | None] = ContextVar("starting_server", default=None)
_IS_TEMPORARY = ContextVar("is_temporary", default=False)


class PrefectDownError(PremiaError):
    """Prefect's server does not answer, or refuses."""


def check_before_loading(
    workspace: str | Path,
    config: str | Path | None,
    files: Sequence[Path] = (),
    kind: Kind | None = None,
    record_date: date | None = None,
    valuation_date: date | None = None,
) -> None:
    """Refuses a misspelt setting, path or date at once, and not after Prefect has started."""
    from ...sql.storage import clock
    from ...sql.storage.workspace import Workspace
    from ...tasks.book.scope import refuse_future
    from ...tasks.config import load_config
    from ...tasks.load.inbox import Request, find_files, needs_fetching, refuse_no_files

    refuse_future(valuation_date, clock.today())
    setup, request = load_config(config), Request(tuple(files), kind, record_date=record_date)
    found = find_files(setup, request)
    if not needs_fetching(setup, request):
        refuse_no_files(Workspace(Path(workspace)), setup, found)


def check_before_monitoring(workspace: str | Path, config: str | Path | None) -> None:
    """Refuses a misspelt setting or workspace at once."""
    from ...sql.storage.workspace import Workspace
    from ...tasks.config import load_config

    load_config(config)
    Workspace(Path(workspace)).require()


@contextmanager
def prefect_ready(check: Callable[[], None] = lambda: None) -> Generator[None]:
    """Uses the server that Prefect's settings name, or else a temporary one.

    That one starts first, so that `check` and the import of the flow, inside this block, run
    meanwhile.
    """
    silence_prefect()
    with nullcontext() if has_outside_server() else temporary_server() as server:
        check()
        announce("Start Prefect" if server else "Connect to Prefect")
        if not server:
            require_server()
        with _using(server) if server else _events_flushed():
            yield


@contextmanager
def temporary_prefect() -> Generator[None]:
    with temporary_server() as server, _using(server):
        yield


@contextmanager
def _using(server: LocalServer) -> Generator[None]:
    """Does not wait for the temporary server. The first flow does, in `await_server`."""
    with connected_to(server, logs=False):  # nobody would read them
        starting, temporary = _STARTING_SERVER.set(server), _IS_TEMPORARY.set(True)
        try:
            yield
        finally:
            _STARTING_SERVER.reset(starting)
            _IS_TEMPORARY.reset(temporary)


def keeps_records() -> bool:
    """Whether anyone can read what Prefect records. A temporary server is thrown away."""
    return not _IS_TEMPORARY.get()


def await_server(meanwhile: Callable[[], None]) -> None:
    if server := _STARTING_SERVER.get():
        meanwhile()
        server.wait_until_up()
        _STARTING_SERVER.set(None)


@contextmanager
def connected_to(server: LocalServer, *, logs: bool = True) -> Generator[None]:
    """Points Prefect's client at the server. It reads the environment only when first imported."""
    with gc_paused():
        from prefect import settings

    client: dict[Any, Any] = {
        settings.PREFECT_API_URL: f"{server.url}/api",
        settings.PREFECT_API_KEY: None,
        settings.PREFECT_API_AUTH_STRING: server.password,
        settings.PREFECT_LOGGING_TO_API_ENABLED: logs,
    }
    with settings.temporary_settings(client), _events_flushed():
        yield


def has_outside_server() -> bool:
    """Whether Prefect's settings name a server. Prefect is imported only if one of them could."""
    if "PREFECT_API_URL" in os.environ:
        return bool(os.environ["PREFECT_API_URL"])
    home = Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser()
    has_profiles = "PREFECT_PROFILES_PATH" in os.environ or (home / "profiles.toml").exists()
    may_name_one = has_profiles or Path("prefect.toml").exists() or _project_mentions_prefect()
    return may_name_one and bool(_api_url())


def _project_mentions_prefect() -> bool:
    for name, word in ((".env", b"prefect_"), ("pyproject.toml", b"tool.prefect")):
        with suppress(OSError):
            if word in Path(name).read_bytes().lower():
                return True
    return False


def _api_url() -> str:
    with gc_paused():
        from prefect import settings

    return settings.PREFECT_API_URL.value() or ""


def require_server() -> None:
    with gc_paused():
        from prefect import get_client

    client = get_client(sync_client=True)
    try:
        if fault := client.api_healthcheck():
            raise fault
        client.read_flows(limit=1)  # /health answers without credentials
    except Exception as fault:
        raise server_fault(fault) or _no_answer(fault) from None


def server_fault(fault: BaseException) -> PrefectDownError | None:
    """The fault as a user can mend it, if it came from a call to Prefect's server."""
    import httpx

    if isinstance(fault, PremiaError):
        return None
    if not isinstance(fault, httpx.HTTPError):
        return fault.__cause__ and server_fault(fault.__cause__)
    if isinstance(fault, httpx.HTTPStatusError) and fault.response.status_code in (401, 403):
        return PrefectDownError(
            f"The Prefect server at {api_host()} refused the credentials ({in_short(fault)}). Run "
            "`prefect cloud login`, or set PREFECT_API_KEY for Prefect Cloud, or "
            "PREFECT_API_AUTH_STRING for a server of your own. That of `premia serve` has its "
            "password in the workspace, in prefect/password."
        )
    return _no_answer(fault)


def _no_answer(fault: BaseException) -> PrefectDownError:
    return PrefectDownError(
        f"No Prefect server answers at {api_host()} ({in_short(fault)}). Start it, or unset "
        "PREFECT_API_URL, in the environment or with `prefect config unset`, to let premia start "
        "its own."
    )


def in_short(fault: BaseException) -> str:
    """The fault's HTTP status or type, without its text, which has the address."""
    status = getattr(getattr(fault, "response", None), "status_code", None)
    return f"HTTP {status}" if status else type(fault).__name__


def api_host() -> str:
    """The server's host and port, without any password in the address."""
    return urlsplit(_api_url()).netloc.rpartition("@")[2]


def silence_prefect() -> None:
    """Keeps Prefect's log off the terminal, if called before Prefect is first imported."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


@contextmanager
def gc_paused() -> Generator[None]:
    """Speeds up a large import: seeking garbage among modules, now or at exit, takes seconds."""
    was_enabled, modules = gc.isenabled(), len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > modules:  # or each later call would keep its garbage for good
            gc.freeze()
        if was_enabled:
            gc.enable()


@contextmanager
def _events_flushed() -> Generator[None]:
    """Sends the last events, which report task runs. At exit Prefect would lose them."""
    with gc_paused():
        from prefect.events.worker import EventsWorker

    try:
        yield
    finally:
        # Under a notebook's event loop it would return a coroutine, and not wait.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(EventsWorker.drain_all, timeout=_FLUSH_SECONDS).result()
