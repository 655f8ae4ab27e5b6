"""Child processes that never outlive their parent.

The child watches its standard input, a pipe that closes however the parent ends.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from threading import Thread

_GRACE_SECONDS = 5


def start_child(module: str, *arguments: str, log: Path) -> subprocess.Popen[bytes]:
    """Runs a module that calls `exit_with_parent`. Closing its standard input ends it."""
    with log.open("wb") as output:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,  # Ctrl-C is the parent's: runs must still be able to report
        )


def exit_with_parent(clean_up: Callable[[], None] | None = None) -> None:
    """Without `clean_up`, the process is sent SIGTERM and has a few seconds to obey."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        if clean_up:
            clean_up()
        else:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(_GRACE_SECONDS)
        os._exit(1)

    Thread(target=watch, daemon=True).start()
