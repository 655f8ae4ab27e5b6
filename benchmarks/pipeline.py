"""Times whole runs of the installed command, each beside its yardstick in the same sitting.

    python benchmarks/pipeline.py [--policies 1000000] [--repeats 3] [--no-huge]

Memory is the peak of the command and its Prefect server together, sampled ten times a second.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from statistics import median

import duckdb
import psutil

from premia.core.model.simulation import SimulatedBook, simulate_book
from premia.core.periods import Period
from premia.tasks.examples.book_files import write_quarter, write_settings

COMMAND = str(Path(sys.executable).with_name("premia"))
DUCKDB_ALONE = """
import duckdb
warehouse = duckdb.connect("alone.duckdb")
for kind, summed in [("exposures", "exposure"), ("claims", "amount")]:
    warehouse.execute(f"CREATE TABLE {kind} AS FROM 'inbox/{kind}_*.parquet'")
    warehouse.sql(f"SELECT policy_id, sum({summed}) FROM {kind} GROUP BY 1").to_arrow_table()
warehouse.close()
"""


@dataclass
class Timing:
    seconds: float
    gigabytes: float
    steps: dict[str, float] = field(default_factory=dict)


def timed(folder: Path, *command: str) -> Timing:
    environment = {name: v for name, v in os.environ.items() if name != "PREFECT_API_URL"}
    marks, peak = [("Start Python", time.perf_counter())], [0]
    with psutil.Popen(
        command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=-1, text=True
    ) as process:
        threading.Thread(target=watch_memory, args=(process, peak), daemon=True).start()
        marks += [(line.strip(), time.perf_counter()) for line in process.stderr]
    marks.append(("", time.perf_counter()))
    assert process.returncode == 0, marks[-3:]
    steps: dict[str, float] = {}
    for (line, start), (_, end) in pairwise(marks):
        step = "Validate" if line.startswith("Validate") else line
        steps[step] = steps.get(step, 0) + end - start
    return Timing(marks[-1][1] - marks[0][1], peak[0] / 1e9, steps)


def watch_memory(process: psutil.Popen, peak: list[int]) -> None:
    while process.returncode is None:
        with suppress(psutil.Error):
            family = [process, *process.children(recursive=True)]
            peak[0] = max(peak[0], sum(member.memory_info().rss for member in family))
        time.sleep(0.1)


def middle(timings: list[Timing]) -> Timing:
    steps = {step: median(t.steps.get(step, 0) for t in timings) for step in timings[0].steps}
    return Timing(median(t.seconds for t in timings), max(t.gigabytes for t in timings), steps)


def write_files(folder: Path, policies: int, quarters: int) -> SimulatedBook:
    """The book has one more quarter than is written."""
    book = simulate_book(policies=policies, quarters=quarters + 1, first=Period.parse("2019Q1"))
    write_settings(book, folder)
    for period in book.periods[:-1]:
        write_quarter(book, period, folder / "inbox", "parquet")
    return book


def first_run(folder: Path) -> Timing:
    shutil.rmtree(folder / "premia-workspace", ignore_errors=True)
    return timed(folder, COMMAND, "run")


def one_round(large: Path, small: Path, book: SimulatedBook) -> dict[str, Timing]:
    timings = {"DuckDB alone": timed(large, sys.executable, "-c", DUCKDB_ALONE)}
    (large / "alone.duckdb").unlink()
    timings["first run"] = first_run(large)
    added = write_quarter(book, book.periods[-1], large / "inbox", "parquet")
    time.sleep(1)  # or premia would wait for the files to settle
    timings["next quarter"] = timed(large, COMMAND, "run")
    for path in added:
        path.unlink()
    return timings | {"a tenth of the policies": first_run(small)}


def reading(folder: Path) -> dict[str, Timing]:
    [(policy,)] = ask(folder, "SELECT arg_max(policy_id, claim_count) FROM current_premia")
    calls = {
        "import duckdb, pandas": [sys.executable, "-c", "import duckdb, pandas"],
        "--help": [COMMAND, "--help"],
        "history": [COMMAND, "history"],
        "explain": [COMMAND, "explain", policy],
    }
    rounds = [{name: timed(folder, *call) for name, call in calls.items()} for _ in range(5)]
    return {name: middle([timings[name] for timings in rounds]) for name in calls}


def ask(folder: Path, statement: str) -> list[tuple]:
    with duckdb.connect(folder / "premia-workspace" / "warehouse.duckdb", read_only=True) as db:
        return db.execute(statement).fetchall()


def describe_workspace(folder: Path) -> None:
    size = (folder / "premia-workspace" / "warehouse.duckdb").stat().st_size / 1e9
    fits = ask(folder, "SELECT fit, loglik FROM fits WHERE used_for_pricing AND version = 1")
    print(f"  warehouse {size:.2f} GB; log-likelihood {fits}")


def show(timings: dict[str, Timing], ratios: list[tuple[str, str, float]]) -> None:
    for name, timing in timings.items():
        print(f"{name}: {timing.seconds:.2f} s, {timing.gigabytes:.2f} GB", flush=True)
        if len(timing.steps) > 1:
            print("  " + "; ".join(f"{s} {t:.1f}" for s, t in timing.steps.items() if t >= 0.3))
    for name, yardstick, most in ratios:
        ratio = timings[name].seconds / timings[yardstick].seconds
        print(f"{name} / {yardstick} = {ratio:.2f} (target: at most {most:g})", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--no-huge", action="store_true", help="skip ten times the policies")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        large, small, huge = (Path(name) / size for size in ("large", "small", "huge"))
        write_files(small, given.policies // 10, 20)
        book = write_files(large, given.policies, 20)
        rounds = [one_round(large, small, book) for _ in range(given.repeats)]
        print(f"{given.policies:,} policies, 20 quarters; medians of {given.repeats}")
        runs = {work: middle([timings[work] for timings in rounds]) for work in rounds[0]}
        ratios = [("first run", "DuckDB alone", 15), ("next quarter", "first run", 0.5)]
        show(runs, [*ratios, ("first run", "a tenth of the policies", 10)])
        describe_workspace(large)
        reads = reading(large)
        show(reads, [(call, "import duckdb, pandas", 2) for call in list(reads)[1:]])
        if not given.no_huge:
            write_files(huge, given.policies * 10, 4)
            show({f"{given.policies * 10:,} policies, 4 quarters": first_run(huge)}, [])
            describe_workspace(huge)


if __name__ == "__main__":
    main()
