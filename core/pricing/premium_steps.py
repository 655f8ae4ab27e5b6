"""One policy's premium, in steps that can be checked on a calculator.

The steps lead from its claims to the chance of an active stream, its frequency and its pure
premium, and end with premium = level × tariff × experience × (1 + loading).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from math import isfinite, prod

import numpy as np

from ..model.counts import log_branches
from ..model.histories import Histories
from ..model.params import JointParams, SizeParams
from ..model.pure_premiums import Posterior, amounts_ratio
from ..model.sizes import censor, log_exponential, log_lomax, posterior_severity, stream_means
from .basis import Basis
from .terms import Expenses, Terms

_MOST_SPELLED_OUT = 4  # amounts; the terms double with each


@dataclass(frozen=True)
class Step:
    name: str
    formula: str  # in symbols
    figures: str  # the same with the numbers put in
    value: float


@dataclass(frozen=True)
class _Charge:
    """A policy's pure premium, and its relativity before and after the caps."""

    pure: float
    uncapped: float
    relativity: float
    caps: str  # in words

    @property
    def is_capped(self) -> bool:
        return not np.isclose(self.relativity, self.uncapped, rtol=1e-9, atol=0)


def workings(
    terms: Terms,
    history: Histories,
    tariff: float,
    relativity: float,
    caps: str,
    severity_tariff: float | None = None,
) -> list[Step]:
    """Every step for the one policy in `history`.

    `relativity` is the one charged, after any floor or cap, and `caps` names those in words.
    """
    past_tariff = 1.0 if history.tariff is None else float(history.tariff[0])
    steps = list(_credibility(terms.basis, past_tariff))
    terms = replace(terms, basis=terms.basis.at_tariff(past_tariff))
    basis, posterior = terms.basis, terms.basis.posterior(history)
    steps += [*_activity(basis, history, posterior), *_frequency(terms, history, posterior, tariff)]
    rating = {"tariff": tariff}
    if basis.in_money and severity_tariff and (severity := terms.severity(severity_tariff)) != 1:
        rating["severity"] = float(severity)
        name, formula = "severity: its claims' cost over the mean", "{severity_tariff}/{mix}"
        figures = {"severity_tariff": severity_tariff, "mix": terms.severity_mix}
        steps.append(_step(name, formula, rating["severity"], **figures))
    pure = float(posterior.pure_premium[0]) * prod(rating.values()) * terms.cost_factor
    if basis.in_money:
        steps += _pure_premium(terms, history, posterior, rating, pure)
    charge = _Charge(pure, float(basis.relativity(posterior)[0]), relativity, caps)
    if isfinite(basis.newcomer().pure_premium[0]):
        return [*steps, *_from_level(terms, charge, rating)]
    return [*steps, *_from_pure_premium(terms, charge)]


def with_bounds(
    steps: list[Step], terms: Terms, change: float, charged: Mapping[str, float]
) -> list[Step]:
    """Carries `workings` on through max_premium_change. `charged` has the earlier premiums."""
    *steps, due = steps
    loaded = next((step.value for step in steps if step.name.startswith("loaded")), due.value)
    if not charged or not isfinite(loaded):
        return [*steps, due]
    formula, figures = "{due} × {renewal_factor}", {"due": due.value, "loaded": loaded}
    if terms.expenses != Expenses():
        formula = "({loaded} × {renewal_factor} + {fixed_expense})/(1 − {variable_expense})"
    figures |= {"renewal_factor": terms.renewal_factor, **vars(terms.expenses)}
    restored = float(terms.expenses.before_minimum(np.array(loaded * terms.renewal_factor)))
    kept = [f"within {100 * change:g}% of {value:.7g} ({name})" for name, value in charged.items()]
    kept += [f"at least {least:g}" for least in [terms.expenses.minimum_premium] if least]
    bounds = terms.bounds(change, [np.array(value) for value in charged.values()])
    premium = float(terms.bounded_premium(np.array(loaded), *bounds))
    return [
        *steps,
        replace(due, name="due: the premium without max_premium_change"),
        _step("restored: with its share of what the cap takes", formula, restored, **figures),
        _step("premium", f"the same, kept {', then '.join(kept)}", premium),
    ]


