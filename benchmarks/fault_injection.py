"""Kills a call after a random amount of CPU time, or lets it write no file past a random size.

The call runs in a forked process. Linux only.
"""

import os
import random
import resource
import select
import signal
import time
import traceback
from collections import Counter
from collections.abc import Callable

from premia.core.errors import PremiaError

_HUNG_SECONDS = 600
_SLOWDOWN_IN_A_FORK = 1.3  # which copies each page that it touches


class Faults:
    """Runs a call whole, or in a forked process that meets a fault."""

    def __init__(self, kill_rate: float = 0.0, full_disk_rate: float = 0.0) -> None:
        self.kill_rate, self.full_disk_rate = kill_rate, full_disk_rate
        self.seconds: dict[str, float] = {}  # of CPU, that each kind of call last took
        self.reached = 0.0  # the share of that time at which the latest kill came
        self.count: Counter[tuple[str, str, str]] = Counter()  # by fault, action and what it left

    @property
    def kills(self) -> int:
        return sum(n for (fault, *_), n in self.count.items() if fault == "kill")

    def carry_out(
        self, kind: str, call: Callable[[], object], rng: random.Random, *, is_retry: bool
    ) -> str | None:
        """The fault that struck, if any. A refusal is raised."""
        chance, share = rng.random(), rng.random()
        if chance < self.kill_rate:
            # Most of an action only reads, so each retry is killed later than the try before.
            self.reached = rng.uniform(self.reached if is_retry else 0, _SLOWDOWN_IN_A_FORK)
            return self._fork(call, kill_after=self.reached * self.seconds.get(kind, 0.6))
        if chance < self.kill_rate + self.full_disk_rate:
            return self._fork(call, most_bytes=int(10 ** (2 + 5 * share)))
        start = time.process_time()
        call()
        self.seconds[kind] = time.process_time() - start
        return None

    def _fork(
        self, call: Callable[[], object], kill_after: float = _HUNG_SECONDS, most_bytes: int = 0
    ) -> str | None:
        reader, writer = os.pipe()
        if (child := os.fork()) == 0:
            os.write(writer, _outcome_of(call, most_bytes).encode()[-4000:])
            os._exit(0)
        os.close(writer)
        # CPU time puts the kills at the same moments however busy the machine is.
        cpu_clock, deadline = (~child << 3) | 2, time.monotonic() + _HUNG_SECONDS
        while (left := kill_after - time.clock_gettime(cpu_clock)) > 0:
            if select.select([reader], [], [], min(max(left / 2, 0.001), 1))[0]:
                break
            if time.monotonic() > deadline:
                break
        has_ended = select.select([reader], [], [], 0)[0]
        if not has_ended:
            os.kill(child, signal.SIGKILL)
        status = os.waitpid(child, 0)[1]
        with os.fdopen(reader) as pipe:
            outcome = pipe.read()
        assert time.monotonic() < deadline, "It hung."
        if not outcome and os.waitstatus_to_exitcode(status) == -signal.SIGKILL:
            return "kill"
        assert outcome in ("done", "full disk"), outcome or f"It ended with status {status}."
        return None if outcome == "done" else outcome


def _outcome_of(call: Callable[[], object], most_bytes: int) -> str:
    if most_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))
    try:
        call()
    except (PremiaError, OSError) as fault:  # which the command tells without a traceback
        is_full = most_bytes and (isinstance(fault, OSError) or "disk" in str(fault))
        return "full disk" if is_full else traceback.format_exc()
    except BaseException:
        return traceback.format_exc()
    return "done"
