"""The surplus of a closed book in continuous time, under the Bayesian premium and a flat one.

U(t) = capital + (1 + loading) · E[Y] · Σ ∫ E[Λ | N(s)] ds − S(t), summed over the policies.
Both premiums meet the same claims, so their difference is measured well.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy.optimize import brentq
from scipy.special import betaincinv

from ..arrays import Floats, Ints
from ..errors import SettingsError
from ..model.counts import expected_frequency, frequency_interval, log_pmf
from ..model.params import CountParams, JointParams, SizeParams
from ..model.simulation import draw_amounts, draw_intensities
from ..model.sizes import censor, mean_claim
from ..pricing.basis import Basis, sizes_of_all_claims
from ..pricing.terms import Terms

LEVELS = (0.005, 0.05, 0.25, 0.5, 0.75, 0.95)

# In evaluations of a count's probability: a few minutes in all, and under 1 GB at once.
_MOST_WORK, _MOST_WORK_A_PATH, _OVERHEAD_A_PATH = 3e9, 1.5e7, 1e4
_WIDEST_LOG_SCALE = 20.0  # of the amounts, when they are brought to the level priced


@dataclass(frozen=True)
class ClaimProcess:
    """The claims to simulate. `nu` is given where their sizes are independent of counts."""

    params: JointParams
    nu: float | None
    limit: float | None
    sizes: str  # their law, in words


@dataclass(frozen=True)
class Outcome:
    """The chance of ruin with its exact 95% interval, and the surplus at the horizon.

    `surplus` maps each of `LEVELS` to its quantile. A ruined path trades on, and is among them.
    """

    probability: float
    low: float
    high: float
    mean_surplus: float
    surplus: dict[float, float]


@dataclass(frozen=True)
class Ruin:
    """The outcome under each premium.

    `yearly_premium` is the whole book's at the start, when the two premiums are equal.
    """

    bayesian: Outcome
    flat: Outcome
    capital: float
    yearly_premium: float
    mean_claim: float
    paths: int


def simulate_ruin(
    params: JointParams,
    *,
    capital: float | None = None,
    nu: float | None = None,
    loading: float = 0.0,
    years: float = 10.0,
    policies: int = 1000,
    limit: float | None = None,
    paths: int = 2000,
    seed: int = 0,
) -> Ruin:
    """Follow `paths` books of new policies. Ruin is a surplus below zero at any moment.

    The capital is one year's premium by default. With `nu`, sizes are independent of counts:
    a claim of either stream follows the exponential law with that probability.
    """
    _require(capital is None or 0 <= capital < math.inf, f"a capital of 0 or more, not {capital}")
    _require(-1 < loading < math.inf, f"a loading above -1, not {loading}")
    _require(0 < years < math.inf, f"a positive number of years, not {years}")
    _require(policies >= 1, f"at least one policy, not {policies}")
    _require(paths >= 1, f"at least one path, not {paths}")
    _require(limit is None or 0 < limit < math.inf, f"a positive limit, not {limit}")
    _require(seed >= 0, f"a seed of 0 or more, not {seed}")
    _refuse_too_much(params.counts, years, policies, paths)
    claim = _finite_mean_claim(params, nu, limit)
    price, yearly_claims = (1 + loading) * claim, policies * _frequency(params.counts)
    capital = price * yearly_claims if capital is None else capital
    _require(math.isfinite(capital + price * yearly_claims * years * paths), "smaller sums")

    rng = np.random.default_rng(seed)
    lowest, final = np.empty((2, 2, paths))
    for path in range(paths):
        times, owners, amounts = _draw_claims(rng, params, nu, policies, years)
        moments = np.append(times, years)
        paid = np.append(censor(amounts, limit)[0], 0).cumsum()
        charged = [
            claims_charged(params.counts, policies, moments, owners),
            yearly_claims * moments,
        ]
        surplus = capital + price * np.stack(charged) - paid
        lowest[:, path], final[:, path] = surplus.min(axis=1), surplus[:, -1]
    bayesian, flat = map(_outcome, lowest, final)
    return Ruin(bayesian, flat, capital, price * yearly_claims, claim, paths)


def claim_process(terms: Terms) -> ClaimProcess:
    """A segment's claims, at the frequency and the mean limited claim of the year priced."""
    basis = terms.basis
    params, nu, words = basis.joint, None, "each stream's own law"
    if params is None:
        sizes = basis.sizes or SizeParams.from_estimates({"mu": 1 / basis.mean_claim})
        params, nu = JointParams.from_estimates(vars(basis.counts) | vars(sizes)), sizes.nu
        words = "the fitted law, independent of counts"
    if basis.sizes is None:
        words = f"there are no amounts, so exponential with mean {basis.mean_claim:g}"
    scale = _scale_of_amounts(basis, terms.cost_factor / terms.frequency_factor)
    beta = params.beta / terms.frequency_factor
    params = replace(params, beta=beta, mu=params.mu / scale, sigma=params.sigma * scale)
    return ClaimProcess(params, nu, basis.limit if basis.sizes else None, words)


