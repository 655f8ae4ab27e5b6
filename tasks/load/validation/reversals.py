"""A row with negative exposure takes back cover that another row of the file gives."""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from datetime import date, timedelta
from itertools import groupby

import numpy as np
import pyarrow as pa

from ....core.arrays import Ints
from ....core.errors import DataError
from ....core.settings import MATERIAL, Settings
from .risk_parts import RiskParts, reversed_risks
from .staged_rows import Amendments, StagedRows

UNMATCHED = "unmatched_reversal"

_ROUNDING = 0.006  # years: exposures are often sent with two decimals
_REVERSED_RISKS = """
SELECT
    dense_rank() OVER (ORDER BY policy_id, risk_id) AS risk,
    line, first_day, last_day, months, exposure, claim_count, claim_cost
FROM rows
WHERE exposure <> 0 AND policy_id IN (SELECT policy_id FROM rows WHERE exposure < 0)
ORDER BY risk, line
"""
_SPELLS = (
    "SELECT count(DISTINCT (policy_id, risk_id, first_day)) AS spells FROM rows WHERE exposure > 0"
)


@dataclass
class _Entry:
    """A reversal's count and cost are without their sign."""

    risk: int
    line: int
    first_day: date
    last_day: date
    months: int
    exposure: float
    claim_count: int | None
    claim_cost: float | None
    as_sent: tuple[date, date, float] = field(init=False)

    def __post_init__(self) -> None:
        self.as_sent = self.first_day, self.last_day, self.exposure

    def as_row(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "as_sent"}

    @property
    def days(self) -> int:
        return (self.last_day - self.first_day).days + 1


@dataclass
class _Netting:
    """What netting has found, as the lines of each part of the file."""

    unmatched: list[Ints] = field(default_factory=list)  # reversals that fit no row
    unmatched_years: float = 0.0
    with_twins: list[Ints] = field(default_factory=list)
    cancelled: list[Ints] = field(default_factory=list)

    def add(self, found: pa.Table, amendments: Amendments) -> None:
        entries = [_Entry(**row) for some in found.to_batches(1 << 14) for row in some.to_pylist()]
        reversals = [entry for entry in entries if entry.exposure < 0]
        covers = [entry for entry in entries if entry.exposure > 0]
        unmatched = [reversal for risk in _by_risk(entries) for reversal in _net(risk)]
        amendments.change(pa.Table.from_pylist([cover.as_row() for cover in covers]))
        amendments.remove(np.setdiff1d(_lines(reversals), _lines(unmatched)))
        self.unmatched.append(_lines(unmatched))
        self.unmatched_years -= sum(entry.exposure for entry in unmatched)
        self.with_twins.append(_lines(c for risk in _by_risk(covers) for c in _with_twins(risk)))
        self.cancelled.append(_lines(c for risk in _by_risk(covers) for c in _cancelled(risk)))


def net_reversals(rows: StagedRows, settings: Settings) -> list[Ints]:
    """Returns the lines of the cover that is cancelled to its end."""
    if not rows.summary.has_reversals:
        return []
    netting = _Netting()
    with closing(RiskParts(rows, reversed_risks(rows))) as parts, rows.amendments() as amendments:
        for part in parts:
            netting.add(rows.query_part(part, _REVERSED_RISKS), amendments)
        unmatched = np.sort(np.concatenate(netting.unmatched))
        _refuse_unmatched(rows, unmatched, netting.unmatched_years)
        if settings.exposures.overlaps == "once":
            _refuse_unreversed_twins(rows, np.concatenate(netting.with_twins))
        rows.amend(amendments)
    rows.quarantine.expect(UNMATCHED, "a negative exposure reverses no row of this file")
    rows.set_aside(UNMATCHED, unmatched)
    return netting.cancelled


def _by_risk(entries: list[_Entry]) -> Iterator[list[_Entry]]:
    return (list(risk) for _, risk in groupby(entries, lambda entry: entry.risk))


def _lines(entries: Iterable[_Entry]) -> Ints:
    return np.fromiter((entry.line for entry in entries), np.int64)


