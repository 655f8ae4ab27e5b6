"""Warns of ids and categories that are read as written, but were probably not meant so."""

from collections.abc import Iterable

import pyarrow as pa

from ...core.sources import Kind
from .cells import fold, is_ascii, is_blank, is_nothing, quoted
from .table import Table

_REMEMBERED = 10_000  # categories of one column


class LabelWarnings:
    """Gives each warning once for a column."""

    def __init__(self, table: Table, kind: Kind) -> None:
        self._table, self._kind = table, kind
        self._given: set[tuple[str, int]] = set()
        self._spellings: dict[int, dict[str, str]] = {}

    def accents(self, at: int, text: pa.Array) -> None:
        if (guess := self._table.guessed_encoding) and not is_ascii(text):
            warning = (
                f"has accents, and the file is not UTF-8, so they were read as {guess}. "
                f'Set encoding = "{guess}", or the right code page, under [{self._kind}].'
            )
            self._warn("accents", at, warning)

    def placeholders(self, at: int, ids: pa.Array) -> None:
        if (is_nothing(ids) & ~is_blank(ids)).sum() > 1:
            warning = (
                'has "NA", "NULL" or the like on several rows, which is read as an id like any '
                "other. Leave the cell empty where there is no id."
            )
            self._warn("placeholders", at, warning)

    def spellings(self, at: int, categories: Iterable[str]) -> None:
        seen = self._spellings.setdefault(at, {})
        for name in categories if len(seen) < _REMEMBERED else ():
            # Signs and digits tell bands apart (<25, >25), so only words are compared.
            key = fold(name) if name.rstrip(".").replace(" ", "").isalpha() else name
            if (other := seen.setdefault(key, name)) != name and len(key) > 1:
                warning = (
                    f"has both {quoted(other)} and {quoted(name)}, which are read as two "
                    "categories. Spell them alike if they are one."
                )
                self._warn("spellings", at, warning)

    def _warn(self, topic: str, at: int, warning: str) -> None:
        if (topic, at) not in self._given:
            self._given.add((topic, at))
            table = self._table
            table.warnings.append(f"{table.name}: column {quoted(table.header[at])} {warning}")
