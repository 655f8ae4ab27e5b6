"""The book that the fits take: its claims and series, and its cover rated and summed by policy."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints
from ...core.arrow import pc
from ...core.exact_totals import ExactTotals
from ...core.model.book import WHOLE_BOOK, Book, ClaimFreeGroups, Policies, SeverityMix
from ...core.model.cover import Cover, DistinctSpans, LineRating, SpanShares
from ...core.model.daily import IMPLAUSIBLE_CLAIMS
from ...core.model.series import Series, Tally, experience_series, portfolio_series, unowned_claims
from ...core.periods import Period, day_number
from ...core.progress import step
from ...core.projection.calendar import Heterogeneity, volumes
from ...core.tariff.claim_types import TypeCost
from ...core.tariff.restriction_cost import RestrictionCost
from ...core.text import listed
from ...sql.book.relations import Relations
from .claims import read_amounts
from .own_histories import split_own_histories
from .rating import Classes, Rating
from .scope import BookRecords, Scope, arrays
from .shards import Shard, Shards

_ALIKE = ["segment", "rated_exposure", "past_tariff"]  # what tells claim-free policies apart


@dataclass(frozen=True, eq=False)
class SegmentSpans:
    """A value for each segment and span that has cover."""

    spans: DistinctSpans
    segment: Ints
    span: Ints
    exposure: Floats
    volume: Floats  # that times the tariff and its policy's posterior relativity


@dataclass(frozen=True, eq=False)
class CalendarYears:
    """What cuts rated cover into calendar years."""

    rating: LineRating
    shares: SpanShares  # by calendar year, and weighted by the calendar factors


@dataclass(frozen=True, eq=False)
class RatedBook:
    """In `book` only the claimants stand singly, to save memory. The `shards` have every policy."""

    book: Book
    shards: Shards
    cover: SegmentSpans
    scope: Scope
    rating: Rating
    warnings: tuple[str, ...]
    years: CalendarYears
    classes: Classes
    at_fault_share: float | None  # None unless the shards have own histories, which are shorter
    claim_types: Mapping[str, TypeCost] = field(default_factory=dict)  # from `fit_tariff`,
    restriction_cost: RestrictionCost | None = None  # as is this


@dataclass(frozen=True, eq=False)
class _Sums:
    """What one shard adds to the book. Segments are places among the shard's own `names`."""

    names: list[str]
    claimants: Policies
    claim_free: pa.Table
    keys: Ints  # segment × the number of spans + span
    exposure: ExactTotals
    volume: ExactTotals


@step("Read the book")
def rate_cover(
    records: BookRecords,
    shards: Shards,
    rating: Rating,
    classes: Classes | None = None,
    heterogeneity: Heterogeneity | None = None,
    severity_mix: SeverityMix | None = None,
) -> RatedBook:
    """Sums each policy's rated cover, and adds the claims. `fit_tariff` gives the last three."""
    relations, scope, contents = records.relations, records.scope, records.contents
    classes = classes or rating.classes(relations)
    of_lines = rating.of_lines(shards.spans, contents.months, classes)
    sums = shards.run(
        sum_policies,
        of_lines,
        heterogeneity or Heterogeneity(),
        day_number(Period.containing(scope.valuation_date, contents.months).start),
        records.cover_until and day_number(records.cover_until),
    )
    names = sorted({name for own in sums for name in own.names})
    claimants, claim_free, cover = _merged(sums, names, shards.spans)
    del sums
    if relations.parameters["segment_by"]:
        records = _with_segments(records, names, claimants, cover)
    book = read_claims(records)
    codes = _codes(names, book.segments)
    book = replace(
        book,
        policies=replace(claimants, segment=codes[claimants.segment]),
        claim_free=replace(claim_free, segment=codes[claim_free.segment]),
        severity_mix=severity_mix,
    )
    cover, amounts = replace(cover, segment=codes[cover.segment]), book.amounts
    owned = {"claimant": amounts.unit, "amount": amounts.amount, "month": amounts.first_month}
    shards.split_by_claimant("amounts", pa.table(owned))
    shards.split_by_claimant("claim_years", relations.table("claim_years"))
    share = split_own_histories(records, shards, rating, classes)
    warnings = (*_form_warnings(records), *rating.unrated(classes), *_data_warnings(records, book))
    years = CalendarYears(of_lines, _yearly_shares(records, shards.spans.shares, rating))
    pa.default_memory_pool().release_unused()  # Arrow would keep it from NumPy and DuckDB
    return RatedBook(book, shards, cover, scope, rating, warnings, years, classes, share)


