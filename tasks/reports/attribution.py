"""Splits the change in total premium into parts that add up.

The renewing policies move from the old version to the new in three steps: their new histories
are priced with the old parameters and tariff, then with the new ones at the old markup, and
last with the new balance factor and settings.

Where either version is projected, premium = level × tariff × experience × the rest, and the
factors change in that order. Experience then compares each policy with the book, so that what
happened to the whole book falls to the level alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats
from ...core.model.book import WHOLE_BOOK, Book
from ...core.model.price_level import index_factors, periods_by_month
from ...core.pricing.premium_steps import level_of
from ...core.pricing.terms import Terms
from ...sql.book.rating import Rating
from ...sql.book.scope import Records
from ...sql.ledger import versions
from ...sql.storage.warehouse import Row, Warehouse
from ..read_book import charged_by
from ..shards import split_cover
from ..sum_policies import extract_book
from ..workers import Team


@dataclass(frozen=True, eq=False)
class _Factors:
    """Of each renewing policy in one version. Experience is before any caps."""

    level: Floats
    tariff: Floats
    experience: Floats
    claim_rate: Floats  # a newcomer's claims per rated year of the past


def attribute(warehouse: Warehouse, old: Row, new: Row, totals: Row) -> dict[str, float]:
    before = totals["total_before"] - totals["of_leavers"]
    after = totals["total_after"] - totals["of_joiners"]
    split = _steps_with_level if old["applies_from"] or new["applies_from"] else _steps
    parts = split(warehouse, old, new, totals["measure"] == "premium")
    return {
        "leavers": 0.0 - totals["of_leavers"],
        "joiners": totals["of_joiners"],
        **parts,
        "balance_and_settings": after - before - sum(parts.values()),
    }


def _steps(warehouse: Warehouse, old: Row, new: Row, in_money: bool) -> dict[str, float]:
    book, was, now = _new_book_on_old_tariff(warehouse, old, new, calendar_of=old)
    measure = "pure_premium" if in_money else "frequency"
    terms, segments = versions.terms_of(warehouse, old), was["segment"].to_numpy()
    experience = parameters = 0.0
    for segment in filter(None, was["segment"].unique().to_pylist()):
        rows = segments == segment
        start, end = (side[measure].to_numpy()[rows] for side in (was, now))
        middle = _old_terms_on_new_history(book, rows, terms[segment], in_money)
        markup = _proportional(was, terms)[rows] / start if in_money else 1.0
        experience += float(((middle - start) * markup).sum())
        parameters += float(((end - middle) * markup).sum())
    return {"experience": experience, "parameters": parameters}


def _steps_with_level(warehouse: Warehouse, old: Row, new: Row, in_money: bool) -> dict[str, float]:
    same = warehouse.value("summaries/same_histories", a=old["version"], b=new["version"])
    # The old calendar factors know neither the new periods nor the claims reported since.
    calendar_of = new if old["applies_from"] and new["applies_from"] and not same else old
    book, was, now = _new_book_on_old_tariff(warehouse, old, new, calendar_of)
    renews = was["segment"].is_valid().to_numpy()
    was, now = (side.filter(pa.array(renews)) for side in (was, now))
    terms = versions.terms_of(warehouse, old)
    start = _factors(was, terms, in_money)
    end = _factors(now, versions.terms_of(warehouse, new), in_money)
    places = np.flatnonzero(book.policies.in_force)[renews]
    expected = end.claim_rate * now["mean_tariff"].to_numpy() * book.policies.exposure[places]
    segments, middle = was["segment"].to_numpy(), np.empty(places.size)
    for segment in was["segment"].unique().to_pylist():
        rows, basis = segments == segment, terms[segment].basis
        chosen = np.zeros_like(book.policies.in_force)
        chosen[places[rows]] = True
        histories = book.histories(chosen)
        if not same and (as_before := start.claim_rate[rows] @ histories.exposure):
            # The old prior is brought to the book's new claim rate, which is the level's part.
            scale = expected[rows].sum() / as_before
            histories = replace(histories, exposure=histories.exposure * scale)
        own, newcomer = basis.posterior(histories), basis.newcomer()
        middle[rows] = basis.relativity(own) if in_money else own.frequency / newcomer.frequency
    ratios = {
        "level": end.level / start.level,
        "tariff": end.tariff / start.tariff,
        "experience": middle / start.experience,
        "parameters": end.experience / middle,
    }
    charged = _proportional(was, terms) if in_money else was["frequency"].to_numpy()
    parts = dict[str, float]()
    for name, ratio in ratios.items():
        parts[name], charged = float(charged @ (ratio - 1)), charged * ratio
    return parts


def _proportional(stored: pa.Table, terms: Mapping[str, Terms]) -> Floats:
    """The part of each premium that moves with its factors: no fixed expense, and no minimum."""
    premium, expenses = stored["premium"].to_numpy(), terms[WHOLE_BOOK].expenses
    fixed = expenses.before_minimum(np.zeros(1))
    return np.where(premium > expenses.minimum_premium, premium - fixed, 0.0)


def _factors(stored: pa.Table, terms: Mapping[str, Terms], in_money: bool) -> _Factors:
    names, codes = np.unique(stored["segment"].to_numpy(), return_inverse=True)
    own = [terms[name] for name in names]
    level = np.array([level_of(each, in_money=in_money) for each in own])[codes]
    balance = np.array([each.balance_factor if in_money else 1.0 for each in own])[codes]
    claim_rate = np.array([each.basis.newcomer().frequency[0] for each in own])[codes]
    tariff = stored["tariff"].to_numpy()
    if in_money:
        mix = np.array([each.severity_mix for each in own])[codes]
        tariff = tariff * stored["severity_tariff"].to_numpy() / mix
    balanced = stored["pure_premium" if in_money else "frequency"].to_numpy() * balance
    return _Factors(level, tariff, balanced / (level * tariff), claim_rate)


def _rating_factors(version: Row) -> set[str]:
    model = version["settings"]["model"]
    return {*model["rating_factors"], *model["numeric_factors"]}


def _new_book_on_old_tariff(
    warehouse: Warehouse, old: Row, new: Row, calendar_of: Row
) -> tuple[Book, pa.Table, pa.Table]:
    """With what the old and the new version charged its policies in force."""
    calendar = Rating.of_version(warehouse, calendar_of).calendar
    rating = replace(Rating.of_version(warehouse, old), calendar=calendar)
    records = Records.of_version(warehouse, new)
    extract = extract_book(records, split_cover(records, Team()), rating, index={})
    book = _at_level_of(extract.full_book, old["settings"]["pricing"]["index"])
    was, now = (charged_by(warehouse, v["version"], extract.priced_ids) for v in (old, new))
    if _rating_factors(old) - _rating_factors(new):
        book = _at_stored_tariff(book, was)
    return book, was, now


def _at_level_of(book: Book, index: dict[str, float]) -> Book:
    """The old parameters know the old price level. Amounts that its index lacks stay as paid."""
    months = list(periods_by_month(index))
    amounts, levelled = book.amounts, book.amounts.amount.copy()
    known = np.isin(amounts.first_month, months) & np.isin(amounts.last_month, months)
    levelled[known] *= index_factors(amounts.first_month[known], amounts.last_month[known], index)
    return book.with_amounts(levelled)


def _at_stored_tariff(book: Book, stored: pa.Table) -> Book:
    """New rows lack a rating factor that was dropped, so each policy keeps its old rating."""
    policies, in_force = book.policies, book.policies.in_force
    rated = policies.rated_exposure.copy()
    rated[in_force] = policies.exposure[in_force] * stored["mean_tariff"].fill_null(1).to_numpy()
    kept = {n: getattr(policies, n).copy() for n in ("tariff", "severity_tariff", "past_tariff")}
    for name, values in kept.items():
        values[in_force] = stored[name].fill_null(1).to_numpy()
    return replace(book, policies=replace(policies, rated_exposure=rated, **kept))


def _old_terms_on_new_history(book: Book, rows: Flags, terms: Terms, in_money: bool) -> Floats:
    chosen = book.policies.in_force.copy()
    chosen[book.policies.in_force] = rows
    posterior = terms.basis.posterior(book.histories(chosen))
    tariff, severity = book.policies.tariff[chosen], book.policies.severity_tariff[chosen]
    if not in_money:
        return posterior.frequency * tariff
    return posterior.pure_premium * tariff * terms.severity(severity)
