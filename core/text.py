"""Text for messages, screens and reports."""

from collections.abc import Sequence

# For chardet to choose from. Those with a byte-order mark are "utf-8-sig", "utf-16" and "utf-32".
UNICODE_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def printable(text: str) -> str:
    """A file's name need not be UTF-8. Its other bytes become question marks."""
    return text.encode(errors="replace").decode()


def counted(number: int, one: str, several: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else several or one + 's'}"


def listed(items: Sequence[object], separator: str = ", ") -> str:
    more = f" and {len(items) - 6} more" if len(items) > 6 else ""
    return separator.join(map(str, items[:6])) + more


def megabytes(size: float) -> str:
    return f"{size / (1 << 20):,.0f} MB"