def read_claims(records: BookRecords) -> Book:
    """The book's amounts and series of counts, without its policies."""
    relations, scope = records.relations, records.scope
    segments = tuple(relations.table("segments")["segment"].to_pylist())
    totals, claims, cover = (_tallies(relations, kind) for kind in ("total", "claim", "cover"))
    amounts = read_amounts(records, segments)
    single = (amounts.claims == 1) & (amounts.amount > 0)
    return Book(
        segments,
        Policies.none(),
        amounts.where(single),
        amounts.where(~single),
        _series(segments, (totals, claims, cover), scope),
        experience_series(claims, cover),
        unowned_claims=unowned_claims(claims),
    )


@step("Sum a shard's policies")
def sum_policies(
    shard: Shard,
    rating: LineRating,
    heterogeneity: Heterogeneity,
    priced_from: int,
    cover_until: int | None,
) -> _Sums:
    """Writes the shard's table `policies`. What it returns names no policy."""
    cover = shard.cover()
    policies = cover.policies(rating, priced_from, cover_until)
    table, is_claimant = pa.table(vars(policies)), shard.read("ids")["is_claimant"]
    shard.write("policies", table)
    claim_free = table.select(_ALIKE).filter(pc.invert(is_claimant))
    claim_free = claim_free.group_by(_ALIKE, use_threads=False).aggregate([([], "count_all")])
    keys, key = _segment_spans(cover, policies.segment)
    posterior = heterogeneity.posterior(policies.claim_count, policies.rated_exposure)
    exposure = ExactTotals.of(key, cover.exposure, keys.size)
    volume = volumes(cover, rating, posterior, key, keys.size)
    claimants = policies.where(is_claimant.to_numpy())
    return _Sums(shard.segment_names(), claimants, claim_free, keys, exposure, volume)


def policies_of(shard: Shard, segments: Sequence[str]) -> Policies:
    """Every policy of a shard that has been summed, with its segment's place in the book."""
    policies = Policies(**arrays(shard.read("policies")))
    return replace(policies, segment=_codes(shard.segment_names(), segments)[policies.segment])


def _series(
    segments: tuple[str, ...], kinds: Sequence[list[Tally]], scope: Scope
) -> dict[str, Series]:
    series = {}
    for segment in segments:
        own = (
            [tally for tally in tallies if segment in (WHOLE_BOOK, tally.segment)]
            for tallies in kinds
        )
        if found := portfolio_series(*own, until=scope.experience_end, gaps=scope.missing):
            series[segment] = found
    return series


def _tallies(relations: Relations, kind: str) -> list[Tally]:
    tallies = []
    for row in relations.rows(f"{kind}_tallies"):
        start, months = row.pop("start"), row.pop("months")
        tallies.append(Tally(period=Period(start, months) if months else None, **row))
    return tallies


def _with_segments(
    records: BookRecords, names: Sequence[str], claimants: Policies, cover: SegmentSpans
) -> BookRecords:
    """Tells the queries each policy's segment, which is that of its latest cover."""
    labels, numbers = pa.array(names, pa.string()), np.arange(claimants.segment.size)
    spans = {"segment": labels.take(cover.segment), "span": cover.span, "exposure": cover.exposure}
    policies = {"claimant": numbers, "policy_segment": labels.take(claimants.segment)}
    bound = records.delivered.bind(
        segment_spans=pa.table(spans), claimant_segments=pa.table(policies)
    )
    return replace(records, delivered=bound)


