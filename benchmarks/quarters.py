"""Quiet books, played quarter by quarter, and the ways in which their last quarter can go wrong.

    python benchmarks/quarters.py [--policies 10000 200000] [--seed 1] [--books realbook longtail]

Each book grows, its mix drifts, a tenth of its policies change car at each renewal, and a car's
value falls every year. The first size of book also gets a random change of each kind in its last
quarter, whose premiums are compared with those of the files that were meant. Runs are made
without Prefect or the bootstrap, and a held version is approved.
"""

import argparse
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd
from numpy.random import Generator

from premia.core.errors import DataError
from premia.core.settings import Settings
from premia.sql.ledger import decisions
from premia.sql.storage.workspace import Workspace
from premia.tasks.book.scope import book_in_use
from premia.tasks.config import Config
from premia.tasks.executors import Runner
from premia.tasks.load.inbox import Request
from premia.tasks.load.ingest import load_directly
from premia.tasks.pipeline import price_version
from premia.tasks.publish.version import version_tables, write_version

import longtail
import realbook
from quick_pricing import quickly

Files = dict[str, pd.DataFrame]  # by name, whose ending gives the format
QUARTERS = pd.period_range("2024Q1", "2025Q4", freq="Q")
LAST, DAY = QUARTERS[-1], pd.Timedelta(days=1)
COVER, CLAIMS = f"exposures_{LAST}.parquet", f"claims_{LAST}.parquet"
JUDGED = {"dislocation", "changed_columns", "doubled_claims"}  # a refusal stops the benchmark


@dataclass(frozen=True, eq=False)
class Book:
    cover: pd.DataFrame
    claims: pd.DataFrame  # a row per event, on its record_date
    are_movements: bool  # or else each row has the claim's amount to date, and is sent undated
    categories: list[str]
    numbers: list[str]
    limit: float

    @property
    def settings(self) -> Settings:
        rows = {"rows": "movements"} if self.are_movements else {}
        return Settings.model_validate(
            {
                "exposures": {"files": ["exposures*"], "overlaps": "latest"},
                "claims": {"files": ["claims*"], **rows},
                "model": {"rating_factors": self.categories, "numeric_factors": self.numbers},
                "pricing": {"limit": self.limit},
            }
        )

    def files(self, last: pd.Period, first: pd.Period | None = None) -> Files:
        """The cover that starts in these quarters, and what is recorded of claims in them."""
        days = (last if first is None else first).start_time, last.end_time
        claims = self.claims[self.claims.record_date.between(*days)]
        if not self.are_movements:
            claims = claims.drop_duplicates("claim_id", keep="last").drop(columns="record_date")
        cover = self.cover[self.cover.start_date.between(*days)]
        return {f"exposures_{last}.parquet": cover, f"claims_{last}.parquet": claims}


def from_realbook(rng: Generator, policies: int) -> Book:
    """It begins in 2021. Policies that joined earlier are thinned, so it grows by about a tenth."""
    effects, start = realbook.Effects(lockdown=False), pd.Timestamp("2021-01-01")
    book = realbook.simulate(effects, int(rng.integers(1 << 30)), int(3.3 * policies))
    cover = _drifting(rng, book.cover, book.cover.driver_age < 35, growth=0.1)
    cover = _with_cars(rng, cover, "power")
    cover = cover[cover.end_date >= start].assign(start_date=cover.start_date.clip(lower=start))
    events = book.ledger.rename(columns={"transaction_date": "record_date"})
    events = events[events.policy_id.isin(cover.policy_id) & (events.accident_date >= start)]
    claims = events.drop(columns=["paid", "status", "claim_type"])
    numbers = ["driver_age", "power", "car_value"]
    return Book(cover, claims, False, ["region"], numbers, realbook.LIMIT)


