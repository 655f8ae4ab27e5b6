"""Finds where a warning or a person's reason names a policy, a risk or a claim."""

import re
from collections.abc import Iterable, Iterator

from ...sql.storage.warehouse import Warehouse

HIDDEN = "[id]"

_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 8  # in one id, such as cover.csv:2024-01-01:2
_SHORTEST_PLAIN_ID = 5  # a shorter number or word is an id only where the text says so
_LISTED_AS_IDS = re.compile(
    r"\b(?:polic(?:y|ies)|claims?|contracts?|risks?|vehicles?)(?: (?:id|no|nr|number)s?)?[ .:#\"']+"
    r"((?:\w+(?:, | and ))*\w+)",
    re.IGNORECASE,
)
_COUNTED = re.compile(r"\b(?:line|row) $")
_DOUBLED_COVER = re.compile(r"(?<=give cover for the same days to ).*(?=\. It adds up)", re.DOTALL)

Span = tuple[int, int]


def without_ids(warehouse: Warehouse, texts: Iterable[str]) -> dict[str, str]:
    """Each of the texts that names an id, and the same text with its ids hidden."""
    spans = {text: list(_possible_ids(text)) for text in set(texts)}
    pieces = {text[start:end] for text, own in spans.items() for start, end in own}
    found = warehouse.rows("evidence/ids_among", texts=list(pieces | set(map(str.upper, pieces))))
    ids = {row["id"].upper() for row in found}
    hidden = {
        text: _hidden(text, [(a, b) for a, b in own if text[a:b].upper() in ids])
        for text, own in spans.items()
    }
    return {text: rest for text, rest in hidden.items() if rest != text}


def _possible_ids(text: str) -> Iterator[Span]:
    words = [word.span() for word in _WORD.finditer(text)]
    lists = [found.span(1) for found in _LISTED_AS_IDS.finditer(text)]
    for index, (start, _) in enumerate(words):
        if _COUNTED.search(text[max(start - 6, 0) : start]):
            continue
        is_listed = any(first <= start < last for first, last in lists)
        for _, end in words[index : index + _MOST_WORDS]:
            if is_listed or _is_distinctive(text[start:end]):
                yield start, end


def _is_distinctive(piece: str) -> bool:
    is_code = any(map(str.isdigit, piece)) and any(map(str.isalpha, piece))
    return is_code or len(piece) >= _SHORTEST_PLAIN_ID


def _hidden(text: str, spans: list[Span]) -> str:
    """The spans are in order, and may overlap."""
    parts, reached = [], 0
    for start, end in spans:
        if start >= reached:
            parts += [text[reached:start], HIDDEN]
        reached = max(reached, end)
    return _DOUBLED_COVER.sub("some policies", "".join([*parts, text[reached:]]))
