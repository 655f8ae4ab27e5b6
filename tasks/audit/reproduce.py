"""Makes a version again from the warehouse alone, and answers two questions apart.

Do the stored parameters and policy histories give the stored premiums? That holds for good.
Does a refit give the stored version? That is asked only of versions of this major release, and
what moves no premium may drift between its minor releases.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version as release_of
from itertools import chain

import numpy as np
import pyarrow as pa

from ...core.errors import PremiaError
from ...core.model.book import WHOLE_BOOK
from ...core.pricing.prices import MONEY, price
from ...core.pricing.terms import Terms
from ...core.progress import step
from ...core.settings import PricingSettings, Settings
from ...core.tariff.tables import fixed_lines_from
from ...sql.ledger import versions
from ...sql.ledger.seals import SEALED, Part, stored_columns, stored_rows
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.past_premiums import PAST_PREMIUMS
from ..book.scope import book_of_version
from ..book.shards import Shard, Shards
from ..executors import Runner
from ..model.price import HISTORY
from ..pipeline import price_version
from ..publish.version import Tables, bonus_malus_rows, version_tables
from .differences import Difference, differences_in, of_whole_table
from .stored_policies import add_histories, split_premia, stored_renewals

# The tables that someone may be charged from. Any parameter that prices shows in these.
_PRICES = {"premia", "bonus_malus", "tariff_coefficients", "tariff_lines"}
_DIAGNOSTICS_AMONG_PRICES = {
    "frequency_low",
    "frequency_high",
    "p_active",
    "fitted_claims",
    "free_relativity",
    "std_error",
}
# A later release may improve its words, and a refit has its own time and code.
_WORDS = {"note", "notes", "evidence", "reason", "warnings", "skipped"}
_OF_THE_RUN = {"version", "created_at", "fingerprint", "settings", "code"}


@dataclass(frozen=True, eq=False)
class _Stored:
    """A version's rows. Its premiums lie in shards, which get those made again as "made"."""

    tables: Mapping[str, pa.Table]  # all but `premia`
    shards: Shards
    columns: Sequence[str]  # of `premia`

    @classmethod
    def read(cls, warehouse: Warehouse, version: int) -> "_Stored":
        parts = {table: Part("version", version, table) for table in SEALED["version"]}
        columns = stored_columns(warehouse, parts.pop("premia"))
        tables = {table: stored_rows(warehouse, part) for table, part in parts.items()}
        return cls(tables, split_premia(warehouse, version), columns)


@step("Reproduce the version")
def reproduce(workspace: Workspace, version: int | None) -> Row:
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        number = found.version
        stored = _Stored.read(warehouse, number)
        priced = _compare(
            stored, lambda: _price_as_stored(warehouse, found, stored.shards), "Stored parameters"
        )
    made_by, refitted = found.code["premia"], []
    if refits := _major(made_by) == _major(release_of("premia")):
        nothing = dict.fromkeys(SEALED["version"], pa.table({}))  # for a table that is left out
        refitted = _compare(stored, lambda: nothing | refit(workspace, number), "Refit")
    of_premiums = [each for each in priced + refitted if _moves_a_premium(each)]
    drift = [each for each in priced + refitted if not _moves_a_premium(each)]
    differences = [each.text for each in of_premiums if each.matters]
    return {
        "version": number,
        "ok": not differences,
        "parameters_give_premiums": _same_premiums(priced),
        "refit_gives_premiums": _same_premiums(refitted) if refits else None,
        "refit_with": None if refits else made_by,
        "largest_difference": max((each.size for each in of_premiums), default=0.0),
        "differences": differences,
        "drift": [each.text for each in drift if each.matters],
        "code": found.code,
        "cure": _cure(found) if differences else None,
    }


def refit(workspace: Workspace, version: int) -> Tables:
    """The tables that this release makes of the version's deliveries and settings."""
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        lines = tuple(fixed_lines_from(warehouse.rows("versions/fixed_lines", version=version)))
    book, settings = book_of_version(workspace, found), Settings.model_validate(found.settings)
    if named := settings.model.fixed_tariff:
        settings = settings.fixing(named, lines)
    return version_tables(price_version(book, settings, Runner()))


