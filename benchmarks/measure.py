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
from statistics import median

import psutil


@dataclass
class Timing:
    seconds: float
    cpu_seconds: float
    gigabytes: float
    steps: dict[str, tuple[float, float]] = field(default_factory=dict)  # seconds, and peak GB

    def __str__(self) -> str:
        whole = f"{self.seconds:.2f} s, {self.cpu_seconds:.1f} CPU s, {self.gigabytes:.2f} GB"
        steps = [f"{n} {s:.1f} s ({gb:.1f} GB)" for n, (s, gb) in self.steps.items() if s >= 0.3]
        return whole + ("\n  " + "; ".join(steps) if len(steps) > 1 else "")


def timed(folder: Path, *command: str | Path, **settings: str) -> Timing:
    """Each line on standard error begins a step."""
    environment = {n: v for n, v in os.environ.items() if n != "PREFECT_API_URL"} | settings
    marks, samples, before = [("Start Python", time.perf_counter())], [], _cpu_of_children()
    with psutil.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=-1, text=True
    ) as process:
        threading.Thread(target=_watch_memory, args=(process, samples), daemon=True).start()
        marks += [(line.strip(), time.perf_counter()) for line in process.stderr]
    marks.append(("", time.perf_counter()))
    assert process.returncode == 0, marks[-3:]
    steps: dict[str, tuple[float, float]] = {}
    for (line, start), (_, end) in pairwise(marks):
        step = "Validate" if line.startswith("Validate") else line
        seconds, peak = steps.get(step, (0, 0))
        sizes = [size for moment, size in samples if start <= moment < end]
        steps[step] = seconds + end - start, max([peak, *sizes])
    peak = max(size for _, size in steps.values())
    return Timing(marks[-1][1] - marks[0][1], _cpu_of_children() - before, peak, steps)


def middle(timings: list[Timing]) -> Timing:
    """The median times, and the largest memory."""
    steps = {
        step: (median(seconds for seconds, _ in own), max(size for _, size in own))
        for step in timings[0].steps
        for own in [[timing.steps.get(step, (0, 0)) for timing in timings]]
    }
    seconds, cpu = (median(getattr(t, n) for t in timings) for n in ("seconds", "cpu_seconds"))
    return Timing(seconds, cpu, max(timing.gigabytes for timing in timings), steps)


def _cpu_of_children() -> float:
    return sum(os.times()[2:4])


def _watch_memory(process: psutil.Popen, samples: list[tuple[float, float]]) -> None:
    while process.returncode is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            samples.append((time.perf_counter(), sum(p.memory_info().rss for p in family) / 1e9))
        time.sleep(0.1)
