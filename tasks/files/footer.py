"""Recognises a totals row at the foot of a file."""

import re

from .cells import ERROR, fold, words
from .layout import IDS, WHEN, Layout
from .table import Table

TOTAL = (
    r"(?:grand|sub|sous|eind|end|zwischen)?[- ]?(?:totals?|totaux|totales?|totali|totais|totaal|sum"
    r"|summe|somme|suma|soma|somma|som|gesamt(?:summe|ergebnis|betrag)?|insgesamt|ergebnis)"
    r"(?:general|generale|geral|complessivo)?"
)
_FIGURE = re.compile(r"[^a-zA-Z]*\d[^a-zA-Z]*")


def is_total(table: Table, layout: Layout, cells: list[str], is_last: bool) -> bool:
    given = [cell for cell in cells if cell]
    cells = cells + [""] * len(table.header)
    when = [cells[at] for at in layout.among(WHEN).values()]
    ids = [cells[at] for at in layout.among(IDS).values()]
    labels = [cell for cell in given if not _FIGURE.fullmatch(cell)]
    label = next((cell for cell in labels if cell != ERROR), None)
    if label is None:
        return is_last and bool(when) and bool(given) and not any(when + ids)
    if when:  # a row with its own date is data, even that of a firm called Total
        says_so = any(re.fullmatch(TOTAL, word) for word in words(label)[:2])
        return says_so and all(cell in ("", label) for cell in when)
    return bool(re.fullmatch(TOTAL, fold(label))) and all(cell in ("", label) for cell in ids)
