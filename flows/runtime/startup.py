"""Gets Prefect ready for a command or script that runs flows."""

import gc
import os
import sys
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any
from urllib.parse import urlsplit

from ...core.errors import PremiaError
from ...core.progress import announce
from .local_server import LocalServer, temporary_server

_FLUSH_SECONDS = 30
_STARTING_SERVER: ContextVar[LocalServer | None] = ContextVar("starting_server", default=None)


@contextmanager
def prefect_ready() -> Generator[None]:
    """Uses the server of PREFECT_API_URL, or else a temporary one.

    Import the flow inside this block, so that the server starts meanwhile.
    """
    silence_prefect()
    announce("Start Prefect")
    if os.environ.get("PREFECT_API_URL"):
        require_server()
        with _events_flushed():
            yield
    else:
        with temporary_prefect():
            yield


@contextmanager
def temporary_prefect() -> Generator[None]:
    """Does not wait for the server: the first flow does, in `await_server`."""
    with temporary_server() as server, connected_to(server, logs=False):  # nobody would read them
        token = _STARTING_SERVER.set(server)
        try:
            yield
        finally:
            _STARTING_SERVER.reset(token)


def await_server(meanwhile: Callable[[], None]) -> None:
    if server := _STARTING_SERVER.get():
        meanwhile()
        server.wait_until_up()
        _STARTING_SERVER.set(None)


@contextmanager
def connected_to(server: LocalServer, *, logs: bool = True) -> Generator[None]:
    """Prefect reads the environment only when it is imported, and a script may have done so."""
    with gc_paused():
        from prefect import settings

    client: dict[Any, Any] = {
        settings.PREFECT_API_URL: f"{server.url}/api",
        settings.PREFECT_API_KEY: None,
        settings.PREFECT_LOGGING_TO_API_ENABLED: logs,
    }
    with settings.temporary_settings(client), _events_flushed():
        yield


def require_server() -> None:
    with gc_paused():
        from prefect import get_client

    if fault := get_client(sync_client=True).api_healthcheck():
        raise PremiaError(
            f"No Prefect server answers at {api_host()} ({type(fault).__name__}). Start it, or "
            "unset PREFECT_API_URL to let premia start its own."
        )


def api_host() -> str:
    """Without any password in the address."""
    return urlsplit(os.environ["PREFECT_API_URL"]).netloc.rpartition("@")[2]


def silence_prefect() -> None:
    """Call this before Prefect is first imported."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


@contextmanager
def gc_paused() -> Generator[None]:
    """For large imports. Looking for garbage among modules, now or at exit, takes seconds."""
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
    """Task runs are reported as events. At exit Prefect would lose the last, or complain."""
    with gc_paused():
        from prefect.events.worker import EventsWorker

    try:
        yield
    finally:
        # Under a notebook's event loop it would return a coroutine, and not wait.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(EventsWorker.drain_all, timeout=_FLUSH_SECONDS).result()
