"""Which days of a book are experience: the valuation date, and what follows from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from ...core.errors import DataError, SettingsError
from ...core.model.series import IMPLAUSIBLE_CLAIMS
from ...core.periods import QUARTER, YEAR, Period
from ..storage.warehouse import Row, Warehouse
from .rows import sort_out


@dataclass(frozen=True)
class Scope:
    valuation_date: date
    experience_end: date  # the valuation date less the immature periods
    claims_until: date  # how far the delivered claims reach
    undated_spells: bool

    @classmethod
    def of_version(cls, version: Row) -> "Scope":
        return cls(**{name: version[name] for name in cls.__dataclass_fields__})


@dataclass(frozen=True)
class Outline:
    """What kinds of record the deliveries hold."""

    has_cover: bool
    has_tariff: bool
    months: int  # the length of the book's period
    claims_until: date | None
    undated_spells: bool
    warnings: tuple[str, ...]


def open_book(
    warehouse: Warehouse,
    deliveries: Sequence[int],
    segment_by: str | None,
    policy: str | None = None,
) -> Outline:
    """Prepares the connection for the queries that read a book."""
    warehouse.set_variables(segment_by=segment_by)
    sort_out(warehouse, deliveries, policy)
    for step in ("macros", "unlisted", "totals"):
        warehouse.run(f"book/{step}")
    found = warehouse.rows("book/outline")[0]
    has_records = found["has_cover"] or found["listed_until"]
    yearly = found["yearly"] if has_records else found["yearly_totals"]
    return Outline(
        has_cover=found["has_cover"],
        has_tariff=found["has_tariff"],
        months=YEAR if yearly else QUARTER,
        claims_until=_claims_until(warehouse, found),
        undated_spells=found["undated_spells"],
        warnings=tuple(_warnings(found, segment_by)),
    )


def choose_scope(
    warehouse: Warehouse, outline: Outline, asked: date | None, immature_periods: int, today: date
) -> Scope:
    if outline.claims_until is None:
        raise DataError(
            "The workspace holds no claims that can be used, so there is nothing to fit. Deliver "
            "claims with their cover, totals, or exposures with a claim_count column."
        )
    claims_until = min(outline.claims_until, today)
    valuation_date = asked or claims_until
    end = valuation_date
    if immature_periods:
        end = Period.containing(end, outline.months).shifted(-immature_periods).last_day
    while cut := warehouse.value("book/cut_period", closing=end, claims_until=claims_until):
        end = cut - timedelta(days=1)
    return Scope(valuation_date, end, claims_until, outline.undated_spells)


def refuse_future(valuation_date: date | None, today: date) -> None:
    if valuation_date and valuation_date > today:
        raise SettingsError(
            f"--valuation-date {valuation_date} is after today, and cover that has not run yet is "
            "not experience. Choose an earlier date, or leave it out."
        )


def narrow_to(warehouse: Warehouse, scope: Scope) -> None:
    """Leaves the temporary tables `earned` and `counted`."""
    warehouse.set_variables(**vars(scope))
    for step in ("earned", "retained" if scope.undated_spells else "plain_retained", "counted"):
        warehouse.run(f"book/{step}")


def _claims_until(warehouse: Warehouse, found: Row) -> date | None:
    """The policies' own claims decide. Other records must not pass cover off as claim-free."""
    labelled = [Period.parse(label).last_day for label in found["claim_periods"] or ()]
    own = [found["linked_until"], found["counted_until"]]
    if found["undated_spells"]:
        own.append(warehouse.value("book/spells_until", implausible=IMPLAUSIBLE_CLAIMS))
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
