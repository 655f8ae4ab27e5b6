"""The demo's story: quiet quarters are published, then an outbreak is noticed and held."""

from typing import Any

from .. import flows
from ..sql.storage.workspace import Workspace
from ..tasks.examples.book_files import write_quarter, write_settings
from ..tasks.examples.demo_book import book_folder, recent_book
from ..tasks.reports.summaries import describe, history

_QUIET_VERSIONS = 3


def demonstrate(workspace: Workspace) -> dict[str, Any]:
    book = recent_book(policies=40_000, quarters=24, segments=1, noise=0.01, outbreak=1.5, seed=0)
    folder = book_folder(workspace)
    place = {"workspace": str(workspace.folder), "config": str(write_settings(book, folder))}
    *quiet, outbreak = book.periods
    for period in quiet:
        write_quarter(book, period, folder / "inbox", "parquet")
        if period in quiet[-_QUIET_VERSIONS:]:
            flows.reprice(place["workspace"], place["config"])
    write_quarter(book, outbreak, folder / "inbox", "parquet")
    flows.ingest(place["workspace"], place["config"])
    watched = flows.monitor(place["workspace"], place["config"])
    last = flows.reprice(place["workspace"], place["config"])
    in_force = describe(workspace, None)
    fitted = [row for row in in_force["parameters"] if row["fit"] == "policy_joint"]
    return {
        **place,
        "first": str(book.periods[0]),
        "outbreak": str(outbreak),
        **history(workspace),
        "in_force": in_force["version"],
        "parameters": [
            {name: row[name] for name in ("parameter", "estimate", "std_error")}
            | {"true": getattr(book.params, row["parameter"])}
            for row in fitted
        ],
        "alerts": watched["alerts"],
        **{name: last[name] for name in ("version", "status", "reasons", "report")},
    }