def _net(entries: list[_Entry]) -> list[_Entry]:
    """Changes one risk's rows of cover, and returns the reversals that fit none of them."""
    covers, unmatched = [entry for entry in entries if entry.exposure > 0], []
    for reversal in [entry for entry in entries if entry.exposure < 0]:
        fitting = [cover for cover in covers if _can_reverse(reversal, cover)]
        if fitting:
            _reverse(reversal, min(fitting, key=lambda cover: _distance(reversal, cover)))
        else:
            unmatched.append(reversal)
    for cover in covers:
        if not cover.exposure and cover.claim_count:
            _keep_claims(cover, covers)
    return unmatched


def _can_reverse(reversal: _Entry, cover: _Entry) -> bool:
    within = cover.first_day <= reversal.first_day and reversal.last_day <= cover.last_day
    return within and cover.exposure > max(0, -reversal.exposure - _ROUNDING)


def _distance(reversal: _Entry, cover: _Entry) -> tuple[bool, int, bool, int]:
    """Its mirror image first, then the closest span, then the nearest row above."""
    is_mirror = abs(cover.exposure + reversal.exposure) <= _ROUNDING
    gap = reversal.line - cover.line
    return not is_mirror, cover.days, gap < 0, abs(gap)


def _reverse(reversal: _Entry, cover: _Entry) -> None:
    on_those_days = cover.exposure * reversal.days / cover.days
    takes_all = abs(on_those_days + reversal.exposure) <= _ROUNDING + 0.01 * on_those_days
    if takes_all and not cover.months and reversal.days < cover.days:
        if reversal.last_day == cover.last_day:
            cover.last_day = reversal.first_day - timedelta(days=1)
        elif reversal.first_day == cover.first_day:
            cover.first_day = reversal.last_day + timedelta(days=1)
    left = cover.exposure + reversal.exposure
    cover.exposure = left if left > 1e-9 else 0.0
    if cover.claim_count and reversal.claim_count:
        cover.claim_count = max(cover.claim_count - reversal.claim_count, 0)
    if cover.claim_cost and reversal.claim_cost:
        cover.claim_cost -= reversal.claim_cost


def _keep_claims(cancelled: _Entry, covers: list[_Entry]) -> None:
    """Claims that were not reversed happened. They go to the cover that was booked instead."""
    for cover in covers:
        meets = cover.first_day <= cancelled.last_day and cancelled.first_day <= cover.last_day
        if cover.exposure and meets:
            if (cover.claim_count or 0) < (cancelled.claim_count or 0):
                cover.claim_count, cover.claim_cost = cancelled.claim_count, cancelled.claim_cost
            cancelled.claim_count, cancelled.claim_cost = 0, None
            return
    cancelled.exposure = 1 / 365.25  # a row without exposure would drop them


def _cancelled(covers: list[_Entry]) -> Iterator[_Entry]:
    """Those that lost their last days, unless they were a temporary change within a longer row."""
    for cover in covers:
        first, last, _ = cover.as_sent
        is_temporary = any(other.first_day <= first and other.last_day > last for other in covers)
        if cover.last_day < last and not is_temporary:
            yield cover


def _with_twins(covers: list[_Entry]) -> Iterator[_Entry]:
    """Those reversed in part, while a row that was sent just like them is not reversed at all."""
    whole = {cover.as_sent for cover in covers if cover.exposure == cover.as_sent[2]}
    return (c for c in covers if c.as_sent in whole and 0 < c.exposure < c.as_sent[2])


def _refuse_unreversed_twins(rows: StagedRows, lines: Ints) -> None:
    if len(lines) and len(lines) > MATERIAL * rows.figures(_SPELLS)["spells"]:
        raise DataError(
            f"{rows.table.place(lines.min())}: a negative exposure "
            "reverses one of several rows that repeat this cover, so the others would keep it "
            f"running ({len(lines):,} in all). If the whole cover ended, give a cancellation_date, "
            "or a reversal for each row. If one guarantee ended, choose the liability rows with "
            "keep under [exposures]."
        )


def _refuse_unmatched(rows: StagedRows, lines: Ints, years: float) -> None:
    exposures = (batch["exposure"] for batch in rows.numbers("exposure"))
    if years and years > MATERIAL * sum(given[given > 0].sum() for given in exposures):
        raise DataError(
            f"{rows.table.place(lines[0])}: this negative exposure reverses no row of the "
            f"same policy, risk and days in this file. {len(lines):,} such rows hold "
            f"{years:,.1f} years. Send reversals in one file with the cover that they reverse. To "
            "shorten cover that is already loaded, send its row again as it now stands."
        )
