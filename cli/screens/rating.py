"""The screen of `premia rate`."""

from ...core.text import counted
from ..calls import Document
from ..terminal import bullets, figure, money, say


def rate_screen(rated: Document) -> None:
    version = f"version {rated['version']} ({rated['status']})"
    say(f"Rated {counted(rated['risks'], 'risk')} with {version}, and wrote {rated['file']}.")
    if rated["mean_premium"] is None:
        say(f"Mean frequency {figure(rated['mean_frequency'], 4)}. The version has no amounts.")
    else:
        say(f"Mean premium a year: {money(rated['mean_premium'])}")
    bullets("Warnings", rated["warnings"], "yellow")
