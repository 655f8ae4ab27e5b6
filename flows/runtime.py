"""Gets Prefect ready for a command that runs flows."""

import os
from collections.abc import Generator
from contextlib import contextmanager
from importlib import import_module
from urllib.parse import urlsplit

from ..core.errors import PremiaError
from ..tasks.progress import announce
from .local_server import temporary_server


@contextmanager
def prefect_ready() -> Generator[None]:
    """Uses the server of PREFECT_API_URL, or else a temporary one."""
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    announce("Start Prefect")
    if os.environ.get("PREFECT_API_URL"):
        refuse_silent_server()
        yield
        return
    os.environ["PREFECT_LOGGING_TO_API_ENABLED"] = "false"  # nobody would read them
    with temporary_server() as server:
        import_module(".repricing", __package__)  # while the server starts
        server.wait_until_up()
        try:
            yield
        finally:
            _flush_events()


def refuse_silent_server() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if fault := client.api_healthcheck():
            address = urlsplit(os.environ["PREFECT_API_URL"]).netloc.rpartition("@")[2]
            raise PremiaError(
                f"No Prefect server answers at {address} ({type(fault).__name__}). Start it, or "
                "unset PREFECT_API_URL to use a temporary one."
            )


def _flush_events() -> None:
    """Else Prefect would try at exit, and complain that the server has gone."""
    from prefect.events.worker import EventsWorker

    EventsWorker.drain_all(timeout=10)
