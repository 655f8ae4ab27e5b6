"""Signs that a book's records are incomplete or doubled, though every row is valid."""

from collections.abc import Iterator

from ...core.model.book import Book
from ...core.model.daily import IMPLAUSIBLE_CLAIMS
from ...core.text import listed
from .scope import Records


def data_warnings(records: Records, book: Book) -> Iterator[str]:
    relations, claims = records.relations, int(book.policies.claim_count.sum())
    if not (years := relations.value("earned_years")):
        return
    yield from _early_end(records, claims / years)
    if doubled := relations.table("overlapping_cover")["policy_id"].to_pylist():
        yield (
            f"Two deliveries give cover for the same days to {listed(doubled)}. It adds up, which "
            "lowers premiums. To restate cover, keep its risk_id and its start, or send the old "
            "row again with an exposure of 0."
        )
    if records.outline.has_tariff and (
        files := [row["file"] for row in relations.rows("untariffed")]
    ):
        yield f"Cover in {listed(files)} has no tariff, and is rated at the mean one."
    if gaps := records.scope.missing:
        yield f"Left out of the experience, with its cover, for lack of claims: {listed(gaps)}."
    if records.scope.years_as_spells:
        yield (
            "Some rows give a year in a book that is by quarter. Each is spread over its year; "
            "if it meant a quarter, send its file again with `premia ingest FILE --replaces`."
        )
    if unowned := book.unowned_claims:
        yield (
            f"{unowned:,} claims name no policy and are in no claim_count, beside "
            f"{claims:,} that policies have. No premium covers their cost."
        )


def _early_end(records: Records, frequency: float) -> Iterator[str]:
    scope, found = records.scope, records.relations.row("after_last_claim")
    expected = found["years"] * frequency
    if expected <= IMPLAUSIBLE_CLAIMS or found["day"] > scope.experience_end:
        return
    # Where claims have report dates, the last days' accidents are just not reported yet.
    if not records.relations.row("last_recorded")["is_dated"]:
        yield (
            f"No policy has a claim after {found['day']}, though about {expected:,.0f} are "
            f"expected by the valuation date, {scope.valuation_date}. If later claims are not in "
            f"yet, or their counts are placeholders, pass --valuation-date {found['day']}."
        )
