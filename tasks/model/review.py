"""What a reviewer asks of the level: what is still outstanding, whether payments lead to the same
ultimate as incurred amounts, and how much rests on the largest claims. None of it moves a premium.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np

from ...core.arrays import Floats, NarrowInts, totals
from ...core.model.book import WHOLE_BOOK, Book
from ...core.projection.development import Valuations
from ...core.projection.experience import ClaimHistory, Experience, numbers_of
from ...core.projection.projection import Projection
from ...core.projection.severity import KnownCosts
from ...core.settings import Settings
from ...sql.storage.warehouse import Row
from ..book.claims import read_claim_history, read_largest_claims
from ..book.scope import BookRecords

LARGEST_CLAIMS = 10
_TOO_YOUNG_FOR_A_TAIL = 24  # months of accidents


@dataclass(frozen=True, eq=False)
class ReviewedClaims:
    """What the review keeps of a book once it is closed."""

    experience: Experience | None  # the whole book's, if it is projected
    paid: ClaimHistory | None  # only if every state of every claim says what had been paid
    outstanding: float | None
    largest: list[Row]


@dataclass(frozen=True, eq=False)
class Review:
    """The whole book's figures. The rows are those of the tables of the same names."""

    outstanding: float | None = None  # the share of the limited cost, if any claim says
    shows_development: bool = False  # the claims' amounts were seen at several ages, over years
    accident_years: Sequence[Row] = ()
    largest_claims: Sequence[Row] = ()
    actual_expected: Sequence[Row] = ()


def read_for_review(
    records: BookRecords, experience: Mapping[str, Experience], settings: Settings
) -> ReviewedClaims | None:
    """None where a stated mean claim stands in for the amounts."""
    if settings.pricing.mean_claim and settings.pricing.method == "frequency":
        return None
    cost = records.relations.bind(claim_limit=settings.pricing.limit or inf).row("outstanding_cost")
    whole, paid = experience.get(WHOLE_BOOK), None
    if whole and whole.history.claim.size and cost["is_given"] and cost["is_complete"]:
        paid = read_claim_history(records, whole.months, paid_only=True).history
    outstanding = cost["share"] if cost["is_given"] else None
    return ReviewedClaims(whole, paid, outstanding, read_largest_claims(records, LARGEST_CLAIMS))


def review_claims(
    claims: ReviewedClaims, book: Book, projections: Mapping[str, Projection], settings: Settings
) -> Review:
    experience, projection = claims.experience, projections.get(WHOLE_BOOK)
    limit = settings.pricing.limit or inf
    largest = _weighed(claims.largest, book, projection, limit)
    if not (experience and projection):
        return Review(claims.outstanding, largest_claims=largest)
    is_old_enough = len(experience.periods) * experience.months > _TOO_YOUNG_FOR_A_TAIL
    shows_development = (
        experience.history.restated and "cost" in projection.triangles and is_old_enough
    )
    years = _accident_years(experience, claims.paid, projection, limit) if claims.paid else ()
    return Review(claims.outstanding, shows_development, years, largest)


def _weighed(
    largest: list[Row], book: Book, projection: Projection | None, limit: float
) -> list[Row]:
    """A claim's weight is its share of all cost, at the prices of the year priced and limited."""

    def priced(amount: Floats, month: NarrowInts, claims: NarrowInts | int = 1) -> Floats:
        if projection:
            periods = projection.patterns.timeline.past
            kept = [row.left_out != "excluded" for row in projection.past]
            place = np.searchsorted(numbers_of(periods), month // periods[0].months)
            scale = projection.patterns.severity.levelling * kept
            amount = amount * scale.take(place, mode="clip")
        return np.minimum(amount, claims * limit)

    known = book.amounts, book.totals
    total = sum(priced(each.amount, each.first_month, each.claims).sum() for each in known)
    return [
        {name: row[name] for name in ("delivery", "line", "incurred", "outstanding")}
        | {
            "place": place,
            "year": row["first_month"] // 12,
            "weight": float(priced(row["amount"], row["first_month"]) / total) if total else 0.0,
        }
        for place, row in enumerate(largest, 1)
    ]


def _accident_years(
    experience: Experience, payments: ClaimHistory, projection: Projection, limit: float
) -> list[Row]:
    """Paid and incurred cost, so far and at ultimate."""
    periods, past = experience.periods, projection.past
    valuations = Valuations.of(payments, periods, experience.end)
    paid = KnownCosts.of(experience, valuations, limit).cost(limit)
    ultimate = np.array([row.ultimate_cost or 0.0 for row in past])
    columns = {
        "paid": paid,
        "incurred": np.array([row.reported_cost or 0.0 for row in past]),
        "incurred_ultimate": ultimate,
    }
    oldest = slice(12 // experience.months)
    if payments.restated and valuations.links.any() and len(periods) > oldest.stop:
        development = valuations.develop(valuations.cost(limit), projection.patterns.counts)
        incurred = Valuations.of(experience.history, periods, experience.end)
        sized = KnownCosts.of(experience, incurred, limit).claims
        # As in the incurred ultimate, a claim of unknown size costs as much as the others.
        developed = paid / development.shares * experience.claims / np.maximum(sized, 1)
        # Payments go on after the triangle ends. As is usual, their tail is the one that takes the
        # oldest twelve months to their incurred ultimate, in which little is left to estimate.
        if developed[oldest].any():
            columns["paid_ultimate"] = developed * ultimate[oldest].sum() / developed[oldest].sum()
    years, place = np.unique([period.start.year for period in periods], return_inverse=True)
    by_year = {name: totals(place, values).tolist() for name, values in columns.items()}
    return [
        {"year": year} | {name: values[i] for name, values in by_year.items()}
        for i, year in enumerate(years.tolist())
    ]