def _yearly_shares(records: BookRecords, shares: SpanShares, rating: Rating) -> SpanShares:
    """The spans' shares by calendar year. A spell with undated claims lies in its first year."""
    numbers, place = np.unique(shares.period, return_inverse=True)
    periods = [Period.numbered(number, records.contents.months) for number in numbers.tolist()]
    year = np.array([period.start.year for period in periods], np.int64)[place]
    if records.scope.undated_spells:
        year = year[np.searchsorted(shares.span, shares.span)]
    factor = np.array([rating.calendar.get(period, 1.0) for period in periods])[place]
    return SpanShares(shares.span, year, shares.share * factor)


def _segment_spans(cover: Cover, segments: Ints) -> tuple[Ints, Ints]:
    """The distinct pairs of a policy's segment and a span, and each line's place among them."""
    if cover.segment is None:
        return np.arange(cover.spans.count), cover.span
    encoded = pc.dictionary_encode(pa.array(segments[cover.unit] * cover.spans.count + cover.span))
    return encoded.dictionary.to_numpy(), encoded.indices.to_numpy()


def _merged(
    sums: Sequence[_Sums], names: Sequence[str], spans: DistinctSpans
) -> tuple[Policies, ClaimFreeGroups, SegmentSpans]:
    """Joins the shards' sums. Their segments become places among `names`."""
    claimants, claim_free, keys, count = [], [], [], max(spans.count, 1)
    for own in sums:
        codes = _codes(own.names, names)
        claimants.append(replace(own.claimants, segment=codes[own.claimants.segment]))
        segment = pa.array(codes[own.claim_free["segment"].to_numpy()])
        claim_free.append(own.claim_free.drop_columns("segment").append_column("segment", segment))
        keys.append(codes[own.keys // count] * count + own.keys % count)
    groups = pa.concat_tables(claim_free).group_by(_ALIKE).aggregate([("count_all", "sum")])
    distinct, key = np.unique(np.concatenate(keys), return_inverse=True)
    exposure, volume = (
        ExactTotals.joined(parts).regrouped(key, distinct.size).values
        for parts in ([own.exposure for own in sums], [own.volume for own in sums])
    )
    return (
        Policies.joined(claimants),
        ClaimFreeGroups(**arrays(groups.rename_columns({"count_all_sum": "policies"}))),
        SegmentSpans(spans, *np.divmod(distinct, count), exposure, volume),
    )


def _codes(names: Sequence[str], among: Sequence[str]) -> Ints:
    """Each name's place. A line's segment that is no policy's gets -1, and is never asked for."""
    places = {name: place for place, name in enumerate(among)}
    return np.array([places.get(name, -1) for name in names], np.int64)


def _form_warnings(records: BookRecords) -> Iterator[str]:
    contents, segment_by = records.contents, records.relations.parameters["segment_by"]
    if contents.mixed_cover:
        yield (
            "Cover is given in different ways (years, quarters, months or spells) for the same "
            "time. Such rows add up unless overlaps says otherwise; if one restates another, "
            "retract the older delivery."
        )
    if contents.undated_spells:
        yield (
            "Some claims are only counted on spells, without a date. Check that the valuation "
            "date is the day up to which they were counted, or pass --valuation-date."
        )
    if segment_by and (files := contents.segmented_otherwise):
        yield (
            f"{', '.join(files[:3])} and {len(files[3:])} more were not read with segment_by = "
            f'"{segment_by}", so their cover is in the segment "(blank)". Ingest them again.'
        )


def _data_warnings(records: BookRecords, book: Book) -> Iterator[str]:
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
    if records.contents.has_tariff and (files := records.contents.without_tariff):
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


def _early_end(records: BookRecords, frequency: float) -> Iterator[str]:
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