def _step(name: str, formula: str, value: float, **figures: float) -> Step:
    """A step whose formula names its figures in braces, as in "{alpha1}/{beta}"."""
    numbers = {symbol: f"{figure:.7g}" for symbol, figure in figures.items()}
    symbols = {symbol: symbol for symbol in figures}
    in_symbols, in_numbers = formula.format(**symbols), formula.format(**numbers)
    worked = in_numbers != in_symbols and "Σ" not in formula  # a long sum stays in symbols
    return Step(name, in_symbols, in_numbers if worked else "", float(value))


def _level_factors(terms: Terms) -> dict[str, float]:
    """The factors that bring a pure premium to the year priced, by their symbols."""
    severity = {"severity_factor": terms.level.severity} if terms.basis.in_money else {}
    return {"frequency_factor": terms.level.frequency, **severity}


def _times(factors: dict[str, float]) -> str:
    return "".join(f" × {{{symbol}}}" for symbol in factors)


def _credibility(basis: Basis, past_tariff: float) -> Iterator[Step]:
    """Scales the prior to the policy's past tariff. Later steps use the scaled parameters."""
    if not basis.kappa or past_tariff == 1:
        return
    scale = past_tariff**basis.kappa
    name = "scale: of the prior, at its mean past tariff r"
    yield _step(name, "{r}^{kappa}", scale, r=past_tariff, kappa=basis.kappa)
    for name in ("alpha1", "alpha2", "beta") if basis.streams == 2 else ("alpha1", "beta"):
        value, formula = getattr(basis.counts, name), f"{{{name}}} × {{scale}}"
        yield _step(f"{name} from here on", formula, value * scale, **{name: value}, scale=scale)


def _activity(basis: Basis, history: Histories, posterior: Posterior) -> Iterator[Step]:
    """The chance that its unforeseeable stream is active, and how many claims are from it."""
    if basis.streams == 1:
        return
    prior, n, t = basis.counts, history.counts[0], history.exposure[0]
    dormant, active = (float(branch) for branch in log_branches(prior, n, t))
    p_active, k = float(posterior.p_active[0]), float(posterior.unforeseeable_claims[0])
    with np.errstate(over="ignore"):
        odds = float(np.exp(active - dormant))
    yield _step(
        "odds of an active stream, from the count",
        "(1 − {p})/{p} × ({beta}/({beta} + {t}))^{alpha2} "
        "× Π[0≤j<{n}] ({alpha1} + {alpha2} + j)/({alpha1} + j)",
        odds,
        n=n,
        t=t,
        **vars(prior),
    )
    figures = {"odds": odds, "p_active": p_active, "n": n, "m": history.amounts.size, **vars(prior)}
    if basis.joint and history.amounts.size:
        evidence = _amounts_evidence(basis.joint, history, basis.limit)
        yield from evidence
        ratio = evidence[-1].value
        yield _step("p_active", "1/(1 + 1/({odds} × {ratio}))", p_active, odds=odds, ratio=ratio)
        formula, weights = _unforeseeable_among_known(evidence, history)
        figures |= weights
    else:
        yield _step("p_active", "{odds}/(1 + {odds})", p_active, **figures)
        formula = "{p_active} × {n} × {alpha2}/({alpha1} + {alpha2})"
    yield _step("K: its claims that are unforeseeable", formula, k, **figures)


def _amounts_evidence(params: JointParams, history: Histories, limit: float | None) -> list[Step]:
    """How much likelier the amounts are if the stream is active, which is the last step.

    Before it come each amount's ratio r, and for a few amounts the weight w of each split.
    """
    amounts = zip(*censor(history.amounts, limit), strict=True)
    steps = [_amount_ratio(params, n, y, exact) for n, (y, exact) in enumerate(amounts, 1)]
    ratios = {f"r{n}": step.value for n, step in enumerate(steps, 1)}
    name = "ratio: how much likelier its amounts are if active"
    ratio = float(amounts_ratio(params, history, limit)[0])
    if len(ratios) > _MOST_SPELLED_OUT or not isfinite(ratio * prod(ratios.values())):
        formula = (
            "Σ[k ≤ m] w_k, where w_k = (the sum of the products of k of its m r) "
            "× B(alpha1 + m − k, alpha2 + k)/B(alpha1, alpha2)"
        )
        return [*steps, _step(name, formula, ratio)]
    splits = [_split_weight(params, ratios, k) for k in range(len(ratios) + 1)]
    weights = {f"w{k}": step.value for k, step in enumerate(splits)}
    formula = " + ".join(f"{{{weight}}}" for weight in weights)
    return [*steps, *splits, _step(name, formula, ratio, **weights)]


