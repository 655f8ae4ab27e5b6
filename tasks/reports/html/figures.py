"""Numbers as a reader wants them. Any of them may be missing or infinite."""

import json
from collections.abc import Callable
from datetime import datetime
from functools import wraps
from math import floor, isinf, isnan, log10
from typing import Any

_SUFFIXES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"))
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _of_any_value(show: Callable[..., str]) -> Callable[..., str]:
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
    """So many significant digits, but every digit before the point."""
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e10:
        return _scientific(value, digits)
    return f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}"


@_of_any_value
def probability(value: float) -> str:
    """With the digits to tell 0.99994 from 1."""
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
    """As short as an axis needs it."""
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
