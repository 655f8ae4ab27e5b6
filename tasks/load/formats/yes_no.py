"""Reads a column of yes and no as people type it, or of shares of the blame."""

import re

import numpy as np
import pyarrow as pa

from .cells import STORED, ParsedColumn, distinct, fold

_YES = """y yes t true o oui vrai j ja wahr waar s si sim vero verdadero verdadeiro
    fault atfault liable responsible responsable partial partly shared split 5050"""
_NO = """n no f false non faux nein falsch nee onwaar nao falso
    nofault nonfault notatfault notliable notresponsible nonresponsable"""
_UNDECIDED = "na null none unknown pending undecided disputed tbc tbd inconnu unbekannt"
_NUMBER = re.compile(r"-?(?:\d+[.,]?\d*|[.,]\d+)")


def read_yes_no(cells: pa.Array) -> ParsedColumn:
    """1 for yes or any share above 0, and 0 for no. What is not yet decided is blank."""
    text, index = distinct(cells)
    typed = [cell.replace(STORED, "") for cell in text.to_pylist()]
    blank = np.array([cell == r"\N" or fold(cell) in ("", *_UNDECIDED.split()) for cell in typed])
    values = np.where(blank, np.nan, [_value(cell) for cell in typed])
    return ParsedColumn(values[index], blank.astype(bool)[index])


def _value(cell: str) -> float:
    number = cell.removesuffix("%").strip()
    if not _NUMBER.fullmatch(number):
        word = fold(cell)
        return 1.0 if word in _YES.split() else 0.0 if word in _NO.split() else np.nan
    share = float(number.replace(",", "."))
    # A 2, a 9 or a 99 is more likely a code, which may stand for no, than a percentage.
    is_percentage = 0 <= share <= 100 and (
        number != cell or share % 5 == 0 or share in (33, 66, 67)
    )
    return float(share > 0) if 0 <= share <= 1 or is_percentage else np.nan
