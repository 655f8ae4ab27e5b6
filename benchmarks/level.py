"""Total premium over next year's true cost, on books that do not follow premia's model.

    python benchmarks/level.py [--policies 200000] [--seeds 8] [--first-seed 1] [STUDY...]

Each book is written as files, loaded, and priced by the steps of a run, without Prefect or the
bootstrap. Beside the projection stand the past average and a textbook chain ladder with trend.
"""

import argparse
import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from premia.tasks.book.scope import book_in_use
from premia.tasks.executors import Runner
from premia.tasks.load.ingest import load_directly
from premia.tasks.pipeline import price_version

from quick_pricing import quickly

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

from premia.core.projection.projection import Projection
from premia.core.settings import Settings
from premia.sql.storage.workspace import Workspace
from premia.tasks.config import Config
from premia.tasks.gates.check import Verdict
from premia.tasks.load.inbox import Request

import textbook
from realbook import LIMIT, OUTBREAK, QUARTERS, YEARS, Book, Effects, simulate

BOOKS = {
    "as it stands": Effects(),
    "no trend": Effects(trend=0.0),
    "rising": Effects(trend=0.03, inflation=0.02),
    "falling": Effects(trend=-0.05, inflation=0.10),
    "no time effects": Effects.only("factors", "severity_factors", "hidden", "drift"),
    "drifting mix": Effects(),
    "price index": Effects(),
    "step": Effects(step=0.2),
    "outbreak": Effects(outbreak=True),
}
PAPER = {"alpha1": 97.55820446, "alpha2": 30.14706672, "beta": 0.01978072, "p": 0.5929959}


@dataclass(frozen=True)
class Priced:
    premia: pd.DataFrame  # by policy id
    projection: Projection | None
    verdict: Verdict

    @property
    def held_by(self) -> list[str]:
        return [gate.gate for gate in self.verdict.gates if not gate.passed]


def load(folder: Path, tables: dict[str, pd.DataFrame], **sections: Any) -> Workspace:
    """Each table becomes a file, whose name starts with its kind."""
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)
        os.utime(folder / f"{name}.parquet", (0, 0))  # or premia would wait for it to settle
    kinds = {name.partition("_")[0] for name in tables}
    files = {kind: {"files": [f"{kind}*"]} | sections.get(kind, {}) for kind in kinds}
    settings = Settings.model_validate(sections | files)
    workspace = Workspace(folder / "workspace")
    load_directly(workspace, Config(settings, folder / "premia.toml"), Request())
    return workspace


def price(workspace: Workspace, valuation_date: Any = None, **sections: Any) -> Priced:
    settings = Settings.model_validate(sections)
    with quickly():
        version = price_version(
            book_in_use(workspace, settings, valuation_date), settings, Runner()
        )
    prices = version.prices
    ids = prices and prices.rows().read_all()["policy_id"].to_pylist()
    premia = pd.DataFrame(prices and prices.premia, index=ids)
    return Priced(premia, version.fitted.projections.get("all"), version.verdict)


def as_movements(book: Book) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    claims = book.transactions().rename(columns={"transaction_date": "record_date"})
    return {"exposures": book.cover, "claims": claims}, {"claims": {"rows": "movements"}}


def with_drifting_mix(book: Book, seed: int) -> Book:
    """The insurer begins with older drivers, and ends by writing mostly young ones."""
    first = book.cover.sort_values("start_date").drop_duplicates("policy_id")
    lateness = (first.start_date.dt.year - 2019) / 6
    chance = np.where(first.driver_age < 30, 0.2 + 0.8 * lateness, 1 - 0.8 * lateness)
    kept = first.policy_id[np.random.default_rng(seed).random(len(first)) < chance]
    cover = book.cover[book.cover.policy_id.isin(kept)]
    cover = cover.assign(age_band=np.digitize(cover.driver_age, [21, 24, 27, 30, 35, 45, 65]))
    on_cover = [
        ((cover.start_date <= q.start_time) & (cover.end_date > q.start_time)).sum() / 4
        for q in book.quarter_truth.index
    ]
    return replace(
        book,
        cover=cover,
        ledger=book.ledger[book.ledger.policy_id.isin(kept)],
        policy_truth=book.policy_truth[book.policy_truth.index.isin(kept)],
        quarter_truth=book.quarter_truth.assign(exposure=on_cover),
    )


