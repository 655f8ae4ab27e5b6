"""Columns of cells as Arrow arrays, and how they are read as text, ids and categories."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from ....core.arrays import Flags, Floats, Ints
from ....core.arrow import pc
from .workbook_process import ERROR as ERROR
from .workbook_process import STORED as STORED

SAS_MISSING = r"\.[A-Z_]?"
_SPACES = " \t\r\n\0"
_PADDING = _SPACES + "\u00a0\u2007\u2009\u202f\u200b\ufeff"
_NOTHING = pa.array(["", "na", "n/a", "null", "none", "\\n"])

_SCIENTIFIC = r"[1-9](?:[.,]\d+)?[eE]\+\d{1,3}"
_INTEGER = r"-?(?:0|[1-9]\d*)"
_EXACT_BELOW = {16: 2**11, 32: 2**24, 64: 2**53}  # by a float's bits


@dataclass(frozen=True)
class ParsedColumn:
    """A column as numbers, with NaN where a cell is blank or cannot be read."""

    values: Floats
    blank: Flags

    @property
    def unreadable(self) -> Flags:
        return np.isnan(self.values) & ~self.blank


def fold(name: str) -> str:
    """A name without its case, accents, spaces and punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold())))


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFC", name))
    return [fold(word) for word in re.findall(r"[^\W_]+", spaced)]


def quoted(text: str) -> str:
    """A user's text for a message: short, and with nothing that a terminal would act on."""
    plain = "".join(c if c.isprintable() else " " for c in text[:61].replace(STORED, ""))
    return f'"{plain[:60]}…"' if len(plain) > 60 else f'"{plain}"'


def as_text(cells: pa.Array) -> pa.Array:
    """Any column as text, with "" for a missing value."""
    try:
        text = cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array([None if c is None else str(c) for c in cells.to_pylist()], pa.string())
    return text.fill_null("") if text.null_count else text


def as_floats(column: pa.Array) -> Floats:
    """Typed values, with dates as days since 1970, and NaN for a blank."""
    numbers = column.cast(pa.int32()) if pa.types.is_date32(column.type) else column
    return numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)


def as_stored_text(cells: pa.Array) -> pa.Array:
    """Any column as text. Typed numbers and dates are marked STORED, as a workbook's are."""
    if pa.types.is_string(cells.type):
        return cells
    return pc.replace_substring_regex(as_text(cells), r"^(-?\d+[.-]\d)", rf"{STORED}\1")


def trimmed(cells: pa.Array) -> pa.Array:
    text = as_text(cells)
    if not is_ascii(text):
        return pc.utf8_trim(text, _PADDING)
    return pc.ascii_trim(text, _SPACES) if _bytes(text).min(initial=127) <= ord(" ") else text


def is_ascii(text: pa.Array) -> bool:
    return bool(_bytes(text).max(initial=0) < 128)


def may_hold(text: pa.Array, character: str) -> bool:
    """False if no cell has this character. It scans raw bytes, which is quicker than a search."""
    return bool((_bytes(text) == character.encode()[0]).any())


def may_start_with(text: pa.Array, characters: str) -> Flags:
    """The cells that are empty, or whose first byte is that of one of these characters."""
    if not (data := _bytes(text)).size:
        return np.ones(len(text), bool)
    bounds, is_lead = _bounds(text), np.zeros(256, bool)
    is_lead[[character.encode()[0] for character in characters]] = True
    return is_lead[data.take(bounds[:-1] - bounds[0], mode="clip")] | is_blank(text)


def holds_only(text: pa.Array, characters: str) -> bool:
    """Whether all cells consist of these ASCII characters, by a scan of the raw bytes."""
    return not _bytes(text).tobytes().translate(None, characters.encode())


def _bytes(text: pa.Array) -> NDArray[np.uint8]:
    if not len(text) or (data := text.buffers()[2]) is None:
        return np.empty(0, np.uint8)
    bounds = _bounds(text)
    return np.frombuffer(data, np.uint8)[bounds[0] : bounds[-1]]


