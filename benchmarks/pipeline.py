"""Times whole runs of the installed command, each beside its yardstick in the same sitting.

    python benchmarks/pipeline.py [PART ...] [--repeats 3] [--released PATH] [--folder FOLDER]

Release 2.0.0 is installed from its commit, unless --released names its command. The part `huge`
runs only when it is named, and needs 50 GB of disk.
With --folder the books are kept there, and are not written again.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Generator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import duckdb
import numpy as np
import psutil
import pyarrow.compute as pc
import pyarrow.parquet as pq

from premia.core.model.simulation import simulate_book
from premia.core.periods import Period
from premia.flows.runtime.local_server import temporary_server
from premia.tasks.examples.book_files import FileFormat, write_quarter

import realbook
from measure import Timing, middle, timed

COMMAND = str(Path(sys.executable).with_name("premia"))
RELEASE_2 = "7335a9e"
MILLION = 1_000_000
FIRST = Period.parse("2019Q1")
FILES = '[exposures]\nfiles = ["inbox/exposures*"]\n[claims]\nfiles = ["inbox/claims*"]\n'
REALISTIC = """rows = "movements"
columns = { record_date = "transaction_date" }
[model]
rating_factors = ["region", "fuel", "use"]
numeric_factors = ["driver_age", "power"]
[pricing]
limit = 1_000_000
"""
DUCKDB_ALONE = """
import duckdb
warehouse = duckdb.connect("alone.duckdb")
for kind, summed in [("exposures", "exposure"), ("claims", "amount")]:
    warehouse.execute(f"CREATE TABLE {kind} AS FROM 'inbox/{kind}_*.parquet'")
    warehouse.sql(f"SELECT policy_id, sum({summed}) FROM {kind} GROUP BY 1").to_arrow_table()
warehouse.close()
"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass
class Bench:
    folder: Path
    repeats: int
    released_command: str | None

    @cached_property
    def released(self) -> str:
        if self.released_command:
            return self.released_command
        checkout = self.folder / "release-2"
        if not checkout.exists():
            subprocess.run(["git", "clone", "-q", Path(__file__).parents[1], checkout], check=True)
            subprocess.run(["git", "checkout", "-q", RELEASE_2], cwd=checkout, check=True)
        subprocess.run(["make", "-s", "install"], cwd=checkout, check=True)
        return str(checkout / ".venv" / "bin" / "premia")

    def book(self, name: str, write: Callable[[Path], None], settings: str = "") -> Path:
        if not (folder := self.folder / name).exists():
            write(folder)
            time.sleep(1)  # or premia would wait for the files to settle
        (folder / "premia.toml").write_text(f"edition = 2\n{FILES}{settings}")  # for 2.0.0
        return folder

    def simulated(self, policies: int, quarters: int, file_format: FileFormat = "parquet") -> Path:
        """The quarter after these lies in next/."""

        def write(folder: Path) -> None:
            book = simulate_book(policies=policies, quarters=quarters + 1, first=FIRST)
            for period in book.periods:
                place = "next" if period == book.periods[-1] else "inbox"
                write_quarter(book, period, folder / place, file_format)

        return self.book(f"{policies}x{quarters}-{file_format}", write)

    def compare(self, runs: Callable[[], dict[str, Timing]], *ratios: tuple[str, str]) -> None:
        rounds = [runs() for _ in range(self.repeats)]
        show({name: middle([own[name] for own in rounds]) for name in rounds[0]}, *ratios)


def show(timings: dict[str, Timing], *ratios: tuple[str, str]) -> None:
    for name, timing in timings.items():
        print(f"{name}: {timing}", flush=True)
    for name, yardstick in ratios:
        ratio = timings[name].seconds / timings[yardstick].seconds
        print(f"{name} / {yardstick} = {ratio:.2f}", flush=True)


def first_run(book: Path, *command: str, **settings: str) -> Timing:
    shutil.rmtree(book / "premia-workspace", ignore_errors=True)
    return timed(book, *(command or (COMMAND, "run")), **settings)


def two_quarters(book: Path, name: str, *command: str) -> dict[str, Timing]:
    first = first_run(book, *command)
    added = [Path(shutil.copy2(file, book / "inbox")) for file in (book / "next").iterdir()]
    try:
        time.sleep(1)
        return {name: first, f"{name}, next quarter": timed(book, *command)}
    finally:
        for file in added:
            file.unlink()


def ask(book: Path, statement: str) -> list[tuple]:
    with duckdb.connect(book / "premia-workspace" / "warehouse.duckdb", read_only=True) as db:
        return db.execute(statement).fetchall()


def parquet(bench: Bench) -> None:
    """1M policies × 20 quarters from Parquet, and the quarter after"""
    book = bench.simulated(MILLION, 20)

    def runs() -> dict[str, Timing]:
        alone = timed(book, sys.executable, "-c", DUCKDB_ALONE)
        (book / "alone.duckdb").unlink()
        return {
            "DuckDB alone": alone,
            **two_quarters(book, "2.0.0", bench.released, "run"),
            **two_quarters(book, "now", COMMAND, "run"),
        }

    next_quarters = ("now, next quarter", "2.0.0, next quarter")
    bench.compare(runs, ("now", "2.0.0"), ("now", "DuckDB alone"), next_quarters)
    [(policy,)] = ask(book, "SELECT arg_max(policy_id, claim_count) FROM current_premia")
    calls = {
        "import duckdb, pandas": [sys.executable, "-c", "import duckdb, pandas"],
        "--help": [COMMAND, "--help"],
        "history": [COMMAND, "history"],
        "explain": [COMMAND, "explain", policy],
    }
    bench.compare(lambda: {name: timed(book, *call) for name, call in calls.items()})


