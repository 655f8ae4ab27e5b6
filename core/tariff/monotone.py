"""Tables that never fall, or never rise, from one band of a numeric factor to the next.

Each axis of a table has a direction: 1 for rising, -1 for falling, and 0 for free. Codes and blanks
stand outside the order.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from ..arrays import Floats
from .factors import Bands, Levels
from .tables import size_of

DIRECTIONS = {"rising": 1, "falling": -1}


def rises(axes: Sequence[Levels], directions: Sequence[int]) -> sparse.csr_array:
    """A row for each two neighbouring lines, whose product with the table must not be negative."""
    lines = sparse.csr_array(sparse.eye_array(size_of(axes)))
    steps = [
        lines[run[1:].ravel()] - lines[run[:-1].ravel()]
        for run in _runs(np.arange(size_of(axes)), axes, directions)
    ]
    return sparse.csr_array(sparse.vstack([lines[:0], *steps]))


def floor(values: Floats, axes: Sequence[Levels], directions: Sequence[int]) -> Floats:
    """The least that each line can be, given these values before it. NaN is a line without one."""
    highest = values.copy()
    for run in _runs(highest, axes, directions):
        np.fmax.accumulate(run, out=run)
    return highest


def ceiling(values: Floats, axes: Sequence[Levels], directions: Sequence[int]) -> Floats:
    """The most that each line can be, given these values after it."""
    return -floor(-values, axes, [-direction for direction in directions])


def bounded_step(
    hessian: sparse.csr_array, score: Floats, steps: sparse.csr_array, effects: Floats
) -> Floats:
    """The best Newton step after which no row of `steps` @ effects is negative.

    The step is H⁻¹(score + D'λ). Its multipliers λ ≥ 0 solve the dual of the quadratic programme,
    which is a non-negative least squares problem.
    """
    from scipy import optimize  # slow to import, and most tariffs have no monotone factor

    # As in the free step, a trace of ridge keeps aliased tables apart.
    steady = sparse.csc_array(hessian + sparse.diags_array(1e-12 * hessian.diagonal()))
    solve = splu(steady, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    free, pushes = solve(score), solve(steps.T.toarray())
    coupling = steps @ pushes
    # Where both factors of a pair are monotone, some steps follow from the others.
    root = linalg.cholesky(coupling + np.diag(1e-10 * coupling.diagonal()))
    target = linalg.solve_triangular(root, -steps @ (effects + free), trans=1)
    # Not `optimize.nnls`, which in SciPy 1.17 stops short of the minimum on many such problems.
    dual = optimize.lsq_linear(root, target, (0, np.inf), "bvls", 1e-15, max_iter=30 * target.size)
    return free + pushes @ dual.x


def _runs(
    table: np.ndarray, axes: Sequence[Levels], directions: Sequence[int]
) -> Iterator[np.ndarray]:
    """For each monotone axis, a view of the table that must rise along its first dimension."""
    grid = table.reshape([len(axis.labels) for axis in axes])
    for at, (axis, direction) in enumerate(zip(axes, directions, strict=False)):
        if direction and isinstance(axis, Bands):
            yield np.moveaxis(grid, at, 0)[: axis.count][::direction]
