"""Plays random histories with kills and full disks, against a model of what must be in force.

    python benchmarks/fault_drill.py [--kills 300] [--seed 0]

A history starts from nothing or from a workspace of release 1.0.0. Its actions deliver, correct,
retract, change the settings, ingest, run, approve, reject, roll back, verify, back up, restore and
recover. They call the steps without Prefect. fault_injection.py makes some of them fail.

After each action the warehouse must be in a state that history_model.py allows, billing must find
whole files that never changed, and the rate schedule must be the model's. After each fault the
workspace must verify too. Linux only.
"""

import argparse
import gc
import hashlib
import json
import os
import random
import shutil
import tarfile
import tempfile
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path
from unittest.mock import patch

import duckdb
import pyarrow.parquet as pq

from premia.core.errors import PremiaError
from premia.sql.ledger import deliveries, events
from premia.sql.storage import clock, published
from premia.sql.storage.workspace import Workspace
from premia.tasks.audit.verify import back_up, verify
from premia.tasks.book.scope import book_in_use
from premia.tasks.config import load_config
from premia.tasks.executors import Runner
from premia.tasks.load.inbox import Request
from premia.tasks.load.ingest import load_directly
from premia.tasks.pipeline import price_version
from premia.tasks.present.html.report import update_reports
from premia.tasks.publish.decide import decide, recover
from premia.tasks.publish.version import find_unchanged, version_tables, write_version

from fault_injection import Faults
from history_model import Decision, Ledger, Reading, Refused, Rules, Version, version_for

RELEASED = Path(__file__).parents[1] / "tests" / "releases" / "1.0.0" / "counts.tar.xz"
FIRST_FILE, FIRST_YEARS_END, LAST_YEAR = "exposures_all.csv", 2022, 2027
AHEAD = "ahead of the warehouse"
SETTINGS = """\
[exposures]
files = ["inbox/exposures_*"]
[model]
replicates = 19
streams = 1
[projection]
lead_months = {0.lead_months}
frequency_trend = 0
[pricing]
mean_claim = 1500
loading = {0.loading}
[gates]
max_rate_change = 5
max_dislocation = 1
max_imbalance = 5
min_completeness = 0.1
require_approval = {1}
four_eyes = {2}
"""
ACTIONS = {  # and how often each is chosen
    "deliver": 1,
    "correct": 1,
    "configure": 5,
    "ingest": 1,
    "retract": 2,
    "run": 9,
    "approve": 7,
    "reject": 2,
    "roll_back": 4,
    "verify": 1,
    "back_up": 2,
    "restore": 3,
    "recover": 0,  # chosen when it is needed
}


@dataclass
class Action:
    call: Callable[[], object]
    after: Ledger
    refusal: str | None = None  # a part of the message, if it must be refused
    publishes: bool = False


