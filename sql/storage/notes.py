"""Small JSON files beside the warehouse that only save work. A lost one costs that work again."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from .atomic_files import replaced


def read_notes(file: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError):
        if isinstance(notes := json.loads(file.read_bytes()), dict):
            return notes
    return {}


def write_notes(file: Path, notes: dict[str, Any]) -> None:
    if notes != read_notes(file):
        with suppress(OSError), replaced(file) as draft:
            draft.write_text(json.dumps(notes, indent=2), encoding="utf-8")
