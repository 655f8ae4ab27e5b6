"""The tariff of claim cost, built up from each type of claim and from its large claims.

The mean claim of a class x is

    size(x) × Σ over types of share(x) × own size(x) × (capped cost + large(x) × excess cost)

Each function of x is a GLM that is drawn towards 1. So where types and large claims show nothing,
what remains is size(x), a Gamma GLM on capped amounts. The sum is not a product, so multiplicative
tables are fitted to it, and they alone price.

In each GLM an accident period has an effect of its own, which is then thrown away. So inflation and
late reports do not pass for the effect of a class that is newer in the book.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Flags, Floats, Ints, totals
from ..periods import Period
from ..projection.development import Valuations
from ..projection.experience import ClaimHistory
from .claim_types import CAP_QUANTILE, SizedClaims, TypeCost
from .factors import UNKNOWN, Categories, Levels
from .glm import LIGHTEST, Glm, Term, main_effect, pooled, ridge, with_chosen_penalties
from .restrictions import Restrictions
from .standard_errors import with_standard_errors
from .tables import Observed, Relativities

FEWEST_CLAIMS = 100  # for a GLM of sizes
FEWEST_EVENTS = 30  # for a GLM of how often claims are of a type, or large
MATURE = 0.05  # a period's amounts are mature once they should move by less than this share
_OWN_LEVEL_CLAIMS = 10.0
# A type has sizes of its own only on clear evidence, since a few injuries fit anything by chance.
_OWN_SIZE_DOUBT = 3.0


def fit_severity(
    restrictions: Restrictions,
    sized: SizedClaims,
    costs: Mapping[int, TypeCost],
    shares: Floats,
    limit: float | None,
) -> Relativities:
    """Relativities with a mean of 1 over these claims. A factor that shows nothing has no table.

    `costs` are by type, and `shares` are the periods' `known_shares`.
    """
    classes, levels = restrictions.classes, list(restrictions.seen)
    places = [each.places(classes[each.factor])[sized.risk_class] for each in levels]
    used = np.logical_and.reduce([sized.amount > 0, *(own != UNKNOWN for own in places)])
    own = replace(sized, amount=np.minimum(sized.amount, limit or np.inf)).where(used)
    mature = _mature(shares, totals(own.period, own.claims, 1))[own.period]
    has_enough = own.claims[mature].sum() >= FEWEST_CLAIMS
    if not (levels and used.any() and (has_enough or restrictions.lines)):
        return Relativities()
    glms = _Glms(own, levels, [each[used] for each in places], list(map(restrictions.gaps, levels)))
    expected, observed = _mean_claims(glms, costs, mature)
    if not has_enough:
        expected, glms.telling = np.ones(expected.size), set()
    found = glms.tables(expected, restrictions)
    if not found.tables:
        return Relativities()
    lines = [table.lines(classes)[sized.risk_class] for table in found.tables]
    relativity = found.at(lines, used.size)
    mean = float(np.average(relativity, weights=sized.claims))
    fitted, observed = own.claims * relativity[used] / mean, own.claims * observed
    observed *= totals(own.period, fitted)[own.period] / totals(own.period, observed)[own.period]
    if has_enough:
        ratio = observed / fitted
        information = own.claims / _dispersion(own.claims, ratio)
        of_used = [at[used] for at in lines]
        found = with_standard_errors(found, of_used, own.claims, information, ratio)
    figures = own.claims, observed, fitted
    tables = (
        replace(t, observed=Observed(*(totals(at[used], f, t.relativities.size) for f in figures)))
        for t, at in zip(found.tables, lines, strict=True)
    )
    return Relativities(tuple(tables), found.base / mean)


def fit_type_share(restrictions: Restrictions, typed: SizedClaims) -> Relativities:
    """How often each class's claims are of type 1, over how often the book's are."""
    classes, levels = restrictions.classes, list(restrictions.seen)
    places = [each.places(classes[each.factor])[typed.risk_class] for each in levels]
    if not (used := np.logical_and.reduce([own != UNKNOWN for own in places])).any():
        return Relativities()
    own, ones = typed.where(used), np.ones(used.sum())
    glms = _Glms(own, levels, [each[used] for each in places], [None] * len(levels))
    found = glms.tables(glms.rate(ones > 0, own.claim_type == 1, ones), restrictions)
    return found if found.tables else Relativities()


@dataclass(eq=False)
class _Glms:
    """Fits GLMs to the `sized` claims. Each gives a relativity for all of them, fitted or not."""

    sized: SizedClaims
    levels: list[Levels]
    places: list[Ints]
    gaps: list[Floats | None]  # as `main_effect` takes them
    telling: set[int] = field(default_factory=set)  # the factors that some GLM has a table for

    def size(self, rows: Flags, amounts: Floats, doubt: float = 1.0) -> Floats:
        """A Gamma GLM, with a level for each period and type. `doubt` multiplies its dispersion."""
        own = self.sized.where(rows)
        if own.claims.sum() < FEWEST_CLAIMS:
            return np.ones(rows.size)
        response = amounts[rows] / np.average(amounts[rows], weights=own.claims)
        terms = self._terms(rows, own.claims, [own.period, own.claim_type])
        glm = Glm("gamma", terms, response, own.claims)
        # The first choice is made around a flat tariff, since a light penalty can fit a thin
        # class's few amounts so closely that they seem to have no noise.
        for _ in range(2):
            dispersion = _dispersion(own.claims, response / glm.mean)
            glm = with_chosen_penalties(glm, doubt * dispersion).fitted()
        return self._relativity(glm)

    def rate(self, rows: Flags, events: Flags, prior: Floats) -> Floats:
        """A Poisson GLM of how often these claims are `events`, over what `prior` says."""
        own = self.sized.where(rows)
        counts, expected = own.claims * events[rows], own.claims * prior[rows]
        if counts.sum() < FEWEST_EVENTS or events[rows].all():
            return np.ones(rows.size)
        expected *= counts.sum() / expected.sum()
        glm = Glm("poisson", self._terms(rows, expected, [own.period]), counts / expected, expected)
        for _ in range(2):
            dispersion = float(((counts - expected * glm.mean) ** 2).sum() / counts.sum())
            glm = with_chosen_penalties(glm, max(dispersion, 1e-3)).fitted()
        return self._relativity(glm)

    def tables(self, mean_claims: Floats, restrictions: Restrictions) -> Relativities:
        """The tables that give each free line the same total as these mean claims do."""
        claims, light = self.sized.claims, LIGHTEST / 10  # the mean claims are shrunk already
        terms = []
        for at, (factor, table) in enumerate(restrictions.alone.items()):
            is_fitted = at in self.telling and not restrictions.is_wholly_fixed(factor)
            if is_fitted or (factor,) in restrictions.lines:
                lines = table.axes[0].places(restrictions.classes[factor])[self.sized.risk_class]
                term = main_effect(
                    table.axes[0], lines, claims, light, restrictions.gaps(table.axes[0])
                )
                term = replace(term, weights=(light,) * len(term.weights))
                terms.append(restrictions.on(term, table, claims))
        glm = Glm("poisson", tuple(terms), self.unit(mean_claims), claims).fitted()
        if restrictions.lines:
            glm = restrictions.imposed(glm, claims).fitted()
        return glm.relativities(claims)

    def unit(self, values: Floats) -> Floats:
        """The values over their mean."""
        return values / np.average(values, weights=self.sized.claims)

    def _terms(self, rows: Flags, weights: Floats, groups: list[Ints]) -> tuple[Term, ...]:
        group, first = pooled(groups)
        level = ridge((Categories("period", tuple(map(str, first))),), group, LIGHTEST / 100)
        factors = zip(self.levels, self.places, self.gaps, strict=True)
        own = (main_effect(each, at[rows], weights, None, gaps) for each, at, gaps in factors)
        return (*own, level)

    def _relativity(self, glm: Glm) -> Floats:
        self.telling |= {factor for factor, term in enumerate(glm.terms[:-1]) if not term.flat}
        logs = [effect[at] for effect, at in zip(glm.effects[:-1], self.places, strict=True)]
        return self.unit(np.exp(np.sum(logs, axis=0)))


def _dispersion(claims: Floats, ratio: Floats) -> float:
    """The variance of one claim's cost over its expected cost. Claims may share a mean `ratio`."""
    return max(float((claims * (ratio - 1) ** 2).sum() / np.minimum(claims, 1).sum()), 1e-3)