class History:
    def __init__(self, folder: Path, seed: int, faults: Faults) -> None:
        self.folder, self.rng, self.faults = folder, random.Random(seed), faults
        self.workspace = Workspace(folder / "workspace")
        self.log: list[str] = []
        self.hashes: dict[Path, bytes] = {}  # of each published file, when it was first seen
        self.inbox, self.rules, self.login = {FIRST_FILE: FIRST_YEARS_END}, Rules(), "ann"
        self.backups: list[tuple[Path, Ledger]] = []
        with tarfile.open(RELEASED) as archive:
            archive.extractall(folder, filter="data")
        if seed % 2:
            self.ledger = self._released_ledger()
            self.backups.append(
                (shutil.copytree(self.workspace.folder, folder / "v1"), self.ledger)
            )
        else:
            self.ledger = Ledger()
            shutil.rmtree(self.workspace.folder)
        self.billed = self.ledger.decisions  # all that were made, whatever the warehouse has lost
        self.retracted = self.ledger.retracted  # likewise
        self.format, self.is_behind = _read(self.workspace)["format"], False
        self.now = datetime.fromisoformat("2030-01-01")
        self._write_settings()

    def play(self, steps: int) -> None:
        with self._as_its_people():
            for _ in range(steps):
                self.now += timedelta(days=self.rng.choice([0, 1, 40]), seconds=1)
                self.login = self.rng.choice(["ann", "bob"])
                self._step(self._choose())
            for name in ("recover",) * self.is_ahead + ("run", "verify"):
                self.now += timedelta(seconds=1)
                self._step(name, may_fail=False)
        assert not list(self.workspace.folder.rglob("*.part")), "A draft was left."

    @property
    def is_ahead(self) -> bool:
        lacks_decisions = len(self.billed) > len(self.ledger.decisions)
        return lacks_decisions or self.retracted != self.ledger.retracted

    @property
    def has_unsaved_retraction(self) -> bool:
        file = self.workspace.retractions_file
        notes = [one["note"] for one in json.loads(file.read_text())] if file.exists() else []
        return {note.partition(",")[0] for note in notes} != self.retracted

    def deliver(self) -> None:
        if (year := max(self.inbox.values()) + 1) <= LAST_YEAR:
            self._send(year, range(150))

    def correct(self) -> None:
        self._send(FIRST_YEARS_END, self.rng.sample(range(150), 3))

    def configure(self) -> None:
        choices = {
            "loading": [0.0, 0.1, 0.2, 0.3],
            "lead_months": [0, 3, 6],
            "require_approval": [False, True],
            "four_eyes": [False, True],
        }
        changed = self.rng.sample(sorted(choices), 2)
        self.rules = replace(self.rules, **{n: self.rng.choice(choices[n]) for n in changed})
        self._write_settings()

    def ingest(self) -> Action:
        return Action(self._load, self.ledger.load(self.inbox))

    def retract(self) -> Action | None:
        corrections = [name for name in self.ledger.in_use if "correction" in name]
        if not corrections:
            return None
        name = self.rng.choice(corrections)

        def call() -> None:
            with self.workspace.writer(), self.workspace.write() as warehouse:
                deliveries.retract(warehouse, name, "drill", None)

        return Action(call, self.ledger.retract(name))

    def run(self) -> Action:
        """The fits write nothing, so they are made beforehand and spared the kills."""
        if self.is_ahead:
            return self.ingest()
        while self.format == 1 or self.ingest().after != self.ledger:
            self._step("ingest")
        workspace, settings = self.workspace, load_config(self.folder / "premia.toml").settings
        unchanged = find_unchanged(workspace, settings, None)
        book = book_in_use(workspace, settings)
        tables = {} if unchanged else version_tables(price_version(book, settings, Runner()))
        gates = tables["gate_results"].to_pylist() if tables else []
        reasons = [gate["reason"] for gate in gates if not gate["passed"]]
        self.log += reasons

        def call() -> None:
            with workspace.writer():
                published.repair(workspace)
                version = unchanged or write_version(workspace, tables, reasons)
                published.bring_up_to_date(workspace)
                update_reports(workspace, version, is_new=not unchanged)

        return Action(call, self._priced(), publishes=True)

    def approve(self) -> Action | None:
        start = self.rng.choice([None, date(self.rng.randint(2022, 2031), 7, 15)])
        replaces = self.rng.random() < 0.6
        return self._decision(
            "approved",
            "held",
            lambda number: self.ledger.approve(number, self.login, self.now, start, replaces),
            applies_from=start,
            replace_newer=replaces,
        )

    def reject(self) -> Action | None:
        return self._decision("rejected", "held", self.ledger.reject)

    def roll_back(self) -> Action | None:
        return self._decision(
            "rolled_back", "published", lambda number: self.ledger.roll_back(number, self.now)
        )

    def verify(self) -> Action | None:
        def call() -> None:
            if faults := verify(self.workspace)["faults"]:
                raise PremiaError(" ".join(faults))

        is_there = self.workspace.exists() or self.is_ahead
        return Action(call, self.ledger, publishes=True) if is_there else None

    def back_up(self) -> Action | None:
        if not self.workspace.exists():
            return None
        self.backups.append((target := self.folder / f"backup-{len(self.log)}", self.ledger))
        return Action(lambda: back_up(self.workspace, target), self.ledger)

    def restore(self) -> None:
        """Copies a backup over the warehouse, or loses the warehouse with every backup."""
        if not self.backups:
            return
        is_behind = self.is_behind or self.has_unsaved_retraction
        if is_behind and not self.is_ahead:  # the model does not know how far a kill came
            self._step("verify", may_fail=False)
        kept = self.rng.randint(1, len(self.backups)) if self.rng.random() < 0.9 else 0
        del self.backups[kept:]
        for file in self.workspace.folder.glob("warehouse.duckdb*"):
            file.unlink()
        self.ledger = Ledger()
        if self.backups:
            folder, self.ledger = self.backups[-1]
            shutil.copyfile(Workspace(folder).warehouse_file, self.workspace.warehouse_file)
        self.format = _read(self.workspace)["format"]

    def recover(self) -> Action:
        recovered = self.ledger.recover(self.billed, self.retracted, self._highest())
        return Action(lambda: recover(self.workspace, "drill", None), recovered)

    def _choose(self) -> str:
        if self.is_ahead and self.rng.random() < 0.6:
            return "recover"
        name = self.rng.choices(list(ACTIONS), list(ACTIONS.values()))[0]
        is_idle = name in ("run", "ingest") and self.ingest().after == self.ledger
        if is_idle and (name == "ingest" or self._priced() == self.ledger):
            return self.rng.choice([name, "correct", *["configure"] * 4])
        return name

    def _step(self, name: str, *, may_fail: bool = True) -> None:
        self.log.append(f"{self.now:%F} {self.login}: {name}")
        if not (action := getattr(self, name)()):
            return
        if refusal := AHEAD if self.is_ahead and name != "recover" else action.refusal:
            _expect_refusal(action.call, refusal)
            self._check([self.ledger])
        else:
            faults, is_retry = self.faults if may_fail else Faults(), False
            while self._attempt(name, action, faults, is_retry=is_retry):
                is_retry = True
        if name == "back_up" and not Workspace(self.backups[-1][0]).exists():
            self.backups.pop()

    def _attempt(self, name: str, action: Action, faults: Faults, *, is_retry: bool) -> bool:
        """Whether to try again, as people mostly do after a fault that left things as before."""
        before, files = self.ledger, _stamps(self.workspace)
        kind = name + " with migration" * (self.format == 1)
        fault = faults.carry_out(kind, action.call, self.rng, is_retry=is_retry)
        self._check([before, action.after] if fault else [action.after])
        is_backed_up = name == "back_up" and self._check_backup(must_exist=not fault)
        if not fault:
            assert not (action.publishes and self.is_behind), "published/ is behind."
            assert not (name == "retract" and self.has_unsaved_retraction), "It is not saved."
            return False
        if _stamps(self.workspace) != files:
            self._check_soundness()
        is_done = self.ledger != before or is_backed_up
        left = "done" + ", but not published" * self.is_behind if is_done else "as before"
        faults.count[fault, kind, left] += 1
        self.log.append(f"  {fault}: {left}")
        return not is_done and self.rng.random() < 0.9

    def _check(self, allowed: list[Ledger]) -> None:
        found = _read(self.workspace)
        self.ledger, self.format = self._matching(allowed, found), found["format"]
        self.billed = max(self.billed, self.ledger.decisions, key=len)
        self.retracted |= self.ledger.retracted
        self.is_behind = self._check_billing(found)

    def _matching(self, allowed: list[Ledger], found: dict) -> Ledger:
        for ledger in allowed:
            if _as_stored(ledger).items() <= found.items():
                return ledger
        raise AssertionError(f"The warehouse holds\n{found}\nand not\n{_as_stored(allowed[-1])}")

    def _check_billing(self, found: dict) -> bool:
        """Whether published/ is behind, which a fault may leave it."""
        folder = self.workspace.published
        for path in {*folder.glob("v*/*.parquet"), *self.hashes}:
            content = hashlib.sha256(path.read_bytes()).digest()
            if path not in self.hashes:
                self._check_new_file(path)
            assert self.hashes.setdefault(path, content) == content, f"{path} was overwritten."
        if found["format"] > 1:
            self._check_schedules(found["schedules"])
        if not (folder / "current.json").exists():
            return bool(self.billed)
        pointer = json.loads((folder / "current.json").read_text())
        since = datetime.fromisoformat(pointer["valid_from"]).replace(tzinfo=None)
        start = pointer.get("applies_from") and date.fromisoformat(pointer["applies_from"])
        place = self.billed.index(Decision(pointer["version"], since, start))
        assert pointer["premia"] == f"v{pointer['version']:06d}/premia.parquet"
        assert {folder / pointer["premia"], folder / pointer["parameters"]} <= self.hashes.keys()
        is_behind = place < len(self.billed) - 1
        if not is_behind and (folder / "schedule.json").exists():
            lines = json.loads((folder / "schedule.json").read_text())
            spans = [(n["version"], n["starts_from"], n["starts_until"]) for n in lines]
            _check_schedule(spans, self.billed)
        return is_behind

    def _check_new_file(self, path: Path) -> None:
        number, rows = int(path.parent.name[1:]), pq.read_table(path).to_pydict()
        assert set(rows["version"]) == {number}
        if path.stem == "premia":
            premiums = _query(self.workspace, f"FROM premia WHERE version = {number}", "premium")
            assert len(premiums) == 150 and sorted(rows["premium"]) == sorted(premiums)

    def _check_schedules(self, rows: list[tuple]) -> None:
        for place, decision in enumerate(self.ledger.decisions, 1):
            spans = [row[:3] for row in rows if row[3] == decision.at]
            _check_schedule(spans, self.ledger.decisions[:place])

    def _check_backup(self, *, must_exist: bool) -> bool:
        folder, ledger = self.backups[-1]
        if exists := Workspace(folder).exists() or must_exist:
            self._matching([ledger], _read(Workspace(folder)))
        return exists

    def _check_soundness(self) -> None:
        """As an archive, so that the next action still meets whatever the fault left."""
        if self.workspace.exists():
            faults = verify(Workspace(self.workspace.folder, as_archive=True))["faults"]
            assert bool(faults) == self.is_ahead and all(AHEAD in one for one in faults), faults

    def _decision(
        self, decision: str, status: str, model: Callable[[int], Ledger], **options: object
    ) -> Action | None:
        versions = self.ledger.versions
        fitting = [number for number, version in versions.items() if version.status == status]
        if not (choices := list(versions) if self.rng.random() < 0.1 else fitting):
            return None
        number = self.rng.choice(choices)
        self.log.append(f"  version {number} {options}")

        def call() -> None:
            decide(self.workspace, decision, number, "drill", "Chief actuary", **options)

        try:
            return Action(call, model(number), publishes=True)
        except Refused as refusal:
            return Action(call, self.ledger, str(refusal))

    def _load(self) -> None:
        load_directly(self.workspace, load_config(self.folder / "premia.toml"), Request())

    def _priced(self) -> Ledger:
        return self.ledger.price(self.rules, self.login, self.now, self._highest())

    def _highest(self) -> int:
        """The highest number that anybody can have seen."""
        reports = self.workspace.folder.glob("reports/version-*.html")
        numbers = [int(path.stem.partition("-")[2]) for path in reports]
        return max([0, *numbers, *(decision.version for decision in self.billed)])

    def _send(self, year: int, policies: range | list[int]) -> None:
        what = "year" if isinstance(policies, range) else "correction"
        name = f"exposures_b{len(self.inbox):03d}_{what}.csv"
        claims = self.rng.choices([0, 1, 2, 3, 6], [40, 27, 15, 10, 8], k=len(policies))
        rows = (
            f"P{policy},{year},1,{count},{(0.7, 1.0, 1.5)[policy % 3]}\n"
            for policy, count in zip(policies, claims, strict=True)
        )
        path = self.folder / "inbox" / name
        path.write_text("".join(["policy_id,period,exposure,claim_count,tariff\n", *rows]))
        os.utime(path, (time.time() - 60,) * 2)  # premia waits for a file that is this new
        self.inbox[name] = year

    def _write_settings(self) -> None:
        flags = (json.dumps(flag) for flag in (self.rules.require_approval, self.rules.four_eyes))
        (self.folder / "premia.toml").write_text(SETTINGS.format(self.rules, *flags))
        self.log.append(f"  {self.rules}")

    def _released_ledger(self) -> Ledger:
        """One file and one version in force, whose settings were not those of any Rules."""
        [at] = _query(self.workspace, "FROM validity", "valid_from")
        [runner] = _query(self.workspace, "FROM validity", "actor")
        files = {FIRST_FILE: Reading(1, False, FIRST_YEARS_END)}
        version = Version("published", files, Rules(lead_months=-1), (), runner, None)
        return Ledger(files, {1: version}, (Decision(1, at, None),), highest=1)

    @contextmanager
    def _as_its_people(self) -> Generator[None]:
        try:
            with (
                patch.object(clock, "now", lambda: self.now),
                patch.object(events, "login", lambda: self.login),
            ):
                yield
        except Exception as fault:
            fault.add_note("\n".join(["The history was:", *self.log]))
            raise


