"""Text that can be stored and sent, wherever it came from."""


def printable(text: str) -> str:
    """A file's name need not be UTF-8. Its other bytes become question marks."""
    return text.encode(errors="replace").decode()
