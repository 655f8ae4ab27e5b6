"""Uses a stored version on cases that are not in the book: a quote, and the chance of ruin."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from math import exp

import numpy as np
from scipy.optimize import brentq

from ...core.errors import SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.model.histories import Histories
from ...core.model.params import JointParams, SizeParams
from ...core.pricing.basis import Basis
from ...core.pricing.caps import capped
from ...core.pricing.premium_steps import workings
from ...core.pricing.prices import premium_columns
from ...core.pricing.terms import Terms
from ...core.section import suggestion
from ...core.studies.ruin import simulate_ruin
from ...sql.ledger import versions
from ...sql.ledger.rate_books import rate_book_of, refuse_infinite
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..new_business.typed_risk import typed_risk
from .explanation import bounds, describe_terms, no_policies, premium_factors

_MOST_CLAIMS = 1_000_000
_WIDEST_LOG_SCALE = 20.0
_TYPED_YEARS = (
    "The typed years are taken as the latest ones, at this tariff and each period's calendar "
    "factor. A policy with gaps, or with another tariff in the past, can pay a little more or less."
)
_NO_FACTORS = "No --factor was given, so this is an average risk. The version rates by {}."
_RUIN_AT_LEVEL = (
    "Claims and premiums are at the level of the twelve months priced, in every year simulated. "
    "Further trend and the level's own uncertainty are left out, so the true chance is higher."
)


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
        terms = _of_segment(found, book.terms, risk.segment)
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


def ruin(
    workspace: Workspace,
    version: int | None,
    segment: str | None,
    capital: float | None,
    loading: float | None,
    years: float,
    policies: int,
    paths: int,
    seed: int,
) -> Row:
    with workspace.read() as warehouse:
        found = versions.find_usable(warehouse, version)
        terms = _of_segment(found, versions.terms_of(warehouse, found), segment)
    loading = terms.loading if loading is None else loading
    params, nu, sizes = _process(terms.basis)
    given = {"loading": loading, "years": years, "policies": policies, "sizes": sizes}
    result = simulate_ruin(
        _at_level(params, terms) if terms.level else params,
        nu=nu,
        capital=capital,
        loading=loading,
        years=years,
        policies=policies,
        limit=terms.basis.limit if terms.basis.sizes else None,
        paths=paths,
        seed=seed,
    )
    notes = [_RUIN_AT_LEVEL] if terms.level else []
    return {"version": found["version"], **given, **asdict(result), "notes": notes}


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


def _of_segment(found: Row, terms: Mapping[str, Terms], segment: str | None) -> Terms:
    if not terms:
        raise no_policies(found)
    if segment is not None and segment not in terms:
        raise SettingsError(f'There is no segment "{segment}". {suggestion(segment, list(terms))}')
    return terms[segment or WHOLE_BOOK]


def _at_level(params: JointParams, terms: Terms) -> JointParams:
    """With the frequency and the mean limited claim of the twelve months priced."""
    scale = _scale_of_amounts(terms.basis, terms.cost_factor / terms.frequency_factor)
    beta = params.beta / terms.frequency_factor
    return replace(params, beta=beta, mu=params.mu / scale, sigma=params.sigma * scale)


def _scale_of_amounts(basis: Basis, severity_factor: float) -> float:
    """The limit stays as it is, so amounts must grow by more than their limited mean does."""
    if (limit := basis.limit) is None or basis.sizes is None:
        return severity_factor

    def excess(log_scale: float) -> float:
        mean = exp(log_scale) * replace(basis, limit=limit / exp(log_scale)).mean_claim
        return mean - severity_factor * basis.mean_claim

    if excess(_WIDEST_LOG_SCALE) <= 0:  # every claim reaches the limit
        return exp(_WIDEST_LOG_SCALE)
    return exp(brentq(excess, -_WIDEST_LOG_SCALE, _WIDEST_LOG_SCALE))  # pyright: ignore[reportArgumentType]


def _process(basis: Basis) -> tuple[JointParams, float | None, str]:
    """The claims to simulate, their nu if sizes are independent of counts, and that in words."""
    if basis.joint:
        return basis.joint, None, "each stream's own law"
    counts, words = basis.counts, "the fitted law, independent of counts"
    sizes = basis.sizes or SizeParams.from_estimates({"mu": 1 / basis.mean_claim})
    if basis.sizes is None:
        words = f"there are no amounts, so exponential with mean {basis.mean_claim:g}"
    return JointParams.from_estimates(vars(counts) | vars(sizes)), sizes.nu, words
