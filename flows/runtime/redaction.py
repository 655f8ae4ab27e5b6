"""Redacts messages for Prefect and the webhook, where no policy id, row or secret may go."""

import re

from ...core.errors import PremiaError
from ...core.sources import ClaimSource, ExposureSource, TotalSource
from ...core.text import printable
from ...tasks.secrets import conceal

_COLUMNS = "|".join(ExposureSource.COLUMNS + ClaimSource.COLUMNS + TotalSource.COLUMNS)
# Whatever a message takes from a file's cells stands in quotes, or below its first line.
_BEFORE_A_QUOTE = re.compile(rf"""(?:[^"'\n]|(?<=\w)'|"(?:{_COLUMNS})")*""")


def redact(message: str) -> str:
    """The first line, up to the first quotation that is not one of premia's column names."""
    message = printable(conceal(message))
    found = _BEFORE_A_QUOTE.match(message)
    kept = found[0] if found else ""
    return kept if kept == message.partition("\n")[0] else f"{kept}…"


def redact_error(fault: BaseException) -> str:
    if isinstance(fault, PremiaError):
        return redact(str(fault))
    if isinstance(fault, OSError) and fault.strerror:
        place = f"{fault.filename}: " if fault.filename else ""
        return printable(conceal(f"{place}{fault.strerror}."))
    return f"premia itself failed ({type(fault).__name__})."
