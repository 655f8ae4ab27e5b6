"""What a summit means: its estimates, their standard errors, its boundaries, and convergence."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from scipy.special import expit

from ..arrays import Flags, Floats
from ..model.params import Fit
from .search import Summit

P = TypeVar("P")

ONE_STREAM = "one_stream"
# A stream that expects fewer members than this was made for a single outlier.
LONE = 1.5
LONE_UNIT, LONE_CLAIM = "lone_unit", "lone_claim"
_PROBABILITIES = ("p", "nu")
# In standard errors of each coordinate: how far the score may still point.
_SMALL_SCORE = 1e-6
_SINGULAR = 1e-10


def describe(
    summit: Summit,
    read: Callable[[Mapping[str, float]], P],
    *,
    units: Mapping[str, float],
    n_parameters: int,
    unused: tuple[str, ...] = (),
    exact: Mapping[str, float] | None = None,
    boundary: str | None = None,
) -> Fit[P]:
    """Report a summit, less its `unused` parameters and with the `exact` ones as given.

    `units` are the factors that bring parameters back to the data's own currency and time.
    """
    space, faces = summit.space, _faces(summit)
    held = summit.pinned | (summit.x <= space.lower) | (summit.x >= space.upper)
    natural = space.natural(summit.x[None]).ravel()
    spreads = _spreads(summit, held)
    estimates: dict[str, float] = {}
    errors: dict[str, float | None] = {}
    for j, name in enumerate(space.names):
        if name not in unused:
            estimates[name], slope = _estimate(name, natural[j], units.get(name, 1.0))
            fixed = spreads is None or space.basis[j, held].any()
            errors[name] = None if fixed or spreads is None else slope * float(spreads[j])
    estimates.update(exact or {})
    names = list(dict.fromkeys(([boundary] if boundary else []) + faces))
    note = _note(errors, singular=spreads is None)
    return Fit(
        params=read(estimates),
        loglik=summit.loglik,
        converged=_converged(summit),
        boundary=",".join(names) or None,
        estimates=estimates,
        std_errors=errors,
        n_parameters=n_parameters,
        note=note,
    )


def _estimate(name: str, natural: float, unit: float) -> tuple[float, float]:
    """A parameter's value, and its slope in its own logarithm or log-odds."""
    if name in _PROBABILITIES:
        return float(expit(natural)), float(expit(natural) * expit(-natural))
    value = float(np.exp(natural) * unit)
    return value, value


def _faces(summit: Summit) -> list[str]:
    space, x = summit.space, summit.x
    return [
        name
        for (j, side), name in space.faces.items()
        if not summit.pinned[j] and (x[j] >= space.upper[j] if side > 0 else x[j] <= space.lower[j])
    ]


def _converged(summit: Summit) -> bool:
    free = ~summit.space.held(summit.x, summit.score, summit.pinned)
    allowed = _SMALL_SCORE * np.sqrt(np.maximum(np.abs(summit.hessian.diagonal()), 1))
    return bool(np.isfinite(summit.loglik) and (np.abs(summit.score) <= allowed)[free].all())


def _spreads(summit: Summit, held: Flags) -> Floats | None:
    """Standard errors of the logarithms and log-odds, or None if the information is singular."""
    information = -summit.hessian[np.ix_(~held, ~held)]
    if (information.diagonal() <= _SINGULAR).any():
        return None
    scale = information.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    if (values <= _SINGULAR).any():
        return None
    loadings = (summit.space.basis[:, ~held] * scale) @ vectors
    return np.sqrt(loadings**2 @ (1 / values))


def _note(errors: Mapping[str, float | None], *, singular: bool) -> str | None:
    if singular:
        return "No standard errors: the information is singular, so other values fit as well."
    lacking = [name for name, error in errors.items() if error is None]
    if lacking:
        return f"No standard error for {', '.join(lacking)}: fixed, or on a boundary."
    return None
