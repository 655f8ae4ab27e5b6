"""Restores all that a stored version prices a new risk with."""

from collections.abc import Mapping
from math import isfinite

from ...core.errors import SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.pricing.new_business import RateBook
from ...core.pricing.terms import Terms
from ...core.section import suggestion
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


def segment_terms(version: Row, terms: Mapping[str, Terms], segment: str | None) -> Terms:
    if not terms:
        raise no_policies(version)
    if segment is not None and segment not in terms:
        raise SettingsError(f'There is no segment "{segment}". {suggestion(segment, list(terms))}')
    return terms[segment or WHOLE_BOOK]


def no_policies(version: Row) -> SettingsError:
    return SettingsError(
        f"Version {version['version']} prices no policies, and a whole portfolio's parameters "
        "must not price one. Deliver exposures, and run again."
    )