def _amount_ratio(params: JointParams, number: int, y: float, exact: float) -> Step:
    """The ratio of the two laws' densities, or at the limit of their chances to exceed it."""
    amount = np.array(y)
    unforeseeable = log_lomax(params.delta, params.sigma, amount, exact)
    with np.errstate(over="ignore"):
        ratio = float(np.exp(unforeseeable - log_exponential(params.mu, amount, exact)))
    formula = "({sigma}/({sigma} + {y}))^{delta} × exp({mu} × {y})"
    formula += " × {delta}/({mu} × ({sigma} + {y}))" if exact else ""
    seen = f"y = {y:,.2f}" + ("" if exact else " or more")
    name = f"r{number}: how much likelier {seen} is if unforeseeable"
    return _step(name, formula, ratio, y=y, **vars(params))


def _split_weight(params: JointParams, ratios: dict[str, float], k: int) -> Step:
    """The chance that just k named claims are unforeseeable, times each such set's ratio."""
    m, sets = len(ratios), list(combinations(ratios, k))
    draws = [("alpha1", j) for j in range(m - k)] + [("alpha2", j) for j in range(k)]
    chance = prod(
        (getattr(params, shape) + j) / (params.alpha1 + params.alpha2 + drawn)
        for drawn, (shape, j) in enumerate(draws)
    )
    factors = [
        f"{_plus(f'{{{shape}}}', j)}/({{alpha1}} + {{alpha2}}{f' + {drawn}' if drawn else ''})"
        for drawn, (shape, j) in enumerate(draws)
    ]
    products = " + ".join(" × ".join(f"{{{r}}}" for r in chosen) for chosen in sets)
    if k:
        factors.append(f"({products})" if len(sets) > 1 else products)
    weight = chance * sum(prod(ratios[r] for r in chosen) for chosen in sets)
    name = f"w{k}: the weight of {k} unforeseeable among {m}"
    return _step(name, " × ".join(factors), weight, **ratios, **vars(params))


def _plus(symbol: str, number: int) -> str:
    return f"({symbol} + {number})" if number else symbol


def _unforeseeable_among_known(
    evidence: list[Step], history: Histories
) -> tuple[str, dict[str, float]]:
    """K's formula, and the figures that it takes from the evidence."""
    figures = {step.name.partition(":")[0]: step.value for step in evidence}
    m, unknown = history.amounts.size, history.counts[0] > history.amounts.size
    if "w0" not in figures:
        known, figures = "Σ[k ≤ m] k × w_k/ratio", {}
    else:
        known = "(" + " + ".join(f"{k} × {{w{k}}}" for k in range(1, m + 1)) + ")/{ratio}"
    others = f" + ({{n}} − {{m}}) × ({{alpha2}} + {known})/({{alpha1}} + {{alpha2}} + {{m}})"
    return "{p_active} × " + (f"({known}{others})" if unknown else known), figures


def _stream_frequencies(
    basis: Basis, history: Histories, posterior: Posterior
) -> tuple[float, float]:
    """The historical and the unforeseeable claims a year."""
    prior = basis.counts
    unforeseeable = posterior.p_active * prior.alpha2 + posterior.unforeseeable_claims
    second = float(unforeseeable[0] / (prior.beta + history.exposure[0]))
    return float(posterior.frequency[0]) - second, second


