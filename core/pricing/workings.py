"""One policy's premium, in steps that can be checked on a calculator."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..model.counts import log_branches
from ..model.histories import Histories
from ..model.joint import amounts_ratio
from ..model.sizes import censor, posterior_severity, stream_means
from .basis import Basis, Posterior
from .terms import Terms


@dataclass(frozen=True)
class Step:
    name: str
    formula: str  # in symbols
    figures: str  # the same with the numbers put in
    value: float


def workings(terms: Terms, history: Histories, tariff: float, relativity: float) -> list[Step]:
    """`relativity` is the one charged, after any floor or cap."""
    basis, posterior = terms.basis, terms.basis.posterior(history)
    steps = [*_activity(basis, history, posterior), *_frequency(basis, history, posterior, tariff)]
    uncapped = float(basis.relativity(posterior)[0])
    if basis.in_money:
        steps += _pure_premium(basis, history, posterior, tariff)
    return [
        *steps,
        *_charge(terms, float(posterior.pure_premium[0]) * tariff, tariff, uncapped, relativity),
    ]


def _step(name: str, formula: str, value: float, **figures: float) -> Step:
    """The formula names its figures in braces."""
    numbers = {symbol: f"{figure:.7g}" for symbol, figure in figures.items()}
    symbols = {symbol: symbol for symbol in figures}
    return Step(
        name, formula.format(**symbols), formula.format(**numbers) if figures else "", value
    )


def _activity(basis: Basis, history: Histories, posterior: Posterior) -> Iterator[Step]:
    if basis.streams == 1:
        return
    prior, n, t = basis.counts, history.counts[0], history.exposure[0]
    dormant, active = (float(branch) for branch in log_branches(prior, n, t))
    p_active, k = float(posterior.p_active[0]), float(posterior.unforeseeable_claims[0])
    with np.errstate(over="ignore"):
        odds = float(np.exp(active - dormant))
    yield _step(
        "odds of an active stream, from the count",
        "(1 − {p})/{p} × Π[j<{n}] ({alpha1} + {alpha2} + j)/({alpha1} + j) "
        "× ({beta}/({beta} + {t}))^{alpha2}",
        odds,
        n=n,
        t=t,
        **vars(prior),
    )
    formula, figures = "{odds}/(1 + {odds})", {"odds": odds}
    if basis.joint and history.amounts.size:
        figures["ratio"] = ratio = float(amounts_ratio(basis.joint, history, basis.limit)[0])
        words = "Σ[k] c_k × B(alpha1 + m − k, alpha2 + k)/B(alpha1, alpha2) / Π f(y)"
        yield _step("ratio: how much likelier its m amounts are if active", words, ratio)
        formula = "{odds} × {ratio}/(1 + {odds} × {ratio})"
    yield _step("p_active", formula, p_active, **figures)
    if basis.joint and history.amounts.size:
        yield _step("K: its claims that are unforeseeable", "Σ[k] k × P(k | amounts)", k)
    else:
        formula = "{p_active} × {n} × {alpha2}/({alpha1} + {alpha2})"
        yield _step(
            "K: its claims that are unforeseeable",
            formula,
            k,
            p_active=p_active,
            n=n,
            **vars(prior),
        )


def _stream_frequencies(
    basis: Basis, history: Histories, posterior: Posterior
) -> tuple[float, float]:
    prior = basis.counts
    unforeseeable = posterior.p_active * prior.alpha2 + posterior.unforeseeable_claims
    second = float(unforeseeable[0] / (prior.beta + history.exposure[0]))
    return float(posterior.frequency[0]) - second, second


def _frequency(
    basis: Basis, history: Histories, posterior: Posterior, tariff: float
) -> Iterator[Step]:
    first, second = _stream_frequencies(basis, history, posterior)
    figures = {
        **vars(basis.counts),
        "n": history.counts[0],
        "t": history.exposure[0],
        "K": posterior.unforeseeable_claims[0],
        "p_active": posterior.p_active[0],
        "tariff": tariff,
    }
    total = (first + second) * tariff
    if basis.streams == 1:
        yield _step("frequency", "({alpha1} + {n})/({beta} + {t}) × {tariff}", total, **figures)
        return
    yield _step(
        "f1: historical claims a year", "({alpha1} + {n} − {K})/({beta} + {t})", first, **figures
    )
    formula = "({p_active} × {alpha2} + {K})/({beta} + {t})"
    yield _step("f2: unforeseeable claims a year", formula, second, **figures)
    yield _step("frequency", "({f1} + {f2}) × {tariff}", total, f1=first, f2=second, tariff=tariff)


def _pure_premium(
    basis: Basis, history: Histories, posterior: Posterior, tariff: float
) -> Iterator[Step]:
    pure = float(posterior.pure_premium[0]) * tariff
    if basis.sizes:
        yield from _claim_means(basis, history)
    if basis.joint and basis.sizes:
        f1, f2 = _stream_frequencies(basis, history, posterior)
        m1, m2 = stream_means(basis.sizes, basis.limit)
        formula = "({f1} × {m1} + {f2} × {m2}) × {tariff}"
        yield _step("pure premium", formula, pure, f1=f1, f2=f2, m1=m1, m2=m2, tariff=tariff)
    else:
        figures = {
            "frequency": posterior.frequency[0] * tariff,
            "claim": basis.severity(history)[0],
        }
        yield _step("pure premium", "{frequency} × {claim}", pure, **figures)


def _claim_means(basis: Basis, history: Histories) -> Iterator[Step]:
    assert basis.sizes
    sizes, limit = basis.sizes, basis.limit
    weight = sizes.nu
    if basis.method == "product" and sizes.nu < 1:
        paid, exact = censor(history.amounts, limit)
        weight = float(posterior_severity(sizes, history, limit).omega[0])
        formula = (
            "1/(1 + (1 − {nu})/{nu} × Γ({m} + {delta})/Γ({delta}) × {sigma}^{delta}"
            "/({sigma} + {S})^({m} + {delta}) × exp({mu} × {S})/{mu}^{m})"
        )
        yield _step(
            "weight of the historical law",
            formula,
            weight,
            m=exact.sum(),
            S=paid.sum(),
            **vars(sizes),
        )
        sizes = replace(sizes, delta=sizes.delta + exact.sum(), sigma=sizes.sigma + paid.sum())
    m1, m2 = stream_means(sizes, limit)
    figures = vars(sizes) | {"L": limit or np.inf}
    yield _step(
        "m1: mean historical claim",
        "(1 − exp(−{mu} × {L}))/{mu}" if limit else "1/{mu}",
        m1,
        **figures,
    )
    if sizes.nu < 1:
        capping = " × (1 − ({sigma}/({sigma} + {L}))^({delta} − 1))" if limit else ""
        yield _step(
            "m2: mean unforeseeable claim", "{sigma}/({delta} − 1)" + capping, m2, **figures
        )
    if sizes.nu < 1 and not basis.joint:
        claim = float(basis.severity(history)[0])
        formula = "{weight} × {m1} + (1 − {weight}) × {m2}"
        yield _step("claim: the expected next one", formula, claim, weight=weight, m1=m1, m2=m2)


def _charge(
    terms: Terms, pure: float, tariff: float, uncapped: float, relativity: float
) -> Iterator[Step]:
    newcomer = float(terms.basis.newcomer().pure_premium[0]) * tariff
    if np.isfinite(newcomer):
        yield _step("relativity", "{own}/{newcomer}", uncapped, own=pure, newcomer=newcomer)
    is_capped = not np.isclose(relativity, uncapped, rtol=1e-9, atol=0)
    if is_capped:
        yield _step("relativity charged", "after floor, cap and largest change", relativity)
    if not terms.basis.in_money:
        return
    formula = "{pure} × {balance} × (1 + {loading})"
    formula += " × {charged}/{relativity}" if is_capped else ""
    formula += " × {rebalance}" if terms.rebalance_factor != 1 else ""
    yield _step(
        "premium",
        formula,
        float(terms.premium(np.array(pure), np.array(relativity / uncapped))),
        pure=pure,
        balance=terms.balance_factor or 1.0,
        loading=terms.loading,
        charged=relativity,
        relativity=uncapped,
        rebalance=terms.rebalance_factor,
    )
