"""Times the installed command, beside its yardsticks in the same sitting.

    python benchmarks/pipeline.py [commands] [growth] [cluster] [huge]

commands   each command on realbook, beside notebook.py and release 2.0.0 (the default)
growth     each command on 4 quarters of a book, and of one that is ten times as large
cluster    a first run on a Dask scheduler with two workers
huge       a first run on 10 and on 100 times the policies, which needs 50 GB of disk
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from pathlib import Path

import duckdb
import psutil
import pyarrow.compute as pc
import pyarrow.parquet as pq

from premia.core.model.simulation import simulate_book
from premia.core.periods import Period
from premia.flows.runtime.local_server import temporary_server
from premia.tasks.examples.book_files import FileFormat, write_quarter

import realbook
from measure import Timing, timed

COMMAND = str(Path(sys.executable).with_name("premia"))
NOTEBOOK = Path(__file__).with_name("notebook.py").absolute()
RELEASE_2 = "7335a9e"
FIRST = Period.parse("2019Q1")
SMALL_BOOK, MOST_SHEET_ROWS = 20_000, 1_048_575
MOST_GROWTH, MOST_GIGABYTES, WORKERS_SHARE = 12, 2.5, 0.52
TARGETS = {  # times the speed of release 2.0.0
    "init": 2,
    "run with nothing new": 2,
    "preview of a loading and a cap": 3,
    "export to csv": 3,
    "export to xlsx": 2,
    "rate": 2.5,
    "backtest": 1.5,
    "run with new settings": 1.5,
    "diff of settings": 2,
    "run of the next quarter": 1.5,
    "diff of quarters": 2,
}
# `edition` is for release 2.0.0. Each text ends in [pricing], so that NEW_PRICING can follow it.
SIMULATED = """edition = 2
[exposures]
files = ["inbox/exposures*"]
[claims]
files = ["inbox/claims*"]
[pricing]
"""
REALISTIC = """edition = 2
[exposures]
files = ["inbox/cover*"]
[claims]
files = ["inbox/claims*"]
rows = "movements"
columns = { record_date = "transaction_date" }
[model]
rating_factors = ["region"]
numeric_factors = ["driver_age", "power"]
[pricing]
limit = 1_000_000
"""
NEW_PRICING = "loading = 0.03\nmax_relativity = 3\n"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass(frozen=True)
class Desk:
    """A folder with a book's files and settings, in which one release is run."""

    folder: Path
    command: str

    def timed(self, *arguments: str | Path, **environment: str) -> Timing:
        return timed(self.folder, self.command, *arguments, **environment)

    def first_run(self, **environment: str) -> Timing:
        shutil.rmtree(self.folder / "premia-workspace", ignore_errors=True)
        return self.timed("run", **environment)

    def each_command(self, only: Collection[str]) -> Iterator[tuple[str, Timing]]:
        """Times a command whenever the next is asked for, so that two desks can take turns."""
        files, new = sorted((self.folder / "inbox").iterdir()), ("--config", "new.toml")

        def chosen(name: str, *arguments: str | Path) -> Iterator[tuple[str, Timing]]:
            if not only or arguments[0] in only:
                yield name, self.timed(*arguments)

        yield "first run", self.first_run()
        if ask(self.folder, "SELECT status FROM version_history") == [("held",)]:
            self.timed("approve", "1", "--reason", "to be timed")
        yield from chosen("init", "init", *files, "--config", "draft.toml")
        yield from chosen("run with nothing new", "run")
        yield from chosen("preview of a loading and a cap", "preview", *new)
        yield from chosen("export to csv", "export", "premia", "--output", "out.csv")
        if ask(self.folder, "SELECT count(*) FROM premia") <= [(MOST_SHEET_ROWS,)]:
            yield from chosen("export to xlsx", "export", "premia", "--output", "out.xlsx")
        yield from chosen("rate", "rate", files[-1], "--output", "out.csv")
        yield from chosen("backtest", "backtest")
        yield from chosen("reproduce", "reproduce", "1")
        if only and not {"run", "diff"} & set(only):
            return
        yield "run with new settings", self.timed("run", *new)
        yield from chosen("diff of settings", "diff", "1", "2")
        for file in (self.folder / "next").iterdir():
            file.rename(self.folder / "inbox" / file.name)
        yield "run of the next quarter", self.timed("run")
        yield from chosen("diff of quarters", "diff", "1", "3")


