"""Numbers as accountants write them, read under a given decimal mark."""

import numpy as np
import pyarrow as pa

from ....core.arrays import Floats, Ints
from ....core.arrow import pc
from .cells import (
    SAS_MISSING,
    STORED,
    ParsedColumn,
    as_text,
    by_distinct,
    distinct,
    holds_only,
    mask,
    matches,
    may_hold,
)

DECIMALS = (".", ",")

_SPACE = r"[ \x{a0}\x{2007}\x{2009}\x{202f}]"
_CURRENCY = (
    r"(?:R|US|AU?|CA?|NZ)?\p{Sc}|EUR|GBP|USD|CHF|SEK|NOK|DKK|PLN|CZK|HUF|RON|BRL|AUD|CAD"
    r"|[Ee]uros?|S?Fr\.?|kr\.?|zł|Kč|Ft"
)
_PLAIN = r"-?\d+(?:[.,]\d+)?"
_REWRITES = [
    (r"^[-\x{2212}\x{2013}\x{2014}]$", "0"),  # accounting's nil, without its currency
    (r"^'([-+])", r"\1"),  # how exports keep a spreadsheet from taking a sign for a formula
    (r"[\x{2212}\x{2013}]", "-"),
    (rf"^(?:(?:{_CURRENCY}){_SPACE}*-|-{_SPACE}*(?:{_CURRENCY}))$", "0"),  # accounting's nil
    (rf"^([-+(]?){_SPACE}*(?:{_CURRENCY}){_SPACE}*", r"\1"),
    (rf"{_SPACE}*(?:{_CURRENCY})([-)]?)$", r"\1"),
    (r"(\d)([.,])--?$", r"\1\200"),  # 120,- is 120,00
    (rf"^\({_SPACE}*(.*?){_SPACE}*\)$", r"-\1"),
    (r"^(.*\d) ?-$", r"-\1"),
    (rf"^([-+]){_SPACE}+", r"\1"),
    (rf"{_SPACE}|’", "'"),
]


def read_numbers(cells: pa.Array, decimal: str) -> ParsedColumn:
    if not is_typed(cells):
        return by_distinct(*distinct(cells), lambda text: _parse(_tidy(text), decimal), SAS_MISSING)
    # Through text, so that a 32-bit 0.48 is 0.48 and not 0.4799999893.
    exact = pa.types.is_float64(cells.type) or pa.types.is_integer(cells.type)
    numbers = (cells if exact else cells.cast(pa.string())).cast(pa.float64(), safe=False)
    return ParsedColumn(numbers.to_numpy(zero_copy_only=False), mask(cells.is_null()))


def is_typed(cells: pa.Array) -> bool:
    kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return any(is_kind(cells.type) for is_kind in kinds)


def number_readings(text: pa.Array) -> dict[str, Floats]:
    """The values of these cells under each decimal mark, with NaN where it cannot read them."""
    tidy = _tidy(text)
    return {decimal: _parse(tidy, decimal) for decimal in DECIMALS}


def currency_signs(cells: pa.Array) -> tuple[pa.Array, Ints] | None:
    """The different signs beside the figures, and which each row has. None if no row has one."""
    if not pa.types.is_string(cells.type) or holds_only(cells, "0123456789.,-"):
        return None
    found = pc.extract_regex(cells, rf"(?P<sign>{_CURRENCY})").flatten()[0]
    signs = pc.if_else(pc.match_substring_regex(cells, "[1-9]"), found, None)
    return distinct(signs) if signs.null_count < len(signs) else None


def _tidy(text: pa.Array) -> pa.Array:
    """The text without its currency, with any minus in front, and with ' between digit groups."""
    if not matches(text, f"{_PLAIN}|").all():
        for pattern, replacement in _REWRITES:
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _parse(text: pa.Array, decimal: str) -> Floats:
    group = "," if decimal == "." else "."
    # Digits are never grouped before an exponent, so 4.702E+03 has one reading.
    grouped = rf"[1-9]\d{{0,2}}(?:(?:[{group}]\d{{3}})+|(?:'\d{{3}})+)(?:[{decimal}]\d*)?"
    bare = rf"(?:\d+(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d{{1,3}})?"
    valid = matches(text, f"[-+]?(?:{grouped}|{bare})")
    plain = text
    for mark, replacement in [(group, ""), ("'", ""), (",", ".")]:
        if may_hold(plain, mark):
            plain = pc.replace_substring(plain, mark, replacement)
    if may_hold(text, STORED):
        stored = matches(text, rf"{STORED}-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?")
        plain = pc.if_else(pa.array(stored), pc.utf8_ltrim(text, STORED), plain)
        valid = valid | stored
    values = np.full(len(text), np.nan)
    values[valid] = as_text(plain.filter(pa.array(valid))).cast(pa.float64()).to_numpy()
    return values
