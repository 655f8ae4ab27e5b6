"""Waits for another process to let go of a file."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

from ...core.errors import BusyError, SettingsError

T = TypeVar("T")

_PAUSE_SECONDS = 0.1


def patience(default_seconds: float) -> float:
    """How long to wait for another process."""
    given = os.environ.get("PREMIA_WAIT_SECONDS", default_seconds)
    try:
        return float(given)
    except ValueError:
        raise SettingsError(f'PREMIA_WAIT_SECONDS is "{given}". Set it to a number.') from None


def retry_while_busy(attempt: Callable[[], T], default_seconds: float) -> T:
    """Its `BusyError` is raised only once the time is up."""
    deadline = time.monotonic() + patience(default_seconds)
    while True:
        try:
            return attempt()
        except BusyError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(_PAUSE_SECONDS)
