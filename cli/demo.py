"""The demo's story: quiet quarters are published, then an outbreak is noticed and held."""

from collections.abc import Iterator
from typing import Any

from .. import flows
from ..core.model.book import WHOLE_BOOK
from ..core.periods import Period
from ..core.progress import stage
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from ..tasks.examples.demo_book import DEMO_MODEL, book_folder, demo_book, demo_deliveries
from ..tasks.examples.realistic_book import RealisticBook, write_delivery, write_settings
from ..tasks.present.view import describe, history


def demonstrate(workspace: Workspace) -> dict[str, Any]:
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
    in_force, versions = describe(workspace, None), history(workspace)["versions"]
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


def _levels(workspace: Workspace, versions: list[Row], book: RealisticBook) -> Iterator[Row]:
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