def _expect_refusal(call: Callable[[], object], words: str) -> None:
    try:
        call()
    except PremiaError as refusal:
        assert words in str(refusal), f'It was not refused for "{words}", but: {refusal}'
    else:
        raise AssertionError(f'It was not refused for "{words}".')


def _check_schedule(spans: list[tuple], decisions: tuple[Decision, ...]) -> None:
    """On each day on which the answer can change, and on the day before."""
    starts = {decision.applies_from or decision.at.date() for decision in decisions}
    for day in {*starts, *(start - timedelta(1) for start in starts)}:
        answers = [v for v, first, end in spans if str(first) <= str(day) < str(end or date.max)]
        expected = version_for(decisions, day)
        assert answers == ([expected] if expected else []), f"{day}: {spans}, not {expected}"


def _as_stored(ledger: Ledger) -> dict:
    return {
        "in_use": sorted((reading.number, name) for name, reading in ledger.in_use.items()),
        "retracted": [(name,) for name in sorted(ledger.retracted)],
        "versions": [
            (number, v.status, v.rules.loading, sorted(r.number for r in v.readings.values()))
            for number, v in sorted(ledger.versions.items())
        ],
        "decisions": [(decision.version, decision.at) for decision in ledger.decisions],
    }


def _read(workspace: Workspace) -> dict:
    """With DuckDB alone, which migrates and repairs nothing."""
    if not workspace.exists():
        return _as_stored(Ledger()) | {"format": 0}
    queries = {
        "in_use": "SELECT delivery, file FROM delivery_history WHERE status = 'in_use' ORDER BY 1",
        "retracted": """
            SELECT file FROM delivery_history WHERE status = 'retracted'
            UNION
            SELECT split_part(reason, ',', 1)
            FROM events
            WHERE (action, subject) = ('retracted', 'workspace')
            ORDER BY 1""",
        "versions": """
            SELECT version, status, loading, list(delivery ORDER BY delivery)
            FROM (SELECT version, (settings->>'$.pricing.loading')::DOUBLE AS loading FROM versions)
            JOIN version_history USING (version)
            JOIN version_deliveries USING (version)
            GROUP BY ALL
            ORDER BY version""",
        "decisions": "SELECT version, valid_from FROM validity ORDER BY event",
    }
    with duckdb.connect(workspace.warehouse_file, read_only=True) as warehouse:
        [(found,)] = warehouse.sql("SELECT max(format) FROM migrations").fetchall()
        queries |= {"schedules": "FROM schedule_history"} if found > 1 else {}
        return {n: warehouse.sql(text).fetchall() for n, text in queries.items()} | {
            "format": found
        }


