"""Signs that a book's records are incomplete or doubled, though every row is valid."""

from collections.abc import Iterator

from ...core.model.book import Policies
from ...core.model.daily import IMPLAUSIBLE_CLAIMS
from ...core.pricing.version_warnings import listed
from .scope import Records


def data_warnings(records: Records, policies: Policies, unowned: int) -> Iterator[str]:
    """`unowned` is the number of claims that no policy accounts for."""
    if not policies.exposure.any():
        return
    relations = records.relations
    yield from _early_end(records, policies)
    if doubled := relations.table("overlapping_cover")["policy_id"].to_pylist():
        yield (
            f"Two deliveries give cover for the same days to {listed(doubled)}. It adds up, which "
            "lowers premia. To restate cover, keep its risk_id and its start, or send the old row "
            "again with an exposure of 0."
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
    if unowned:
        yield (
            f"{unowned:,} claims name no policy and are in no claim_count, beside "
            f"{policies.claim_count.sum():,} that policies have. No premium covers their cost."
        )


def _early_end(records: Records, policies: Policies) -> Iterator[str]:
    scope, found = records.scope, records.relations.row("after_last_claim")
    expected = found["years"] * policies.claim_count.sum() / policies.exposure.sum()
    if expected <= IMPLAUSIBLE_CLAIMS or found["day"] > scope.experience_end:
        return
    # Where claims have report dates, the last days' accidents are just not reported yet.
    if not records.relations.row("last_recorded")["is_dated"]:
        yield (
            f"No policy has a claim after {found['day']}, though about {expected:,.0f} are "
            f"expected by the valuation date, {scope.valuation_date}. If later claims are not in "
            f"yet, or their counts are placeholders, pass --valuation-date {found['day']}."
        )
