"""Splits the change in total premium into parts that add up.

The renewing policies move from the old version to the new in three steps: their new histories
are priced with the old parameters and tariff, then with the new ones at the old markup, and
last with the new balance factor and settings.
"""

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats
from ...core.portfolio.book import Book
from ...core.pricing.terms import Terms
from ...core.settings import Settings
from ...sql import versions
from ...sql.book import read_book
from ...sql.rating import Rating
from ...sql.scope import Scope, open_book
from ...sql.warehouse import Row, Warehouse
from ..versioning.inputs import at_price_level


def attribute(warehouse: Warehouse, old: Row, new: Row, totals: Row) -> dict[str, float]:
    before = totals["total_before"] - totals["of_leavers"]
    after = totals["total_after"] - totals["of_joiners"]
    experience, parameters = _steps(warehouse, old, new, totals["measure"] == "premium")
    return {
        "leavers": 0.0 - totals["of_leavers"],
        "joiners": totals["of_joiners"],
        "experience": experience,
        "parameters": parameters,
        "balance_and_settings": after - before - experience - parameters,
    }


def _steps(warehouse: Warehouse, old: Row, new: Row, in_money: bool) -> tuple[float, float]:
    book, ids = _new_book_on_old_tariff(warehouse, old, new)
    with warehouse.registered("priced", pa.table({"policy_id": ids, "place": np.arange(len(ids))})):
        was, now = (
            warehouse.table("versions/earlier_premia", version=v["version"]) for v in (old, new)
        )
    measure = "pure_premium" if in_money else "frequency"
    terms, segments = versions.terms_of(warehouse, old), was["segment"].to_numpy()
    experience = parameters = 0.0
    for segment in filter(None, was["segment"].unique().to_pylist()):
        rows = segments == segment
        start, end = (side[measure].to_numpy()[rows] for side in (was, now))
        middle = _old_terms_on_new_history(book, rows, terms[segment], in_money)
        markup = was["premium"].to_numpy()[rows] / start if in_money else 1.0
        experience += float(((middle - start) * markup).sum())
        parameters += float(((end - middle) * markup).sum())
    return experience, parameters


def _new_book_on_old_tariff(
    warehouse: Warehouse, old: Row, new: Row
) -> tuple[Book, pa.ChunkedArray]:
    settings = Settings.model_validate(new["settings"])
    deliveries = versions.deliveries_of(warehouse, new["version"])
    outline = open_book(warehouse, deliveries, settings.model.segment_by)
    rating = Rating.of_version(warehouse, old)
    extract = read_book(warehouse, outline, Scope.of_version(new), settings.model, rating=rating)
    return at_price_level(extract, settings).book, extract.priced_ids


def _old_terms_on_new_history(book: Book, rows: Flags, terms: Terms, in_money: bool) -> Floats:
    chosen = book.policies.in_force.copy()
    chosen[book.policies.in_force] = rows
    posterior = terms.basis.posterior(book.histories(chosen))
    return (posterior.pure_premium if in_money else posterior.frequency) * book.policies.tariff[
        chosen
    ]
