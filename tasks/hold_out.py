"""Splits a book for the backtest: what a run would have known, and what happened afterwards."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from ..core.arrays import Floats
from ..core.errors import DataError, SettingsError
from ..core.exact_totals import exact_totals
from ..core.model.book import Amounts
from ..core.periods import Period
from ..core.settings import Settings
from ..core.studies.backtest import Holdout, PolicyPeriods, label_of, shares_so_far
from ..sql.book.claim_history import read_claim_history
from ..sql.book.cover import arrays
from ..sql.book.extract import read_amounts
from ..sql.book.rating import Rating
from ..sql.book.scope import Records
from ..sql.storage.warehouse import Warehouse
from ..sql.storage.workspace import Workspace
from .direct_run import inputs_of
from .read_book import Inputs, open_book
from .shards import Shards, split_cover
from .sum_policies import Extract, renumbered
from .workers import Team

MOST_PERIODS = 40
_UNDEVELOPED = (
    "The claims have no history of their amounts, so earlier ones were fitted as they stand today, "
    "and held-out ones are taken as final. If case estimates tend to rise, actual over expected "
    "cost is too low. Deliver movements or earlier extracts, or set projection.development."
)


def hold_out(workspace: Workspace, settings: Settings, periods: int = 1) -> tuple[Inputs, Holdout]:
    """The inputs of a run on the eve of the last periods, and those periods as they now stand."""
    with workspace.read() as warehouse:
        records = open_book(warehouse, settings, None)
        held = _last_periods(records, periods)
        eve = held[0].start - timedelta(days=1)
        records, settings = replace(records, cover_until=eve), _settings_on(eve, settings)
        before = _records_on(eve, warehouse, settings)
        inputs = inputs_of(before, settings)
        if not inputs.extract.book.policies.claim_count.any():
            raise _too_short(held, before)
        holdout = _holdout(records, before, inputs.extract, held, settings)
    # Stored versions have seen the held-out claims, so pricing.max_change may not lean on them.
    return replace(inputs, baseline=None, year_ago=None), holdout


def _last_periods(records: Records, count: int) -> tuple[Period, ...]:
    if not 1 <= count <= MOST_PERIODS:
        raise SettingsError(
            f"A backtest holds out 1 to {MOST_PERIODS} periods, not {count}. "
            "For the last four quarters, pass --periods 4."
        )
    last = Period.containing(records.scope.experience_end, records.outline.months)
    periods = tuple(last.shifted(step) for step in range(1 - count, 1))
    if records.relations.given(day=periods[0].start).value("straddling_claims"):
        raise DataError(
            f"Some claims are only counted on spells, and could lie in {periods[0]} or before it. "
            "A backtest needs their accident dates: deliver a claims file."
        )
    return periods


def _settings_on(eve: date, settings: Settings) -> Settings:
    """A projection must foresee later prices. Without one, all amounts are at today's prices."""
    if not settings.projection.enabled:
        return settings
    index = {p: v for p, v in settings.pricing.index.items() if Period.parse(p).start <= eve}
    pricing = settings.pricing.model_copy(update={"index": index})
    return settings.model_copy(update={"pricing": pricing})


def _records_on(eve: date, warehouse: Warehouse, settings: Settings) -> Records:
    records = replace(open_book(warehouse, settings, eve), cover_until=eve)
    if settings.projection.enabled:
        return records
    # Immature periods were left out at the book's end, and these have matured since.
    return replace(records, scope=replace(records.scope, experience_end=eve))


