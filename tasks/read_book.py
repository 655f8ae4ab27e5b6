"""Reads all that a version is made from, so that the warehouse is closed while the fits run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from importlib.metadata import version as release_of

import numpy as np
import pyarrow as pa

from ..core.arrays import Floats
from ..core.model.price_level import indexed
from ..core.settings import Settings
from ..sql.book.extract import Extract, read_book
from ..sql.book.scope import Outline, Scope, choose_scope, open_book
from ..sql.ledger import versions
from ..sql.ledger.digest import digest_of
from ..sql.storage import clock
from ..sql.storage.warehouse import Row, Warehouse
from ..sql.storage.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Earlier:
    """What an earlier version charged the policies now in force; NaN for those it did not price."""

    version: int
    deliveries: list[int]
    has_policies: bool
    frequency: Floats
    relativity: Floats
    premium: Floats


@dataclass(frozen=True, eq=False)
class Inputs:
    settings: Settings
    extract: Extract
    accounts: list[Row]  # what became of each delivery's rows
    baseline: Earlier | None  # the version in force
    year_ago: Earlier | None

    @property
    def fingerprint(self) -> str:
        deliveries = [row["delivery"] for row in self.accounts]
        return _fingerprint(deliveries, self.settings, self.extract.scope)


@dataclass(frozen=True)
class Unchanged:
    """The newest version already has these inputs."""

    version: Row


def read_inputs(
    workspace: Workspace, settings: Settings, valuation_date: date | None
) -> Inputs | Unchanged:
    model = settings.model
    with workspace.read() as warehouse:
        deliveries = warehouse.value("deliveries/in_use")
        outline = open_book(warehouse, deliveries, model.segment_by)
        scope = choose_scope(
            warehouse, outline, valuation_date, model.immature_periods, clock.today()
        )
        if newest := warehouse.value("versions/newest"):
            version = versions.find(warehouse, newest)
            if version["fingerprint"] == _fingerprint(deliveries, settings, scope):
                return Unchanged(version)
        year_ago = None
        if settings.pricing.max_change:
            year_ago = warehouse.value("versions/year_ago", valuation_date=scope.valuation_date)
        return _inputs(warehouse, settings, outline, scope, versions.in_force(warehouse), year_ago)


def inputs_of_version(warehouse: Warehouse, version: Row) -> Inputs:
    settings = Settings.of_version(version["settings"])
    deliveries = versions.deliveries_of(warehouse, version["version"])
    outline = open_book(warehouse, deliveries, settings.model.segment_by)
    scope = choose_scope(
        warehouse,
        outline,
        version["valuation_date"],
        settings.model.immature_periods,
        today=version["claims_until"],
    )
    anchors = version["baseline_version"], version["year_ago_version"]
    return _inputs(warehouse, settings, outline, scope, *anchors)


def at_price_level(extract: Extract, settings: Settings) -> Extract:
    amounts = indexed(extract.book.amounts, settings.pricing.index)
    return replace(extract, book=extract.book.with_amounts(amounts))


def _inputs(
    warehouse: Warehouse,
    settings: Settings,
    outline: Outline,
    scope: Scope,
    baseline: int | None,
    year_ago: int | None,
) -> Inputs:
    extract = at_price_level(read_book(warehouse, outline, scope, settings.model), settings)
    earlier = [_earlier(warehouse, v, extract) if v else None for v in (baseline, year_ago)]
    return Inputs(settings, extract, warehouse.rows("book/accounts"), *earlier)


def _earlier(warehouse: Warehouse, version: int, extract: Extract) -> Earlier:
    ids = extract.priced_ids
    with warehouse.registered("priced", pa.table({"policy_id": ids, "place": np.arange(len(ids))})):
        charged = warehouse.table("versions/earlier_premia", version=version)
    return Earlier(
        version,
        versions.deliveries_of(warehouse, version),
        bool(warehouse.rows("versions/bases", version=version)),
        *(charged[name].to_numpy() for name in ("frequency", "relativity", "premium")),
    )


def _fingerprint(deliveries: Sequence[int], settings: Settings, scope: Scope) -> str:
    parts = [
        list(deliveries),
        settings.to_store(),
        scope.valuation_date,
        scope.experience_end,
    ]
    return digest_of([*parts, release_of("premia")])
