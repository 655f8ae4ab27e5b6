"""Restores all that a stored version prices a new risk with."""

from math import isfinite

from ...core.errors import SettingsError
from ...core.pricing.new_business import RateBook
from ...core.pricing.terms import Terms
from ..book.rating import Rating
from ..storage.warehouse import Row, Warehouse
from . import versions


def rate_book_of(warehouse: Warehouse, version: Row) -> RateBook:
    rating, pricing = Rating.of_version(warehouse, version), version["settings"]["pricing"]
    has_tariff = warehouse.value("rate_books/has_tariff", version=version["version"])
    return RateBook(
        versions.terms_of(warehouse, version),
        rating.tariff,
        rating.mean_tariff if has_tariff else None,
        rating.calendar,
        version["experience_end"],
        pricing["min_relativity"],
        pricing["max_relativity"],
    )


def refuse_infinite(version: Row, terms: Terms) -> None:
    if terms.basis.in_money and not isfinite(terms.basis.mean_claim):
        raise SettingsError(
            f"Version {version['version']} has no finite premiums. Set pricing.limit."
        )
