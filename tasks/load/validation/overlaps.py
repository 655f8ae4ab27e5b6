"""Rows of one policy and risk that cover the same days: the setting `overlaps`.

A stretch is a run of such rows. Days are numbers here, and a table has a row for each line.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import date
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ....core.arrays import Flags, Ints, pc
from ....core.errors import DataError
from ....core.periods import day_number
from ....core.settings import MATERIAL, Settings
from ..columns.spans import OPEN_END
from .risk_parts import RiskParts, overlapping_risks
from .staged_rows import StagedRows, is_among

# A type checker cannot tell what indexing a DataFrame gives.
_Frame = Any
_Series = Any
_Stretches = Callable[[], Iterator[tuple[pa.Table, _Frame]]]
_Example = tuple[str, bool, str, int, int]  # a stretch's place in the order of ids, and two lines

_MOST_OVERLAP = 0.01  # of exposure
_NEARLY_ALL = 0.9
_CLAIMS = ["claim_count", "claim_cost"]
_MEANINGS = {
    "add": "each row is further cover, as in a fleet; or name its vehicle with risk_id",
    "once": "the rows repeat the same cover, for each guarantee or claim",
    "latest": "a later row replaces an earlier one from its start, as an endorsement does",
}
# A year that ends on the day on which the next begins is no overlap.
_STRETCHES = """
WITH marked AS (
    SELECT
        *,
        coalesce(
            first_day >= max(last_day) OVER above AND first_day > max(first_day) OVER above, true
        ) AS opens
    FROM rows
    WHERE policy_id IN (SELECT policy_id FROM rows GROUP BY policy_id HAVING count(*) > 1)
    WINDOW above AS (
        PARTITION BY policy_id, risk_id ORDER BY first_day, line
        ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING
    )
),
numbered AS (
    SELECT *, count_if(opens) OVER (ORDER BY policy_id, risk_id, first_day, line) AS stretch
    FROM marked
)
SELECT
    stretch::BIGINT AS stretch,
    line,
    first_day - DATE '1970-01-01' AS first_day,
    last_day - DATE '1970-01-01' AS last_day,
    months,
    exposure,
    claim_count::DOUBLE AS claim_count,
    claim_cost
FROM numbered
QUALIFY count_if(exposure > 0) OVER (PARTITION BY stretch) > 0
    AND count(*) OVER (PARTITION BY stretch) > 1