def _major(release: str) -> str:
    return release.partition(".")[0]


def _price_as_stored(warehouse: Warehouse, version: StoredVersion, shards: Shards) -> Tables:
    """The tables that follow from the stored parameters and histories, without a fit."""
    pricing = PricingSettings.model_construct(**version.settings["pricing"])
    terms, premia = versions.terms_of(warehouse, version), pa.table({})
    if terms:
        with_amounts = any(own.basis.method != "frequency" for own in terms.values())
        anchors = add_histories(warehouse, version, shards, with_amounts=with_amounts)
        shards.run(_price_shard, terms, pricing, anchors)
        premia = shards.joined("priced")
    table = pa.Table.from_pylist(list(bonus_malus_rows(terms, pricing, version.at_fault_share)))
    return {"premia": premia, "bonus_malus": table}


def _price_shard(
    shard: Shard, terms: Mapping[str, Terms], pricing: PricingSettings, anchors: Sequence[str]
) -> None:
    renewals = stored_renewals(shard, anchors, is_bounded=bool(pricing.max_premium_change))
    made = price(renewals, terms, pricing)
    if not terms[WHOLE_BOOK].basis.in_money:
        made = {name: values for name, values in made.items() if name not in MONEY}
    stored = shard.read("premia")
    history = {name: stored[name] for name in ("policy_id", "segment", *HISTORY, *PAST_PREMIUMS)}
    shard.write("priced", pa.table(history | made))


def _compare(stored: _Stored, make: Callable[[], Tables], source: str) -> list[Difference]:
    """A question that cannot be answered fails, and leaves the other to be asked."""
    try:
        found = list(_table_differences(stored, make()))
    except PremiaError as fault:
        return [Difference("premia", None, np.inf, source, f"no premium could be made. {fault}")]
    except KeyError as missing:
        finding = f"no premium could be made without {missing}."
        return [Difference("premia", None, np.inf, source, finding)]
    return [each._replace(place=f"{source}: {each.place}") for each in found]


def _table_differences(stored: _Stored, made: Tables) -> Iterator[Difference]:
    for table in (table for table in SEALED["version"] if table in made):
        if table == "premia":
            yield from _premium_differences(stored, made[table])
        elif stored.tables[table].num_columns:  # without any, the table is newer than the version
            yield from _differences(table, stored.tables[table], pa.table(made[table]))


def _premium_differences(
    stored: _Stored, made: pa.Table | pa.RecordBatchReader
) -> list[Difference]:
    def of_shard(shard: Shard) -> list[Difference]:
        own = shard.read("made") if made.schema else pa.table({})
        return list(_differences("premia", shard.read("premia").select(stored.columns), own))

    if made.schema:
        stored.shards.split("made", pa.RecordBatchReader.from_stream(made))
    return of_whole_table(chain.from_iterable(stored.shards.run(of_shard)))


def _differences(table: str, stored: pa.Table, made: pa.Table) -> Iterator[Difference]:
    key, skipped = SEALED["version"][table], _WORDS | _OF_THE_RUN
    return differences_in(table, key, stored, made, skipped=skipped, may_grow=table not in _PRICES)


def _same_premiums(found: list[Difference]) -> bool:
    return not any(each.matters and _moves_a_premium(each) for each in found)


def _moves_a_premium(difference: Difference) -> bool:
    return difference.table in _PRICES and difference.column not in _DIAGNOSTICS_AMONG_PRICES


def _cure(version: StoredVersion) -> str:
    code = version.code
    cure = (
        "Run `premia verify`. If the history verifies, the code differs: install "
        f"premia=={code['premia']} on Python {code['python']}, with the libraries that made "
        f"version {version.version}, and reproduce it there."
    )
    if code["premia"] != release_of("premia"):
        cure += " If that release refuses this warehouse's format, give it the one in backups/."
    return cure