def _mean_claims(
    glms: _Glms, costs: Mapping[int, TypeCost], mature: Flags
) -> tuple[Floats, Floats]:
    """The mean claim of each claim's class, and the claim's own cost as the GLMs see it.

    In the second, each large claim has its type's mean excess.
    """
    claims, claim_type = glms.sized.claims, glms.sized.claim_type
    types = [(costs[number], claim_type == number) for number in np.unique(claim_type).tolist()]
    ones, every = np.ones(claims.size), np.full(claims.size, True)
    capped, is_large = ones.copy(), every.copy()
    for _, rows in types:
        capped[rows], is_large[rows] = _capped(glms.sized.where(rows))
    size = glms.size(mature, capped)
    counts = [cost.claims * glms.rate(every, rows, ones) for cost, rows in types]
    all_counts, expected, observed = np.sum(counts, axis=0), 0 * ones, 0 * ones
    for (cost, rows), count in zip(types, counts, strict=True):
        own_size = size
        if len(types) > 1:
            own_size = size * glms.size(mature & rows, capped / size, _OWN_SIZE_DOUBT)
        ordinary, large = count / all_counts * own_size, rows & is_large
        expected += cost.capped * glms.unit(ordinary)
        observed += cost.capped * glms.unit(rows * capped)
        if cost.excess:
            expected += cost.excess * glms.unit(ordinary * glms.rate(rows, large, own_size))
            observed += cost.excess * glms.unit(1.0 * (large if large.any() else rows))
    return expected, observed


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


def _capped(own: SizedClaims) -> tuple[Floats, Flags]:
    """One type's amounts up to the cap, with a mean of 1, and which are above it.

    Each is taken over its period's typical amount, so that the cap bites alike in every period.
    """
    claims, period = own.claims, own.period
    logs = np.log(own.amount) - np.average(np.log(own.amount), weights=claims)
    typical = totals(period, claims * logs) / (totals(period, claims) + _OWN_LEVEL_CLAIMS)
    relative = np.exp(logs - typical[period])
    cap = np.quantile(relative, CAP_QUANTILE)
    capped = np.minimum(relative, cap)
    return capped / np.average(capped, weights=claims), relative > cap
