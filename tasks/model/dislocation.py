"""Counts the renewing policies whose premiums move far, and finds who they are and why they move.

A policy's move is the log of its new premium over its old one, less that of all renewing policies
together. Its own new experience may account for a part. So may a change of its risk, such as
another car, for as large a share of the policies as changed in the same months a year before.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import ceil, isfinite, log
from typing import Self

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.model.cover import Cover, LineRating
from ...core.periods import day_number
from ...core.pricing.prices import priced_segments
from ...core.pricing.terms import Terms, capped
from ...core.progress import step
from ...core.settings import PricingSettings
from ..book.earlier import EarlierVersion
from ..book.rated_book import RatedBook
from ..book.rating import FactorGroups
from ..book.scope import arrays
from ..book.shards import Shard
from .price import PricedBook, renewals_of

FAR = 0.20
CAUSES = ("risk", "tariff", "experience", "terms")

_SENT_AHEAD = 92  # days by which renewals may be delivered before they start


@dataclass(frozen=True, eq=False)
class Dislocation:
    """Counts of renewing policies, which add up over shards."""

    renewing: int
    moved: Floats  # by the largest of CAUSES; "risk" only if nothing else moves the policy far
    lowest: float  # of the changes apart from the level
    highest: float
    by_group: Floats  # for each of the FactorGroups: renewing, moved down and moved up
    covered_earlier: int  # those that already had cover before the same months a year earlier
    changed_earlier: int  # and whose risk changed far in those months

    def __add__(self, other: Self) -> "Dislocation":
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        ends = min(self.lowest, other.lowest), max(self.highest, other.highest)
        return replace(Dislocation(**sums), lowest=ends[0], highest=ends[1])

    @property
    def usual(self) -> int:
        """The moves that changes of risk at the book's usual rate account for."""
        rate = self.changed_earlier / max(self.covered_earlier, 1)
        return int(min(self.moved[0], round(rate * self.renewing)))

    @property
    def causes(self) -> dict[str, int]:
        """The other moves, by their cause."""
        counts = dict(zip(CAUSES, map(int, self.moved), strict=True))
        return counts | {"risk": counts["risk"] - self.usual}


@dataclass(frozen=True)
class _Comparison:
    """What is the same for every shard."""

    table: str
    in_money: bool
    level: float
    segments: Sequence[str]
    terms: Mapping[str, Terms]
    pricing: PricingSettings
    old_rating: LineRating | None
    groups: FactorGroups
    earlier_days: tuple[int, int]
    drops_old_claims: bool


def measure_dislocation(
    rated: RatedBook, prices: PricedBook, baseline: EarlierVersion, pricing: PricingSettings
) -> Dislocation | None:
    """Returns None unless both versions give some policies finite figures of the same kind."""
    renewing = prices.totals.renewing["premium" if prices.in_money else "frequency"]
    had_money = bool(prices.totals.renewing["premium"].policies)
    totals = renewing.before, renewing.now
    if had_money != prices.in_money or not all(isfinite(x) and x > 0 for x in totals):
        return None
    comparison = _Comparison(
        prices.table,
        prices.in_money,
        log(renewing.now / renewing.before),
        rated.book.segments,
        prices.terms,
        pricing,
        baseline.rating,
        baseline.groups,
        _same_months_earlier(rated, baseline.valuation_date),
        baseline.drops_old_claims,
    )
    return rated.shards.summed(compare_shard, comparison)


def _same_months_earlier(rated: RatedBook, since: date) -> tuple[int, int]:
    """The days from `since` to the newest renewal, moved back by whole years to end before it."""
    start, valued = day_number(since), day_number(rated.scope.valuation_date)
    end = int(np.clip(rated.shards.spans.first_day.max(), valued, valued + _SENT_AHEAD))
    months = np.timedelta64(12 * max(ceil((end - start) / 366), 1), "M")
    # The next day is moved, so that the end of February stays the end of February.
    days = np.array([start + 1, end + 1], "datetime64[D]")
    month = days.astype("datetime64[M]")
    first, last = ((month - months) + (days - month)).astype(np.int64) - 1
    return int(first), int(last)