@dataclass
class Bench:
    folder: Path
    policies: int
    released_command: str | None
    only: Collection[str]
    shows_steps: bool

    @cached_property
    def released(self) -> str:
        if self.released_command:
            return str(Path(self.released_command).absolute())
        checkout = self.folder / "release-2"
        if not checkout.exists():
            subprocess.run(["git", "clone", "-q", Path(__file__).parents[1], checkout], check=True)
            subprocess.run(["git", "checkout", "-q", RELEASE_2], cwd=checkout, check=True)
        subprocess.run(["make", "-s", "install"], cwd=checkout, check=True)
        return str(checkout / ".venv" / "bin" / "premia")

    def book(self, name: str, write: Callable[[Path], None], settings: str) -> Path:
        """The book's files lie in inbox/, and those of the quarter after in next/."""
        if not (folder := self.folder / name).exists():
            write(folder)
            for file in folder.glob("*/*"):
                os.utime(file, (0, 0))  # or premia would wait for it to settle
        (folder / "premia.toml").write_text(settings)
        (folder / "new.toml").write_text(settings + NEW_PRICING)
        return folder

    def simulated(self, policies: int, quarters: int, file_format: FileFormat = "parquet") -> Path:
        def write(folder: Path) -> None:
            book = simulate_book(policies=policies, quarters=quarters + 1, first=FIRST)
            for period in book.periods:
                place = "next" if period == book.periods[-1] else "inbox"
                write_quarter(book, period, folder / place, file_format)

        return self.book(f"{policies}x{quarters}-{file_format}", write, SIMULATED)

    def realistic(self, policies: int) -> Path:
        def write(folder: Path) -> None:
            book = realbook.simulate(seed=1, policies=policies, valuation="2026Q1")
            for place in ("inbox", "next"):
                (folder / place).mkdir(parents=True)
            for name, rows, day in [
                ("cover", book.cover, "start_date"),
                ("claims", book.transactions(), "transaction_date"),
            ]:
                is_next = rows[day] >= "2026-01-01"
                rows[~is_next].to_csv(folder / "inbox" / f"{name}.csv", index=False)
                rows[is_next].to_csv(folder / "next" / f"{name}_2026Q1.csv", index=False)

        return self.book(f"realbook-{policies}", write, REALISTIC)

    @contextmanager
    def desk(self, book: Path, command: str = COMMAND) -> Generator[Desk]:
        with tempfile.TemporaryDirectory(dir=self.folder) as name:
            yield Desk(shutil.copytree(book, Path(name) / "desk", copy_function=os.link), command)

    def line(self, work: str, now: Timing, name: str, other: Timing, verdict: str) -> None:
        print(f"{work:<31}{_figures(now)} | {name:<9}{_figures(other)} | {verdict}", flush=True)
        if self.shows_steps:
            print(now, flush=True)


def _figures(timing: Timing) -> str:
    return f"{timing.seconds:6.1f} s{timing.cpu_seconds:6.1f} CPU s{timing.gigabytes:6.2f} GB"


def _at_least(figure: float, target: float | None) -> str:
    aim = f" (target {target}: {'met' if figure >= target else 'MISSED'})" if target else ""
    return f"{figure:.2f}{aim}"


def _at_most(figure: float, limit: float) -> str:
    return f"{figure:.2f} (at most {limit}: {'met' if figure <= limit else 'MISSED'})"


