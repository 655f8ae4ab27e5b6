"""Times a command as a user would run it.

Memory is the peak of the command and its Prefect server together, sampled ten times a second.
"""

import os
import subprocess
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import psutil

_HELD = 4  # the exit status of a run or a preview whose version waits for a person

Sample = tuple[float, float, float]  # the moment, CPU seconds so far, and gigabytes


@dataclass
class Timing:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    steps: dict[str, "Timing"] = field(default_factory=dict)

    def __str__(self) -> str:
        whole = f"{self.seconds:.2f} s, {self.cpu_seconds:.1f} CPU s, {self.gigabytes:.2f} GB"
        steps = [f"  {name}: {own}" for name, own in self.steps.items() if own.seconds >= 0.2]
        return "\n".join([whole, *steps]) if len(steps) > 1 else whole


def timed(folder: Path, *command: str | Path, **settings: str) -> Timing:
    """Each line on standard error begins a step."""
    environment = {n: v for n, v in os.environ.items() if n != "PREFECT_API_URL"} | settings
    start, before = time.perf_counter(), _cpu_of_children()
    marks, samples = [("Start Python", start)], [(start, 0.0, 0.0)]
    with psutil.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=-1, text=True
    ) as process:
        threading.Thread(target=_watch, args=(process, samples), daemon=True).start()
        marks += [(line.strip(), time.perf_counter()) for line in process.stderr]
    marks.append(("", time.perf_counter()))
    assert process.returncode in (0, _HELD), marks[-3:]
    steps = _steps(marks, samples.copy())
    peak = max(step.gigabytes for step in steps.values())
    return Timing(marks[-1][1] - start, _cpu_of_children() - before, peak, steps)


def _steps(marks: list[tuple[str, float]], samples: list[Sample]) -> dict[str, Timing]:
    moments, cpu, sizes = np.transpose(samples)
    steps: dict[str, Timing] = {}
    for (line, start), (_, end) in pairwise(marks):
        step = steps.setdefault(
            "Validate" if line.startswith("Validate") else line, Timing(0, 0, 0)
        )
        step.seconds += end - start
        step.cpu_seconds += np.ptp(np.interp([start, end], moments, np.maximum.accumulate(cpu)))
        step.gigabytes = sizes.max(
            where=(start <= moments) & (moments < end), initial=step.gigabytes
        )
    return steps


def _cpu_of_children() -> float:
    return sum(os.times()[2:4])


def _watch(process: psutil.Popen, samples: list[Sample]) -> None:
    while process.returncode is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            cpu = sum(sum(member.cpu_times()[:4]) for member in family)
            size = sum(member.memory_info().rss for member in family) / 1e9
            samples.append((time.perf_counter(), cpu, size))
        time.sleep(0.1)
