"""Ids and categories: text, but in a column of whole numbers 12.0 and 1e+05 are integers."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags
from ...core.arrow import pc
from .cells import STORED, is_ascii, mask, matches, may_hold, trimmed

_SCIENTIFIC = r"[1-9](?:[.,]\d+)?[eE]\+\d{1,3}"
_INTEGER = r"-?(?:0|[1-9]\d*)"
_EXACT_BELOW = {16: 2**11, 32: 2**24, 64: 2**53}  # by a float's bits


def read_labels(cells: pa.Array, numeric: bool) -> pa.Array:
    """Trimmed text, with "" for a blank."""
    if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        return _from_numbers(cells)
    text = _plain(cells)
    if numeric and (may_hold(text, ".") or may_hold(text, ",") or may_hold(text, "+")):
        text = pc.replace_substring_regex(text, r"^(-?\d+)[.,]0+$", r"\1")
        scientific = pa.array(matches(text, _SCIENTIFIC))
        digits = [f"{_value(value):f}" for value in text.filter(scientific).to_pylist()]
        text = pc.replace_with_mask(text, scientific, pa.array(digits, pa.string()))
    return text


def all_whole_numbers(cells: pa.Array) -> bool:
    """False for 007, 1E5 and 12.10, which no program writes for an integer."""
    if pa.types.is_primitive(cells.type):
        return True
    pattern = rf"|{_INTEGER}(?:[.,]0{{1,2}}|\.0{{4,}})?|{_SCIENTIFIC}"
    return all(matches(_plain(part), pattern).all() for part in (cells[:64], cells))


def rounded(cells: pa.Array) -> Flags:
    """Ids whose last digits are lost, so that several policies may share one."""
    if pa.types.is_floating(cells.type):
        size = pc.abs(cells.cast(pa.float64()))
        return mask(pc.greater_equal(size, float(_EXACT_BELOW[cells.type.bit_width])))
    lost = np.zeros(len(cells), bool)
    if pa.types.is_string(cells.type) and may_hold(cells, "+"):
        text = _plain(cells)
        rows = np.flatnonzero(matches(text, _SCIENTIFIC))
        lost[rows] = [_is_rounded(value) for value in text.take(rows).to_pylist()]
    return lost


def _plain(cells: pa.Array) -> pa.Array:
    text = trimmed(cells)
    if may_hold(text, "="):  # how exports keep Excel from dropping leading zeros
        text = pc.replace_substring_regex(text, r'^="(.*)"$', r"\1")
    return text if is_ascii(text) else pc.utf8_normalize(pc.utf8_ltrim(text, STORED), "NFC")


def _from_numbers(cells: pa.Array) -> pa.Array:
    if pa.types.is_decimal(cells.type):
        return pc.replace_substring_regex(trimmed(cells), r"\.0+$", "")
    values = cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    whole = (np.floor(values) == values) & (np.abs(values) < _EXACT_BELOW[64])
    text = pa.array(np.where(whole, values, 0).astype(np.int64)).cast(pa.string())
    if whole.all():
        return text
    return pc.if_else(pa.array(whole), text, pc.if_else(np.isnan(values), "", trimmed(cells)))


def _value(text: str) -> Decimal:
    return Decimal(text.replace(",", "."))


def _is_rounded(text: str) -> bool:
    mantissa, exponent = re.split(r"[eE]\+", text)
    shown, digits = len(re.sub(r"\D", "", mantissa)), int(exponent) + 1
    if digits > 15:
        return True
    if shown >= digits:
        return False
    # R writes an exact 1e+05 or 1.2e+07 where that is shorter. Excel writes E, and rounds.
    return len(text) > digits if "e" in text else shown > 1 or digits > 11