def ask(book: Path, statement: str) -> list[tuple]:
    with duckdb.connect(book / "premia-workspace" / "warehouse.duckdb", read_only=True) as db:
        return db.execute(statement).fetchall()


def commands(bench: Bench) -> None:
    """realbook from CSV, with claim movements and three rating factors"""
    if bench.policies > SMALL_BOOK:
        _beside_yardsticks(bench, SMALL_BOOK, is_small=True)
    _beside_yardsticks(bench, bench.policies, is_small=False)


def _beside_yardsticks(bench: Bench, policies: int, *, is_small: bool) -> None:
    """The small book shows the time to start, so it gets only the first run and the next."""
    print(f"{policies:,} policies", flush=True)
    book, only = bench.realistic(policies), ["run"] if is_small else bench.only
    with bench.desk(book) as desk:
        notebook = timed(desk.folder, sys.executable, NOTEBOOK, "inbox")
    with bench.desk(book) as ours, bench.desk(book, bench.released) as theirs:
        turns = zip(ours.each_command(only), theirs.each_command(only), strict=True)
        (work, run), (_, before) = next(turns)
        verdict = f"speed {_at_least(notebook.seconds / run.seconds, 0.75 if is_small else 2)}"
        if not is_small:
            verdict += f", memory {_at_most(run.gigabytes / notebook.gigabytes, 0.5)}"
        bench.line(work, run, "notebook", notebook, verdict)
        bench.line(work, run, "2.0.0", before, f"speed {before.seconds / run.seconds:.2f}")
        for (work, now), (_, before) in islice(turns, 1 if is_small else None):
            verdict = f"speed {_at_least(before.seconds / now.seconds, TARGETS.get(work))}"
            if work == "backtest":
                verdict += f", a run's memory {_at_most(now.gigabytes / run.gigabytes, 1)}"
            bench.line(work, now, "2.0.0", before, verdict)


def growth(bench: Bench) -> None:
    """4 quarters from Parquet, at ten times the policies and at the policies themselves"""
    books = (bench.simulated(times * bench.policies, 4) for times in (1, 10))
    with bench.desk(next(books)) as small, bench.desk(next(books)) as large:
        tenths = dict(small.each_command(bench.only))
        for work, now in large.each_command(bench.only):
            longer = _at_most(now.seconds / tenths[work].seconds, MOST_GROWTH)
            verdict = f"time {longer}, GB {_at_most(now.gigabytes, MOST_GIGABYTES)}"
            bench.line(work, now, "a tenth", tenths[work], verdict)


def huge(bench: Bench) -> None:
    """4 quarters from Parquet, at a hundred times the policies and at ten times"""
    policies = 10 * bench.policies

    def write(folder: Path) -> None:
        """Ten books in the same files, since the simulation holds its policies in memory."""
        (folder / "inbox").mkdir(parents=True)
        with ExitStack() as stack:
            writers: dict[str, pq.ParquetWriter] = {}
            for seed in range(10):
                book = simulate_book(policies=policies, quarters=4, first=FIRST, seed=seed)
                for file in (
                    f for p in book.periods for f in write_quarter(book, p, folder, "parquet")
                ):
                    rows = pq.read_table(file)
                    for name in {"policy_id", "claim_id"} & set(rows.column_names):
                        ids = pc.utf8_replace_slice(rows[name], 0, 1, "ABCDEFGHIJ"[seed])
                        rows = rows.set_column(rows.column_names.index(name), name, ids)
                    if file.name not in writers:
                        writer = pq.ParquetWriter(folder / "inbox" / file.name, rows.schema)
                        writers[file.name] = stack.enter_context(writer)
                    writers[file.name].write_table(rows)
                    file.unlink()

    with bench.desk(bench.simulated(policies, 4)) as desk:
        tenth = desk.first_run()
    with bench.desk(bench.book(f"huge-{policies}", write, SIMULATED)) as desk:
        now = desk.first_run()
        size = (desk.folder / "premia-workspace" / "warehouse.duckdb").stat().st_size / 1e9
        verdict = f"time {_at_most(now.seconds / tenth.seconds, MOST_GROWTH)}"
        bench.line("first run", now, "a tenth", tenth, f"{verdict}, warehouse {size:.1f} GB")
        print("premiums:", ask(desk.folder, "SELECT count(*), avg(premium) FROM current_premia"))