def _scale_of_amounts(basis: Basis, severity_factor: float) -> float:
    """The limit stays as it is, so amounts must grow by more than their limited mean does."""
    if (limit := basis.limit) is None or basis.sizes is None or severity_factor == 1:
        return severity_factor

    def excess(log_scale: float) -> float:
        mean = math.exp(log_scale) * replace(basis, limit=limit / math.exp(log_scale)).mean_claim
        return mean - severity_factor * basis.mean_claim

    if excess(_WIDEST_LOG_SCALE) <= 0:  # every claim reaches the limit
        return math.exp(_WIDEST_LOG_SCALE)
    return math.exp(brentq(excess, -_WIDEST_LOG_SCALE, _WIDEST_LOG_SCALE))  # pyright: ignore[reportArgumentType]


def claims_charged(params: CountParams, policies: int, moments: Floats, owners: Ints) -> Floats:
    """Σ ∫ E[Λ | N(s)] ds up to each moment: those of the owners' claims in order, then the end.

    While a policy has n claims, E[Λ | n] is the slope of −ln(P(n) · n!/tⁿ), so the integral is
    exact. Each claim moves its policy to the next such curve, and the gap is added back.
    """
    before = _earlier_claims(owners)
    gaps = np.log(expected_frequency(params, before, moments[:-1]) / (before + 1))
    claims = np.minimum(np.arange(1, moments.size + 1), owners.size)
    counts = _book_log_pmf(params, policies, moments, owners, before)
    return np.append(gaps, 0).cumsum() + claims * np.log(moments) - counts


def _book_log_pmf(
    params: CountParams, policies: int, moments: Floats, owners: Ints, before: Ints
) -> Floats:
    """Σ ln P(n) over the policies at each moment: by policy or by count, whichever are fewer."""
    claim, counts = np.arange(owners.size), np.arange(before.max(initial=0) + 2)
    changes = np.zeros((moments.size, min(policies, counts.size)))
    if policies < counts.size:
        changes[claim, owners] = 1
        return log_pmf(params, changes.cumsum(axis=0), moments[:, None]).sum(axis=1)
    changes[claim, before], changes[claim, before + 1] = -1, 1
    changes[0, 0] += policies
    return (changes.cumsum(axis=0) * log_pmf(params, counts, moments[:, None])).sum(axis=1)


def _earlier_claims(owners: Ints) -> Ints:
    """For each claim, how many its policy had before it."""
    order = np.argsort(owners, kind="stable")
    before = np.empty_like(owners)
    before[order] = np.arange(owners.size) - np.searchsorted(owners[order], owners[order])
    return before


def _draw_claims(
    rng: Generator, params: JointParams, nu: float | None, policies: int, years: float
) -> tuple[Floats, Ints, Floats]:
    """A new book's claims in order of time: when, whose, and how much."""
    intensities = np.concatenate(draw_intensities(rng, params, policies))
    sources = np.repeat(np.arange(intensities.size), rng.poisson(intensities * years))
    stream, owners = np.divmod(rng.permutation(sources), policies)
    times = np.sort(years * (1 - rng.random(owners.size)))
    heavy = stream == 1 if nu is None else rng.random(stream.size) >= nu
    return times, owners, draw_amounts(rng, params, heavy)


def _frequency(params: CountParams) -> float:
    return float(expected_frequency(params, 0, 0))


def _finite_mean_claim(params: JointParams, nu: float | None, limit: float | None) -> float:
    sizes = sizes_of_all_claims(params) if nu is None else replace(params.sizes, nu=nu)
    if math.isinf(mean := mean_claim(sizes, limit)):
        raise SettingsError(
            f"The mean claim is infinite (delta is {params.delta:.3g}, and must exceed 1), so no "
            "premium covers it. Set pricing.limit to the most that one claim can cost."
        )
    return mean


def _outcome(lowest: Floats, final: Floats) -> Outcome:
    ruined, solvent = int((lowest < 0).sum()), int((lowest >= 0).sum())
    return Outcome(
        probability=ruined / lowest.size,
        low=float(betaincinv(ruined, solvent + 1, 0.025)) if ruined else 0.0,
        high=float(betaincinv(ruined + 1, solvent, 0.975)) if solvent else 1.0,
        mean_surplus=float(final.mean()),
        surplus=dict(zip(LEVELS, np.quantile(final, LEVELS).tolist(), strict=True)),
    )


def _refuse_too_much(params: CountParams, years: float, policies: int, paths: int) -> None:
    if policies * paths > _MOST_WORK:
        raise SettingsError(
            f"{paths:,} paths of {policies:,} policies are too many. Ask for fewer."
        )
    claims = policies * _frequency(params) * years
    usual, worst = (_busiest(params, among) * years for among in (policies, policies * paths))
    work = _OVERHEAD_A_PATH + 2 * policies + claims * (3 + min(policies, usual + 3))
    if policies + (claims + worst) * (1 + min(policies, worst + 3)) > _MOST_WORK_A_PATH:
        raise SettingsError(
            f"A book may have {claims + worst:.2g} claims, too many to simulate. "
            "Ask for fewer policies or years."
        )
    if paths * work > _MOST_WORK:
        raise SettingsError(
            f"{paths:,} paths of about {claims:,.0f} claims each are too many to simulate. "
            f"Ask for at most {int(_MOST_WORK / work):,} paths, or for fewer policies or years."
        )


def _busiest(params: CountParams, policies: int) -> float:
    """Roughly the highest intensity among so many policies."""
    return float(frequency_interval(params, [0], [0], 1 - params.p, 1 - 1 / (policies + 1))[1][0])


def _require(condition: bool, need: str) -> None:
    if not condition:
        raise SettingsError(f"Simulating ruin needs {need}.")
