"""The best point found, as a `Fit`: its estimates, standard errors, boundaries and convergence."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from scipy.special import expit

from ..arrays import Flags, Floats
from ..model.params import Boundary, Fit
from .search import Maximum

P = TypeVar("P")

# A stream that expects fewer members than this was made for a single outlier.
LONE = 1.5
_PROBABILITIES = ("p", "nu")
# In standard errors of each coordinate: how far the score may still point.
_SMALL_SCORE = 1e-6
_SINGULAR = 1e-10


def as_fit(
    maximum: Maximum,
    read: Callable[[Mapping[str, float]], P],
    *,
    units: Mapping[str, float],
    n_parameters: int,
    unused: tuple[str, ...] = (),
    exact: Mapping[str, float] | None = None,
    boundary: Boundary | None = None,
) -> Fit[P]:
    """Report a maximum, less its `unused` parameters and with the `exact` ones as given.

    `units` are the factors that bring parameters back to the data's own currency and time.
    """
    space, boundaries = maximum.space, _boundaries(maximum)
    held = maximum.pinned | (maximum.x <= space.lower) | (maximum.x >= space.upper)
    natural = space.natural(maximum.x[None]).ravel()
    log_errors = _standard_errors(maximum, held)
    estimates: dict[str, float] = {}
    errors: dict[str, float | None] = {}
    for j, name in enumerate(space.names):
        if name not in unused:
            estimates[name], slope = _estimate(name, natural[j], units.get(name, 1.0))
            fixed = space.basis[j, held].any()
            errors[name] = None if fixed or log_errors is None else slope * float(log_errors[j])
    estimates.update(exact or {})
    names = list(dict.fromkeys(([boundary] if boundary else []) + boundaries))
    note = _note(errors, singular=log_errors is None)
    return Fit(
        params=read(estimates),
        loglik=maximum.loglik,
        converged=_converged(maximum),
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


def _boundaries(maximum: Maximum) -> list[Boundary]:
    space, x = maximum.space, maximum.x
    return [
        name
        for (j, side), name in space.boundaries.items()
        if not maximum.pinned[j]
        and (x[j] >= space.upper[j] if side > 0 else x[j] <= space.lower[j])
    ]


def _converged(maximum: Maximum) -> bool:
    free = ~maximum.space.held(maximum.x, maximum.score, maximum.pinned)
    allowed = _SMALL_SCORE * np.sqrt(np.maximum(np.abs(maximum.hessian.diagonal()), 1))
    return bool(np.isfinite(maximum.loglik) and (np.abs(maximum.score) <= allowed)[free].all())


def _standard_errors(maximum: Maximum, held: Flags) -> Floats | None:
    """Standard errors of the logarithms and log-odds, or None if the information is singular."""
    information = -maximum.hessian[np.ix_(~held, ~held)]
    if (information.diagonal() <= _SINGULAR).any():
        return None
    scale = information.diagonal() ** -0.5
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    if (values <= _SINGULAR).any():
        return None
    loadings = (maximum.space.basis[:, ~held] * scale) @ vectors
    return np.sqrt(loadings**2 @ (1 / values))


def _note(errors: Mapping[str, float | None], *, singular: bool) -> str | None:
    if singular:
        return "No standard errors: the information is singular, so other values fit as well."
    lacking = [name for name, error in errors.items() if error is None]
    if lacking:
        return f"No standard error for {', '.join(lacking)}: fixed, or on a boundary."
    return None
