"""Makes a version again from the warehouse alone, and answers two questions apart.

Do the stored parameters and policy histories give the stored premiums? That holds for good.
Does a refit give the stored version? That is asked only of versions of this major release, and
what moves no premium may drift between its minor releases.
"""

from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import version as release_of

import numpy as np
import pyarrow as pa

from ..core.errors import PremiaError
from ..core.model.book import WHOLE_BOOK
from ..core.pricing.prices import MONEY, Renewals, price
from ..core.pricing.terms import Terms
from ..core.settings import PricingSettings
from ..sql.ledger import versions
from ..sql.ledger.differences import Gap, gaps
from ..sql.ledger.seals import SEALED, Part, stored_rows
from ..sql.storage.warehouse import Row, Warehouse
from ..sql.storage.workspace import Workspace
from .direct_run import refit
from .lay_out import bonus_malus_rows
from .price import HISTORY
from .read_book import charged_by, stored_histories

Tables = Mapping[str, pa.Table]

# What someone may be charged from. Any parameter that prices shows in these.
_PRICES = {"premia", "bonus_malus", "tariff_coefficients", "tariff_lines"}
_DIAGNOSTICS_AMONG_PRICES = {"frequency_low", "frequency_high", "p_active", "fitted_claims"}
# A later release may improve its words, and a refit has its own time and code.
_WORDS = {"note", "notes", "evidence", "reason", "warnings", "skipped"}
_OF_THE_RUN = {"version", "created_at", "fingerprint", "settings", "code"}


def reproduce(workspace: Workspace, version: int | None) -> Row:
    with workspace.read() as warehouse:
        found = versions.find(warehouse, version)
        number = found["version"]
        stored = {t: stored_rows(warehouse, Part("version", number, t)) for t in SEALED["version"]}
        priced = _compare(stored, lambda: _price_as_stored(warehouse, found), "Stored parameters")
    made_by, refitted = found["code"]["premia"], []
    if refits := _major(made_by) == _major(release_of("premia")):
        nothing = dict.fromkeys(stored, pa.table({}))  # a table that a refit leaves out is empty
        refitted = _compare(stored, lambda: nothing | refit(workspace, number), "Refit")
    of_premiums = [gap for gap in priced + refitted if _moves_a_premium(gap)]
    differences = [gap.text for gap in of_premiums if gap.matters]
    return {
        "version": number,
        "ok": not differences,
        "parameters_give_premiums": _same_premiums(priced),
        "refit_gives_premiums": _same_premiums(refitted) if refits else None,
        "refit_with": None if refits else made_by,
        "largest_difference": max((gap.size for gap in of_premiums), default=0.0),
        "differences": differences,
        "drift": [g.text for g in priced + refitted if g.matters and not _moves_a_premium(g)],
        "code": found["code"],
        "cure": _cure(found) if differences else None,
    }


def _major(release: str) -> str:
    return release.partition(".")[0]


def _price_as_stored(warehouse: Warehouse, version: Row) -> Tables:
    """The tables that follow from the stored parameters and histories, without a fit."""
    pricing = PricingSettings.model_construct(**version["settings"]["pricing"])
    terms = versions.terms_of(warehouse, version)
    return {
        "premia": _premia(warehouse, version, terms, pricing) if terms else pa.table({}),
        "bonus_malus": pa.Table.from_pylist(list(bonus_malus_rows(terms, pricing))),
    }


def _premia(
    warehouse: Warehouse, version: Row, terms: Mapping[str, Terms], pricing: PricingSettings
) -> pa.Table:
    stored, histories = stored_histories(warehouse, version)
    anchors = [
        charged_by(warehouse, earlier, stored["policy_id"])["relativity"].to_numpy()
        for earlier in (version["year_ago_version"], version["baseline_version"])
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
    )
    made, in_money = price(renewals, terms, pricing), terms[WHOLE_BOOK].basis.in_money
    made = {name: values for name, values in made.items() if in_money or name not in MONEY}
    return pa.table({name: stored[name] for name in ("policy_id", "segment", *HISTORY)} | made)


def _compare(stored: Tables, make: Callable[[], Tables], source: str) -> list[Gap]:
    """A question that cannot be answered fails, and leaves the other to be asked."""
    try:
        found = list(_gaps(stored, make()))
    except PremiaError as fault:
        found = [Gap("premia", None, np.inf, f"no premium could be made. {fault}")]
    except KeyError as missing:
        found = [Gap("premia", None, np.inf, f"no premium could be made without {missing}.")]
    return [gap._replace(text=f"{source}: {gap.text}") for gap in found]


def _gaps(stored: Tables, made: Tables) -> Iterator[Gap]:
    for table, rows in stored.items():
        if table in made and rows.num_columns:  # without any, the table is newer than the version
            key, skipped = SEALED["version"][table], _WORDS | _OF_THE_RUN
            may_grow = table not in _PRICES
            yield from gaps(table, key, rows, made[table], skipped=skipped, may_grow=may_grow)


def _same_premiums(found: list[Gap]) -> bool:
    return not any(gap.matters and _moves_a_premium(gap) for gap in found)


def _moves_a_premium(gap: Gap) -> bool:
    return gap.table in _PRICES and gap.column not in _DIAGNOSTICS_AMONG_PRICES


def _cure(version: Row) -> str:
    code = version["code"]
    cure = (
        "Run `premia verify`. If the history verifies, the code differs: install "
        f"premia=={code['premia']} on Python {code['python']}, with the libraries that made "
        f"version {version['version']}, and reproduce it there."
    )
    if code["premia"] != release_of("premia"):
        cure += " If that release refuses this warehouse's format, give it the one in backups/."
    return cure
