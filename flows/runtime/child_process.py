"""Child processes that never outlive their parent.

The child waits on a connection to its parent on loopback, which breaks however the parent ends. A
pipe would do the same, but on Windows a thread that waits on one keeps NumPy from being imported.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Thread

HOST = "127.0.0.1"

_PORT_VARIABLE = "PREMIA_PARENT_PORT"
_GRACE_SECONDS = 5
_STOP_SECONDS = 10


@contextmanager
def child_process(module: str, *arguments: str, log: Path) -> Generator[subprocess.Popen[bytes]]:
    """Runs a module that calls `exit_with_parent`. It ends with the block, by force if need be."""
    with socket.create_server((HOST, 0)) as parent, log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            env=os.environ | {_PORT_VARIABLE: str(parent.getsockname()[1])},
            # Ctrl-C is the parent's: runs must still be able to report.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            yield process
        finally:
            parent.close()  # which breaks a connection that was never accepted
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            process.kill()
            process.wait()


def exit_with_parent(clean_up: Callable[[], None] | None = None) -> None:
    """Without `clean_up`, the process is sent SIGTERM and has a few seconds to obey."""
    address = HOST, int(os.environ.pop(_PORT_VARIABLE))

    def watch() -> None:
        with suppress(OSError), socket.create_connection(address, timeout=None) as parent:
            parent.recv(1)
        if clean_up:
            clean_up()
        else:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(_GRACE_SECONDS)
        os._exit(1)

    Thread(target=watch, daemon=True).start()
