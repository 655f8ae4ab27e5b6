"""Uses a stored version on cases that are not in the book: a quote, and the chance of ruin."""

from collections.abc import Sequence
from dataclasses import asdict
from math import isfinite

import numpy as np

from ...core.errors import SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.model.counts import frequency_interval
from ...core.model.histories import Histories
from ...core.model.params import JointParams, SizeParams
from ...core.pricing.basis import Basis
from ...core.pricing.caps import capped
from ...core.pricing.premium_steps import workings
from ...core.pricing.terms import Terms
from ...core.section import suggestion
from ...core.studies.ruin import simulate_ruin
from ...sql.ledger import versions
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from .explanation import bounds, describe_terms, no_policies

_MOST_CLAIMS = 1_000_000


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
    found, terms = _terms(workspace, version, segment)
    basis, pricing = terms.basis, found["settings"]["pricing"]
    if basis.in_money and not isfinite(basis.mean_claim):
        raise SettingsError(f"Version {found['version']} has no finite premia. Set pricing.limit.")
    posterior = basis.posterior(history)
    relativity = capped(
        basis.relativity(posterior), pricing["min_relativity"], pricing["max_relativity"]
    )
    steps = workings(terms, history, tariff, float(relativity[0]), " and ".join(bounds(found)))
    values = {step.name: step.value for step in steps}
    low, high = frequency_interval(
        basis.counts, history.counts, history.exposure, posterior.p_active
    )
    return {
        "version": found["version"],
        "status": found["status"],
        "segment": segment or WHOLE_BOOK,
        "exposure": years,
        "claim_count": int(history.counts[0]),
        "frequency": values["frequency"],
        "frequency_low": float(low[0]) * tariff,
        "frequency_high": float(high[0]) * tariff,
        "p_active": float(posterior.p_active[0]),
        "relativity": float(relativity[0]),
        "pure_premium": values.get("pure premium"),
        "premium": values.get("premium"),
        "basis": describe_terms(terms),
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
    found, terms = _terms(workspace, version, segment)
    loading = terms.loading if loading is None else loading
    params, nu, sizes = _process(terms.basis)
    given = {"loading": loading, "years": years, "policies": policies, "sizes": sizes}
    result = simulate_ruin(
        params,
        nu=nu,
        capital=capital,
        loading=loading,
        years=years,
        policies=policies,
        limit=terms.basis.limit if terms.basis.sizes else None,
        paths=paths,
        seed=seed,
    )
    return {"version": found["version"], **given, **asdict(result)}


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
    return Histories(np.array([claims]), np.array([years * tariff]), np.array(amounts), units)


def _terms(workspace: Workspace, version: int | None, segment: str | None) -> tuple[Row, Terms]:
    with workspace.read() as warehouse:
        found = versions.find_usable(warehouse, version)
        terms = versions.terms_of(warehouse, found)
    if not terms:
        raise no_policies(found)
    if segment is not None and segment not in terms:
        raise SettingsError(f'There is no segment "{segment}". {suggestion(segment, list(terms))}')
    return found, terms[segment or WHOLE_BOOK]


def _process(basis: Basis) -> tuple[JointParams, float | None, str]:
    """The claims to simulate, their nu if sizes are independent of counts, and that in words."""
    if basis.joint:
        return basis.joint, None, "each stream's own law"
    counts, words = basis.counts, "the fitted law, independent of counts"
    sizes = basis.sizes or SizeParams.from_estimates({"mu": 1 / basis.mean_claim})
    if basis.sizes is None:
        words = f"there are no amounts, so exponential with mean {basis.mean_claim:g}"
    return JointParams.from_estimates(vars(counts) | vars(sizes)), sizes.nu, words
