"""Breaks real runs, and checks that the workspace comes to no harm.

    python benchmarks/fault_drill.py [--kills 36]

A workspace with one version gets a new quarter. The run that should price it is killed with
SIGKILL, or meets a full disk, or is started twice. Then `verify` must pass, the quarter and the
version must be wholly there or wholly absent, and the next run must end with the premia of an
undisturbed one.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import duckdb
import pyarrow.parquet as pq

from premia.core.model.simulation import simulate_book
from premia.core.periods import Period
from premia.flows.runtime.local_server import temporary_server
from premia.tasks.examples.book_files import write_quarter, write_settings

COMMAND = str(Path(sys.executable).with_name("premia"))
WRITING = ("Load the deliveries", "Write the version", "Publish the files")
OTHERS = ("Validate exposures", "Read the book", "Fit the model", "Write the report")
STATES = {(8, 1): "nothing new", (10, 1): "deliveries", (10, 2): "deliveries and version"}


@dataclass
class Drill:
    folder: Path
    premia: dict[str, float] | None = None  # of an undisturbed run
    seconds: dict[str, float] | None = None  # that each of its steps took

    @classmethod
    def prepare(cls, folder: Path, policies: int) -> "Drill":
        drill = cls(folder)
        book = simulate_book(policies=policies, quarters=5, first=Period.parse("2023Q1"))
        with write_settings(book, folder).open("a") as settings:
            settings.write("[model]\nreplicates = 19\n[gates]\nmax_rate_change = 1\n")
        for period in book.periods:
            if period == book.periods[-1]:
                drill.call("run", folder / "before")
            write_quarter(book, period, folder / "inbox", "parquet")
        with drill.start(undisturbed := drill.copy("undisturbed")) as run:
            steps = [(line.strip(), time.monotonic()) for line in run.stderr]
        steps.append(("", time.monotonic()))
        drill.seconds = {step: end - start for (step, start), (_, end) in pairwise(steps)}
        drill.premia = published_premia(undisturbed)
        return drill

    def copy(self, name: str) -> Path:
        shutil.rmtree(self.folder / name, ignore_errors=True)
        return shutil.copytree(self.folder / "before", self.folder / name)

    def start(self, workspace: Path, command: str = "run", **options: object) -> subprocess.Popen:
        place = ["--workspace", workspace, "--config", self.folder / "premia.toml", "--json"]
        return subprocess.Popen(
            [COMMAND, command, *place], stdout=-1, stderr=-1, text=True, **options
        )

    def call(self, command: str, workspace: Path) -> dict:
        run = self.start(workspace, command)
        out, err = run.communicate()
        assert run.returncode == 0, out + err
        return json.loads(out)

    def kill(self, step: str, share: float) -> str:
        """Kills a run when that share of the step's usual time has passed."""
        with self.start(workspace := self.copy("killed")) as run:
            line = next(line.strip() for line in run.stderr if line.startswith(step))
            time.sleep(share * self.seconds[line])
            run.kill()
        return self.recover(workspace)

    def fill_disk(self, free_bytes: int) -> str:
        with small_disk(self.folder / "disk") as disk:
            workspace = shutil.copytree(self.folder / "before", disk / "workspace")
            with (ballast := disk / "ballast").open("wb") as file:
                os.posix_fallocate(file.fileno(), 0, shutil.disk_usage(disk).free - free_bytes)
            self._meet_full_disk(workspace)
            ballast.unlink()
            return self.recover(workspace)

    def limit_files(self, most_bytes: int) -> str:
        """A full disk for those who may not mount one: no file can grow past this size."""

        def limit() -> None:
            resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, most_bytes))

        workspace = self.copy("limited")
        self._meet_full_disk(workspace, preexec_fn=limit)
        return self.recover(workspace)

    def race(self) -> str:
        workspace = self.copy("raced")
        runs = [self.start(workspace) for _ in range(2)]
        statuses = sorted(json.loads(run.communicate()[0])["status"] for run in runs)
        assert statuses == ["published", "unchanged"], statuses
        return self.recover(workspace)

    def recover(self, workspace: Path) -> str:
        """What the fault had left."""
        pointed_at = published_premia(workspace)
        assert pointed_at in (self.premia, published_premia(self.folder / "before"))
        self.call("verify", workspace)
        with duckdb.connect(workspace / "warehouse.duckdb", read_only=True) as warehouse:
            counts = "SELECT (SELECT count(*) FROM deliveries), (SELECT count(*) FROM versions)"
            state = STATES[warehouse.execute(counts).fetchall()[0]]
        assert self.call("run", workspace)["version"] == 2
        assert published_premia(workspace) == self.premia
        assert (workspace / "reports" / "version-2.html").exists()
        assert not list(workspace.rglob("*.part"))
        return state

    def _meet_full_disk(self, workspace: Path, **options: object) -> None:
        run = self.start(workspace, **options)
        err = run.communicate()[1]
        assert "Traceback" not in err and "itself failed" not in err, err
        assert run.returncode == 0 or (run.returncode == 1 and "disk" in err), err


def published_premia(workspace: Path) -> dict[str, float]:
    pointer = json.loads((workspace / "published" / "current.json").read_text())
    table = pq.read_table(workspace / "published" / pointer["premia"]).to_pydict()
    return dict(zip(table["policy_id"], table["premium"], strict=True))


@contextmanager
def small_disk(folder: Path) -> Generator[Path]:
    folder.mkdir(exist_ok=True)
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=128m", "tmpfs", folder], check=True)
    try:
        yield folder
    finally:
        subprocess.run(["umount", folder], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=36)
    kills = parser.parse_args().kills
    each = max((kills - len(OTHERS)) // len(WRITING) + 1, 2)
    points = [(step, n / each) for step in WRITING for n in range(1, each + 1)]
    points += [(step, 0.5) for step in OTHERS]
    with tempfile.TemporaryDirectory() as folder, temporary_server() as server:
        server.wait_until_up()
        drill, left = Drill.prepare(Path(folder), policies=30_000), Counter()
        for step, share in points:
            left[state := drill.kill(step, share)] += 1
            print(f"SIGKILL at {share:4.0%} of {step}: left {state}", flush=True)
        for kilobytes in (8, 300, 1200, 2500, 5000, 9000):
            fill = drill.fill_disk if os.geteuid() == 0 else drill.limit_files
            print(f"Full disk after {kilobytes} kB: left {fill(kilobytes * 1000)}", flush=True)
        print(f"Two runs at once: left {drill.race()}")
    print(f"All {len(points)} kills were recovered from. They left: {dict(left)}")


if __name__ == "__main__":
    main()
