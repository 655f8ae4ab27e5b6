"""Guesses from a header which column is which, by the synonyms in the table of columns."""

import re
from collections.abc import Sequence
from difflib import get_close_matches

from ...core.columns import COLUMNS, Column, Kind
from .cells import fold, words

# Spaces, accents, case and these small words do not matter.
_SMALL = {"of", "de", "du", "d", "la", "del", "do", "da", "di", "der", "van"}
_UNIT = re.compile(r"[(\[].*|\b(?:in |en )?(?:eur|euros?|gbp|usd|chf)$", re.IGNORECASE)
_KNOWN = {
    column: [fold(word) for word in column.synonyms.split(",")]
    for columns in COLUMNS.values()
    for column in columns.values()
}
_MARKERS = ("incurred", "amount", "exposure")

ALL_NAMES = frozenset(word for known in _KNOWN.values() for word in known)


def guess_columns(header: Sequence[str], kind: Kind) -> dict[str, str]:
    """premia's name to the header that probably holds it. The currency is read under any header,
    so it is never left to be mapped or declined.
    """
    cores = {name: _core(name) for name in header if fold(name)}
    guesses: dict[str, str] = {}
    for finder in (_known, _similar):
        for name, column in COLUMNS[kind].items():
            free = {text: core for text, core in cores.items() if text not in guesses.values()}
            if name not in guesses and (found := finder(column, free)):
                guesses[name] = found
    guesses.pop("currency", None)
    return guesses


def _core(header: str) -> str:
    return "".join(word for word in words(_UNIT.sub("", header)) if word not in _SMALL)


def _known(column: Column, cores: dict[str, str]) -> str | None:
    return next((text for word in _KNOWN[column] for text in cores if cores[text] == word), None)


def _similar(column: Column, cores: dict[str, str]) -> str | None:
    """A misspelling, or a longer name around a telling word."""
    for text, core in cores.items():
        marked = any(word in _MARKERS and word in _KNOWN[column] for word in words(text))
        misspelt = get_close_matches(core, [fold(column.name)], cutoff=0.85)
        if core not in ALL_NAMES and (marked or misspelt):
            return text
    return None
