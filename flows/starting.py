"""A first look: a simulated book, a draft of the settings, the demo, and the paper's results."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from .. import flows
from ..core.errors import SettingsError
from ..core.periods import Period
from ..core.progress import announce, stage
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from . import Result

if TYPE_CHECKING:
    from ..tasks.examples.realistic_book import RealisticBook


def init(files: str | Path | Sequence[str | Path], *, config: str | Path | None = None) -> Result:
    """Draft the settings from files of exposures, claims or totals, and try reading them."""
    from ..sql.storage.files import replaced
    from ..tasks.config import DEFAULT_FILE
    from ..tasks.draft.trial_reading import try_draft
    from ..tasks.draft.writing import draft_settings
    from ..tasks.load.inbox import refuse_missing

    config = Path(config or DEFAULT_FILE)
    paths = [Path(files)] if isinstance(files, str | Path) else [Path(file) for file in files]
    if config.exists():
        raise SettingsError(f"{config} exists already. Move it, or name another with --config.")
    for path in paths:
        refuse_missing(path)
    draft = draft_settings(paths, config.absolute().parent)
    with replaced(config) as written:
        written.write_text(draft.text, encoding="utf-8")
    trial = try_draft(draft, config)
    return {
        "config": str(config),
        "settings": draft.text,
        "read": trial.summary and asdict(trial.summary),
        "to_do": trial.to_do,
        "warnings": [*draft.notes, *trial.warnings],
    }


def simulate(
    folder: str | Path,
    *,
    policies: int = 20_000,
    quarters: int = 24,
    until: str | None = None,
    segments: int = 1,
    noise: float = 0.0,
    outbreak: float = 0.0,
    format: Literal["csv", "parquet"] = "csv",
    seed: int = 0,
    realistic: bool = False,
) -> Result:
    """Write the files and settings of a simulated book into a new or empty folder.

    The book ends with the quarter `until`, such as "2025Q4". `noise` is the random swing of a
    quarter's frequency, and `outbreak` the share of extra claims in the last. A `realistic` book
    has rating factors, late claims, development, trend and inflation.
    """
    from ..tasks.examples import book_files, realistic_book
    from ..tasks.examples.demo_book import recent_book, recent_quarters
    from ..tasks.examples.realistic_book import simulate_realistic

    if format not in ("csv", "parquet"):
        raise SettingsError(f'There is no format "{format}". Name csv or parquet.')
    folder = Path(folder)
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise SettingsError(f"{folder} is not an empty folder. Name a new one.")
    periods = recent_quarters(quarters, until)
    if realistic:
        book = simulate_realistic(periods, policies, segments, noise, outbreak, seed)
        config, true = realistic_book.write_book(book, folder, format), book.truth[book.periods[-1]]
    else:
        book = recent_book(periods, policies, segments, noise, outbreak, seed)
        config, true = book_files.write_book(book, folder, format), book.params
    first, last = str(book.periods[0]), str(book.periods[-1])
    return {"config": str(config), "first": first, "last": last, "true": vars(true)}


def paper(folder: str | Path = "premia-paper", *, claims: int = 1_000_000) -> Result:
    """Recompute the paper's tables and figures. Its fit of sizes uses `claims` simulated claims."""
    from ..tasks.examples.paper import write_paper

    announce(f"Run the paper's EM on {claims:,} claims; a million take a minute or two")
    return {"files": [str(path) for path in write_paper(Path(folder), claims)]}


def demo(workspace: str | Path = "premia-demo") -> Result:
    """Price six years of a simulated book: quiet quarters are published, an outbreak is held."""
    from ..tasks.examples.demo_book import clear_earlier_demo
    from .runtime.startup import prefect_ready

    place = Workspace(Path(workspace))
    clear_earlier_demo(place)
    with prefect_ready():
        return _demonstrate(place)


def _demonstrate(workspace: Workspace) -> Result:
    from ..core.model.book import WHOLE_BOOK
    from ..tasks.examples.demo_book import DEMO_MODEL, book_folder, demo_book, demo_deliveries
    from ..tasks.examples.realistic_book import write_delivery, write_settings

    book, folder = demo_book(), book_folder(workspace)
    config = write_settings(book, folder, DEMO_MODEL)
    place = {"workspace": str(workspace.folder), "config": str(config)}
    *quiet, outbreak = demo_deliveries(book)
    for periods in quiet:
        with stage(f"Load and price the book up to {periods[-1]}"):
            write_delivery(book, periods, folder / "inbox", "parquet")
            flows.reprice(place["workspace"], place["config"])
    with stage(f"Load and check {outbreak[-1]}"):
        write_delivery(book, outbreak, folder / "inbox", "parquet")
        flows.ingest(place["workspace"], place["config"])
        watched = flows.monitor(place["workspace"], place["config"])
    with stage(f"Price the book up to {outbreak[-1]}"):
        last = flows.reprice(place["workspace"], place["config"])
    in_force = flows.show(workspace=workspace.folder)
    versions = flows.history(workspace.folder)["versions"]
    return {
        **place,
        "first": str(book.periods[0]),
        "outbreak": str(book.periods[-1]),
        "versions": versions,
        "levels": list(_levels(workspace, versions, book)),
        "in_force": in_force["version"],
        "parameters": [
            {name: row[name] for name in ("parameter", "estimate", "std_error")}
            | {"true": getattr(book.truth[book.periods[-1]], row["parameter"])}
            for row in in_force["parameters"]
            if (row["segment"], row["fit"]) == (WHOLE_BOOK, "projection")
        ],
        "alerts": watched["alerts"],
        **{name: last[name] for name in ("version", "status", "reasons", "report")},
    }


def _levels(workspace: Workspace, versions: list[Row], book: "RealisticBook") -> Iterator[Row]:
    """Each version's mean premium by policy, before and after its projection, and the truth."""
    with workspace.read() as warehouse:
        for version in versions:
            level = warehouse.rows("versions/levels", version=version["version"])[0]
            past = version["mean_premium"] / (level["frequency_factor"] * level["severity_factor"])
            yield {
                **{name: version[name] for name in ("version", "applies_from")},
                "past": past,
                "projected": version["mean_premium"],
                "low": past * level["low"],
                "high": past * level["high"],
                "true": book.truth[Period.containing(version["valuation_date"])].mean_cost,
            }
