"""The projection alone, on many simulated books and on real triangles.

    python benchmarks/projected_level.py [--seeds 12] [--release PYTHON] [STUDY...]

A book goes to the projection as arrays, which takes a tenth of the time that level.py needs to load
and price it. `--release` names the Python of another release, such as 2.0.0, to print beside this.
"""

import argparse
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from importlib.util import find_spec
from pathlib import Path
from typing import Any
from unittest.mock import patch

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pandas as pd

from premia.core.periods import Period
from premia.core.projection.experience import ClaimHistory, Experience
from premia.core.projection.projection import project
from premia.core.settings import ProjectionSettings

import longtail
import realbook
import textbook
from longtail import DAMAGE, INJURY, Effects

END = 2026 * 4  # the valuation, in quarters
USUAL = (DAMAGE, INJURY)


def kinds(inflation: tuple[float, float], learning: float = INJURY.learning) -> tuple:
    return (
        replace(DAMAGE, inflation=inflation[0]),
        replace(INJURY, inflation=inflation[1], learning=learning),
    )


NINE = {
    "three years": (Effects(years=3), USUAL),
    "as it stands": (Effects(), USUAL),
    "ten years": (Effects(years=10), USUAL),
    "growing by 15%": (Effects(growth=0.15), USUAL),
    "shrinking by 8%": (Effects(growth=-0.08), USUAL),
    "a lockdown": (Effects(lockdown=0.3), USUAL),
    "good first estimates": (Effects(ignorance=0.12, margin=0.1), USUAL),
    "prudent reserves": (Effects(ignorance=0.05, margin=0.35), USUAL),
    "no inflation": (Effects(), kinds((0.0, 0.0))),
}
OTHER_KINDS = {
    "inflation of 5% and 9%": (Effects(), kinds((0.05, 0.09))),
    "inflation of 4% and 2%": (Effects(), kinds((0.04, 0.02))),
    "learning in 2 years": (Effects(), kinds((0.025, 0.06), learning=2.0)),
    "learning in 8 years": (Effects(), kinds((0.025, 0.06), learning=8.0)),
}
SHOCKS = {
    "a shock of inflation": (Effects(shock=0.06), USUAL),
    "reserves strengthened": (Effects(strengthening=0.25), USUAL),
    "reserves weakened": (Effects(strengthening=-0.2), USUAL),
    "faster settlement": (Effects(speed_up=0.4), USUAL),
}
SHORT_TAILED = {
    "as it stands": realbook.Effects(),
    "no trend": realbook.Effects(trend=0.0),
    "rising": realbook.Effects(trend=0.03, inflation=0.02),
    "falling": realbook.Effects(trend=-0.05, inflation=0.10),
    "no time effects": realbook.Effects.only("factors", "severity_factors", "hidden", "drift"),
    "step": realbook.Effects(step=0.2),
    "outbreak": realbook.Effects(outbreak=True),
}


def quarter_of(dates: pd.Series) -> np.ndarray:
    return dates.to_numpy().astype("M8[M]").astype(np.int64) // 3 + 1970 * 4


def experience_of(rows: pd.DataFrame, exposure: np.ndarray) -> Experience:
    """From each claim's `amount` at each `record_date`, and the cover of each quarter to 2025."""
    rows = rows.assign(recorded=quarter_of(rows.record_date), claim=pd.factorize(rows.claim_id)[0])
    rows = rows[rows.recorded < END].drop_duplicates(["claim", "recorded"], keep="last")
    first, origin = END - exposure.size, quarter_of(rows.accident_date)
    claim, recorded, amount = (rows[name].to_numpy() for name in ("claim", "recorded", "amount"))
    times = np.arange(first + 1.0, END + 1)
    history = ClaimHistory(claim, origin, recorded, amount, 0 * claim, times, restated=True)
    claims = np.bincount(origin[history.is_latest & (amount > 0)] - first, None, exposure.size)
    periods, none = tuple(Period.numbered(n, 3) for n in range(first, END)), 0 * exposure
    return Experience(periods, exposure, exposure, none + 1, 1.0 * claims, none, none, history, END)


