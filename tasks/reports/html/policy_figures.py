"""The figures of a report that take a pass over the version's policies.

They never change, so they are kept beside the report for when its version's standing does.
"""

from importlib.metadata import version as release_of
from math import fsum

from ....sql.ledger import versions
from ....sql.storage.notes import read_notes, write_notes
from ....sql.storage.warehouse import Row, Warehouse
from ....sql.storage.workspace import Workspace
from ..renewals import SPREAD_LEVELS, measure_of
from . import binned
from .deciles import read_deciles
from .spreads import CHANGE_EDGES, LEVELS, RELATIVITY_EDGES


def read_figures(warehouse: Warehouse, number: int) -> Row:
    """As JSON can hold them, and with no policy id."""
    version = versions.find(warehouse, number)
    bins = warehouse.rows("report/relativities", version=number, bins_in_one=binned.BINS_IN_ONE)
    return {
        "source": _source(warehouse, number),
        "premia": warehouse.rows("report/premia", version=number),
        "deciles": read_deciles(warehouse, number),
        "indication": _indication(warehouse, version),
        "relativities": _spread(bins, RELATIVITY_EDGES),
        "changes": _changes(warehouse, number, version["baseline_version"]),
    }


def keep_figures(workspace: Workspace, number: int, figures: Row) -> None:
    write_notes(workspace.report_figures_file(number), figures)


def kept_figures(workspace: Workspace, warehouse: Warehouse, number: int) -> Row:
    """Or else read afresh: the file may be lost, damaged, or from before a restore or upgrade."""
    kept = read_notes(workspace.report_figures_file(number))
    is_current = kept.get("source") == _source(warehouse, number)
    return kept if is_current else read_figures(warehouse, number)


def _source(warehouse: Warehouse, number: int) -> list[str]:
    return [release_of("premia"), warehouse.value("report/content_hash", version=number)]


def _indication(warehouse: Warehouse, version: Row) -> Row | None:
    if not warehouse.value("report/has_charges", version=version["version"]):
        return None
    from ..indication import indication  # reads the book again, and brings SciPy

    return indication(warehouse, version)


def _changes(warehouse: Warehouse, version: int, baseline: int | None) -> Row | None:
    if baseline is None or not (measure := measure_of(warehouse, baseline, version)):
        return None
    every = warehouse.rows(
        "report/changes",
        version=version,
        baseline=baseline,
        in_money=measure == "premium",
        bins_in_one=binned.BINS_IN_ONE,
    )
    renewing, bins = sum(b["policies"] for b in every), [b for b in every if b["bin"] is not None]
    before, after = (fsum(each[side] for each in bins) for side in ("before", "after"))
    spread = binned.quantiles(bins, [float(level) for level in SPREAD_LEVELS])
    return _spread(bins, CHANGE_EDGES) | {
        "measure": measure,
        "overall": after / before - 1 if bins else None,
        "renewing": renewing,
        "joiners": warehouse.value("versions/policies", version=version) - renewing,
        "leavers": warehouse.value("versions/policies", version=baseline) - renewing,
        "spread": dict(zip(SPREAD_LEVELS, spread, strict=False)),
    }


def _spread(bins: list[Row], edges: tuple[float, ...]) -> Row:
    return {
        "policies": sum(each["policies"] for each in bins),
        "quantiles": binned.quantiles(bins, LEVELS),
        "bands": binned.bands(bins, edges),
    }
