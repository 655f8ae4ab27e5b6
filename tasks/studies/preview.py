"""The run that some settings would give on the loaded data, made in a copy of the warehouse."""

import os
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from ...core.errors import SettingsError
from ...core.progress import announce
from ...core.sources import KINDS
from ...sql.ledger import versions
from ...sql.ledger.deliveries import Delivery, all_of
from ...sql.storage import schema
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..book.scope import book_in_use
from ..config import Config
from ..executors import Runner
from ..load.fetch import fetch
from ..load.fixed_tariff import with_fixed_tariff
from ..load.inbox import Found, Request, find_files, take_in
from ..load.ingest import load_directly
from ..load.readings import is_read_otherwise
from ..pipeline import price_version
from ..present.diff import compare
from ..present.indication import indication
from ..present.policy_figures import changes_by_factor
from ..present.view import describe
from ..publish.version import version_tables, write_version

_SHOWN = ("valuation_date", "projection", "gates", "reasons", "skipped", "notes")


def preview(workspace: Workspace, config: Config, valuation_date: date | None = None) -> Row:
    settings = with_fixed_tariff(config)
    with TemporaryDirectory(prefix="premia-preview-", ignore_cleanup_errors=True) as folder:
        copy = _copy_of(workspace, Path(folder))
        files, warnings = _read_again(copy, config)
        with copy.read() as warehouse:
            in_force = versions.in_force(warehouse)
        book = book_in_use(copy, settings, valuation_date)
        priced = price_version(book, settings, Runner(), is_preview=True)
        with copy.writer():
            number = write_version(copy, version_tables(priced), reasons=[])
        summary = describe(copy, number)
        difference = compare(copy, in_force, number) if in_force else {}
        with copy.read() as warehouse:
            indicated = indication(warehouse, versions.find(warehouse, number), priced.rated)
            if in_force and (moved := difference["premia"]):
                moved["factors"] = changes_by_factor(
                    warehouse, in_force, number, moved["measure"], priced.rated
                )
    return {
        "status": "would_be_held" if summary["reasons"] else "would_be_published",
        "against": in_force,
        "settings": difference.get("settings", []),
        "premia": _premia(summary["premia"], difference.get("premia")),
        "indication": indicated,
        **{name: summary[name] for name in _SHOWN},
        "warnings": [*warnings, *summary["warnings"]],
        **files,
    }


def _copy_of(workspace: Workspace, folder: Path) -> Workspace:
    """Copies the warehouse as it is stored, so that only the copy is ever migrated."""
    workspace.require()
    copy = Workspace(folder)
    schema.copy_as_stored(workspace.warehouse_file, copy.warehouse_file)
    return copy


def _read_again(copy: Workspace, config: Config) -> tuple[Row, list[str]]:
    """Reads the loaded files that these settings read differently, and no new file."""
    stale, request = _read_otherwise(copy, config), Request()
    if any(config.settings.source(row.kind).is_remote for row in stale):
        request = fetch(copy, config, request, into=copy.folder)
    matched: list[Found] = []
    with suppress(SettingsError):  # a listed file that is gone matters only if it is needed
        matched = find_files(config, request)
    loaded_from = [(Path(row.path), row.kind) for row in stale]
    # Path.is_file would raise on a query's text, which is too long for a name.
    found = [*matched, *(item for item in loaded_from if os.path.isfile(item[0]))]  # noqa: PTH113
    arrivals = [arrival for arrival, _ in take_in(copy, config, request, found).arrivals]
    again = [arrival for arrival in arrivals if arrival.rereads]
    warnings: list[str] = []
    for kind in KINDS:
        if paths := tuple(arrival.path for arrival in again if arrival.kind == kind):
            announce(f"Read the {kind} again")
            loaded = load_directly(copy, config, Request(paths, kind, fetched=request.fetched))
            warnings += [warning for row in loaded.deliveries for warning in row["warnings"]]
    listed = {path.resolve() for path, _ in matched}
    files = {
        "reread": [arrival.path.name for arrival in again],
        "not_reread": [row.file for row in _read_otherwise(copy, config)],
        "not_loaded": [
            a.path.name for a in arrivals if not a.rereads and a.path.resolve() in listed
        ],
    }
    unlisted = [arrival.path.name for arrival in again if arrival.path.resolve() not in listed]
    return files, [*_caveats(files, unlisted), *warnings]


def _read_otherwise(copy: Workspace, config: Config) -> list[Delivery]:
    with copy.read() as warehouse:
        in_use = [row for row in all_of(warehouse) if row.status == "in_use"]
    return [row for row in in_use if is_read_otherwise(row, config.settings)]


def _caveats(files: Row, unlisted: list[str]) -> Iterator[str]:
    """Warnings of how a real run could differ."""
    if names := files["not_reread"]:
        yield (
            "These files are gone or changed, so they count as they were first read, without any "
            f"column that was left unread then: {', '.join(names)}. Put them back, and preview "
            "again."
        )
    if unlisted:
        yield (
            "The settings do not list these files, so a run reads them again only if you name "
            f"them: {', '.join(unlisted)}."
        )
    if names := files["not_loaded"]:
        yield f"A run would also load these new files, which are left out here: {', '.join(names)}."


def _premia(summary: Row, changes: Row | None) -> Row:
    """The means by policy, and the change in the renewing policies' total, in `measure`."""
    before = changes["total_before"] - changes["of_leavers"] if changes else 0.0
    after = changes["total_after"] - changes["of_joiners"] if changes else 0.0
    return {
        "policies": summary["policies"],
        "mean": summary["mean_premium"],
        "mean_frequency": summary["mean_frequency"],
        "change": after / before - 1 if changes and changes["renewing"] else None,
        **(changes or {}),
    }