def _holdout(
    records: Records,
    before: Records,
    earlier: Extract,
    held: tuple[Period, ...],
    settings: Settings,
) -> Holdout:
    projected, limit = settings.projection.enabled, settings.pricing.limit
    first, months = held[0].number, held[0].months
    rating, shards = earlier.rating, split_cover(records, Team())
    rows = _policy_periods(records, shards, rating, spread_claims=False)
    during = rows.where(rows.period >= first)
    units = np.unique(during.unit)
    if units.size < 2:
        raise _too_short(held, before)
    if rating.calendar or before.scope.known_until:
        rows = _policy_periods(before, earlier.shards, rating, spread_claims=projected)
        rows = _with_calendar(rows, rating)

    amounts = read_amounts(records.relations, {} if projected else settings.pricing.index)
    amounts = renumbered(amounts, shards.claimant_places())
    amounts = amounts.where((amounts.first_month >= first * months) & np.isin(amounts.unit, units))
    claims = np.bincount(during.unit, during.claim_count).astype(np.float64)
    cost = _cost(amounts, claims, limit)[units]
    shares, warnings = (np.ones(len(held)), np.ones(len(held))), ()
    if projected:
        history = read_claim_history(records, months, {}).history
        end = records.scope.end_time(months)
        shares = shares_so_far(history, held, end, limit, settings.projection)
        if cost.any() and not (history.restated or settings.projection.development):
            warnings = (_UNDEVELOPED,)
    return Holdout(held, rows.where(rows.period < first), during, units, cost, *shares, warnings)


def _policy_periods(
    records: Records, shards: Shards, rating: Rating, *, spread_claims: bool
) -> PolicyPeriods:
    """Exposure is rated by the tariff, and not by calendar factors."""
    spans, relations = shards.spans, records.relations
    of_lines = rating.of_lines(spans, records.outline.months, rating.classes(relations))
    periods, parts, first = np.unique(spans.shares.period), [], 0
    for cover in (shard.cover() for shard in shards.each):
        line, piece = spans.pieces(cover.span)
        place = np.searchsorted(periods, spans.shares.period[piece])
        cells, cell = np.unique(
            cover.unit[line] * np.int64(periods.size) + place, return_inverse=True
        )
        exposures = cover.exposure, cover.exposure * cover.relativity(of_lines)
        years = (
            exact_totals(cell, x[line] * spans.shares.share[piece], cells.size) for x in exposures
        )
        parts.append((cells + first * periods.size, *years))
        first += cover.claim_count.size
    cells, exposure, rated = map(np.concatenate, zip(*parts, strict=True))
    counted = arrays(relations.given(spread_claims=spread_claims).table("period_claims"))
    claimed = shards.claimant_places()[counted["unit"]] * periods.size
    claimed += np.searchsorted(periods, counted["period"])
    covered = np.isin(counted["period"], periods) & np.isin(claimed, cells)
    cell = np.searchsorted(cells, claimed[covered])
    claims = exact_totals(cell, counted["claims"][covered], cells.size)
    unit, place = np.divmod(cells, max(periods.size, 1))
    return PolicyPeriods(unit, periods[place], exposure, rated, claims)


def _with_calendar(rows: PolicyPeriods, rating: Rating) -> PolicyPeriods:
    factors = np.ones(rows.period.size)
    for period, factor in rating.calendar.items():
        factors[rows.period == period.number] = factor
    return replace(rows, rated_exposure=rows.rated_exposure * factors)


def _cost(amounts: Amounts, claims: Floats, limit: float | None) -> Floats:
    """By policy, like `claims`."""
    if not amounts.amount.size:
        return np.zeros(claims.size)
    paid = amounts.limited(limit)
    unknown = claims - np.bincount(amounts.unit, amounts.claims, claims.size)
    mean_claim = paid.sum() / amounts.claims.sum()
    return np.bincount(amounts.unit, paid, claims.size) + unknown * mean_claim


def _too_short(held: tuple[Period, ...], before: Records) -> DataError:
    cure = "Deliver exposures and claims for at least two periods"
    if len(held) > 1:
        cure = f"Deliver exposures and claims for more than {len(held)} periods, or lower --periods"
    if known := before.scope.known_until:
        cure += (
            f". Rows that were recorded after {known} were not known then, so read a single "
            "extract without its record date"
        )
    return DataError(
        f"A backtest needs policies with cover in the time held out ({label_of(held)}), and "
        f"claims of theirs before it. {cure}."
    )