@step("Compare a shard's premiums")
def compare_shard(shard: Shard, common: _Comparison) -> Dislocation:
    rows, cover = shard.read(common.table), shard.cover()
    now = arrays(rows.drop_columns(["policy_id", "segment"]))
    before = arrays(shard.for_policies("baseline", rows["policy_id"]).drop_columns("policy_id"))
    in_force = shard.read("policies")["in_force"].to_numpy()
    measure = "premium" if common.in_money else "frequency"
    renews = ~np.isnan(before[measure])
    move = np.log(now[measure] / before[measure]) - common.level

    def log_change(name: str) -> Floats:
        return np.log(now[name] / before[name])

    tariff = log_change("tariff") + common.in_money * log_change("severity_tariff")
    experience = log_change("relativity" if common.in_money else "uncapped_relativity")
    own = _own_experience(shard, now, before, common)
    added = now["claim_count"] - before["claim_count"]
    own = np.where(added != 0 if common.drops_old_claims else added > 0, experience, own)
    is_held = np.zeros_like(renews)
    if "previous_premium" in now:  # max_premium_change may also pass on what it had held back
        is_held = np.abs(now["premium"] / now["previous_premium"] - 1) <= FAR + 1e-9
        own += np.nan_to_num(np.log(before["still_due"]))
    risk, covered, changed = np.zeros(move.size), np.zeros_like(renews), np.zeros_like(renews)
    if rating := common.old_rating:
        rating = rating if common.in_money else replace(rating, severity=None)
        today, first, last = (
            _rated_risk(cover, rating, day)[in_force] for day in (None, *common.earlier_days)
        )
        stored = before["tariff"] * before["severity_tariff"] ** common.in_money
        risk = np.nan_to_num(np.log(today / stored))
        covered, changed = renews & ~np.isnan(first), renews & _is_far(np.log(last / first))

    moved = _is_far(_beyond(move, own)) & ~is_held
    others = np.abs([tariff - risk, experience - own, move - tariff - experience])
    cause = np.where(_is_far(_beyond(move, own, risk)), 1 + others.argmax(axis=0), 0)
    changes = np.expm1(move[moved])
    counts = [renews, moved & (move < 0), moved & (move > 0)]
    return Dislocation(
        int(renews.sum()),
        np.bincount(cause[moved], minlength=len(CAUSES)).astype(np.float64),
        float(changes.min(initial=np.inf)),
        float(changes.max(initial=-np.inf)),
        common.groups.totals(cover, in_force, rows["segment"], counts),
        int(covered.sum()),
        int(changed.sum()),
    )


def _own_experience(
    shard: Shard, now: Mapping[str, Floats], before: Mapping[str, Floats], common: _Comparison
) -> Floats:
    """What the added claim-free time does, and what max_change had still to pass on."""
    renewals = renewals_of(shard, common.segments)[1]
    longer = now["exposure"] > before["exposure"]
    share = np.divide(before["exposure"], now["exposure"], out=np.ones(longer.size), where=longer)
    histories = replace(renewals.histories, exposure=renewals.histories.exposure * share)
    renewals, earlier = replace(renewals, histories=histories), np.ones(longer.size)
    for segment in priced_segments(common.terms):
        (own, rows), basis = renewals.within([segment]), common.terms[segment].basis
        earlier[rows] = basis.relativity(basis.posterior(own.histories))
    change, pricing = now["uncapped_relativity"] / earlier, common.pricing
    if pricing.max_change and common.in_money:
        due = capped(before["uncapped_relativity"], pricing.min_relativity, pricing.max_relativity)
        change *= due / before["relativity"]
    return np.log(change)


def _rated_risk(cover: Cover, rating: LineRating, day: int | None) -> Floats:
    """Each policy's tariff on a day, or at its latest; NaN if its cover begins after that day."""
    lines, weights = cover.renewing(rating, day)
    if day is not None:
        weights = weights * (lines.spans.first_day[lines.span] <= day)
    cost = lines.total(weights * lines.relativity(rating) * lines.severity(rating))
    return np.divide(cost, lines.total(weights), out=np.full(cost.size, np.nan), where=cost > 0)


def _beyond(move: Floats, *parts: Floats) -> Floats:
    """What is left of a move. Expenses and caps damp the parts, so a part never adds to it."""
    return move - np.clip(move, np.minimum(parts, 0).sum(axis=0), np.maximum(parts, 0).sum(axis=0))


def _is_far(move: Floats) -> Flags:
    return np.abs(np.expm1(move)) > FAR