def _bounds(text: pa.Array) -> NDArray[np.int32]:
    """Where each cell's bytes start, and where the last one's end."""
    return np.frombuffer(text.buffers()[1], np.int32, len(text) + 1, offset=4 * text.offset)


def mask(flags: pa.Array) -> Flags:
    """Arrow's flags as NumPy's, with False for a null."""
    if not flags.true_count:  # the usual answer, and far quicker to count than to unpack
        return np.zeros(len(flags), bool)
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> Flags:
    """The cells that match this pattern from start to end."""
    return mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))


def is_blank(text: pa.Array) -> Flags:
    if text.null_count or not len(text):
        return mask(pc.equal(pc.binary_length(text), 0))
    bounds = _bounds(text)
    return bounds[1:] == bounds[:-1]


def is_nothing(text: pa.Array) -> Flags:
    """The cells that are blank, or hold what databases and R write for a blank, such as NA."""
    return mask(pc.is_in(pc.ascii_lower(text), _NOTHING))


def distinct(cells: pa.Array) -> tuple[pa.Array, Ints]:
    """The different values as trimmed text, and which of them each row has."""
    plain = pa.types.is_integer(cells.type) or pa.types.is_float64(cells.type)
    values = cells if plain else as_text(cells)
    if not plain and values[1:].equals(values[:-1]):  # as a file's period usually is
        return trimmed(values[:1]), np.zeros(len(values), np.int64)
    coded = pc.dictionary_encode(values, null_encoding="encode")
    return trimmed(coded.dictionary), coded.indices.to_numpy().astype(np.int64)


def by_distinct(
    text: pa.Array, index: Ints, parse: Callable[[pa.Array], Floats], blanks: str
) -> ParsedColumn:
    """Parses each different value once. `blanks` is a pattern of more ways to write nothing."""
    return ParsedColumn(parse(text)[index], (is_nothing(text) | matches(text, blanks))[index])


def joined(*parts: Any, between: str = "") -> pa.Array:
    return pc.binary_join_element_wise(*parts, between)


def read_labels(cells: pa.Array, numeric: bool) -> pa.Array:
    """Ids or categories as trimmed text, with "" for a blank. If `numeric`, 12.0 becomes 12."""
    if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        return _from_numbers(cells)
    text = _label_text(cells)
    if numeric and (may_hold(text, ".") or may_hold(text, ",") or may_hold(text, "+")):
        text = pc.replace_substring_regex(text, r"^(-?\d+)[.,]0+$", r"\1")
        scientific = pa.array(matches(text, _SCIENTIFIC))
        digits = [f"{_value(value):f}" for value in text.filter(scientific).to_pylist()]
        text = pc.replace_with_mask(text, scientific, pa.array(digits, pa.string()))
    return text


def all_whole_numbers(cells: pa.Array) -> bool:
    """Whether a program could have written every cell for an integer: not 007, 1E5 or 12.10."""
    if pa.types.is_primitive(cells.type):
        return True
    if pa.types.is_string(cells.type) and holds_only(cells, "0123456789"):  # no search is needed
        return not (may_start_with(cells, "0") & (np.diff(_bounds(cells)) > 1)).any()
    pattern = rf"|{_INTEGER}(?:[.,]0{{1,2}}|\.0{{4,}})?|{_SCIENTIFIC}"
    return all(matches(_label_text(part), pattern).all() for part in (cells[:64], cells))


def rounded(cells: pa.Array) -> Flags:
    """The ids whose last digits are lost, so that several policies may share one."""
    if pa.types.is_floating(cells.type):
        size = pc.abs(cells.cast(pa.float64()))
        return mask(pc.greater_equal(size, float(_EXACT_BELOW[cells.type.bit_width])))
    lost = np.zeros(len(cells), bool)
    if pa.types.is_string(cells.type) and may_hold(cells, "+"):
        text = _label_text(cells)
        rows = np.flatnonzero(matches(text, _SCIENTIFIC))
        lost[rows] = [_is_rounded(value) for value in text.take(rows).to_pylist()]
    return lost


def _label_text(cells: pa.Array) -> pa.Array:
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
