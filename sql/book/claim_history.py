"""How each claim stood at each valuation, as far as the deliveries show it.

Amounts develop only where deliveries restate earlier claims. Files of new claims alone show when
claims became known, and nothing of how their amounts move.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...core.model.price_level import index_factors
from ...core.model.series import IMPLAUSIBLE_CLAIMS
from ...core.projection.experience import ClaimHistory, time_of
from .scope import Records

Frame = Any  # a DataFrame of claim_records.sql; pandas has no types that could check its use

# A period shows how amounts develop if it restates this share of a mean accident period's claims.
# A file that corrects a few rows does not.
_RESTATING_SHARE = 0.1
_SHORT_GAP = 0.1  # of a period: records that end this near its end are taken to reach it


@dataclass(frozen=True, eq=False)
class PlacedHistory:
    """A history, and for each of its rows what decides the segment."""

    history: ClaimHistory
    unit: Ints  # its policy's place, or -1
    label: np.ndarray  # the segment that the claim itself names

    def in_segments(self, names: tuple[str, ...], of_policies: Ints) -> ClaimHistory:
        segment = pd.Index(names).get_indexer(pd.Index(self.label)).clip(min=0).astype(np.int64)
        segment[self.unit >= 0] = of_policies[self.unit[self.unit >= 0]]
        return replace(self.history, segment=segment)


def read_claim_history(records: Records, months: int, index: Mapping[str, float]) -> PlacedHistory:
    end = records.scope.end_time(months)
    rows = records.relations.given(months=months).table("claim_records").to_pandas()
    if rows.empty or (rows.first_month // months != rows.last_month // months).any():
        return PlacedHistory(ClaimHistory.empty(end), np.zeros(0, np.int64), np.zeros(0, object))
    sized = rows.amount > 0
    rows.loc[sized, "amount"] *= index_factors(
        rows.first_month[sized].to_numpy(), rows.last_month[sized].to_numpy(), index
    )
    rows["origin"] = rows.first_month // months
    rows["period"] = _period_of(rows.recorded, months).clip(lower=rows.origin)
    rows["is_first"] = ~rows.claim.duplicated()
    rows = _with_endings(rows, months)
    restating, times = _restating_periods(rows), _times_known(rows, months)
    if restating:
        periods = sorted({rows.period.min(), *restating, rows.period.max()})
        periods = _after_last_addition(rows, periods, months)
    else:
        rows, periods = _as_delays(rows, months)
        times = {period: time for period, time in times.items() if period == periods[-1]}
    valuations = [times.get(period, period + 1.0) for period in periods]
    if not _is_dated(rows) or records.outline.has_unlisted:
        valuations = _reaching(valuations, end)
    rows = rows[rows.is_first | ~np.isclose(rows.amount, rows.amount.shift(), 0, 0, equal_nan=True)]
    history = ClaimHistory(
        *(rows[name].to_numpy(np.int64) for name in ("claim", "origin", "period")),
        amount=rows.amount.to_numpy(np.float64),
        segment=np.zeros(len(rows), np.int64),
        valuations=np.array(valuations),
        restated=bool(restating),
    )
    return PlacedHistory(history, rows.unit.to_numpy(np.int64), rows.segment.to_numpy())


def _period_of(days: Any, months: int) -> Any:
    """Period numbers; NaN stays NaN."""
    dates = pd.to_datetime(days, unit="D").dt
    return (dates.year * 12 + dates.month - 1) // months


def _with_endings(rows: Frame, months: int) -> Frame:
    """A claim goes to nil when a full extract no longer has it."""
    ended = rows[rows.ends.notna()].drop_duplicates("claim", keep="last")
    if ended.empty:
        return rows
    ended = ended.assign(amount=0.0, recorded=ended.ends, is_first=False)
    ended["period"] = _period_of(ended.ends, months).clip(lower=ended.period).astype(np.int64)
    rows = pd.concat([rows, ended]).sort_values(["claim", "period"], kind="stable")
    rows = rows.drop_duplicates(["claim", "period"], keep="last")
    rows = rows[rows.claim.duplicated(keep=False) | rows.ends.isna()]  # or it lasted no period
    return rows.assign(is_first=~rows.claim.duplicated()).reset_index(drop=True)


def _restating_periods(rows: Frame) -> list[int]:
    """None, unless most periods after the first restate earlier claims."""
    least = _RESTATING_SHARE * _claims_a_period(rows)
    restated = (~rows.is_first).groupby(rows.period).sum().iloc[1:]
    periods = restated.index[restated >= max(least, 1)].tolist()
    return periods if 2 * len(periods) >= len(restated) else []


def _as_delays(rows: Frame, months: int) -> tuple[Frame, list[int]]:
    """A row a claim, with today's amount, in the period in which it became known."""
    rows = rows[rows.ends.isna()]
    latest = rows.drop_duplicates("claim", keep="last")
    first = rows[rows.is_first].assign(amount=latest.amount.to_numpy())
    # A row's own date may be that of its last update, which says nothing of when it came.
    first["period"] = _period_of(first.delivered, months).clip(lower=first.origin)
    by_delivery = first[first.reported.isna()]
    periods = sorted(set(by_delivery.period))
    last = max(rows.period.max(), first.period.max())
    # Report dates show every period's end, once no delivery lacks them.
    periods += range(periods[-1] + 1 if periods else first.origin.min(), last + 1)
    if len(by_delivery):
        periods = _after_last_addition(first, periods, months)
    known = _period_of(first.reported, months).fillna(first.period).clip(lower=first.origin)
    first = first.assign(period=known.astype(np.int64))
    due = np.array(periods)[np.searchsorted(periods, first.origin).clip(max=len(periods) - 1)]
    return first, periods if (first.period > due).any() else periods[-1:]


def _after_last_addition(rows: Frame, periods: list[int], months: int) -> list[int]:
    """A delivery whose new claims should mostly have been known before adds another part of the
    book, such as a region. Earlier valuations lack that part, and would pass it for development."""
    new = rows[rows.is_first & (rows.period > periods[0])]
    before = np.array(periods)[np.searchsorted(periods, new.period) - 1]
    due = _period_of(new.reported, months).fillna(new.origin.where(new.is_inferred))
    overdue = (due <= before).groupby([new.delivery, new.period]).agg(["mean", "sum"])
    additions = overdue[(overdue["mean"] > 0.5) & (overdue["sum"] > IMPLAUSIBLE_CLAIMS)]
    start = max((period for _, period in additions.index), default=periods[0])
    return [period for period in periods if period >= start]


def _is_dated(rows: Frame) -> bool:
    return bool(rows.reported.notna().any() or not rows.is_inferred.all())


def _times_known(rows: Frame, months: int) -> dict[int, float]:
    """The periods whose records stop so early that many claims were still to come, and when."""
    if not _is_dated(rows):
        return {}
    claims = _claims_a_period(rows)
    times = {
        int(period): time_of(date(1970, 1, 2) + timedelta(days=int(day)), months)
        for period, day in rows.recorded.groupby(rows.period).max().to_dict().items()
    }
    least_gap = max(_SHORT_GAP, IMPLAUSIBLE_CLAIMS / max(claims, 1))
    return {
        period: time for period, time in times.items() if period < time < period + 1 - least_gap
    }


def _claims_a_period(rows: Frame) -> float:
    standing = rows[rows.is_first & rows.ends.isna()]
    return len(standing) / max(standing.origin.nunique(), 1)


def _reaching(valuations: list[float], end: float) -> list[float]:
    """Counts and undated claims are known as far as the experience goes."""
    if valuations[-1] >= end:
        return valuations
    return [*valuations[:-1], end]