def small(bench: Bench) -> None:
    """2,000 policies × 20 quarters"""
    book, released = (
        bench.simulated(2000, 20),
        (bench.released, "run"),
    )
    bench.compare(
        lambda: {"2.0.0": first_run(book, *released), "now": first_run(book)}, ("now", "2.0.0")
    )


def realistic(bench: Bench) -> None:
    """1M policies from CSV, with yearly spells, claim movements and five rating factors"""

    def write(folder: Path) -> None:
        (inbox := folder / "inbox").mkdir(parents=True)
        book = realbook.simulate(seed=1, policies=MILLION)
        policy = book.cover.policy_id.factorize()[0]
        draws = np.random.default_rng(1).integers(6, size=policy.max() + 1)[policy]
        cover = book.cover.assign(fuel=np.where(draws % 2, "diesel", "petrol"), use=draws % 3)
        cover.to_csv(inbox / "exposures.csv", index=False)
        book.transactions().to_csv(inbox / "claims.csv", index=False)

    book = bench.book("realistic", write, REALISTIC)
    show({"now": first_run(book)})
    print("lines of cover and of claims:", ask(book, "SELECT rows_read FROM deliveries"))


def large(bench: Bench) -> Timing:
    """10M policies × 4 quarters"""
    show({"10M": (timing := first_run(bench.simulated(10 * MILLION, 4)))})
    return timing


def huge(bench: Bench) -> None:
    """100M policies × 4 quarters, beside 10M"""

    def write(folder: Path) -> None:
        """Ten books in the same files, since the simulation holds its policies in memory."""
        (folder / "inbox").mkdir(parents=True)
        with ExitStack() as stack:
            writers: dict[str, pq.ParquetWriter] = {}
            for seed in range(10):
                book = simulate_book(policies=10 * MILLION, quarters=4, first=FIRST, seed=seed)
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

    book, tenth = bench.book("huge", write), large(bench)
    show({"100M": (timing := first_run(book))})
    size = (book / "premia-workspace" / "warehouse.duckdb").stat().st_size / 1e9
    print(f"100M / 10M = {timing.seconds / tenth.seconds:.1f}; warehouse {size:.1f} GB")
    print("premiums:", ask(book, "SELECT count(*), avg(premium) FROM current_premia"))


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
    """1M policies × 20 quarters from CSV, on a scheduler and two worker processes"""
    book, file = bench.simulated(MILLION, 20, "csv"), bench.folder / "scheduler.json"
    premiums = "SELECT count(*), sum(hash(policy_id, premium)) FROM current_premia"
    show({"alone": first_run(book)})
    alone, shared = ask(book, premiums), bench.folder.absolute() / "shared"
    file.unlink(missing_ok=True)
    with ExitStack() as stack:
        server = stack.enter_context(temporary_server())
        scheduler = stack.enter_context(dask("scheduler", "--port", "0", "--scheduler-file", file))
        while not (file.exists() and file.read_text()):
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        options = ("worker", address, "--no-nanny", "--nthreads", "1")
        workers = [stack.enter_context(dask(*options)) for _ in range(2)]
        with (book / "premia.toml").open("a") as settings:
            settings.write(f"[cluster]\nscheduler = '{address}'\nscratch = '{shared}'\n")
        server.wait_until_up()
        groups = workers, [scheduler, psutil.Process(server.process.pid)]
        before = [cpu_seconds(group) for group in groups]
        timing = first_run(book, PREFECT_API_URL=f"{server.url}/api")
        working, serving = (cpu_seconds(g) - start for g, start in zip(groups, before, strict=True))
        show({"on the cluster": timing})
        share = working / (working + serving + timing.cpu_seconds)
        print(f"workers {working:.1f} CPU s, {share:.0%} of all; servers {serving:.1f} CPU s")
        print("the same premiums:", ask(book, premiums) == alone)
        killer = threading.Thread(target=kill_at_a_shard, args=(workers[0], shared), daemon=True)
        killer.start()
        first_run(book, PREFECT_API_URL=f"{server.url}/api")
        assert workers[0].poll() is not None, "the worker was not killed"
        print("the same premiums with a worker killed:", ask(book, premiums) == alone)


def cpu_seconds(processes: list) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def kill_at_a_shard(worker: psutil.Popen, shared: Path) -> None:
    while not any(shared.glob("*/*/*-lines.parquet")):
        time.sleep(0.05)
    worker.kill()


def main() -> None:
    parts = {part.__name__: part for part in (parquet, small, realistic, large, cluster, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--released")
    parser.add_argument("--folder", type=Path)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        bench = Bench(given.folder or Path(name), given.repeats, given.released)
        for part in (parts[name] for name in given.parts or list(parts)[:-1]):
            print(f"\n{part.__doc__}", flush=True)
            part(bench)


if __name__ == "__main__":
    main()
