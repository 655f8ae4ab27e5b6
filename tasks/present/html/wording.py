"""Numbers and the warehouse's names, as a reader wants them. A number may be missing."""

import json
import re
from collections.abc import Callable
from datetime import datetime
from functools import wraps
from math import floor, isinf, isnan, log10
from typing import Any

from ....sql.storage.warehouse import Row
from ..boundaries import boundaries_of, boundary_limits

_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

PARAMETERS = {
    "alpha1": ("α₁", "shape of the historical intensity"),
    "alpha2": ("α₂", "shape of the unforeseeable intensity"),
    "beta": ("β", "rate of both intensities; the exposure at which credibility is about 50%"),
    "p": ("p", "probability that the unforeseeable stream is dormant"),
    "mu": ("μ", "1 over the mean historical claim"),
    "delta": ("δ", "tail index of unforeseeable claims; lower is heavier"),
    "sigma": ("σ", "scale of unforeseeable claims"),
    "nu": ("ν", "share of claims that are historical"),
    "kappa": ("κ", "how much more a policy's own claims count where its tariff is low"),
    "frequency_trend": ("Frequency", "trend a year"),
    "severity_trend": ("Severity", "trend a year"),
}
_ONE_STREAM = "_one_stream"
_NAMES = {
    "policy_counts": "Policies' counts",
    "policy_joint": "Policies' counts and sizes jointly",
    "policy_counts_by_tariff": "Policies' counts, with credibility by tariff",
    "policy_joint_by_tariff": "Policies' counts and sizes jointly, with credibility by tariff",
    "portfolio_counts": "Periods' counts",
    "portfolio_joint": "Periods' counts and sizes jointly",
    "sizes": "Claim sizes",
    "sizes_fixed_nu": "Claim sizes, ν from the counts",
    "finite_premia": "Finite premiums",
    "anderson_darling": "Anderson–Darling",
    "chi_square": "Chi-square",
    "kolmogorov_smirnov": "Kolmogorov–Smirnov",
    "likelihood_ratio": "One stream against two",
}
ZERO_LIMIT = "0, on the boundary"
# Quoted text is a user's, and is passed over.
_NAME_IN_TEXT = re.compile(r'".*"|\w+_\w+')


def _of_any_value(show: Callable[..., str]) -> Callable[..., str]:
    """Lets a format take a missing or infinite value too, and gives it a true minus sign."""

    @wraps(show)
    def shown(value: float | None, *options: Any) -> str:
        if value is None or isnan(value):
            return "–"
        return "infinite" if isinf(value) else show(value, *options).replace("-", "−")

    return shown


@_of_any_value
def fixed(value: float, decimals: int = 0) -> str:
    return f"{value:z,.{decimals}f}" if abs(value) < 1e15 else _scientific(value, 3)


@_of_any_value
def figure(value: float, digits: int = 4) -> str:
    """The value to so many significant digits, but with every digit before the point."""
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e10:
        return _scientific(value, digits)
    return f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}"


@_of_any_value
def probability(value: float) -> str:
    """A probability with enough digits to tell 0.99994 from 1."""
    if 0.99 < value < 1:
        return f"{value:.{min(2 - floor(log10(1 - value)), 12)}f}"
    return figure(value)


@_of_any_value
def percent(value: float, decimals: int = 1) -> str:
    least = 10.0 ** (-decimals - 2)
    return f"<{least:.{decimals}%}" if 0 < value < least / 2 else f"{value:z,.{decimals}%}"


@_of_any_value
def change(value: float, decimals: int = 1) -> str:
    return f"{value:+z,.{decimals}%}"


@_of_any_value
def tick(value: float) -> str:
    """A short label for an axis, such as 2.5m."""
    if value and not 1e-4 <= abs(value) < 1e15:
        mantissa, exponent = f"{value:.6e}".split("e")
        return f"{float(mantissa):.7g}×".removeprefix("1×") + _power(exponent)
    for size, suffix in _SUFFIXES:
        if abs(value) >= size:
            return f"{value / size:.7g}{suffix}"
    return f"{value:,.7g}"


def moment(time: datetime) -> str:
    return f"{time:%Y-%m-%d %H:%M} UTC"


def setting(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _scientific(value: float, digits: int) -> str:
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{mantissa}×{_power(exponent)}"


def _power(exponent: str) -> str:
    return "10" + str(int(exponent)).translate(_RAISED)


def symbol_of(parameter: str) -> str:
    return PARAMETERS.get(parameter, (parameter, ""))[0]


def meaning_of(parameter: str) -> str:
    return PARAMETERS.get(parameter, (parameter, ""))[1]


def limit_of(row: Row) -> str | None:
    """The words that stand in place of a parameter's estimate, if it lies on a boundary."""
    parameter, stored = row["parameter"], row.get("boundary")
    if boundary_limits(stored).get(parameter) == 0:
        return ZERO_LIMIT
    return next((own.limit for own in boundaries_of(stored) if parameter in own.infinite), None)


def boundary_in_words(stored: str) -> str:
    return f"On a boundary: {'; '.join(boundary.meaning for boundary in boundaries_of(stored))}."


def plainly(warning: str) -> str:
    """The warning, with the names of fits and tests spelt out."""

    def spelt(found: re.Match[str]) -> str:
        name = _NAMES.get(found[0], found[0])
        return name if name == found[0] or "–" in name else name.lower()

    return _NAME_IN_TEXT.sub(spelt, warning)


def in_words(name: str) -> str:
    """The stored name of a fit, a test, a gate or an action, as a reader would say it."""
    if name.endswith(_ONE_STREAM):
        return f"{in_words(name.removesuffix(_ONE_STREAM))}, one stream"
    return _NAMES.get(name) or name.replace("_", " ").capitalize()
