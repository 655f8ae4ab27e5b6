"""The tests of a fit to claim sizes."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..fitting.cells import SizeCells
from ..fitting.likelihood import TINY
from ..fitting.refusals import checked_amounts
from ..fitting.size_starts import FEW
from ..model.params import Fit, SizeParams
from ..model.sizes import log_survival, survival
from .bootstrap import (
    ANDERSON_DARLING,
    CHI_SQUARE,
    KOLMOGOROV_SMIRNOV,
    LEAST_EXPECTED,
    TOO_FEW_CELLS,
    TestResult,
    Trial,
    between,
    chi_square,
    likelihood_ratio,
    merged_cuts,
)
from .size_replicates import GriddedLaw

_MISFITS = CHI_SQUARE, KOLMOGOROV_SMIRNOV, ANDERSON_DARLING
_TOO_FEW = "Not tested: fewer than two amounts are known exactly."


@dataclass(frozen=True, eq=False)
class SizeTrial(Trial):
    """Amounts are in units of their median. `nu` is the weight that refits keep fixed, if any,
    and `cuts` are the indices of the edges that bound the chi-square cells."""

    law: GriddedLaw
    null: GriddedLaw
    nu: float | None
    cuts: Ints

    def misfits(self, generators: list[Generator]) -> Floats:
        samples = self.law.draw(generators)
        refits, _ = self.law.refit(samples, self.nu, FEW[1:], odd=0)
        pairs = zip(refits, self.law.above(samples), strict=True)
        return np.array([_misfit(params, above, self.law, self.cuts) for params, above in pairs])

    def likelihood_ratios(self, generators: list[Generator]) -> Floats:
        return self.null.refit(self.null.draw(generators), self.nu, FEW, odd=2)[1]


def size_trial(
    amounts: ArrayLike,
    limit: float | None,
    fit: Fit[SizeParams],
    one_stream_fit: Fit[SizeParams],
    seed: int,
) -> Trial:
    """Measure the misfit of `fit`, and its gain over one stream, ready for `replicate`."""
    cells = SizeCells.of(checked_amounts(amounts, limit), limit)
    money, claims = float(cells.quantile(0.5)), int(cells.weights.sum())
    cells, limit = cells.in_units_of(money), None if limit is None else limit / money
    law, null = (
        GriddedLaw.of(_in_units_of(params, money), claims, limit)
        for params in (fit.params, one_stream_fit.params)
    )
    cuts = merged_cuts(claims * survival(law.params, law.edges), claims, LEAST_EXPECTED)
    below = np.append(0, np.cumsum(cells.weights))[np.searchsorted(cells.amounts, law.edges)]
    misfit = _misfit(law.params, claims - below, law, cuts)
    ratio = likelihood_ratio(fit, one_stream_fit)
    reported = misfit[0], *_exact_distances(law.params, cells, limit)
    findings = [TestResult(*pair, None) for pair in zip(_MISFITS, reported, strict=True)]
    if cuts.size == 0:
        findings[0] = TestResult(CHI_SQUARE, None, None, TOO_FEW_CELLS)
    if cells.weights @ cells.exact < 2:
        findings = [TestResult(test, None, None, _TOO_FEW) for test in _MISFITS]
    return SizeTrial(
        seed=seed,
        findings=(*findings, ratio),
        observed=np.array([*misfit, ratio.statistic or 0.0]),
        law=law,
        null=null,
        nu=None if fit.n_parameters == 4 else fit.params.nu,
        cuts=cuts,
    )


def _in_units_of(params: SizeParams, money: float) -> SizeParams:
    return SizeParams(params.mu * money, params.delta, params.sigma / money, params.nu)


def _misfit(params: SizeParams, above: Floats, law: GriddedLaw, cuts: Ints) -> list[float]:
    """The three statistics, from the number of claims above each of the law's edges."""
    beyond = survival(params, law.edges)
    gaps = above / law.claims - beyond
    chances = between(beyond, 1.0)
    weights = (chances[:-1] + chances[1:]) / 2 / np.maximum(beyond * (1 - beyond), 1e-15)
    cells = between(above[cuts], law.claims), law.claims * between(beyond[cuts], 1.0)
    return [float(chi_square(*cells)), np.abs(gaps).max(), law.claims * np.vecdot(gaps**2, weights)]


def _exact_distances(
    params: SizeParams, cells: SizeCells, limit: float | None
) -> tuple[float, float]:
    """Kolmogorov–Smirnov's and Anderson–Darling's statistics, over all amounts below the limit."""
    claims, seen = cells.weights.sum(), cells.exact == 1
    # The sample's distribution function is `level` from each amount to the next.
    level = np.append(0, np.cumsum(cells.weights[seen])) / claims
    log_beyond = log_survival(
        params, np.append(cells.amounts[seen], limit or np.finfo(float).max ** 0.5)
    )
    log_beyond = np.append(0, np.minimum(log_beyond, 0))
    law = -np.expm1(log_beyond)
    law[-1] = 1.0 if limit is None else law[-1]
    largest = max(np.abs(level - law[:-1]).max(), np.abs(level - law[1:]).max())
    lower = level**2 @ np.diff(np.log(np.maximum(law, TINY)))
    upper = (1 - level) ** 2 @ np.diff(log_beyond)
    return float(largest), float(claims * (lower - upper - law[-1]))
