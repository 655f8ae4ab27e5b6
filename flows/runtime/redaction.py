"""Redacts messages for Prefect and the webhook, where no policy id or quoted row may go."""

import re

from ...core.errors import PremiaError
from ...core.sources import ClaimSource, ExposureSource, TotalSource

_COLUMNS = "|".join(ExposureSource.COLUMNS + ClaimSource.COLUMNS + TotalSource.COLUMNS)
# Whatever a message takes from a file's cells stands in quotes, or below its first line.
_BEFORE_A_QUOTE = re.compile(rf"""(?:[^"'\n]|(?<=\w)'|"(?:{_COLUMNS})")*""")


def redact(message: str) -> str:
    """The first line, up to the first quotation that is not one of premia's column names."""
    found = _BEFORE_A_QUOTE.match(message)
    kept = found[0] if found else ""
    return kept if kept == message.partition("\n")[0] else f"{kept}…"


def redact_error(fault: BaseException) -> str:
    if isinstance(fault, PremiaError):
        return redact(str(fault))
    if isinstance(fault, OSError) and fault.strerror:
        return f"{fault.filename}: {fault.strerror}." if fault.filename else f"{fault.strerror}."
    return f"premia itself failed ({type(fault).__name__})."
