"""Opens a book in the warehouse, and chooses which of its days are experience."""

from collections.abc import Generator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import pyarrow as pa

from ...core.errors import DataError, SettingsError
from ...core.model.cover import DistinctSpans, SpanShares
from ...core.model.daily import IMPLAUSIBLE_CLAIMS, Daily, DatedAmounts, DateRange, find_gaps
from ...core.periods import MONTH, YEAR, Period
from ...core.progress import stage
from ...core.projection.experience import time_of
from ...core.projection.price_index import Indexation
from ...core.settings import Settings
from ...sql.book.relations import Relations, Saved, rows_of
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion
from ...sql.storage import clock
from ...sql.storage.warehouse import Warehouse
from ...sql.storage.workspace import Workspace

_FEW_UNDATED = 0.05  # of a year's claims


@dataclass(frozen=True)
class Scope:
    """Which days and records of a book count. A version stores each field under its name."""

    valuation_date: date
    experience_end: date  # the valuation date less the immature periods
    claims_until: date = field(compare=False)  # how far the claims reach, or today
    undated_spells: bool  # claims are only counted on spells, which therefore cannot be cut
    known_until: date | None = None  # rows that were recorded after it are left out
    earlier_extracts: list[int] | None = None  # replaced deliveries that are the claims' history
    gaps: list[str] | None = None  # days whose claims never came, and which are no experience
    years_as_spells: bool | None = None  # the book is by quarter, but for a few yearly rows
    resolves_cover: bool | None = None  # it has reversals or overlaps that were resolved here

    @classmethod
    def of_version(cls, version: StoredVersion) -> "Scope":
        return cls(**{name: getattr(version, name) for name in cls.__dataclass_fields__})

    @property
    def missing(self) -> list[DateRange]:
        return [DateRange.parse(gap) for gap in self.gaps or ()]

    def applies_from(self, lead_months: int) -> date:
        """The first day of the twelve months priced."""
        day = self.valuation_date + timedelta(days=1)
        month = Period.containing(day, MONTH).shifted(lead_months)
        return month.start.replace(day=min(day.day, month.last_day.day))

    def end_time(self, months: int) -> float:
        """When experience ends, as the projection counts time."""
        return time_of(self.experience_end + timedelta(days=1), months)


@dataclass(frozen=True)
class Contents:
    """What kinds of record the deliveries hold."""

    has_cover: bool
    has_tariff: bool  # a supplied column
    has_factors: bool
    has_unlisted: bool  # claims that are counted on cover, and not listed
    undated_spells: bool  # some of those are counted on spells
    mixed_cover: bool  # years, quarters, months or spells for the same time
    months: int  # the length of the book's period
    has_stray_years: bool  # a few yearly rows in a book that is otherwise by quarter
    linked_until: date | None  # how far listed claims on cover reach,
    listed_until: date | None  # all listed claims,
    counted_until: date | None  # the counts on periods of cover,
    totals_until: date | None  # and the totals
    claim_periods: list[str] | None  # the periods that deliveries of claims were said to be for
    segmented_otherwise: list[str] | None  # files of cover that were read with another segment_by
    without_tariff: list[str] | None  # files with cover that has no tariff

    @classmethod
    def of(cls, delivered: Relations) -> "Contents":
        return cls(**delivered.row("contents"))


