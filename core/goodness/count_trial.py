"""The tests of a fit to claim counts."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..fitting.cells import CountCells, run_starts
from ..fitting.count_model import count_space
from ..fitting.count_starts import FEW, SEVERAL
from ..fitting.likelihood import Space
from ..fitting.refusals import checked_counts
from ..model.params import CountParams, Fit
from .bootstrap import (
    CHI_SQUARE,
    KOLMOGOROV_SMIRNOV,
    LEAST_EXPECTED,
    TOO_FEW_CELLS,
    TestResult,
    Trial,
    between,
    chi_square,
    likelihood_ratio,
)
from .count_replicates import draw_counts, refit_counts
from .count_table import Exposures, count_frequencies, cuts_for, observed_above

_CLASSES = 10
_DISTANCE_STEPS = 60


@dataclass(frozen=True, eq=False)
class CountTrial(Trial):
    """Replicates have the book's units in a few classes of exposure.

    `cuts` bound the chi-square cells, and the Kolmogorov–Smirnov distance is taken at `steps`.
    """

    params: CountParams
    null: CountParams
    two_streams: bool
    classes: Exposures
    space: Space
    cuts: Floats
    steps: Floats

    def misfits(self, generators: list[Generator]) -> Floats:
        samples = draw_counts(self.params, self.classes, generators)
        refits = refit_counts(samples, self.space, FEW if self.two_streams else [], 1, self.params)
        return np.array(
            [
                _misfit(refit.params, sample, self.classes, self.cuts, self.steps)
                for refit, sample in zip(refits, samples, strict=True)
            ]
        )

    def likelihood_ratios(self, generators: list[Generator]) -> Floats:
        samples = draw_counts(self.null, self.classes, generators)
        return np.array([refit.ratio for refit in refit_counts(samples, self.space, SEVERAL, 2)])


def count_trial(
    counts: ArrayLike,
    exposure: ArrayLike | None,
    fit: Fit[CountParams],
    one_stream_fit: Fit[CountParams],
    seed: int,
) -> Trial:
    """Measure the misfit of `fit`, and its gain over one stream, ready for `replicate`."""
    n, t, _ = checked_counts(counts, exposure)
    sample, exposures, classes = count_frequencies(n[t > 0]), Exposures.of(t), _classes(t[t > 0])
    total = sample.weights.sum()
    cuts = cuts_for(fit.params, sample, exposures, LEAST_EXPECTED)
    steps = cuts_for(fit.params, sample, exposures, min(LEAST_EXPECTED, total / _DISTANCE_STEPS))
    misfit = _misfit(fit.params, sample, exposures, cuts, steps)
    jumps = np.union1d(sample.counts, np.maximum(sample.counts - 1, 0))
    ratio = likelihood_ratio(fit, one_stream_fit)
    findings = (
        TestResult(CHI_SQUARE, misfit[0], None)
        if cuts.size
        else TestResult(CHI_SQUARE, None, None, TOO_FEW_CELLS),
        TestResult(KOLMOGOROV_SMIRNOV, _distance(fit.params, sample, exposures, jumps), None)
        if total > 1
        else TestResult(KOLMOGOROV_SMIRNOV, None, None, "Not tested: there is only one unit."),
        ratio,
    )
    # Wide enough for any replicate: the highest count at the lowest exposure.
    widest = CountCells(np.full(classes.units.size, n.max()), *classes)
    return CountTrial(
        seed=seed,
        findings=findings,
        observed=np.array([*misfit, ratio.statistic or 0.0]),
        params=fit.params,
        null=one_stream_fit.params,
        two_streams=fit.n_parameters > one_stream_fit.n_parameters,
        classes=classes,
        space=count_space(widest.in_units_of(classes.exposure @ classes.units / n.sum())),
        cuts=cuts,
        steps=steps,
    )


def _classes(exposure: Floats) -> Exposures:
    """Classes of equal width in the cube root, which keeps both the largest units and the
    typical ones apart."""
    t = np.sort(exposure)
    root = np.cbrt(t / t[-1])
    span = max(1 - root[0], 1e-9) * (1 + 1e-9)
    by_rank = np.searchsorted(t[np.arange(1, 4) * t.size // 4], t, side="right")
    firsts = run_starts(np.floor((_CLASSES - 3) * (root - root[0]) / span), by_rank)
    units = np.diff(firsts, append=t.size).astype(np.float64)
    return Exposures(np.add.reduceat(t, firsts) / units, units)


def _misfit(
    params: CountParams, sample: CountCells, exposures: Exposures, cuts: Floats, steps: Floats
) -> tuple[float, float]:
    total = sample.weights.sum()
    observed = between(observed_above(sample, cuts), total)
    expected = between(exposures.expected_above(params, cuts), total)
    return float(chi_square(observed, expected)), _distance(params, sample, exposures, steps)


def _distance(params: CountParams, sample: CountCells, exposures: Exposures, at: Floats) -> float:
    gaps = observed_above(sample, at) - exposures.expected_above(params, at)
    return float(np.abs(gaps).max(initial=0) / sample.weights.sum())