def from_longtail(rng: Generator, policies: int) -> Book:
    effects = longtail.Effects(years=5, growth=0.08)
    book = longtail.simulate(effects, int(rng.integers(1 << 30)), int(1.35 * policies))
    cover = book.cover.astype(dict.fromkeys(["policy_id", *longtail.FACTORS], str))
    cover = _with_cars(rng, _drifting(rng, cover, cover.area == "city", growth=0), "power")
    moves = book.movements.astype({"policy_id": str, "claim_id": str})
    moves = moves.assign(amount=(moves.paid + moves.outstanding).round(2))
    claims = moves[moves.policy_id.isin(cover.policy_id)]
    claims = claims.drop(columns=["paid", "outstanding", "status", "claim_type"])
    return Book(cover, claims, True, list(longtail.FACTORS), ["car_value"], longtail.LIMIT)


def _drifting(
    rng: Generator, cover: pd.DataFrame, sought: pd.Series, growth: float
) -> pd.DataFrame:
    """Each year the insurer writes more of the `sought` business, and less of the rest."""
    first = cover.assign(sought=sought).sort_values("start_date").drop_duplicates("policy_id")
    years_ago = 2025 - first.start_date.dt.year
    chance = np.where(first.sought, 1 - 0.07 * years_ago, 0.65 + 0.05 * years_ago)
    is_kept = rng.random(len(first)) < chance / (1 + growth) ** years_ago
    return cover[cover.policy_id.isin(first.policy_id[is_kept])]


def _with_cars(rng: Generator, cover: pd.DataFrame, column: str) -> pd.DataFrame:
    """A tenth of the renewals get a random other car. The claims stay those of the first car."""
    cover = cover.sort_values(["policy_id", "start_date"], ignore_index=True)
    rows, joins = np.arange(len(cover)), ~cover.policy_id.duplicated().to_numpy()
    bought = np.maximum.accumulate(np.where(joins | (rng.random(rows.size) < 0.1), rows, 0))
    cars = np.where(joins, cover[column], rng.permutation(cover[column].to_numpy()))
    value = rng.lognormal(np.log(16_000), 0.5, rows.size)[bought] * 0.87 ** (rows - bought)
    return cover.assign(**{column: cars[bought]}, car_value=value.round(-1))


@dataclass(frozen=True, eq=False)
class Change:
    told: str
    sent: Files
    meant: Files | None = None  # if they are not the quiet quarter's


def _running(book: Book, rng: Generator, day: pd.Timestamp) -> pd.DataFrame:
    """Some of the earlier deliveries' spells that run from before the day into the last quarter."""
    cover = book.cover
    spells = cover[(cover.start_date < min(day, LAST.start_time) - DAY) & (cover.end_date > day)]
    spells = spells[spells.end_date > LAST.end_time]
    return spells.sample(frac=rng.uniform(0.03, 0.1), random_state=rng)


def endorsement(book: Book, rng: Generator) -> Change:
    column, day = rng.choice(book.categories), LAST.start_time + int(rng.integers(5, 85)) * DAY
    old, files = _running(book, rng, day), book.files(LAST)
    new = old.assign(start_date=day, **{column: rng.permutation(old[column].to_numpy())})
    meant = pd.concat([files[COVER], old.assign(end_date=day - DAY), new])
    told = f"{len(old)} change their {column}, in a file of their own"
    return Change(told, files | {"exposures_changes.csv": new}, files | {COVER: meant})


def cancellation(book: Book, rng: Generator) -> Change:
    day = LAST.start_time - int(rng.integers(1, 60)) * DAY
    old, files = _running(book, rng, day), book.files(LAST)
    years = ((old.end_date - day).dt.days + 1) / ((old.end_date - old.start_date).dt.days + 1)
    sent = files | {"exposures_cancelled.csv": old.assign(start_date=day, exposure=-years.round(4))}
    meant = pd.concat([files[COVER], old.assign(end_date=day - DAY)])
    return Change(f"{len(old)} are reversed from {day:%d %B}", sent, files | {COVER: meant})