def _frequency(
    terms: Terms, history: Histories, posterior: Posterior, tariff: float
) -> Iterator[Step]:
    basis, factors = terms.basis, {"tariff": tariff, "frequency_factor": terms.level.frequency}
    first, second = _stream_frequencies(basis, history, posterior)
    figures = {
        **vars(basis.counts),
        "n": history.counts[0],
        "t": history.exposure[0],
        "K": posterior.unforeseeable_claims[0],
        "p_active": posterior.p_active[0],
        **factors,
    }
    total = (first + second) * prod(factors.values())
    if basis.streams == 1:
        formula = "({alpha1} + {n})/({beta} + {t})" + _times(factors)
        yield _step("frequency", formula, total, **figures)
        return
    yield _step(
        "f1: historical claims a year", "({alpha1} + {n} − {K})/({beta} + {t})", first, **figures
    )
    formula = "({p_active} × {alpha2} + {K})/({beta} + {t})"
    yield _step("f2: unforeseeable claims a year", formula, second, **figures)
    yield _step(
        "frequency", "({f1} + {f2})" + _times(factors), total, f1=first, f2=second, **factors
    )


def _pure_premium(
    terms: Terms, history: Histories, posterior: Posterior, rating: dict[str, float], pure: float
) -> Iterator[Step]:
    """`rating` has the tariff, and the severity relativity if there is one."""
    basis = terms.basis
    if basis.sizes:
        yield from _claim_means(basis, history)
    if basis.joint and basis.sizes:
        f1, f2 = _stream_frequencies(basis, history, posterior)
        m1, m2 = stream_means(basis.sizes, basis.limit)
        factors = rating | _level_factors(terms)
        formula = "({f1} × {m1} + {f2} × {m2})" + _times(factors)
        yield _step("pure premium", formula, pure, f1=f1, f2=f2, m1=m1, m2=m2, **factors)
    else:
        factors = {
            "claim": basis.severity(history)[0],
            **rating,
            "severity_factor": terms.level.severity,
        }
        frequency = posterior.frequency[0] * factors.pop("tariff") * terms.frequency_factor
        formula = "{frequency}" + _times(factors)
        yield _step("pure premium", formula, pure, frequency=frequency, **factors)


def _claim_means(basis: Basis, history: Histories) -> Iterator[Step]:
    """Each stream's mean claim, and the expected claim where sizes are independent of counts."""
    assert basis.sizes
    sizes, limit, weight, mark = basis.sizes, basis.limit, basis.sizes.nu, ""
    if basis.method == "product" and sizes.nu < 1:
        *_, weighed, delta, sigma = learnt = list(_own_sizes(sizes, history, limit))
        yield from learnt
        sizes = replace(sizes, delta=delta.value, sigma=sigma.value)
        weight, mark = weighed.value, "'"
    m1, m2 = stream_means(sizes, limit)
    formula = "(1 − exp(−{mu} × {L}))/{mu}" if limit else "1/{mu}"
    yield _step("m1: mean historical claim", formula, m1, mu=sizes.mu, L=limit or np.inf)
    if sizes.nu == 1:
        return
    formula = "{sigma}/({delta} − 1)" if isfinite(m2) else "infinite, since {delta} ≤ 1"
    formula += " × (1 − ({sigma}/({sigma} + {L}))^({delta} − 1))" if limit else ""
    step = _step("m2: mean unforeseeable claim", formula, m2, **vars(sizes), L=limit or np.inf)
    marked = step.formula.replace("sigma", f"sigma{mark}").replace("delta", f"delta{mark}")
    yield replace(step, formula=marked)
    if not basis.joint:
        claim = float(basis.severity(history)[0])
        formula = "{weight} × {m1} + (1 − {weight}) × {m2}"
        step = _step("claim: the expected next one", formula, claim, weight=weight, m1=m1, m2=m2)
        yield step if mark else replace(step, formula=step.formula.replace("weight", "nu"))


def _own_sizes(sizes: SizeParams, history: Histories, limit: float | None) -> Iterator[Step]:
    """What the product method learns from a policy's amounts."""
    paid, exact = censor(history.amounts, limit)
    yield _step("m", "the number of known amounts" + " below L" * bool(limit), exact.sum())
    yield _step("S", "the sum of known amounts" + ", each up to L" * bool(limit), paid.sum())
    figures = {"m": exact.sum(), "S": paid.sum(), **vars(sizes)}
    formula = (
        "1/(1 + (1 − {nu})/{nu} × ({sigma}/({sigma} + {S}))^{delta} × exp({mu} × {S})"
        " × Π[0≤j<{m}] ({delta} + j)/({mu} × ({sigma} + {S})))"
    )
    weight = posterior_severity(sizes, history, limit).omega[0]
    yield _step("weight of the historical law", formula, weight, **figures)
    yield _step("delta'", "{delta} + {m}", sizes.delta + exact.sum(), **figures)
    yield _step("sigma'", "{sigma} + {S}", sizes.sigma + paid.sum(), **figures)


