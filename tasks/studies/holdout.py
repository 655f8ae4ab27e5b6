"""Makes a version without the last periods, and sums what each policy then had in them.

A book of one period has no past to predict it from, so a share of its policies is held out instead.
"""

from collections.abc import Generator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array

from ...core.arrays import Flags, Floats, Ints, totals
from ...core.arrow import pc
from ...core.errors import DataError, SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.model.cover import Cover, DistinctSpans, LineRating
from ...core.periods import Period
from ...core.progress import stage, step
from ...core.settings import ProjectionSettings, Settings
from ...core.studies.backtest import UnitTotals, buhlmann_straub, label_of, seasons, shares_so_far
from ...sql.book.relations import split_policies
from ...sql.storage.workspace import Workspace
from ..book.claims import read_amounts, read_claim_history
from ..book.rated_book import RatedBook, rate_cover
from ..book.scope import BookRecords, read_spans
from ..book.shards import Shard, Shards, split_cover
from ..executors import Executors, Runner
from ..pipeline import price_version
from ..publish.version import PricedVersion

ONE_IN = 5  # of the policies is held out, where the book has one period

_MOST_PERIODS = 40
_POLICIES_AT_ONCE = 1 << 15
_UNDEVELOPED = (
    "The claims have no history of their amounts, so earlier ones were fitted as they stand today, "
    "and held-out ones are taken as final. If case estimates tend to rise, actual over expected "
    "cost is too low. Deliver movements or earlier extracts, or set projection.development."
)


@dataclass(frozen=True, eq=False)
class Holdout:
    """The held-out `periods`, and the policies that have cover in them and so are scored.

    The shares are the parts of each period's ultimate that should be known so far. Where the book
    has one period, the policies themselves are held out: they are `newcomers`, with no past, and
    their claims are as developed as those that were fitted.
    """

    periods: tuple[Period, ...]
    count_shares: Floats
    cost_shares: Floats
    shards: Shards  # each has the table `held_out`, which `sum_held_out` describes
    credible: Floats | None = None  # each policy's claims per rated year, by Bühlmann–Straub
    newcomers: RatedBook | None = None
    warnings: tuple[str, ...] = ()

    @cached_property
    def is_scored(self) -> Flags:
        return self.shards.column("held_out", "exposure") > 0

    def total(self, name: str) -> Floats:
        """A column of `held_out` for the scored policies. A large book has no memory for all."""
        return self.shards.column("held_out", name)[self.is_scored]

    def cost(self) -> Floats:
        """Each scored policy's limited cost. A claim of unknown size costs the mean known one."""
        paid, known = self.total("paid"), self.total("known")
        mean_claim = paid.sum() / known.sum() if known.any() else 0.0
        return paid + (self.total("claims") - known) * mean_claim


@dataclass(frozen=True, eq=False)
class _Later:
    """What is read of the held-out periods, while the book is open."""

    spans: DistinctSpans
    claims: pa.Table  # as from `_period_claims`
    amounts: pa.Table  # a row per known cost: policy_id, paid and the number of claims `known`

    @classmethod
    def read(cls, records: BookRecords, first: Period, limit: float | None) -> "_Later":
        amounts = read_amounts(records)
        is_later = amounts.first_month >= first.number * first.months
        amounts = amounts.where(is_later & (amounts.unit >= 0))
        owners = records.relations.table("claimants")["policy_id"].take(amounts.unit)
        return cls(
            read_spans(records),
            _period_claims(records, spread_claims=False),
            pa.table(
                {"policy_id": owners, "paid": amounts.limited(limit), "known": amounts.claims}
            ),
        )


def hold_out(
    workspace: Workspace, settings: Settings, periods: int, runner: Runner
) -> tuple[PricedVersion, Holdout]:
    """A version made on the eve of the last periods, and those periods as they now stand."""
    with ExitStack() as reading:
        warehouse = reading.enter_context(workspace.read())
        records = BookRecords.in_use(warehouse, settings, None)
        held = _last_periods(records, periods)
        if periods == 1 and _is_the_only_period(records, held[0]):
            return _hold_out_policies(records, held[0], settings, runner)
        eve = held[0].start - timedelta(days=1)
        records, settings = records.as_paid(), _settings_on(eve, settings)
        before = replace(BookRecords.in_use(warehouse, settings, eve), cover_until=eve)
        if not _has_claims(before):
            raise _too_short(held, before)
        with stage("Hold out the last periods"):
            later = _Later.read(records, held[0], settings.pricing.limit)
            shares, warnings = _known_so_far(records, held, later, settings)
            past_claims = _period_claims(before, spread_claims=True)
            # The version's shards have the same lines, unless it leaves out spells that were cut.
            ends = {own.relations.parameters["spells_end"] for own in (records, before)}
            shards = split_cover(records, Executors()) if len(ends) > 1 else None
        # Stored versions have seen the held-out claims, so pricing.max_change may not lean on them.
        version = price_version(_closing(reading, before), settings, runner, judged=False)
    pa.default_memory_pool().release_unused()  # Arrow would keep it from the scores
    rated, shards = version.rated, shards or version.rated.shards
    of_year = seasons(version.fitted.projections.get(WHOLE_BOOK), held)
    _sum_by_policy(shards, rated, held, later, np.multiply(of_year, shares))
    holdout = Holdout(held, *shares, shards, _credible(rated, past_claims), warnings=warnings)
    if holdout.is_scored.sum() < 2:
        raise _too_short(held, before)
    return version, holdout


