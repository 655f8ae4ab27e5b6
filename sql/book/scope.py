"""Which days of a book are experience: the valuation date, and what follows from it."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property

from ...core.errors import DataError, SettingsError
from ...core.model.series import IMPLAUSIBLE_CLAIMS
from ...core.periods import QUARTER, YEAR, Period
from ...core.projection.experience import time_of
from ...core.settings import Settings
from ..ledger import versions
from ..storage import clock
from ..storage.warehouse import Row, Warehouse
from .relations import Relations
from .rows import rows_of


@dataclass(frozen=True)
class Scope:
    valuation_date: date
    experience_end: date  # the valuation date less the immature periods
    claims_until: date = field(compare=False)  # how far the claims reach, or today
    undated_spells: bool
    known_until: date | None = None  # rows that were recorded after it are left out
    earlier_extracts: list[int] | None = None  # replaced deliveries that are the claims' history

    @classmethod
    def of_version(cls, version: Row) -> "Scope":
        return cls(**{name: version[name] for name in cls.__dataclass_fields__})

    def end_time(self, months: int) -> float:
        """When experience ends, as the projection counts time."""
        return time_of(self.experience_end + timedelta(days=1), months)


@dataclass(frozen=True)
class Outline:
    """What kinds of record the deliveries hold."""

    has_cover: bool
    has_tariff: bool
    months: int  # the length of the book's period
    claims_until: date | None
    undated_spells: bool
    has_unlisted: bool  # claims that are counted on cover, and not listed
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class Records:
    """The rows of some deliveries, as far as they are experience."""

    rows: Relations
    scope: Scope
    cover_until: date = date.max  # later cover says nothing of a policy's segment and tariff

    @classmethod
    def of_version(cls, warehouse: Warehouse, version: Row, policy: str | None = None) -> "Records":
        deliveries = versions.deliveries_of(warehouse, version["version"])
        segment_by = version["settings"]["model"]["segment_by"]
        return cls(rows_of(warehouse, deliveries, segment_by, policy), Scope.of_version(version))

    @classmethod
    def in_use(
        cls, warehouse: Warehouse, settings: Settings, valuation_date: date | None = None
    ) -> "Records":
        rows = rows_of(warehouse, warehouse.value("deliveries/in_use"), settings.model.segment_by)
        records = cls(rows, _choose_scope(rows, valuation_date, settings.model.immature_periods))
        if settings.checks.strict or settings.projection.enabled:
            extracts = warehouse.value("versions/earlier_extracts")
            records = replace(records, scope=replace(records.scope, earlier_extracts=extracts))
        return records.as_known_on(valuation_date, settings) if valuation_date else records

    def as_known_on(self, day: date, settings: Settings) -> "Records":
        """Without what was recorded later. Release 1.0.0 knew no such dates, and inferred none."""
        last = self.relations.row("last_recorded")
        is_asked = last["is_dated"] or settings.checks.strict or settings.projection.enabled
        if not is_asked or last["day"] is None or last["day"] <= day:
            return self
        return replace(self, scope=replace(self.scope, known_until=day))

    @cached_property
    def outline(self) -> Outline:
        return _outline(self.rows)

    @property
    def relations(self) -> Relations:
        scope = self.scope
        cuts_spells = scope.undated_spells and scope.claims_until > scope.experience_end
        return self.rows.given(
            valuation_date=scope.valuation_date,
            experience_end=scope.experience_end,
            spells_end=scope.experience_end if cuts_spells else None,
            cover_until=self.cover_until,
            known_until=scope.known_until,
            earlier_extracts=scope.earlier_extracts or [],
        )


def _outline(rows: Relations) -> Outline:
    found = rows.row("outline")
    has_records = found["has_cover"] or found["listed_until"]
    yearly = found["yearly"] if has_records else found["yearly_totals"]
    return Outline(
        has_cover=found["has_cover"],
        has_tariff=found["has_tariff"],
        months=YEAR if yearly else QUARTER,
        claims_until=_claims_until(rows, found),
        undated_spells=found["undated_spells"],
        has_unlisted=found["has_unlisted"],
        warnings=tuple(_warnings(found, rows.parameters["segment_by"])),
    )


def _choose_scope(rows: Relations, asked: date | None, immature_periods: int) -> Scope:
    outline = _outline(rows)
    if outline.claims_until is None:
        raise DataError(
            "The workspace holds no claims that can be used, so there is nothing to fit. Deliver "
            "claims with their cover, totals, or exposures with a claim_count column."
        )
    claims_until = min(outline.claims_until, clock.today())
    valuation_date = asked or claims_until
    end = valuation_date
    if immature_periods:
        end = Period.containing(end, outline.months).shifted(-immature_periods).last_day
    while cut := rows.given(closing=end, claims_until=claims_until).value("cut_period"):
        end = cut - timedelta(days=1)
    return Scope(valuation_date, end, claims_until, outline.undated_spells)


def refuse_future(valuation_date: date | None, today: date) -> None:
    if valuation_date and valuation_date > today:
        raise SettingsError(
            f"--valuation-date {valuation_date} is after today, and cover that has not run yet is "
            "not experience. Choose an earlier date, or leave it out."
        )


def _claims_until(rows: Relations, found: Row) -> date | None:
    """The policies' own claims decide. Other records must not pass cover off as claim-free."""
    labelled = [Period.parse(label).last_day for label in found["claim_periods"] or ()]
    own = [found["linked_until"], found["counted_until"]]
    if found["undated_spells"]:
        own.append(rows.given(implausible=IMPLAUSIBLE_CLAIMS).value("spells_until"))
    if any(own):
        return max(filter(None, [*own, *labelled]))
    return max(filter(None, [found["listed_until"], found["totals_until"]]), default=None)


def _warnings(found: Row, segment_by: str | None) -> list[str]:
    warnings = []
    if found["mixed_cover"]:
        warnings.append(
            "Cover is given in different ways (years, quarters, months or spells) for the same "
            "time. Such rows add up; if one restates another, retract the older delivery."
        )
    if found["undated_spells"]:
        warnings.append(
            "Some claims are only counted on spells, without a date. Check that the valuation "
            "date is the day up to which they were counted, or pass --valuation-date."
        )
    if segment_by and (files := found["segmented_otherwise"]):
        warnings.append(
            f"{', '.join(files[:3])} and {len(files[3:])} more were not read with segment_by = "
            f'"{segment_by}", so their cover is in the segment "(blank)". Ingest them again.'
        )
    return warnings