def _newcomer(terms: Terms) -> Step:
    basis, factors = terms.basis, _level_factors(terms)
    figures = {**vars(basis.counts), **factors, "mean_claim": basis.mean_claim}
    if basis.joint and basis.sizes:
        figures["m1"], figures["m2"] = stream_means(basis.sizes, basis.limit)
        formula = "({alpha1} × {m1} + (1 − {p}) × {alpha2} × {m2})/{beta}"
    else:
        formula = "({alpha1} + (1 − {p}) × {alpha2})" if basis.streams == 2 else "{alpha1}"
        formula += "/{beta}" + " × {mean_claim}" * basis.in_money
    words = "pure premium" if basis.in_money else "frequency"
    value = basis.newcomer().pure_premium[0] * prod(factors.values())
    name = f"newcomer: the {words} without a history, at a tariff of 1"
    return _step(name, formula + _times(factors), value, **figures)


def _from_level(terms: Terms, charge: _Charge, rating: dict[str, float]) -> Iterator[Step]:
    """The level, the policy's experience against it, and the premium as their product."""
    in_money = terms.basis.in_money
    yield (newcomer := _newcomer(terms))
    own, level = "pure" if in_money else "frequency", terms.newcomer_rate(in_money=in_money)
    figures = {own: charge.pure, "newcomer": newcomer.value, **rating}
    balance = terms.balance_factor or 1.0
    yield _step(
        "level", "{newcomer}" + " × {balance}" * in_money, level, balance=balance, **figures
    )
    name = "experience before caps" if charge.is_capped else "experience"
    yield _step(name, f"{{{own}}}/({{newcomer}}{_times(rating)})", charge.uncapped, **figures)
    if charge.is_capped:
        yield _step("experience", f"the same, kept {charge.caps}", charge.relativity)
    if in_money:
        formula = "{level}" + _times(rating) + " × {experience} × (1 + {loading})"
        yield from _premium(
            terms, charge, formula, level=level, experience=charge.relativity, **rating
        )


def _from_pure_premium(terms: Terms, charge: _Charge) -> Iterator[Step]:
    """The premium where a newcomer's is infinite, so that there is no level to start from."""
    formula = "{pure} × {balance} × (1 + {loading})"
    if charge.is_capped:
        yield _step("relativity charged", f"the relativity, kept {charge.caps}", charge.relativity)
        formula += " × {charged}/{relativity}"
    figures = {
        "pure": charge.pure,
        "balance": terms.balance_factor or 1.0,
        "charged": charge.relativity,
        "relativity": charge.uncapped,
    }
    yield from _premium(terms, charge, formula, **figures)


def _premium(terms: Terms, charge: _Charge, formula: str, **figures: float) -> Iterator[Step]:
    """The premium that `formula` gives, once it is rebalanced and the expenses are added."""
    formula += " × {rebalance}" if terms.rebalance_factor != 1 else ""
    figures |= {"loading": terms.loading, "rebalance": terms.rebalance_factor}
    loaded = terms.loaded(np.array(charge.pure), np.array(charge.relativity / charge.uncapped))
    if (expenses := terms.expenses) == Expenses():
        yield _step("premium", formula, float(loaded), **figures)
        return
    yield _step("loaded: the premium before expenses", formula, float(loaded), **figures)
    figures = {"loaded": float(loaded), **vars(expenses)}
    formula = "({loaded} + {fixed_expense})/(1 − {variable_expense})"
    office = float(expenses.before_minimum(loaded))
    if office >= expenses.minimum_premium:
        yield _step("premium", formula, office, **figures)
        return
    yield _step("premium before the minimum", formula, office, **figures)
    yield _step("premium", "{minimum_premium}", expenses.minimum_premium, **figures)