ORDER BY stretch, first_day, line
"""


class FileConventions:
    """How a file writes overlapping rows, such as whether each repeats the claim count.

    A first pass over the parts answers from those seen so far. Where the rest of the file then
    says otherwise, the pass is made again with what is now known. Each pass settles a question for
    good, and one pass is enough for a small file or a consistent one.
    """

    def __init__(self) -> None:
        self._known: dict[str, bool] = {}
        self._start_pass()

    def hold(
        self, convention: str, cases: Flags, share: float, *, if_no_cases: bool = False
    ) -> bool:
        """Adds one part's cases, and tells whether this share of the file's cases follow it."""
        self._cases[convention] += len(cases)
        self._shown[convention] += int(np.sum(cases))
        seen = self._cases[convention]
        self._found[convention] = self._shown[convention] / seen >= share if seen else if_no_cases
        answer = self._known.get(convention, self._found[convention])
        self._answers.add((convention, answer))
        return answer

    def end_pass(self) -> bool:
        """Whether all its answers were right."""
        were_right = self._answers <= self._found.items()
        self._known = self._found
        self._start_pass()
        return were_right

    def _start_pass(self) -> None:
        self._cases: Counter[str] = Counter()
        self._shown: Counter[str] = Counter()
        self._found: dict[str, bool] = {}
        self._answers: set[tuple[str, bool]] = set()


_Resolver = Callable[[_Frame, FileConventions], _Frame]


def resolve_overlaps(
    rows: StagedRows, settings: Settings, today: date, cancelled_lines: list[Ints]
) -> None:
    choice = settings.exposures.overlaps
    if choice == "add" or rows.have_plainly_distinct_ids():
        return
    with closing(RiskParts(rows, overlapping_risks(rows))) as parts:
        cancelled = np.sort(np.concatenate([np.empty(0, np.int64), *cancelled_lines]))
        stretches = partial(_stretches, rows, parts, cancelled)
        if choice is None:
            _refuse_if_material(rows, stretches, today)
        else:
            _amend(rows, stretches, _once if choice == "once" else _latest)


def _stretches(
    rows: StagedRows, parts: RiskParts, cancelled: Ints
) -> Iterator[tuple[pa.Table, _Frame]]:
    """Each part that has any, with its stretches."""
    for part in parts:
        if len(found := rows.query_part(part, _STRETCHES)):
            is_cancelled = is_among(found["line"].to_numpy(), cancelled)
            yield part, found.to_pandas().assign(is_cancelled=is_cancelled)


def _amend(rows: StagedRows, stretches: _Stretches, resolve: _Resolver) -> None:
    conventions, days = FileConventions(), dict.fromkeys(["first_day", "last_day"], np.int32)
    while True:
        with rows.amendments() as amendments:
            for _, added in stretches():
                resolved = resolve(added, conventions)[added.columns].astype(days)
                amendments.change(pa.Table.from_pandas(resolved, preserve_index=False))
                amendments.remove(added.line.drop(resolved.index).to_numpy())
            if conventions.end_pass():
                rows.amend(amendments)
                return


def _once(added: _Frame, conventions: FileConventions) -> _Frame:
    """Each day counts for the first row that covers it."""
    cover = added[added.exposure > 0].sort_values(
        ["stretch", "first_day", "last_day", "exposure"], ascending=[True, True, False, False]
    )
    cover["part"] = _parts(cover)
    alike = cover.groupby(["stretch", "first_day", "last_day", "part"]).ngroup()
    several = cover.claim_count.groupby(alike).transform("count") > 1
    is_row_per_claim = conventions.hold(
        "a row for each claim", cover.claim_count[several] == 1, 1, if_no_cases=True
    )
    repeated = [] if is_row_per_claim else _repeated(cover, alike, conventions, "the same days")
    cover[_CLAIMS] = _claims_of(cover, alike, repeated)
    cover = cover[~alike.duplicated()]
    parts, cover = cover[cover.part > 0], _counted_once(cover[cover.part == 0], conventions)

    covered_until = cover.groupby("stretch").last_day.cummax().groupby(cover.stretch).shift()
    first = np.fmax(cover.first_day, covered_until + 1)
    adds_days = first <= cover.last_day
    cover[_CLAIMS] = cover[_CLAIMS].groupby(adds_days.cumsum()).transform("sum", min_count=1)
    cover = _narrowed(cover, first, cover.last_day, cover.last_day - first + 1)[adds_days]
    return pd.concat([added[added.exposure == 0], parts, cover])


def _latest(added: _Frame, conventions: FileConventions) -> _Frame:
    """A later line with the same start restates a row. A later start takes over its days."""
    restated = added.groupby(["stretch", "first_day", "months"])
    standing = added.assign(**restated[_CLAIMS].ffill())[restated.cumcount(ascending=False) == 0]
    cover = _ended_together(_counted_once(standing[standing.exposure > 0], conventions))
    stretches = cover.groupby("stretch")
    until_next = stretches.first_day.shift(-1) - 1
    last = np.fmin(cover.last_day, until_next)

    # After a temporary change, the row that reaches furthest takes up again.
    reach = stretches.last_day.cummax()
    gaps = (np.fmin(reach, until_next) - cover.last_day).clip(lower=0)
    reaches = cover.last_day == reach
    resumed = gaps.groupby(reaches.cumsum()).transform("sum").where(reaches, 0)
    days = last - cover.first_day + 1 + resumed
    cover = _narrowed(cover, cover.first_day, last.where(resumed == 0, cover.last_day), days)
    return pd.concat([standing[standing.exposure == 0], cover[days > 0]])


def _ended_together(cover: _Frame) -> _Frame:
    """A cancelled row also ends those that it took over from, which would else take up again."""
    ends = cover.last_day.where(cover.is_cancelled).groupby(cover.stretch).bfill()
    last = np.fmin(cover.last_day, ends)
    share = (last - cover.first_day + 1) / (cover.last_day - cover.first_day + 1)
    return cover.assign(last_day=last, exposure=cover.exposure * share)


def _parts(cover: _Frame) -> _Series:
    """Exposures of 0.4 and 0.6 in one year follow each other. Such a row's exposure, or else 0."""
    span = cover.groupby(["stretch", "first_day", "last_day"]).ngroup()
    is_new = ~pd.concat([span, cover.exposure], axis=1).duplicated()
    different = cover.exposure.where(is_new).groupby(span)
    years = (cover.last_day - cover.first_day + 1) / 365
    fit = different.transform("sum") <= 1.02 * years + 0.005
    return cover.exposure.where(fit & (different.transform("count") > 1), 0)


