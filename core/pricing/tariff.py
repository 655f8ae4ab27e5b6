"""The tariff: a Poisson GLM of claim frequency on categorical rating factors."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import fsum

import numpy as np
from scipy.sparse import csc_matrix

from ..arrays import Floats, Ints
from ..errors import DataError, PremiaError

RiskClass = Mapping[str, str]  # rating factor → category

# A ridge penalty: each log multiplier has a normal prior with standard deviation 0.5, which
# weighs as much as four claims at the factor's typical rate. It keeps a category without claims
# above zero, and shares an effect equally between factors that cannot be told apart.
PRIOR_CLAIMS = 4.0
_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class Tariff:
    """A class's relativity is `scale` times the multiplier of each of its categories.

    Each factor's multipliers average 1 over the fitted exposure, so 1 is neutral for a category
    never seen. `scale` makes the relativities average 1 too.
    """

    relativities: dict[str, dict[str, float]]
    scale: float

    def relativity(self, classes: Sequence[RiskClass]) -> Floats:
        product = np.full(len(classes), self.scale, dtype=np.float64)
        for factor, multipliers in sorted(self.relativities.items()):
            product *= [multipliers.get(risk[factor], 1.0) for risk in classes]
        return product


def fit_tariff(classes: Sequence[RiskClass], claims: Floats, exposure: Floats) -> Tariff:
    """Fit one row per risk class. A class without exposure says nothing of a rate, and is left."""
    factors = sorted({factor for risk in classes for factor in risk})
    _refuse_bad_rows(factors, classes, claims, exposure)
    classes, claims, exposure = _pooled(factors, classes, claims, exposure)
    if not factors or not classes:
        return Tariff({factor: {} for factor in factors}, scale=1.0)

    coded = [_coded([risk[factor] for risk in classes]) for factor in factors]
    effects = _log_multipliers([codes for _, codes in coded], claims, exposure)
    relativities = {}
    for factor, (categories, codes), effect in zip(factors, coded, effects, strict=True):
        multipliers = np.exp(effect) / np.average(np.exp(effect)[codes], weights=exposure)
        relativities[factor] = dict(zip(categories, multipliers.tolist(), strict=True))
    mean = np.average(Tariff(relativities, scale=1.0).relativity(classes), weights=exposure)
    return Tariff(relativities, scale=float(1 / mean))


def _refuse_bad_rows(
    factors: list[str], classes: Sequence[RiskClass], claims: Floats, exposure: Floats
) -> None:
    if not len(classes) == len(claims) == len(exposure):
        raise DataError("A tariff needs one number of claims and one exposure for each risk class.")
    if any(len(risk) != len(factors) for risk in classes):
        raise DataError(f"Every risk class needs a category for each of: {', '.join(factors)}.")
    values = np.concatenate([claims, exposure])
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise DataError("A tariff needs claims and exposures that are finite and not negative.")


def _pooled(
    factors: list[str], classes: Sequence[RiskClass], claims: Floats, exposure: Floats
) -> tuple[list[RiskClass], Floats, Floats]:
    """The distinct classes with exposure, sorted and summed exactly: row order leaves no trace."""
    rows: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for row in np.flatnonzero(exposure > 0).tolist():
        rows[tuple(classes[row][factor] for factor in factors)].append(row)
    groups = [rows[key] for key in sorted(rows)]
    return (
        [classes[group[0]] for group in groups],
        np.array([fsum(claims[group]) for group in groups]),
        np.array([fsum(exposure[group]) for group in groups]),
    )


def _coded(column: list[str]) -> tuple[list[str], Ints]:
    """The distinct categories in order, and each row's place among them."""
    places = {category: place for place, category in enumerate(sorted(set(column)))}
    return list(places), np.array([places[category] for category in column])


def _log_multipliers(codes: list[Ints], claims: Floats, exposure: Floats) -> list[Floats]:
    """For each factor, the penalised coefficient of each category."""
    widths = [int(column.max()) + 1 for column in codes]
    # In units of the mean frequency the fit is the same for exposure in years or in days.
    expected = exposure * claims.sum() / exposure.sum()
    if np.allclose(claims, expected, rtol=1e-12, atol=0):  # no claims, or one rate for all
        return [np.zeros(width) for width in widths]

    # glum takes seconds to import, and most books have no rating factors.
    from glum import GeneralizedLinearRegressor

    model = GeneralizedLinearRegressor(
        family="poisson",
        alpha=PRIOR_CLAIMS / expected.sum(),  # glum divides the deviance by the total weight
        l1_ratio=0,
        solver="irls-ls",
        gradient_tol=1e-12,
        max_iter=_MAX_ITERATIONS,
    )
    model.fit(_indicators(codes, widths), claims / expected, sample_weight=expected)
    if model.n_iter_ >= _MAX_ITERATIONS:
        raise PremiaError(
            "The tariff did not converge. Merge rare categories, or shorten model.rating_factors."
        )
    return np.split(model.coef_, np.cumsum(widths)[:-1])


def _indicators(codes: list[Ints], widths: list[int]) -> csc_matrix:
    """A row for each class and a column for each category; the penalty needs no base level."""
    columns = np.column_stack(codes) + np.cumsum([0, *widths[:-1]])
    rows = np.repeat(np.arange(len(columns)), len(codes))
    return csc_matrix((np.ones(columns.size), (rows, columns.ravel())))
