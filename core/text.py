"""Text for messages, screens and reports."""


def printable(text: str) -> str:
    """A file's name need not be UTF-8. Its other bytes become question marks."""
    return text.encode(errors="replace").decode()


def counted(number: int, one: str, several: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else several or one + 's'}"
