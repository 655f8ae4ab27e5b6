"""Uses a stored version on cases that are not in the book: a quote, and the chance of ruin."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import exp, isfinite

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
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from .explanation import bounds, describe_terms, no_policies, premium_factors

_MOST_CLAIMS = 1_000_000
_WIDEST_LOG_SCALE = 20.0
_TYPED_YEARS = (
    "The typed years count at a calendar factor of 1, as average years of the book. A policy's own "
    "years count at each period's factor, so its premium can differ; `premia explain` shows them."
)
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
) -> Row:
    history = _history(years, claims, amounts, tariff)
    with workspace.read() as warehouse:
        found, terms = _terms(warehouse, version, segment)
        described = describe_terms(warehouse, found, terms)
    basis, pricing = terms.basis, found["settings"]["pricing"]
    if basis.in_money and not isfinite(basis.mean_claim):
        raise SettingsError(f"Version {found['version']} has no finite premia. Set pricing.limit.")
    posterior = basis.posterior(history)
    relativity = capped(
        basis.relativity(posterior), pricing["min_relativity"], pricing["max_relativity"]
    )
    steps = workings(terms, history, tariff, float(relativity[0]), " and ".join(bounds(found)))
    columns = premium_columns(terms, history, np.array([tariff]), relativity)
    priced = {name: float(column[0]) for name, column in columns.items()}
    return {
        "version": found["version"],
        "status": found["status"],
        "segment": segment or WHOLE_BOOK,
        "exposure": years,
        "claim_count": int(history.counts[0]),
        **{name: priced[name] for name in ("frequency", "frequency_low", "frequency_high")},
        **{name: priced[name] for name in ("p_active", "relativity")},
        **{name: priced[name] if basis.in_money else None for name in ("pure_premium", "premium")},
        **described,
        "factors": premium_factors(terms, tariff, priced["relativity"]),
        "notes": [_TYPED_YEARS] if terms.level and years else [],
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
        found, terms = _terms(warehouse, version, segment)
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


def _history(
    years: float, claims: int | None, amounts: Sequence[float], tariff: float
) -> Histories:
    claims = len(amounts) if claims is None else claims
    for holds, need in [
        (0 <= years <= 1e9, "--years must be a number from 0 up"),
        (0 < tariff <= 1e9, "--tariff must be a number above 0"),
        (all(0 < amount <= 1e18 for amount in amounts), "Each --amount must be a number above 0"),
        (len(amounts) <= claims <= _MOST_CLAIMS, "--claims must count every --amount, up to 1e6"),
        (years > 0 or claims == 0, "A claim needs cover: give --years"),
    ]:
        if not holds:
            raise SettingsError(f"{need}.")
    units = np.zeros(len(amounts), dtype=np.int64)
    rated = np.array([years * tariff])
    return Histories(np.array([claims]), rated, np.array(amounts), units, np.array([tariff]))


def _terms(warehouse: Warehouse, version: int | None, segment: str | None) -> tuple[Row, Terms]:
    found = versions.find_usable(warehouse, version)
    terms = versions.terms_of(warehouse, found)
    if not terms:
        raise no_policies(found)
    if segment is not None and segment not in terms:
        raise SettingsError(f'There is no segment "{segment}". {suggestion(segment, list(terms))}')
    return found, terms[segment or WHOLE_BOOK]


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