def _claims_of(cover: _Frame, group: _Series, repeated: list[str]) -> _Frame:
    """Each group's count and cost. They are taken once if the file repeats them, or else added."""
    grouped = cover[_CLAIMS].groupby(group)
    totals: _Frame = grouped.transform("sum", min_count=1)
    for name in repeated:
        totals[name] = grouped[name].transform("max")
    return totals


def _repeated(
    cover: _Frame, group: _Series, conventions: FileConventions, within: str
) -> list[str]:
    """The figures that the file repeats on a group's rows. If counts add up, costs do too."""

    def is_repeated(name: str) -> bool:
        figures = cover[name].groupby(group).agg(["min", "max", "count"])
        telling = figures[(figures["count"] > 1) & (figures["max"] > 0)]
        agree = telling["min"] == telling["max"]
        return conventions.hold(f"{name} is repeated within {within}", agree, _NEARLY_ALL)

    return list(takewhile(is_repeated, _CLAIMS))


def _counted_once(cover: _Frame, conventions: FileConventions) -> _Frame:
    """Where each row of a stretch states the claims of all of it, the first alone keeps them."""
    cover = cover.copy()
    if repeated := _repeated(cover, cover.stretch, conventions, "a stretch"):
        totals = _claims_of(cover, cover.stretch, repeated)
        cover[_CLAIMS] = totals.mul(~cover.stretch.duplicated(), axis=0)
    return cover


def _narrowed(cover: _Frame, first: _Series, last: _Series, days: _Series) -> _Frame:
    """A period keeps its days. So does a row with claims, which may have fallen on any of them."""
    keeps_days = (cover.months > 0) | (cover.claim_count > 0)
    return cover.assign(
        first_day=cover.first_day.where(keeps_days, first),
        last_day=cover.last_day.where(keeps_days, last),
        exposure=cover.exposure * (days / (cover.last_day - cover.first_day + 1)),
    )


def _refuse_if_material(rows: StagedRows, stretches: _Stretches, today: date) -> None:
    change, examples = _effect(stretches, _once, today)
    if not examples:
        return
    batches = rows.numbers("first_day", "last_day", "exposure", *_CLAIMS)
    whole: _Series = sum(_sums(pd.DataFrame(batch), today) for batch in batches)
    effects = {"add": whole, "once": whole + change}
    repeated = (1 - effects["once"] / whole).fillna(0)
    if repeated["exposure"] <= _MOST_OVERLAP and repeated[_CLAIMS].abs().max() <= MATERIAL:
        return
    effects["latest"] = whole + _effect(stretches, _latest, today)[0]
    *_, first, second = min(examples)
    choices = [
        f'  overlaps = "{choice}" gives {sums["exposure"]:,.1f} policy-years'
        + (f" and {sums['claim_count']:,.0f} claims" if whole["claim_count"] else "")
        + f": {_MEANINGS[choice]}."
        for choice, sums in effects.items()
    ]
    raise DataError(
        f"{rows.table.place(second)}: this row covers days that {rows.table.unit} {first} also "
        f"covers, for the same policy and risk. {repeated['exposure']:.1%} of the exposure "
        "overlaps. Set overlaps under [exposures] in premia.toml:\n" + "\n".join(choices)
    )


def _effect(
    stretches: _Stretches, resolve: _Resolver, today: date
) -> tuple[_Series, list[_Example]]:
    """What a choice adds to the file's sums, and each part's first stretch that it shortens."""
    conventions = FileConventions()
    while True:
        change, examples = 0, []
        for part, added in stretches():
            resolved = resolve(added, conventions)
            change += _sums(resolved, today) - _sums(added, today)
            shortened = added.stretch[added.exposure != resolved.exposure.reindex(added.index)]
            if len(shortened):
                examples.append(_example(part, added.line[added.stretch == shortened.iloc[0]]))
        if conventions.end_pass():
            return change, examples


def _example(part: pa.Table, lines: _Series) -> _Example:
    first, second = lines.iloc[:2].tolist()
    [row] = part.filter(pc.equal(part["line"], first)).to_pylist()
    return row["policy_id"], row["risk_id"] is None, row["risk_id"] or "", first, second


def _sums(cover: _Frame, today: date) -> _Series:
    """Running cover counts until today."""
    so_far = (day_number(today) - cover.first_day + 1) / (cover.last_day - cover.first_day + 1)
    exposure = cover.exposure * so_far.clip(lower=0).where(cover.last_day == OPEN_END, 1)
    return cover[_CLAIMS].assign(exposure=exposure).sum()