def old_file_again(book: Book, rng: Generator) -> Change:
    quarter = LAST - int(rng.integers(1, 5))
    rows = book.files(quarter)[f"claims_{quarter}.parquet"].sample(frac=1, random_state=rng)
    told = f"the claims of {quarter} come as CSV, shuffled and a row short"
    return Change(told, book.files(LAST) | {"claims_resent.csv": rows[1:]})


def new_claim_ids(book: Book, rng: Generator) -> Change:
    files, share = book.files(LAST), rng.uniform(0.2, 1)
    rows = files[CLAIMS]
    older = rows.claim_id[rows.report_date < LAST.start_time].drop_duplicates()
    moved = rows.claim_id.isin(older.sample(frac=share, random_state=rng))
    rows = rows.assign(claim_id=rows.claim_id.mask(moved, rows.claim_id + "/2"))
    return Change(f"{share:.0%} of the older claims that change", files | {CLAIMS: rows})


def new_policy_ids(book: Book, rng: Generator) -> Change:
    (cover, claims), share = book.files(LAST).values(), rng.uniform(0.5, 1)
    starts = cover.sample(frac=share, random_state=rng).set_index("policy_id").start_date

    def renamed(rows: pd.DataFrame, day: str) -> pd.DataFrame:
        is_new = rows[day] >= rows.policy_id.map(starts)
        return rows.assign(policy_id=rows.policy_id.mask(is_new, "NEW" + rows.policy_id))

    sent = {COVER: renamed(cover, "start_date"), CLAIMS: renamed(claims, "accident_date")}
    return Change(f"{share:.0%} of the quarter's cover gets a prefix", sent)


def renamed_categories(book: Book, rng: Generator) -> Change:
    files, column = book.files(LAST), rng.choice(book.categories)
    names = sorted(set(book.cover[column]))
    forms = {
        "is numbered": [f"{column[0]}{number}x" for number in range(len(names))],
        "has its codes shifted by one": np.roll(names, 1),
    }
    form = rng.choice(list(forms))
    values = files[COVER][column].map(dict(zip(names, forms[form], strict=True)))
    return Change(f"{column} {form}", files | {COVER: files[COVER].assign(**{column: values})})


def other_numbers(book: Book, rng: Generator) -> Change:
    files, column = book.files(LAST), rng.choice(sorted(set(book.numbers) - {"driver_age"}))
    factor = rng.choice([0.001, 1.36, 4.3])
    cover = files[COVER].assign(**{column: (files[COVER][column] * factor).round(3)})
    return Change(f"{column} is multiplied by {factor}", files | {COVER: cover})


def other_unit(book: Book, rng: Generator) -> Change:
    files, factor = book.files(LAST), rng.choice([100, 1000])
    rows = files[CLAIMS]
    new = rows.claim_id[(rows.report_date >= LAST.start_time) & (rows.amount > 500)]
    few = rows.claim_id.isin(
        new.drop_duplicates().sample(int(rng.integers(2, 9)), random_state=rng)
    )
    late = rows[few].assign(amount=(rows.amount * factor).round())
    told = f"{late.claim_id.nunique()} claims come apart, multiplied by {factor}"
    return Change(told, files | {CLAIMS: rows[~few], "claims_late.csv": late})


CHANGES: list[Callable[[Book, Generator], Change]] = [
    endorsement,
    cancellation,
    old_file_again,
    new_claim_ids,
    new_policy_ids,
    renamed_categories,
    other_numbers,
    other_unit,
]
BOOKS = {"realbook": from_realbook, "longtail": from_longtail}


@dataclass(frozen=True, eq=False)
class Run:
    premiums: pd.Series
    reasons: dict[str, str]  # of every gate that applies
    held_by: set[str]


