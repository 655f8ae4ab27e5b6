"""Rows of one policy and risk that cover the same days: the setting `overlaps`.

A stretch is a run of such rows. Days are numbers here, and a table has a row for each line.
"""

from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ...core.errors import DataError
from ...core.settings import Settings
from ..files.cover import OPEN_END
from ..files.dates import day_number
from .staged_rows import MATERIAL, StagedRows

# A type checker cannot tell what indexing a DataFrame gives.
_Frame = Any
_Series = Any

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


def resolve_overlaps(
    rows: StagedRows, settings: Settings, today: date, cancelled_lines: list[int]
) -> None:
    choice = settings.exposures.overlaps
    if choice == "add" or not (choice or settings.checks.strict):
        return
    if rows.are_plainly_distinct("policy_id") or not len(found := rows.query(_STRETCHES)):
        return
    added = found.to_pandas()
    added["is_cancelled"] = added.line.isin(cancelled_lines)
    if choice is None:
        _refuse_if_material(rows, added, today)
        return
    resolved = (_once if choice == "once" else _latest)(added).sort_values("line")
    days = dict.fromkeys(["first_day", "last_day"], np.int32)
    changes = pa.Table.from_pandas(resolved[added.columns].astype(days), preserve_index=False)
    rows.amend(changes, np.setdiff1d(added.line, resolved.line))


def _once(added: _Frame) -> _Frame:
    """Each day counts for the first row that covers it."""
    cover = added[added.exposure > 0].sort_values(
        ["stretch", "first_day", "last_day", "exposure"], ascending=[True, True, False, False]
    )
    cover["part"] = _parts(cover)
    alike = cover.groupby(["stretch", "first_day", "last_day", "part"]).ngroup()
    cover[_CLAIMS] = _claims_of(cover, alike, may_be_row_per_claim=True)
    cover = cover[~alike.duplicated()]
    parts, cover = cover[cover.part > 0], _counted_once(cover[cover.part == 0])

    covered_until = cover.groupby("stretch").last_day.cummax().groupby(cover.stretch).shift()
    first = np.fmax(cover.first_day, covered_until + 1)
    adds_days = first <= cover.last_day
    cover[_CLAIMS] = cover[_CLAIMS].groupby(adds_days.cumsum()).transform("sum", min_count=1)
    cover = _narrowed(cover, first, cover.last_day, cover.last_day - first + 1)[adds_days]
    return pd.concat([added[added.exposure == 0], parts, cover])


def _latest(added: _Frame) -> _Frame:
    """A later line with the same start restates a row. A later start takes over its days."""
    restated = added.groupby(["stretch", "first_day", "months"])
    standing = added.assign(**restated[_CLAIMS].ffill())[restated.cumcount(ascending=False) == 0]
    cover = _ended_together(_counted_once(standing[standing.exposure > 0]))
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


def _claims_of(cover: _Frame, group: _Series, *, may_be_row_per_claim: bool = False) -> _Frame:
    """Each group's count and cost. They are taken once if the file repeats them, or else added."""
    grouped = cover[_CLAIMS].groupby(group)
    totals: _Frame = grouped.transform("sum", min_count=1)
    several = grouped.claim_count.transform("count") > 1
    if may_be_row_per_claim and (cover.claim_count[several] == 1).all():
        return totals
    for name in _CLAIMS:
        if not _is_repeated(cover[name], group):
            break  # the costs of counts that add up, add up too
        totals[name] = grouped[name].transform("max")
    return totals


def _is_repeated(values: _Series, group: _Series) -> bool:
    figures = values.groupby(group).agg(["min", "max", "count"])
    telling = figures[(figures["count"] > 1) & (figures["max"] > 0)]
    return bool((telling["min"] == telling["max"]).mean() >= _NEARLY_ALL)


def _counted_once(cover: _Frame) -> _Frame:
    """Where each row of a stretch states the claims of all of it, the first alone keeps them."""
    cover = cover.copy()
    if _is_repeated(cover.claim_count, cover.stretch):
        totals = _claims_of(cover, cover.stretch)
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


def _refuse_if_material(rows: StagedRows, added: _Frame, today: date) -> None:
    names = ["first_day", "last_day", "exposure", *_CLAIMS]
    whole = _sums(pd.DataFrame({name: rows.column(name) for name in names}), today)
    others, once = whole - _sums(added, today), _once(added)
    effects = {"add": whole, "once": others + _sums(once, today)}
    repeated = (1 - effects["once"] / whole).fillna(0)
    if repeated["exposure"] <= _MOST_OVERLAP and repeated[_CLAIMS].abs().max() <= MATERIAL:
        return
    effects["latest"] = others + _sums(_latest(added), today)
    shortened = added.exposure != once.exposure.reindex(added.index)
    first, second = added.line[added.stretch == added.stretch[shortened].iloc[0]][:2]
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


def _sums(cover: _Frame, today: date) -> _Series:
    """Running cover counts until today."""
    so_far = (day_number(today) - cover.first_day + 1) / (cover.last_day - cover.first_day + 1)
    exposure = cover.exposure * so_far.clip(lower=0).where(cover.last_day == OPEN_END, 1)
    return cover[_CLAIMS].assign(exposure=exposure).sum()
