"""Prices one risk from a stored version, with the steps of its premium."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..core.errors import SettingsError
from ..core.model.book import WHOLE_BOOK
from ..core.model.histories import Histories
from ..core.pricing.caps import capped
from ..core.pricing.premium_steps import workings
from ..core.pricing.prices import premium_columns
from ..sql.ledger import versions
from ..sql.ledger.rate_books import rate_book_of, refuse_infinite, segment_terms
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .new_business.typed_risk import typed_risk
from .reports.explanation import bounds, describe_terms, premium_factors

_MOST_CLAIMS = 1_000_000
_TYPED_YEARS = (
    "The typed years are taken as the latest ones, at this tariff and each period's calendar "
    "factor. A policy with gaps, or with another tariff in the past, can pay a little more or less."
)
_NO_FACTORS = "No --factor was given, so this is an average risk. The version rates by {}."


def quote(
    workspace: Workspace,
    version: int | None,
    segment: str | None,
    years: float,
    claims: int | None,
    amounts: Sequence[float],
    tariff: float,
    factors: Mapping[str, str],
) -> Row:
    claims = len(amounts) if claims is None else claims
    _refuse_impossible(years, claims, amounts, tariff)
    with workspace.read() as warehouse:
        found = versions.find_usable(warehouse, version)
        book = rate_book_of(warehouse, found)
        risk = typed_risk(book, found["settings"]["model"]["segment_by"], segment, factors)
        terms = segment_terms(found, book.terms, risk.segment)
        described = describe_terms(warehouse, found, terms)
    refuse_infinite(found, terms)
    basis, tariff, severity = terms.basis, tariff * risk.tariff, risk.severity_tariff
    rated, units = book.calendar_years(np.array([years])) * tariff, np.zeros(len(amounts), np.int64)
    history = Histories(np.array([claims]), rated, np.array(amounts), units, np.array([tariff]))
    posterior = basis.posterior(history)
    relativity = capped(basis.relativity(posterior), book.floor, book.cap)
    caps = " and ".join(bounds(found))
    steps = workings(terms, history, tariff, float(relativity[0]), caps, severity)
    columns = premium_columns(terms, history, np.array([tariff]), relativity, severity)
    notes = [_TYPED_YEARS] if book.calendar and years else []
    if book.tariff.levels and not factors and tariff == 1:
        notes.append(_NO_FACTORS.format(", ".join(book.tariff.levels)))
    priced = {name: float(column[0]) for name, column in columns.items()}
    return {
        "version": found["version"],
        "status": found["status"],
        "segment": risk.segment or WHOLE_BOOK,
        "tariff": tariff,
        "tariff_lines": [{"share": 1.0, "lines": risk.lines}] if risk.lines else [],
        "rated_exposure": float(rated[0]),
        "exposure": years,
        "claim_count": int(history.counts[0]),
        **{name: priced[name] for name in ("frequency", "frequency_low", "frequency_high")},
        **{name: priced[name] for name in ("p_active", "relativity")},
        **{name: priced[name] if basis.in_money else None for name in ("pure_premium", "premium")},
        **described,
        "factors": premium_factors(terms, tariff, priced["relativity"], severity),
        "notes": notes,
        "steps": [vars(step) for step in steps],
    }


def _refuse_impossible(years: float, claims: int, amounts: Sequence[float], tariff: float) -> None:
    for holds, need in [
        (0 <= years <= 1e9, "--years must be a number from 0 up"),
        (0 < tariff <= 1e9, "--tariff must be a number above 0"),
        (all(0 < amount <= 1e18 for amount in amounts), "Each --amount must be a number above 0"),
        (len(amounts) <= claims <= _MOST_CLAIMS, "--claims must count every --amount, up to 1e6"),
        (years > 0 or claims == 0, "A claim needs cover: give --years"),
    ]:
        if not holds:
            raise SettingsError(f"{need}.")