def long_tailed(effects: Effects, of_kinds: tuple, seed: int) -> tuple[Experience, float, float]:
    """The book, its limit, and the true cost of a year of cover."""
    with patch.object(longtail, "KINDS", of_kinds):
        book = longtail.simulate(effects, seed, 80_000)
    moves = book.movements
    amount = (moves.paid + moves.outstanding).groupby(moves.claim_id).cumsum().round(2)
    edges = pd.date_range(end="2026-01-01", periods=4 * effects.years + 1, freq="QS")
    start, end = (book.cover[name].to_numpy("M8[D]") for name in ("start_date", "end_date"))
    start, end = start.astype(np.int64), end.astype(np.int64) + 1
    days = [(end.clip(max=e) - start.clip(max=e)).sum() for e in edges.to_numpy("M8[D]").view("i8")]
    experience = experience_of(moves.assign(amount=amount), np.diff(days) / 365.25)
    return experience, longtail.LIMIT, book.truth.cost.mean()


def short_tailed(effects: realbook.Effects, seed: int) -> tuple[Experience, float, float]:
    book = realbook.simulate(effects, seed, 200_000)
    rows = book.ledger.rename(columns={"transaction_date": "record_date"})
    experience = experience_of(rows, book.quarter_truth.exposure.to_numpy())
    return experience, realbook.LIMIT, book.policy_truth.cost.mean()


def scored(experience: Experience, limit: float, truth: float) -> dict[str, float]:
    level = project(
        experience,
        ProjectionSettings(),
        applies_from=date(2026, 1, 1),
        valuation_date=date(2025, 12, 31),
        limit=limit,
        index={},
    )
    past = level.past_frequency * level.past_severity / truth
    return {
        "cost": past * level.factor,
        "holds": past * level.low <= 1 <= past * level.high,
        "width": (level.high - level.low) / level.factor,
        "tail": next(step.factor for step in level.steps if step.name == "tail"),
    }


def by_textbook(experience: Experience, limit: float, truth: float) -> float:
    history = experience.history
    origin, seen = (n - experience.periods[0].number for n in (history.origin, history.recorded))
    claims, amounts = pd.Series(history.claim), pd.Series(history.amount).clip(0, limit)
    cells = textbook.triangles_of(claims, origin, seen, amounts, len(experience.periods))
    return textbook.levels_of(cells, experience.exposure)["trend on capped cost"] / truth


def by_release(python: str, books: list) -> list[dict[str, float]]:
    """Runs this file's `scored` in another release, which reads the same `Experience`."""
    done = subprocess.run(
        [python, __file__, "--score"], input=pickle.dumps(books), stdout=subprocess.PIPE, check=True
    )
    return pickle.loads(done.stdout)


def table(rows: Iterator[tuple[str, list]], release: str | None) -> pd.DataFrame:
    """Prints each row's means as it goes, and returns the figures of every book."""
    found = []
    for name, books in rows:
        own = pd.DataFrame([scored(*book) for book in books])
        own["textbook"] = [by_textbook(*book) for book in books]
        if release:
            own = own.join(pd.DataFrame(by_release(release, books)).add_prefix("release "))
        means = own.mean().drop(["release width", "release tail"], errors="ignore")
        figures = ", ".join(f"{column} {mean:.3f}" for column, mean in means.items())
        print(f"{name}: {figures}; cost {own.cost.min():.3f} to {own.cost.max():.3f}", flush=True)
        found.append(own.assign(book=name))
    return pd.concat(found)


def errors(title: str, found: pd.DataFrame) -> None:
    costs = found.filter(regex="cost|textbook")
    each = ", ".join(f"{n} {e:.3f}" for n, e in (((costs - 1) ** 2).mean() ** 0.5).items())
    worst = (found.groupby("book").cost.mean() - 1).abs().max()
    print(f"{title}: root mean square error of {each}; the worst mean is off by {worst:.1%}")


