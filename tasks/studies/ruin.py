"""Simulates the chance of ruin with a stored version's parameters and level."""

from dataclasses import asdict, replace
from math import exp

from scipy.optimize import brentq

from ...core.model.params import JointParams, SizeParams
from ...core.pricing.basis import Basis
from ...core.pricing.terms import Terms
from ...core.studies.ruin import simulate_ruin
from ...sql.ledger import versions
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..book.rating import segment_terms

_WIDEST_LOG_SCALE = 20.0
_RUIN_AT_LEVEL = (
    "Claims and premiums are at the level of the twelve months priced, in every year simulated. "
    "Further trend and the level's own uncertainty are left out, so the true chance is higher."
)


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
        terms = segment_terms(found, versions.terms_of(warehouse, found), segment)
    loading = terms.loading if loading is None else loading
    params, nu, sizes = _process(terms.basis)
    given = {"loading": loading, "years": years, "policies": policies, "sizes": sizes}
    result = simulate_ruin(
        _at_level(params, terms),
        nu=nu,
        capital=capital,
        loading=loading,
        years=years,
        policies=policies,
        limit=terms.basis.limit if terms.basis.sizes else None,
        paths=paths,
        seed=seed,
    )
    notes = [_RUIN_AT_LEVEL] if found.applies_from else []
    return {"version": found.version, **given, **asdict(result), "notes": notes}


def _at_level(params: JointParams, terms: Terms) -> JointParams:
    """With the frequency and the mean limited claim of the twelve months priced."""
    scale = _scale_of_amounts(terms.basis, terms.cost_factor / terms.frequency_factor)
    beta = params.beta / terms.frequency_factor
    return replace(params, beta=beta, mu=params.mu / scale, sigma=params.sigma * scale)


def _scale_of_amounts(basis: Basis, severity_factor: float) -> float:
    """The limit stays as it is, so amounts must grow by more than their limited mean does."""
    if (limit := basis.limit) is None or basis.sizes is None or severity_factor == 1:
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