def one_book(name: str, seed: int, policies: int, *, rivals: bool = True) -> dict[str, Any]:
    book, own = simulate(BOOKS[name], seed, policies), {"pricing": {"limit": LIMIT}}
    if name == "drifting mix":
        book, own["model"] = with_drifting_mix(book, seed), {"rating_factors": ["age_band"]}
    if name == "price index":
        levels = 100 * (1 + BOOKS[name].inflation) ** YEARS
        own["pricing"]["index"] = dict(zip(map(str, QUARTERS[:-4]), levels, strict=False))
    with tempfile.TemporaryDirectory() as folder:
        tables, reading = as_movements(book)
        workspace = load(Path(folder), tables, **reading, **own)
        priced = price(workspace, **own)
        past = price(workspace, projection={"enabled": False}, **own) if rivals else None
    truth, level = book.policy_truth.sum(), priced.projection
    cost = priced.premia.premium.sum() / truth.cost
    active = [str(row.period) for row in level.periods if (row.p_active or 0) > 0.95]
    found = {
        "cost": cost,
        "frequency": priced.premia.frequency.sum() / truth.frequency,
        "in interval": level.low <= level.factor / cost <= level.high,
        "held for an outbreak": "outbreak" in priced.held_by,
        "held": bool(priced.held_by),
        "only that quarter is active": active == [OUTBREAK],
        "outbreak load": {step.name: step.factor for step in level.steps}["outbreak load"],
    }
    if past:
        found["past"] = past.premia.premium.sum() / truth.cost
        found["textbook"] = textbook.levels(book)["trend on capped cost"] / (
            book.policy_truth.cost.mean()
        )
    return found


def levels(name: str, seeds: range, policies: int) -> None:
    found = pd.DataFrame([one_book(name, seed, policies) for seed in seeds])
    mean = found.mean()
    print(
        f"{name}: cost {mean.cost:.3f} ({found.cost.min():.3f} to {found.cost.max():.3f}), "
        f"frequency {mean.frequency:.3f}, textbook {mean.textbook:.3f}, "
        f"past average {mean.past:.3f}; {found.held.sum()} of {len(found)} held",
        flush=True,
    )
    if name == "outbreak":
        alone = found["only that quarter is active"].sum()
        print(f"  {OUTBREAK} alone is active in {alone}; load {mean['outbreak load']:.3f}")


def intervals(seeds: range) -> None:
    books = (one_book("as it stands", seed, 60_000, rivals=False) for seed in seeds)
    found = pd.DataFrame(books).sum()
    print(
        f"{len(seeds)} books of 60,000 policies: the 90% interval holds the truth in "
        f"{found['in interval']:.0f}, and {found['held for an outbreak']:.0f} are held for an "
        f"outbreak ({found.held:.0f} for any reason)"
    )


def paper_quarter(seed: int) -> float:
    """The mean projected quarter, from 180 that are drawn from the paper's estimates."""
    rng = np.random.default_rng(seed)
    shape = PAPER["alpha1"] + PAPER["alpha2"] * (rng.random(180) > PAPER["p"])
    counts = rng.poisson(rng.gamma(shape, 1 / PAPER["beta"]))
    periods = pd.period_range(end="2025Q4", periods=180, freq="Q").astype(str)
    with tempfile.TemporaryDirectory() as folder:
        totals = pd.DataFrame({"period": periods, "claim_count": counts})
        projection = price(load(Path(folder), {"totals": totals})).projection
    return float(np.mean([row.ultimate_count for row in projection.periods if row.is_future]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=[*BOOKS, "intervals", "paper"])
    parser.add_argument("--policies", type=int, default=200_000)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--first-seed", type=int, default=1)
    given = parser.parse_args()

    def seeds(count: int) -> range:
        return range(given.first_seed, given.first_seed + count)

    for study in given.studies:
        if study == "intervals":
            intervals(seeds(40))
        elif study == "paper":
            mean = np.mean([paper_quarter(seed) for seed in seeds(10)])
            print(f"ten draws of the paper's quarters: {mean:,.0f} claims ahead, of a true 5,552")
        else:
            levels(study, seeds(given.seeds), given.policies)


if __name__ == "__main__":
    main()
