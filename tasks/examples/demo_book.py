"""The simulated books of `premia simulate` and `premia demo`."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ...core.errors import SettingsError
from ...core.model.simulation import SimulatedBook, simulate_book
from ...core.periods import QUARTER, Period
from ...sql.ledger.deliveries import all_of
from ...sql.storage import clock
from ...sql.storage.workspace import Workspace
from .realistic_book import RealisticBook, simulate_realistic

DEMO_MODEL = """\
streams = 2  # the evidence is near its threshold here, and a switch would hold a version
replicates = 19  # the fewest for the tests of fit, to keep the demo short
"""

_MOST_QUARTERS = 400
_EARLIEST_END = Period.parse("2000Q1")  # so that the longest book starts in a year that is read
_MARKER = ".demo"
_LATER_DELIVERIES = 3


def recent_quarters(quarters: int, until: str | None = None) -> list[Period]:
    """They end with the quarter that `until` names, or else with the last finished one."""
    if not 1 <= quarters <= _MOST_QUARTERS:
        raise SettingsError(f"--quarters must be from 1 to {_MOST_QUARTERS}, not {quarters}.")
    last = _last_quarter(until)
    return [last.shifted(back) for back in range(1 - quarters, 1)]


def _last_quarter(until: str | None) -> Period:
    finished = Period.containing(clock.today()).shifted(-1)
    if until is None:
        return finished
    with suppress(ValueError):
        named = Period.parse(until)
        if named.months == QUARTER and _EARLIEST_END <= named <= finished:
            return named
    raise SettingsError(
        f'--until must be a quarter from {_EARLIEST_END} to {finished}, not "{until}".'
    )


def recent_book(
    periods: Sequence[Period],
    policies: int,
    segments: int,
    noise: float,
    outbreak: float,
    seed: int,
) -> SimulatedBook:
    """The last quarter has the outbreak."""
    return simulate_book(
        policies=policies,
        quarters=len(periods),
        first=periods[0],
        segments=segments,
        noise=noise,
        outbreaks={periods[-1]: outbreak},
        seed=seed,
    )


def demo_book() -> RealisticBook:
    return simulate_realistic(recent_quarters(24), policies=30_000, noise=0.01, outbreak=0.6)


def demo_deliveries(book: RealisticBook) -> list[tuple[Period, ...]]:
    """The history comes at once, and the last quarters one by one."""
    history, later = book.periods[:-_LATER_DELIVERIES], book.periods[-_LATER_DELIVERIES:]
    return [history, *((period,) for period in later)]


def book_folder(workspace: Workspace) -> Path:
    return workspace.folder / "book"


def clear_earlier_demo(workspace: Workspace) -> None:
    """Simulated claims must never mix with real ones, nor real ones be cleared away."""
    folder = workspace.folder
    if (folder / _MARKER).exists() and _holds_only_demo_files(workspace):
        for made in ("book", "problems", "published", "reports"):
            shutil.rmtree(folder / made, ignore_errors=True)
        for file in folder.glob("warehouse.duckdb*"):
            file.unlink()
    elif folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise SettingsError(f"{folder} is in use. Give the demo a new folder with --workspace.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()


def _holds_only_demo_files(workspace: Workspace) -> bool:
    if not workspace.exists():
        return True
    with workspace.read() as warehouse:
        paths = [Path(row.path) for row in all_of(warehouse)]
    return all(path.parent.parts[-2:] == ("book", "inbox") for path in paths)
