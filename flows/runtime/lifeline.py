"""Ends a child process when its standard input closes, which it does however the parent ends."""

import os
import signal
import sys
import time
from collections.abc import Callable
from threading import Thread

GRACE_SECONDS = 5


def terminate() -> None:
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_SECONDS)


def end_with_parent(last_act: Callable[[], None] = terminate) -> None:
    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        last_act()
        os._exit(1)

    Thread(target=watch, daemon=True).start()
