"""Gets Prefect ready for a command or script that runs flows."""

import gc
import os
import sys
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from urllib.parse import urlsplit

from ...core.errors import PremiaError
from ...core.progress import announce
from .local_server import LocalServer, temporary_server

_FLUSH_SECONDS = 30
_STARTING: ContextVar[LocalServer | None] = ContextVar("starting", default=None)


def silence_prefect() -> None:
    """Before its first import."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")


@contextmanager
def prefect_ready() -> Generator[None]:
    """Uses the server of PREFECT_API_URL, or else a temporary one."""
    silence_prefect()
    announce("Start Prefect")
    if os.environ.get("PREFECT_API_URL"):
        with imports_kept():
            import_module("premia.flows.repricing")
        refuse_silent_server()
        with _flushed():
            yield
    else:
        with throwaway_prefect():
            yield


@contextmanager
def throwaway_prefect() -> Generator[None]:
    """Does not wait for the server: the first flow does, in `await_server`."""
    with temporary_server() as server:
        with imports_kept():
            import_module("premia.flows.repricing")
        token = _STARTING.set(server)
        try:
            with client_of(server, logs=False):  # nobody would read them
                yield
        finally:
            _STARTING.reset(token)


def await_server(meanwhile: Callable[[], None]) -> None:
    if server := _STARTING.get():
        meanwhile()
        server.wait_until_up()
        _STARTING.set(None)


@contextmanager
def imports_kept() -> Generator[None]:
    """Collecting finds nothing among modules, while importing or at exit, and takes seconds."""
    before = len(sys.modules)
    gc.disable()
    try:
        yield
    finally:
        if len(sys.modules) > before:  # or each later call would keep its garbage for good
            gc.freeze()
        gc.enable()


@contextmanager
def client_of(server: LocalServer, *, logs: bool = True) -> Generator[None]:
    """Prefect reads the environment only when it is imported, and a script may have done so."""
    from prefect import settings

    with (
        settings.temporary_settings(
            {
                settings.PREFECT_API_URL: f"{server.url}/api",
                settings.PREFECT_API_KEY: None,
                settings.PREFECT_LOGGING_TO_API_ENABLED: logs,
            }
        ),
        _flushed(),
    ):
        yield


def refuse_silent_server() -> None:
    from prefect import get_client

    if fault := get_client(sync_client=True).api_healthcheck():
        raise PremiaError(
            f"No Prefect server answers at {api_host()} ({type(fault).__name__}). Start it, or "
            "unset PREFECT_API_URL to let premia start its own."
        )


def api_host() -> str:
    """Without any password in the address."""
    return urlsplit(os.environ["PREFECT_API_URL"]).netloc.rpartition("@")[2]


@contextmanager
def _flushed() -> Generator[None]:
    """Task runs are reported as events. At exit Prefect would lose the last, or complain."""
    from prefect.events.worker import EventsWorker

    try:
        yield
    finally:
        # Under a notebook's event loop it would return a coroutine, and not wait.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(EventsWorker.drain_all, timeout=_FLUSH_SECONDS).result()
