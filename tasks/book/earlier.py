"""What earlier versions charged and decided, as far as a new version looks back to them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date

from ...core.model.cover import LineRating
from ...core.settings import Settings
from ...sql.book.relations import rows_of
from ...sql.ledger import versions
from ...sql.ledger.decisions import Precedent, precedent_of
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Warehouse
from .ageing import Ageing
from .past_premiums import split_past_premiums
from .rated_book import RatedBook
from .rating import Classes, FactorGroups, Rating
from .scope import BookRecords
from .shards import Shards


@dataclass(frozen=True, eq=False)
class EarlierVersion:
    """An earlier version. Each shard has what it charged, in the table `baseline`."""

    version: int
    valuation_date: date
    deliveries: list[int]
    streams: dict[str, int]  # by segment; empty if it prices no policy
    accepted: dict[str, list[str]]  # by gate, the subjects that the gate found in it
    rating: LineRating | None  # its tariff on today's cover; None if it has none that applies
    groups: FactorGroups  # of today's tariff, by which the changes from it are told
    drops_old_claims: bool  # by the same model.experience_years as today


@dataclass(frozen=True, eq=False)
class EarlierVersions:
    in_force: EarlierVersion | None = None
    year_ago: int | None = None  # only where pricing.max_change looks back to it
    precedent: Precedent = field(default_factory=Precedent)
    has_past_premiums: bool = False  # each shard has those that max_premium_change looks back to
    anchors: Sequence[str] = ()  # the shards' tables that max_change looks back to


def read_earlier_versions(
    records: BookRecords, rated: RatedBook, settings: Settings
) -> EarlierVersions:
    """The versions that a run looks back to today, or that a stored version did in its day."""
    warehouse, stored = records.delivered.warehouse, records.version
    if stored:
        baseline, year_ago = stored.baseline_version, stored.year_ago_version
    else:
        year_ago = warehouse.value("versions/year_ago", valuation_date=records.scope.valuation_date)
        baseline = versions.in_force(warehouse)
    year_ago = year_ago if settings.pricing.max_change else None
    follow_ids(warehouse, records.delivered.parameters["deliveries"])
    in_force = _read(records, baseline, rated) if baseline else None
    anchors = split_anchors(
        warehouse, rated.shards, _anchor_versions(warehouse, year_ago, baseline)
    )
    precedent = precedent_of(warehouse, stored.version if stored else None)
    if is_capped := bool(settings.pricing.max_premium_change):
        split_past_premiums(records, rated.shards, baseline, settings.model)
    return EarlierVersions(in_force, year_ago, precedent, is_capped, anchors)


def _anchor_versions(
    warehouse: Warehouse, year_ago: int | None, baseline: int | None
) -> list[list[int]]:
    """For each limit of max_change in turn, the versions of which a policy's first one counts."""
    if not (year_ago and baseline):
        return []
    later = warehouse.rows("versions/followed_since", version=baseline, since=year_ago)
    return [[year_ago, *(row["version"] for row in later)], [baseline]]


def anchors_of(warehouse: Warehouse, version: StoredVersion) -> list[list[int]]:
    """The same for a stored version. Before release 3, joiners had no anchor of a year ago."""
    found = _anchor_versions(warehouse, version.year_ago_version, version.baseline_version)
    return [own[:1] for own in found] if version.release < (3,) else found


def split_anchors(warehouse: Warehouse, shards: Shards, anchors: list[list[int]]) -> list[str]:
    """Gives each shard a table of bonus-malus factors for each anchor, and returns their names."""
    tables = {f"anchor-{place}": numbers for place, numbers in enumerate(anchors)}
    for table, numbers in tables.items():
        shards.split(table, warehouse.stream("versions/first_relativities", versions=numbers))
    return list(tables)


def follow_ids(warehouse: Warehouse, deliveries: list[int]) -> None:
    """Defines `followed_premia`, through which versions are compared policy by policy.

    It is the table `premia`, with each policy under the newest id that these deliveries give it.
    """
    rows = rows_of(warehouse, deliveries)
    premia = rows.view("renamed_premia") if rows.value("has_previous_ids") else "premia"
    warehouse.connection.execute(f"CREATE OR REPLACE TEMP VIEW followed_premia AS FROM {premia}")


def ids_of_policy(warehouse: Warehouse, version: int, policy: str) -> list[str]:
    """The ids that a policy has had, the one by which this version knows it first."""
    rows = rows_of(warehouse, versions.deliveries_of(warehouse, version))
    return rows.bind(policy=policy).value("ids_of_policy")


def _read(records: BookRecords, version: int, rated: RatedBook) -> EarlierVersion:
    warehouse, shards, contents = records.delivered.warehouse, rated.shards, records.contents
    stored, tariff = versions.find(warehouse, version), rated.rating.tariff
    old = replace(Rating.of_version(warehouse, stored), calendar={})
    lead = stored.settings["projection"]["lead_months"]
    old = replace(old, ageing=Ageing.of(stored.ageing, records.scope, lead))  # to today's renewals
    classes = Classes.read(records.relations, list(old.tariff.levels | tariff.levels))
    # Cover that is read without a factor of the old tariff would seem to have changed its risk.
    dropped = set(classes.unread) - set(tariff.levels)
    applies = (old.tariff.levels or contents.has_tariff) and not dropped
    segment_by = records.relations.parameters["segment_by"]
    bases, gates = (warehouse.rows(f"versions/{q}", version=version) for q in ("bases", "subjects"))
    years = stored.settings["model"]["experience_years"]
    shards.split("baseline", warehouse.stream("versions/charges", version=version))
    return EarlierVersion(
        version,
        stored.valuation_date,
        versions.deliveries_of(warehouse, version),
        streams={row["segment"]: row["streams"] for row in bases},
        accepted={row["gate"]: row["subjects"] for row in gates},
        rating=old.of_lines(shards.spans, contents.months, classes) if applies else None,
        groups=FactorGroups.of(tariff, classes, segment_by, rated.book.segments),
        drops_old_claims=bool(years) and years == records.experience_years,
    )