def _hold_out_policies(
    records: BookRecords, period: Period, settings: Settings, runner: Runner
) -> tuple[PricedVersion, Holdout]:
    """A version made without some policies, and those policies as its new business."""
    seed = settings.model.seed
    fitted, held = (
        replace(records, delivered=split_policies(records.delivered, seed, ONE_IN, held_out=side))
        for side in (False, True)
    )
    if not (_has_claims(fitted) and _has_claims(held)):
        raise _too_few(period)
    # The held-out claims are of the same days as the others, so nothing is projected or ages.
    model = settings.model.model_copy(update={"ageing": ()})
    projection = ProjectionSettings(enabled=False)
    settings = settings.model_copy(update={"model": model, "projection": projection})
    version = price_version(nullcontext(fitted), settings, runner, judged=False)
    with stage("Hold out the policies"):
        rated = rate_cover(held, split_cover(held, Executors()), version.rated.rating)
        later = _Later.read(held, period, settings.pricing.limit)
    _sum_by_policy(rated.shards, rated, (period,), later, np.ones((2, 1)))
    holdout = Holdout((period,), np.ones(1), np.ones(1), rated.shards, newcomers=rated)
    if holdout.is_scored.sum() < 2:
        raise _too_few(period)
    return version, holdout


@contextmanager
def _closing(reading: ExitStack, records: BookRecords) -> Generator[BookRecords]:
    """Frees the warehouse's memory before the fits begin."""
    with reading:
        yield records


def _is_the_only_period(records: BookRecords, period: Period) -> bool:
    """Earlier claims count even in a gap, since it may be one only beside the held-out claims."""
    if not (read_spans(records).shares.period == period.number).all():
        return False
    whole = replace(records, scope=replace(records.scope, gaps=None))
    claimed = _period_claims(whole, spread_claims=False)["period"].to_numpy()
    return bool((claimed >= period.number).all())


def _has_claims(records: BookRecords) -> bool:
    return bool(records.relations.table("claimants")["claim_count"].to_numpy().any())


def _last_periods(records: BookRecords, count: int) -> tuple[Period, ...]:
    if not 1 <= count <= _MOST_PERIODS:
        raise SettingsError(
            f"A backtest holds out 1 to {_MOST_PERIODS} periods, not {count}. "
            "For the last four quarters, pass --periods 4."
        )
    last = Period.containing(records.scope.experience_end, records.contents.months)
    periods = tuple(last.shifted(step) for step in range(1 - count, 1))
    if records.relations.bind(day=periods[0].start).value("straddling_claims"):
        raise DataError(
            f"Some claims are only counted on spells, and could lie in {periods[0]} or before it. "
            "A backtest needs their accident dates: deliver a claims file."
        )
    return periods


def _settings_on(eve: date, settings: Settings) -> Settings:
    """The settings without the later values of the price index, which nobody knew then."""
    index = {p: v for p, v in settings.pricing.index.items() if Period.parse(p).start <= eve}
    pricing = settings.pricing.model_copy(update={"index": index})
    return settings.model_copy(update={"pricing": pricing})


def _known_so_far(
    records: BookRecords, held: tuple[Period, ...], later: _Later, settings: Settings
) -> tuple[tuple[Floats, Floats], tuple[str, ...]]:
    """The shares of each period's claims and cost that should stand, and warnings of them."""
    months, projection = held[0].months, settings.projection
    history, end = read_claim_history(records, months).history, records.scope.end_time(months)
    shares = shares_so_far(history, held, end, settings.pricing.limit, projection)
    has_cost = later.amounts["paid"].to_numpy().any()
    is_undeveloped = has_cost and not (history.restated or projection.development)
    return shares, (_UNDEVELOPED,) if is_undeveloped else ()


def _period_claims(records: BookRecords, *, spread_claims: bool) -> pa.Table:
    """The policies' `claims` by the number of their `period`."""
    rows = records.relations.bind(spread_claims=spread_claims).table("period_claims")
    owners = records.relations.table("claimants")["policy_id"].take(rows["claimant"])
    return rows.drop_columns("claimant").append_column("policy_id", owners)