@contextmanager
def dask(*arguments: str | Path) -> Generator[psutil.Popen]:
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    with psutil.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                process.kill()


def cluster(bench: Bench) -> None:
    """20 quarters from CSV, on a scheduler and two worker processes"""
    premiums = "SELECT count(*), sum(hash(policy_id, premium)) FROM premia"
    with ExitStack() as stack:
        desk = stack.enter_context(bench.desk(bench.simulated(bench.policies, 20, "csv")))
        alone, expected = desk.first_run(), ask(desk.folder, premiums)
        file, shared = desk.folder / "scheduler.json", desk.folder / "shared"
        server = stack.enter_context(temporary_server())
        scheduler = stack.enter_context(dask("scheduler", "--port", "0", "--scheduler-file", file))
        while not (file.exists() and file.read_text()):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        options = ("worker", address, "--no-nanny", "--nthreads", "1")
        workers = [stack.enter_context(dask(*options)) for _ in range(2)]
        (desk.folder / "premia.toml").write_text(
            f"{SIMULATED}[cluster]\nscheduler = '{address}'\nscratch = '{shared}'\n"
        )
        server.wait_until_up()
        groups = workers, [scheduler, psutil.Process(server.process.pid)]
        before = [cpu_seconds(group) for group in groups]
        timing = desk.first_run(PREFECT_API_URL=f"{server.url}/api")
        working, serving = (cpu_seconds(g) - start for g, start in zip(groups, before, strict=True))
        share = working / (working + serving + timing.cpu_seconds)
        verdict = f"the workers' share of CPU {_at_least(share, WORKERS_SHARE)}"
        bench.line("first run on the cluster", timing, "alone", alone, verdict)
        print(f"workers {working:.1f} CPU s; servers {serving:.1f} CPU s")
        print("the same premiums:", ask(desk.folder, premiums) == expected, flush=True)
        killer = threading.Thread(target=kill_at_a_shard, args=(workers[0], shared), daemon=True)
        killer.start()
        desk.first_run(PREFECT_API_URL=f"{server.url}/api")
        assert workers[0].poll() is not None, "the worker was not killed"
        print("the same premiums with a worker killed:", ask(desk.folder, premiums) == expected)


def cpu_seconds(processes: list) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def kill_at_a_shard(worker: psutil.Popen, shared: Path) -> None:
    while not any(shared.glob("*/*/*-lines.parquet")):
        time.sleep(0.05)
    worker.kill()


def main() -> None:
    parts = {part.__name__: part for part in (commands, growth, cluster, huge)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("parts", nargs="*", default=["commands"])
    add("--policies", type=int, default=1_000_000)
    add("--released", help="the command of release 2.0.0, which is else installed from its commit")
    add("--folder", type=Path, help="keeps the books, so that they are not written again")
    add("--only", action="append", default=[], help="a command to time after the first run")
    add("--steps", action="store_true", help="also print each step's seconds and memory")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(parts):
        parser.error(f"there is no part {', '.join(unknown)}. Name {', '.join(parts)}.")
    with tempfile.TemporaryDirectory() as name:
        (folder := (given.folder or Path(name)).absolute()).mkdir(parents=True, exist_ok=True)
        bench = Bench(folder, given.policies, given.released, given.only, given.steps)
        for part in (parts[name] for name in given.parts):
            print(f"\n{part.__doc__}", flush=True)
            part(bench)


if __name__ == "__main__":
    main()
