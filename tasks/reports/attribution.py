"""Splits the change in total premium into parts that add up.

The renewing policies move from the old version to the new in three steps: their new histories
are priced with the old parameters and tariff, then with the new ones at the old markup, and
last with the new balance factor and settings.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats
from ...core.model.book import Book
from ...core.model.price_level import index_factors
from ...core.periods import Period
from ...core.pricing.terms import Terms
from ...sql.book.extract import extract_book
from ...sql.book.rating import Rating
from ...sql.book.scope import Records
from ...sql.ledger import versions
from ...sql.storage.warehouse import Row, Warehouse
from ..read_book import charged_by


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
    was, now = (charged_by(warehouse, version["version"], ids) for version in (old, new))
    if _factors(old) - _factors(new):
        book = _at_stored_tariff(book, was)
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


def _factors(version: Row) -> set[str]:
    return set(version["settings"]["model"]["rating_factors"])


def _new_book_on_old_tariff(
    warehouse: Warehouse, old: Row, new: Row
) -> tuple[Book, pa.ChunkedArray]:
    records, rating = Records.of_version(warehouse, new), Rating.of_version(warehouse, old)
    extract = extract_book(records, rating, index={})
    return _at_level_of(extract.book, old["settings"]["pricing"]["index"]), extract.priced_ids


def _at_level_of(book: Book, index: dict[str, float]) -> Book:
    """The old parameters know the old price level. Amounts that its index lacks stay as paid."""
    periods = [Period.parse(label) for label in index]
    months = [p.number * p.months + month for p in periods for month in range(p.months)]
    amounts, levelled = book.amounts, book.amounts.amount.copy()
    known = np.isin(amounts.first_month, months) & np.isin(amounts.last_month, months)
    levelled[known] *= index_factors(amounts.first_month[known], amounts.last_month[known], index)
    return book.with_amounts(levelled)


def _at_stored_tariff(book: Book, stored: pa.Table) -> Book:
    """New rows lack a rating factor that was dropped, so each policy keeps its old rating."""
    policies, in_force = book.policies, book.policies.in_force
    rated, tariff = policies.rated_exposure.copy(), policies.tariff.copy()
    rated[in_force] = policies.exposure[in_force] * stored["mean_tariff"].fill_null(1).to_numpy()
    tariff[in_force] = stored["tariff"].fill_null(1).to_numpy()
    return replace(book, policies=replace(policies, rated_exposure=rated, tariff=tariff))


def _old_terms_on_new_history(book: Book, rows: Flags, terms: Terms, in_money: bool) -> Floats:
    chosen = book.policies.in_force.copy()
    chosen[book.policies.in_force] = rows
    posterior = terms.basis.posterior(book.histories(chosen))
    return (posterior.pure_premium if in_money else posterior.frequency) * book.policies.tariff[
        chosen
    ]