def intervals(title: str, found: pd.DataFrame) -> None:
    held = ", ".join(
        f"{name} {share:.0%}" for name, share in found.filter(like="holds").mean().items()
    )
    print(
        f"{title}, {len(found)} books: the 90% interval {held}; its median width is "
        f"{found.width.median():.0%} of the level; {(found['tail'] > 1.15).sum()} tails exceed 15%"
    )


def long_tail(seeds: range, release: str | None) -> None:
    # Books of one seed share much of their luck, so each row has seeds of its own.
    rows = enumerate((NINE | OTHER_KINDS | SHOCKS).items())
    found = table(
        ((name, [long_tailed(*book, 1000 * row + s) for s in seeds]) for row, (name, book) in rows),
        release,
    )
    errors("the nine books", found[found.book.isin(NINE)])
    errors("other inflation and learning", found[found.book.isin(OTHER_KINDS)])
    intervals("the nine books and the shocks", found[~found.book.isin(OTHER_KINDS)])
    intervals("all", found)


def short_tail(seeds: range, release: str | None) -> None:
    rows = enumerate(SHORT_TAILED.items())
    books = (
        (name, [short_tailed(book, 1000 * row + s) for s in seeds]) for row, (name, book) in rows
    )
    intervals("realbook", table(books, release))


def real_squares() -> Iterator[tuple[str, np.ndarray]]:
    """Case incurred cost of US motor insurers, by accident year and age, known to ten years."""
    package: Any = find_spec("chainladder")
    rows = pd.read_csv(Path(package.origin).parent / "utils/data/clrd2025.csv")
    rows = rows[rows.LOB.isin(["comauto", "ppauto"])]
    rows = rows.assign(cost=rows.IncurredLosses - rows.BulkLoss)
    for (line, _), own in rows.groupby(["LOB", "GRCODE"]):
        square = own.pivot_table("cost", "AccidentYear", "DevelopmentLag").to_numpy()
        if square.shape == (10, 10) and (square >= 100).all():  # in thousands of dollars
            yield line, square


def real_triangles() -> None:
    """The estimated cost of each run of accident years, over what it came to after ten years."""
    from premia.core.projection.chain_ladder import chain_ladder
    from premia.core.projection.tail import Links, Tail  # which 2.0.0 lacks

    found = []
    for line, square in real_squares():
        for years, first in [(n, first) for n in (4, 6) for first in range(11 - n)]:
            rows = square[first : first + years]
            known = np.add.outer(np.arange(years), np.arange(years)) < years
            cells = np.where(known, rows[:, :years], np.nan)
            origin, age = np.nonzero(known[:, 1:])
            tail = Tail.fit(Links(age + 1.0, age + 2.0, cells[origin, age], cells[origin, age + 1]))
            plain = chain_ladder(cells).ultimate.sum() / rows[:, -1].sum()
            found.append((years, line, plain - 1, plain * tail.factor - 1))
    table = pd.DataFrame(found, columns=["years", "line", "chain ladder", "with the tail"])
    for (years, line), own in pd.concat([table, table.assign(line="both")]).groupby(
        ["years", "line"]
    ):
        figures = "; ".join(
            f"{name} has a median bias of {own[name].median():+.1%} and a median error of "
            f"{own[name].abs().median():.1%}"
            for name in ("chain ladder", "with the tail")
        )
        print(f"{years} years, {line}, {len(own)} triangles: {figures}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=["longtail", "realbook", "triangles"])
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--release")
    parser.add_argument("--score", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.score:
        pickle.dump([scored(*book) for book in pickle.load(sys.stdin.buffer)], sys.stdout.buffer)
        return
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    studies = {
        "longtail": lambda: long_tail(seeds, given.release),
        "realbook": lambda: short_tail(seeds, given.release),
        "triangles": real_triangles,
    }
    for study in given.studies:
        studies[study]()


if __name__ == "__main__":
    main()
