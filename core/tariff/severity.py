"""The tariff of claim cost: a Gamma GLM on capped amounts.

Each accident period has an effect of its own, which is then thrown away. So inflation does not
pass for the effect of a class that is newer in the book.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints, Rows, totals
from ..periods import Period
from ..projection.development import Valuations
from ..projection.experience import ClaimHistory
from .factors import UNKNOWN, Categories, Levels, Risks
from .glm import LIGHTEST, Glm, main_effect, ridge, with_chosen_penalties
from .tables import Observed, Relativities

FEWEST_CLAIMS = 100
CAP_QUANTILE = 0.98
MATURE = 0.05  # a period's amounts are mature once they should move by less than this share
_OWN_LEVEL_CLAIMS = 10.0


@dataclass(frozen=True, eq=False)
class SizedClaims(Rows):
    """A row for each known amount and risk class. Several claims may share a mean `amount`."""

    risk_class: Ints
    period: Ints
    claims: Floats
    amount: Floats


def fit_severity(
    classes: Risks,
    levels: list[Levels],
    sized: SizedClaims,
    shares: Floats,
    limit: float | None,
) -> Relativities:
    """Relativities with a mean of 1 over these claims. A factor that shows nothing has no table.

    `shares` are the periods' `known_shares`.
    """
    places = [each.places(classes[each.factor])[sized.risk_class] for each in levels]
    used = np.logical_and.reduce([sized.amount > 0, *(own != UNKNOWN for own in places)])
    by_period = totals(sized.period, sized.claims * used)
    used &= _mature(shares, by_period)[sized.period]
    own = sized.where(used)
    if not levels or own.claims.sum() < FEWEST_CLAIMS:
        return Relativities()
    periods, period = np.unique(own.period, return_inverse=True)
    terms = [main_effect(e, p[used], own.claims, None) for e, p in zip(levels, places, strict=True)]
    time = ridge((Categories("period", tuple(map(str, periods))),), period, LIGHTEST / 100)
    response = _capped(np.minimum(own.amount, limit or np.inf), own.claims, period)
    glm = Glm("gamma", (*terms, time), response, own.claims)
    # The first choice is made around a flat tariff, since a light penalty can fit a thin class's
    # few amounts so closely that they seem to have no noise.
    for _ in range(2):
        squares = own.claims * (response / glm.mean - 1) ** 2
        dispersion = max(float(squares.sum() / np.minimum(own.claims, 1).sum()), 1e-3)
        glm = with_chosen_penalties(glm, dispersion).fitted()
    kept = [at for at, term in enumerate(glm.terms[:-1]) if not term.flat]
    if not kept:
        return Relativities()
    terms, effects = tuple(glm.terms[at] for at in kept), tuple(glm.effects[at] for at in kept)
    found = replace(glm, terms=terms, effects=effects).relativities(own.claims)
    relativity = found.at([t.lines(classes)[sized.risk_class] for t in found.tables], used.size)
    mean = float(np.average(relativity, weights=sized.claims))
    fitted = own.claims * relativity[used] / mean
    figures = own.claims, fitted * response / glm.mean, fitted
    tables = (
        replace(table, observed=Observed(*map(term.total, figures)))
        for term, table in zip(terms, found.tables, strict=True)
    )
    return Relativities(tuple(tables), found.base / mean)


def known_shares(
    history: ClaimHistory, periods: tuple[Period, ...], end: float, stated: Sequence[float]
) -> Floats:
    """For each period, the part of a claim's ultimate capped cost that is known."""
    valuations = Valuations.of(history, periods, end)
    counts = valuations.develop(valuations.sized if valuations.has_amounts else valuations.counted)
    if stated:
        return valuations.stated(stated, counts).shares / counts.shares
    if not (history.restated and valuations.has_amounts):
        return np.ones(len(periods))
    amounts = valuations.history.amount
    cost = valuations.cost(float(np.quantile(amounts[amounts > 0], CAP_QUANTILE)))
    return valuations.develop(cost, counts).shares / counts.shares


def _mature(shares: Floats, claims: Floats) -> Flags:
    """The periods to learn from: the mature ones, and then the next until half the claims are in.

    A young claim's estimate is near a standard figure, and so hides how classes differ.
    """
    gap = np.round(np.abs(np.log(shares[: claims.size])), 6)
    order = np.argsort(gap, kind="stable")
    half = np.searchsorted(np.round(np.cumsum(claims[order]), 6), round(claims.sum() / 2, 6))
    return gap <= max(MATURE, gap[order[min(half, gap.size - 1)]])


def _capped(amounts: Floats, claims: Floats, period: Ints) -> Floats:
    """Amounts over their period's typical one, so that the cap bites alike in every period."""
    logs = np.log(amounts) - np.average(np.log(amounts), weights=claims)
    typical = np.bincount(period, claims * logs) / (np.bincount(period, claims) + _OWN_LEVEL_CLAIMS)
    relative = np.exp(logs - typical[period])
    capped = np.minimum(relative, np.quantile(relative, CAP_QUANTILE))
    return capped / np.average(capped, weights=claims)