@dataclass(frozen=True)
class BookRecords:
    """A book in an open warehouse. Its `relations` run the queries of sql/book/ in its scope."""

    delivered: Relations  # without the scope, and so with rows that are no experience
    scope: Scope
    indexation: Indexation  # by which tasks/book/claims.py reads every amount
    cover_until: date | None = None  # later cover says nothing of a policy's segment and tariff
    version: StoredVersion | None = None  # the stored version that they are the rows of, if any
    experience_years: int | None = None  # that set the bonus-malus

    @classmethod
    def of_version(
        cls, warehouse: Warehouse, version: StoredVersion, policy: str | None = None
    ) -> "BookRecords":
        deliveries = versions.deliveries_of(warehouse, version.version)
        scope, resolves = Scope.of_version(version), bool(version.resolves_cover)
        rows = rows_of(warehouse, deliveries, version.segment_by, policy, resolves_cover=resolves)
        rows = rows.bind(years_as_spells=bool(scope.years_as_spells))
        index = Indexation(version.settings["pricing"]["index"])
        years = version.settings["model"]["experience_years"]
        return cls(rows, scope, index, version=version, experience_years=years)

    @classmethod
    def in_use(
        cls, warehouse: Warehouse, settings: Settings, valuation_date: date | None = None
    ) -> "BookRecords":
        rows = rows_of(warehouse, warehouse.value("deliveries/in_use"), settings.model.segment_by)
        # A few yearly rows must not turn a book yearly, which would price a year's lapsed policies.
        if Contents.of(rows).has_stray_years:
            rows = rows.bind(years_as_spells=True)
        scope = _choose_scope(rows, valuation_date, settings.model.immature_periods)
        scope = replace(
            scope,
            earlier_extracts=warehouse.value("versions/earlier_extracts"),
            resolves_cover=rows.value("SELECT EXISTS (FROM amended_cover)") or None,
        )
        index, years = Indexation(settings.pricing.index), settings.model.experience_years
        records = cls(rows, scope, index, experience_years=years)
        if valuation_date:
            records = records.as_known_on(valuation_date)
        return records.without_gaps(settings.gates.min_completeness)

    def without_gaps(self, min_completeness: float) -> "BookRecords":
        """Leaves out the days whose claims never came, whose cover would earn a discount."""
        if (daily := self.daily()) is None:
            return self
        earlier = [DateRange.parse(row["gap"]) for row in self.delivered.rows("earlier_gaps")]
        gaps = [gap.interval for gap in find_gaps(daily, earlier, min_completeness)]
        return replace(self, scope=replace(self.scope, gaps=gaps or None))

    def daily(self, claims: str = "counted_spans") -> Daily | None:
        """The policies' cover and claims by day, gaps included. None if no cover has begun."""
        relations, end = self.relations.bind(gaps=[]), self.scope.experience_end
        if not self.contents.has_cover or (start := relations.value("cover_begins")) > end:
            return None
        cover, spans = (
            DatedAmounts(*(column.to_numpy() for column in relations.table(name).columns))
            for name in ("cover_spans", claims)
        )
        return Daily.of(cover, spans, start, end)

    def as_known_on(self, day: date) -> "BookRecords":
        """Leaves out later records. An extract as at this day stays, even if it is dated later."""
        days = self.relations.rows("record_days")
        day = max([day, *(row["recorded"] for row in days if row["as_at"] <= day)])
        last = self.relations.row("last_recorded")
        if last["day"] is None or last["day"] <= day:
            return self
        return replace(self, scope=replace(self.scope, known_until=day))

    def as_paid(self) -> "BookRecords":
        """The same book, with amounts that no price index has changed."""
        return replace(self, indexation=Indexation())

    @cached_property
    def contents(self) -> Contents:
        return Contents.of(self.delivered)

    @property
    def history_from(self) -> date | None:
        """The first day of the whole periods that set the bonus-malus, or None for all."""
        if not self.experience_years:
            return None
        last = Period.containing(self.scope.experience_end, self.contents.months)
        return last.shifted(1 - self.experience_years * YEAR // last.months).start

    @cached_property
    def relations(self) -> Relations:
        scope = self.scope
        cuts_spells = scope.undated_spells and scope.claims_until > scope.experience_end
        return self.delivered.bind(
            valuation_date=scope.valuation_date,
            experience_end=scope.experience_end,
            spells_end=scope.experience_end if cuts_spells else None,
            months=self.contents.months,
            known_until=scope.known_until,
            earlier_extracts=scope.earlier_extracts or [],
            gaps=scope.gaps or [],
            history_from=self.history_from,
        )


@contextmanager
def book_in_use(
    workspace: Workspace,
    settings: Settings,
    valuation_date: date | None = None,
    saved: Saved | None = None,
) -> Generator[BookRecords]:
    """Opens the deliveries in use. `saved` are relations that loading has already worked out."""
    with workspace.read() as warehouse:
        with stage("Open the book"):
            Relations(warehouse).restore(saved or {})
            records = BookRecords.in_use(warehouse, settings, valuation_date)
        yield records


@contextmanager
def book_of_version(workspace: Workspace, version: StoredVersion) -> Generator[BookRecords]:
    with workspace.read() as warehouse:
        yield BookRecords.of_version(warehouse, version)


def keeps_its_scope(warehouse: Warehouse, version: StoredVersion) -> bool:
    """Whether the version's deliveries and settings, with no date asked for, surely give its scope.

    They do if nothing else has a say: a date, the clock, replaced extracts or earlier gaps. That
    spares a run with nothing new from reading the book.
    """
    return (
        version.valuation_date == version.claims_until < version.created_at.date()
        and version.known_until is None
        and version.earlier_extracts == warehouse.value("versions/earlier_extracts")
        and not Relations(warehouse).rows("earlier_gaps")
    )


def refuse_future(valuation_date: date | None, today: date) -> None:
    if valuation_date and valuation_date > today:
        raise SettingsError(
            f"--valuation-date {valuation_date} is after today, and cover that has not run yet is "
            "not experience. Choose an earlier date, or leave it out."
        )


def _choose_scope(rows: Relations, asked: date | None, immature_periods: int) -> Scope:
    contents = Contents.of(rows)
    reach = _claims_until(rows, contents)
    if reach is None:
        raise DataError(
            "The workspace holds no claims that can be used, so there is nothing to fit. Deliver "
            "claims with their cover, totals, or exposures with a claim_count column."
        )
    claims_until = min(reach, clock.today())
    valuation_date = asked or claims_until
    end = valuation_date
    if immature_periods:
        end = Period.containing(end, contents.months).shifted(-immature_periods).last_day
    while cut := rows.bind(closing=end, claims_until=claims_until).value("cut_period"):
        end = cut - timedelta(days=1)
    undated = contents.undated_spells and not _few_are_undated(rows, end)
    years_as_spells = rows.parameters["years_as_spells"] or None
    return Scope(valuation_date, end, claims_until, undated, years_as_spells=years_as_spells)


def _few_are_undated(rows: Relations, day: date) -> bool:
    """Whether the spells that run past the day can be cut there, their claims being dated.

    A spell with an undated claim then keeps it. Leaving out only the spells that have claims
    would lower the frequency.
    """
    found = rows.bind(day=day).row("undated_at")
    dated = found["dated"]
    return dated >= IMPLAUSIBLE_CLAIMS and found["undated"] <= max(_FEW_UNDATED * dated, 1)


def _claims_until(rows: Relations, contents: Contents) -> date | None:
    """The last day whose claims are in.

    The policies' own claims decide, since other records must not pass cover off as claim-free.
    """
    labelled = [Period.parse(label) for label in contents.claim_periods or ()]
    if rows.parameters["years_as_spells"]:
        labelled = [period for period in labelled if period.months < YEAR]
    own = [day for day in (contents.linked_until, contents.counted_until) if day]
    if contents.undated_spells and not (own and _few_are_undated(rows, max(own))):
        own.append(rows.bind(implausible=IMPLAUSIBLE_CLAIMS).value("spells_until"))
    if any(own):
        return max(filter(None, [*own, *(period.last_day for period in labelled)]))
    return max(filter(None, [contents.listed_until, contents.totals_until]), default=None)


def read_spans(records: BookRecords) -> DistinctSpans:
    shares = SpanShares(**arrays(records.relations.table("span_shares")))
    return DistinctSpans(**arrays(records.relations.table("span_days")), shares=shares)


def arrays(table: pa.Table) -> dict[str, Any]:
    return {name: table[name].to_numpy() for name in table.column_names}
