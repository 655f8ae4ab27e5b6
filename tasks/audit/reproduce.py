"""Makes a version again from the warehouse alone, and answers two questions apart.

Do the stored parameters and policy histories give the stored premiums? That holds for good.
Does a refit give the stored version? That is asked only of versions of this major release, and
what moves no premium may drift between its minor releases.
"""

from collections.abc import Callable, Collection, Iterator, Mapping
from importlib.metadata import version as release_of
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...core.errors import PremiaError
from ...core.model.book import WHOLE_BOOK
from ...core.pricing.prices import MONEY, Renewals, price
from ...core.pricing.terms import Terms
from ...core.progress import step
from ...core.settings import PricingSettings, Settings
from ...sql.ledger import versions
from ...sql.ledger.seals import SEALED, Key, Part, stored_rows
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.earlier import charged_by, follow_ids, stored_histories
from ..book.past_premiums import PAST_PREMIUMS
from ..book.scope import book_of_version
from ..executors import Runner
from ..model.price import HISTORY
from ..pipeline import price_version
from ..publish.version import bonus_malus_rows, version_tables

_TOLERANCE = 1e-9
# A joint fit's standard errors are differences of its score, which magnify a processor's rounding.
_TOLERANCES = {"std_error": 1e-6}

Tables = Mapping[str, pa.Table]

# The tables that someone may be charged from. Any parameter that prices shows in these.
_PRICES = {"premia", "bonus_malus", "tariff_coefficients", "tariff_lines"}
_DIAGNOSTICS_AMONG_PRICES = {"frequency_low", "frequency_high", "p_active", "fitted_claims"}
# A later release may improve its words, and a refit has its own time and code.
_WORDS = {"note", "notes", "evidence", "reason", "warnings", "skipped"}
_OF_THE_RUN = {"version", "created_at", "fingerprint", "settings", "code"}


class Difference(NamedTuple):
    """The largest relative difference in a column, or rows that only one side has."""

    table: str
    column: str | None
    size: float
    text: str

    @property
    def matters(self) -> bool:
        return self.size > _TOLERANCES.get(self.column or "", _TOLERANCE)


@step("Reproduce the version")
def reproduce(workspace: Workspace, version: int | None) -> Row:
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        number = found.version
        stored = {t: stored_rows(warehouse, Part("version", number, t)) for t in SEALED["version"]}
        priced = _compare(stored, lambda: _price_as_stored(warehouse, found), "Stored parameters")
    made_by, refitted = found.code["premia"], []
    if refits := _major(made_by) == _major(release_of("premia")):
        nothing = dict.fromkeys(stored, pa.table({}))  # a table that a refit leaves out is empty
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


def refit(workspace: Workspace, version: int) -> dict[str, pa.Table]:
    """The tables that this release makes of the version's deliveries and settings."""
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
    book, settings = book_of_version(workspace, found), Settings.model_validate(found.settings)
    tables = version_tables(price_version(book, settings, Runner()))
    return {name: pa.table(rows) for name, rows in tables.items()}


def _major(release: str) -> str:
    return release.partition(".")[0]


def _price_as_stored(warehouse: Warehouse, version: StoredVersion) -> Tables:
    """The tables that follow from the stored parameters and histories, without a fit."""
    pricing = PricingSettings.model_construct(**version.settings["pricing"])
    terms = versions.terms_of(warehouse, version)
    return {
        "premia": _premia(warehouse, version, terms, pricing) if terms else pa.table({}),
        "bonus_malus": pa.Table.from_pylist(list(bonus_malus_rows(terms, pricing))),
    }


def _premia(
    warehouse: Warehouse,
    version: StoredVersion,
    terms: Mapping[str, Terms],
    pricing: PricingSettings,
) -> pa.Table:
    stored, histories = stored_histories(warehouse, version)
    follow_ids(warehouse, versions.deliveries_of(warehouse, version.version))
    anchors = [
        charged_by(warehouse, earlier, stored["policy_id"])["relativity"].to_numpy()
        for earlier in (version.year_ago_version, version.baseline_version)
        if earlier
    ]
    segments = stored["segment"].combine_chunks().dictionary_encode()
    renewals = Renewals(
        segments.dictionary.to_pylist(),
        segments.indices.to_numpy(),
        histories,
        stored["tariff"].to_numpy(),
        stored["severity_tariff"].fill_null(1.0).to_numpy(),
        anchors,
        [stored[name].to_numpy() for name in PAST_PREMIUMS if pricing.max_premium_change],
    )
    made, in_money = price(renewals, terms, pricing), terms[WHOLE_BOOK].basis.in_money
    made = {name: values for name, values in made.items() if in_money or name not in MONEY}
    given = ("policy_id", "segment", *HISTORY, *PAST_PREMIUMS)
    return pa.table({name: stored[name] for name in given} | made)