def _stamps(workspace: Workspace) -> set[tuple]:
    """Of the files that `verify` reads."""
    paths = [*workspace.folder.glob("warehouse.duckdb*"), *workspace.published.rglob("*")]
    return {(path, path.stat().st_size, path.stat().st_mtime_ns) for path in paths}


def _query(workspace: Workspace, rows: str, column: str) -> list:
    with duckdb.connect(workspace.warehouse_file, read_only=True) as warehouse:
        return [value for (value,) in warehouse.sql(f"SELECT {column} {rows}").fetchall()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="of the first history")
    parser.add_argument("--steps", type=int, default=30, help="in each history")
    given = parser.parse_args()
    faults, seed, actions = Faults(kill_rate=0.8, full_disk_rate=0.05), given.seed, 0
    with tempfile.TemporaryDirectory() as scratch:
        tempfile.tempdir = scratch  # for what killed processes leave
        History(Path(scratch), 0, Faults()).play(0)  # imports all that the forks will need
        while faults.kills < given.kills:
            gc.freeze()  # or each fork would copy the pages that a collection visits
            with tempfile.TemporaryDirectory() as folder:
                (history := History(Path(folder), seed, faults)).play(given.steps)
            actions += sum(line[:1].isdigit() for line in history.log)
            print(f"History {seed} holds; {faults.kills} kills so far.", flush=True)
            seed += 1
    for (fault, action, left), count in sorted(faults.count.items()):
        print(f"{count:4} × {fault} in {action}, which left it {left}")
    print(
        f"{seed - given.seed} histories of {actions} actions, with {faults.kills} kills and "
        f"{faults.count.total() - faults.kills} full disks: nothing lost, nothing half written."
    )


if __name__ == "__main__":
    main()