def run(folder: Path, book: Book, files: Files, *, store: bool) -> Run:
    """Loads the files in their order, and prices the book. A stored version is put in force."""
    workspace, config = Workspace(folder / "workspace"), Config(book.settings, folder / "p.toml")
    for age, (name, rows) in enumerate(files.items()):
        (rows.to_csv if name.endswith(".csv") else rows.to_parquet)(folder / name, index=False)
        os.utime(folder / name, (age, age))  # or premia would wait for it to settle
    load_directly(workspace, config, Request(tuple(folder / name for name in files)))
    with quickly():
        version = price_version(book_in_use(workspace, book.settings), book.settings, Runner())
    premiums = version.prices.rows().read_all().select(["policy_id", "premium"]).to_pandas()
    if store:
        number = write_version(workspace, version_tables(version), version.reasons)
        if version.reasons:
            with workspace.write() as warehouse:
                decisions.record(warehouse, "approved", number, "a quiet quarter", None)
    gates = version.verdict.gates
    return Run(
        premiums.set_index("policy_id").premium.rename(lambda name: name.removeprefix("NEW")),
        {gate.gate: gate.reason for gate in gates},
        {gate.gate for gate in gates if not gate.passed},
    )


def play(name: str, policies: int, seed: int, *, changed: bool) -> Iterator[dict[str, Any]]:
    """Yields a row for each quiet quarter, and for each change."""
    rng = np.random.default_rng([seed, policies])
    book = BOOKS[name](rng, policies)
    with tempfile.TemporaryDirectory() as scratch:
        folder, before = Path(scratch, "quiet"), Path(scratch, "before")
        folder.mkdir()
        run(folder, book, book.files(QUARTERS[0] - 1, pd.Period("2019Q1")), store=True)
        for quarter in QUARTERS:
            if changed and quarter == LAST:
                shutil.copytree(folder, before)
            quiet = run(folder, book, book.files(quarter), store=quarter != LAST)
            moved = quiet.reasons["dislocation"].partition("(")[2].partition(")")[0]
            told = f"{quarter}: {len(quiet.premiums):,} policies, {moved} dislocated"
            reasons = {gate: quiet.reasons[gate] for gate in sorted(quiet.held_by)}
            yield {"quiet": True, "told": told, "held": reasons, "bad": bool(JUDGED & set(reasons))}

        def instead(files: Files) -> Run:
            shutil.rmtree(folder)
            return run(shutil.copytree(before, folder), book, files, store=False)

        for kind in CHANGES if changed else ():
            change = kind(book, rng)
            row = {"quiet": False, "told": f"{kind.__name__}: {change.told}"}
            try:
                sent = instead(change.sent)
            except DataError as refusal:
                yield row | {"held": {"refused": str(refusal)}, "bad": False}
                continue
            meant = instead(change.meant) if change.meant else quiet
            # A policy that only one of them prices is off. A gate that holds both catches nothing.
            off = 1 - ((sent.premiums / meant.premiums - 1).abs() <= 0.2).mean()
            held = {gate: sent.reasons[gate] for gate in sorted(sent.held_by - meant.held_by)}
            row["told"] += f"; {off:.2%} are off by over 20%"
            yield row | {"held": held, "bad": off > 0.01 and not held}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", type=int, nargs="+", default=[10_000, 200_000])
    parser.add_argument("--books", nargs="+", choices=list(BOOKS), default=list(BOOKS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quiet-only", action="store_true", help="make no changes")
    options, rows = parser.parse_args(), []
    for policies in options.policies:
        changed = policies == options.policies[0] and not options.quiet_only
        for name in options.books:
            print(f"{name}, about {policies:,} policies")
            for row in play(name, policies, options.seed, changed=changed):
                print(f"  {row['told']}{'  FAILS' * int(row['bad'])}", flush=True)
                for gate, reason in row["held"].items():
                    print(f"      {gate}: {reason}", flush=True)
                rows.append(row)
    quiet, changes = ([row["bad"] for row in rows if row["quiet"] == own] for own in (True, False))
    print(f"{', '.join(sorted(JUDGED))} hold {sum(quiet)} of {len(quiet)} quiet quarters.")
    print(f"{sum(changes)} of {len(changes)} changes are published with over 1% of policies off.")
    return int(20 * sum(quiet) > len(quiet) or any(changes))


if __name__ == "__main__":
    sys.exit(main())