def _compare(stored: Tables, make: Callable[[], Tables], source: str) -> list[Difference]:
    """A question that cannot be answered fails, and leaves the other to be asked."""
    try:
        found = list(_table_differences(stored, make()))
    except PremiaError as fault:
        found = [Difference("premia", None, np.inf, f"no premium could be made. {fault}")]
    except KeyError as missing:
        found = [Difference("premia", None, np.inf, f"no premium could be made without {missing}.")]
    return [each._replace(text=f"{source}: {each.text}") for each in found]


def _table_differences(stored: Tables, made: Tables) -> Iterator[Difference]:
    for table, rows in stored.items():
        if table in made and rows.num_columns:  # without any, the table is newer than the version
            key, skipped = SEALED["version"][table], _WORDS | _OF_THE_RUN
            may_grow = table not in _PRICES
            yield from differences_in(
                table, key, rows, made[table], skipped=skipped, may_grow=may_grow
            )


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


def differences_in(
    table: str,
    key: Key,
    stored: pa.Table,
    made: pa.Table,
    *,
    skipped: Collection[str] = (),
    may_grow: bool = False,
) -> Iterator[Difference]:
    """New columns are no difference, and neither are new rows in a table that `may_grow`."""
    partners = _partners(key, stored, made)
    lost, new = partners < 0, np.isin(np.arange(len(made)), partners, invert=True)
    if lost.any():
        yield _unmatched(table, key, stored.filter(lost), "stored, and not made")
    if new.any() and not may_grow:
        yield _unmatched(table, key, made.filter(new), "made, and not stored")
    if lost.all():
        return
    stored, made = stored.filter(~lost), made.take(partners[~lost])
    for name in stored.column_names:
        if name not in (*key, *skipped):
            yield _column_difference(table, key, name, stored, made)


def _partners(key: Key, stored: pa.Table, made: pa.Table) -> np.ndarray:
    """For each stored row, the place of the made row with its key, or -1."""
    if not (len(stored) and len(made) and set(key) <= set(made.column_names)):
        return np.full(len(stored), -1)
    # Keys are numbered column by column, since a join would match no null.
    codes = np.zeros(len(stored) + len(made), np.int64)
    for name in key:
        both = [*stored[name].chunks, *made[name].cast(stored[name].type).chunks]
        values = pa.concat_arrays(both).dictionary_encode(null_encoding="encode")
        codes = codes * len(values.dictionary) + values.indices.to_numpy()
        codes = np.unique(codes, return_inverse=True)[1]
    places = np.full(codes.max() + 1, -1)
    places[codes[len(stored) :]] = np.arange(len(made))
    return places[codes[: len(stored)]]


def _unmatched(table: str, key: Key, rows: pa.Table, fate: str) -> Difference:
    count = "this row is" if len(rows) == 1 else f"this row and {len(rows) - 1:,} more are"
    return Difference(table, None, np.inf, f"{_place(table, key, rows, 0)}: {count} {fate}.")


def _column_difference(
    table: str, key: Key, name: str, stored: pa.Table, made: pa.Table
) -> Difference:
    if name not in made.column_names:
        size = 0.0 if stored[name].null_count == len(stored) else np.inf
        return Difference(table, name, size, f"{table}: the column {name} is stored, and not made.")
    old, new = stored[name], made[name].cast(stored[name].type)
    sizes = _relative_differences(old, new)
    row = int(sizes.argmax())
    text = f"{_place(table, key, stored, row)}: {name} {old[row]} is stored, {new[row]} was made."
    return Difference(table, name, float(sizes[row]), text)


def _relative_differences(stored: pa.ChunkedArray, made: pa.ChunkedArray) -> np.ndarray:
    if stored.equals(made):
        return np.zeros(1)
    if not pa.types.is_floating(stored.type):
        pairs = zip(stored.to_pylist(), made.to_pylist(), strict=True)
        return np.array([0.0 if old == new else np.inf for old, new in pairs])
    a, b = stored.to_numpy(), made.to_numpy()
    same = (a == b) | (np.isnan(a) & np.isnan(b))
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.abs(a - b) / np.maximum(np.abs(a), np.abs(b))
    return np.where(same, 0.0, np.nan_to_num(relative, nan=np.inf))


def _place(table: str, key: Key, rows: pa.Table, row: int) -> str:
    named = (f"{name} {rows[name][row]}" for name in key if name in rows.column_names)
    return ", ".join([table, *named])
