"""Chooses which of a book's many figures the report shows, above all on its first page."""

from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from math import log, sqrt

from ....sql.storage.warehouse import Row
from ..view import ProjectedLevel

_LEAST_SHARE = 0.01  # of the policies, for a category to be named
_LEAST_MOVE = 0.0005  # a smaller one would read as +0.0%
_SPARE_LINES, _LETTERS_A_LINE = 18, 80  # of the first page, beside what it always has
_SKIPPED_FITS = ("Portfolio fits:", "Size fits:", "The joint fit")


def largest(rows: Sequence[Row], column: str, most: int) -> list[Row]:
    """The rows of the largest values in a column, in their own order."""
    places = sorted(range(len(rows)), key=lambda place: -rows[place][column])[:most]
    return [rows[place] for place in sorted(places)]


def extremes(factors: Sequence[Row], most: int) -> list[Row]:
    """The categories of `lowest` and `highest` change, in the factors where they differ most."""
    found = []
    for own in factors:
        least = _LEAST_SHARE * sum(row["policies"] for row in own["categories"])
        large = [row for row in own["categories"] if row["policies"] >= least]
        if len(rows := sorted(large or own["categories"], key=lambda row: row["change"])) > 1:
            found.append({"factor": own["factor"], "lowest": rows[0], "highest": rows[-1]})
    return sorted(found, key=lambda own: own["lowest"]["change"] - own["highest"]["change"])[:most]


def level_moves(level: ProjectedLevel, before: ProjectedLevel | None, most: int) -> list[Row]:
    """The largest steps of the level, or else their largest changes from the level `before`."""
    now = _factors_of(level)
    if before and before.in_money == level.in_money:
        was = _factors_of(before)
        now = {name: now.get(name, 1.0) / was.get(name, 1.0) for name in now | was}
    else:
        now.pop("past average")
    moves = [{"name": name, "change": x - 1, "size": abs(x - 1)} for name, x in now.items()]
    return largest([move for move in moves if move["size"] > _LEAST_MOVE], "size", most)


def _factors_of(level: ProjectedLevel) -> dict[str, float]:
    steps = {bar.name: bar.factor for bar in level.bars() if bar.factor}
    return {"past average": level.past_average or 1.0} | steps


def standard_errors(row: Row) -> float:
    """How far a category's claims are from those expected, if they were Poisson."""
    expected = row["expected_claims"]
    return (row["claims"] - expected) / sqrt(expected) if expected else 0.0


def worst_misfit(rows: Sequence[Row]) -> Row | None:
    """The category that the tariff misses most clearly, if so many would rarely do so by chance."""
    rows = [row for row in rows if row["factor"] and row["expected_claims"] >= 20]
    worst = max(rows, key=lambda row: abs(standard_errors(row)), default=None)
    return worst if worst and standard_errors(worst) ** 2 > 2 * log(len(rows) / 0.02) else None


def is_about_a_fit(text: str) -> bool:
    """Whether a stored note, or a step that was skipped, belongs in the part about the model."""
    return text.startswith(_SKIPPED_FITS) or text.endswith("That fit moves no premium.")


def of_the_whole_book(skipped: Sequence[str]) -> list[str]:
    """What the data could not support in the whole book's premiums."""
    return [text for text in skipped if not (is_about_a_fit(text) or text.startswith('Segment "'))]


def as_many_as_fit(warnings: Sequence[str], above: Sequence[str]) -> Sequence[str]:
    """The first warnings, as far as the printed page has room under the texts `above` them."""
    taken = list(accumulate(len(text) // _LETTERS_A_LINE + 1 for text in (*above, *warnings)))
    return warnings[: bisect_right(taken[len(above) :], _SPARE_LINES)]