def _sum_by_policy(
    shards: Shards, rated: RatedBook, held: tuple[Period, ...], later: _Later, weights: Floats
) -> None:
    shards.split("later_claims", later.claims.to_reader())
    shards.split("later_amounts", later.amounts.to_reader())
    numbers = np.array([period.number for period in held])
    shards.run(sum_held_out, rated.years.rating, numbers, _shares(later.spans, numbers), weights)


@step("Sum a shard's held-out periods")
def sum_held_out(
    shard: Shard, rating: LineRating, numbers: Ints, shares: csr_array, weights: Floats
) -> None:
    """Writes a row per policy, with its `claims`, those `known` in size, and what these `paid`.

    Its `exposure` is also `rated` by the tariff, and both are weighted `_for_counts` and
    `_for_cost`, by the part of a year's that each period should show so far.
    """
    cover, amounts = shard.cover(), shard.read("later_amounts")
    exposure = _by_period(cover, cover.exposure, shares)
    rated = _by_period(cover, cover.exposure * cover.relativity(rating), shares)
    claims = _claims_by_period(shard, "later_claims", numbers).multiply(exposure > 0)
    columns = {"claims": claims.sum(axis=1)}
    for name, years in (("exposure", exposure), ("rated", rated)):
        columns[name] = years.sum(axis=1)
        columns[f"{name}_for_counts"], columns[f"{name}_for_cost"] = (years @ w for w in weights)
    for name in ("paid", "known"):
        columns[name] = totals(
            _units(shard, amounts), amounts[name].to_numpy(), cover.claim_count.size
        )
    shard.write("held_out", pa.table(columns))


def _credible(rated: RatedBook, claims: pa.Table) -> Floats:
    """Each policy's frequency by Bühlmann–Straub, on cover that is rated as the version's is."""
    shards, numbers = rated.shards, np.unique(rated.shards.spans.shares.period)
    factors = {period.number: factor for period, factor in rated.rating.calendar.items()}
    calendar = np.array([factors.get(number, 1.0) for number in numbers.tolist()])
    shares = csr_array(_shares(shards.spans, numbers).multiply(calendar))
    shards.split("past_claims", claims.to_reader())
    return buhlmann_straub(
        UnitTotals.joined(shards.run(sum_past, rated.years.rating, numbers, shares))
    )


@step("Sum a shard's past periods")
def sum_past(shard: Shard, rating: LineRating, numbers: Ints, shares: csr_array) -> UnitTotals:
    cover, claims, parts = shard.cover(), _claims_by_period(shard, "past_claims", numbers), []
    rated = _by_period(cover, cover.exposure * cover.relativity(rating), shares)
    for first in range(0, cover.claim_count.size, _POLICIES_AT_ONCE):
        n, t = (own[first : first + _POLICIES_AT_ONCE].toarray() for own in (claims, rated))
        units = np.arange(len(t)).repeat(numbers.size)
        parts.append(UnitTotals.of(units, n.ravel(), t.ravel(), len(t)))
    return UnitTotals.joined(parts) if parts else UnitTotals(*np.empty((4, 0)))


def _shares(spans: DistinctSpans, numbers: Ints) -> csr_array:
    """A row per span, with its share in each of these periods."""
    rows = spans.shares
    return _by_number(rows.span, rows.period, rows.share, spans.count, numbers)


def _by_period(cover: Cover, of_lines: Floats, shares: csr_array) -> csr_array:
    """A row per policy, with its lines' values spread over the periods."""
    shape = cover.claim_count.size, cover.spans.count
    return csr_array((of_lines, (cover.unit, cover.span)), shape) @ shares


def _claims_by_period(shard: Shard, table: str, numbers: Ints) -> csr_array:
    rows = shard.read(table)
    period, claims = rows["period"].to_numpy(), rows["claims"].to_numpy()
    return _by_number(_units(shard, rows), period, claims, len(shard.read("ids")), numbers)


def _by_number(row: Ints, period: Ints, values: Floats, rows: int, numbers: Ints) -> csr_array:
    """The values' totals, with a column for each period of these `numbers`."""
    own = np.isin(period, numbers)
    places = row[own], np.searchsorted(numbers, period[own])
    return csr_array((values[own], places), (rows, numbers.size))


def _units(shard: Shard, rows: pa.Table) -> Ints:
    ids = shard.read("ids")["policy_id"].combine_chunks()
    return pc.search_sorted(ids, rows["policy_id"]).to_numpy().astype(np.int64)


def _too_few(period: Period) -> DataError:
    return DataError(
        f"The book has one period ({period}), so a backtest holds out one policy in {ONE_IN}. It "
        "needs claims both among those and among the others. Deliver a larger book, or exposures "
        "and claims for at least two periods."
    )


def _too_short(held: tuple[Period, ...], before: BookRecords) -> DataError:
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
