"""All that a report tells, read from the warehouse."""

from ....core.model.book import WHOLE_BOOK
from ....sql.ledger import versions
from ....sql.ledger.tariffs import tariff_of
from ....sql.storage import clock
from ....sql.storage.warehouse import Row, Warehouse
from .deciles import read_deciles
from .outlooks import read_outlooks
from .spreads import CHANGE_EDGES, LEVELS, RELATIVITY_EDGES
from .tariff_tables import tariff_tables

_LISTS = (
    "report/deliveries",
    "report/events",
    "report/failed_checks",
    "report/fit_points",
    "report/parameter_history",
    "report/periods",
    "report/rules",
    "versions/bases",
    "versions/bonus_malus",
    "versions/fits",
    "versions/gates",
    "versions/parameters",
    "versions/tests",
)


def read_contents(warehouse: Warehouse, number: int) -> Row:
    version = versions.find(warehouse, number)
    lists = {name.partition("/")[2]: warehouse.rows(name, version=number) for name in _LISTS}
    premia = {row["segment"]: row for row in warehouse.rows("report/premia", version=number)}
    outlooks = read_outlooks(warehouse, version, premia)
    boundaries = {(fit["segment"], fit["fit"]): fit["boundary"] for fit in lists["fits"]}
    for row in lists["parameters"]:
        row["boundary"] = boundaries.get((row["segment"], row["fit"]))
    if outlooks:  # the fit to raw counts would contradict the projection's outbreaks
        lists["periods"] = [row | {"p_active": None} for row in lists["periods"]]
    tariff = tariff_of(warehouse, version)
    return lists | {
        "tariff": tariff,
        "tariff_tables": tariff_tables(tariff),
        "deciles": read_deciles(warehouse, number),
        "indication": _indication(warehouse, version),
        "outlook": outlooks.pop(WHOLE_BOOK, None),
        "segment_outlooks": list(outlooks.values()),
        "version": version,
        "in_force": versions.in_force(warehouse),
        "written_at": clock.now(),
        "alerts": warehouse.rows("report/alerts", version=number, in_force=version["in_force"]),
        "book": premia.pop(None),
        "segment_premia": premia,
        "relativities": warehouse.row(
            "report/relativities", version=number, levels=LEVELS, edges=RELATIVITY_EDGES
        ),
        "changes": _changes(warehouse, version, lists["bases"]),
    }


def _indication(warehouse: Warehouse, version: Row) -> Row | None:
    if not warehouse.value("report/has_charges", version=version["version"]):
        return None
    from ..indication import indication  # reads the book again, and brings SciPy

    return indication(warehouse, version)


def _changes(warehouse: Warehouse, version: Row, bases: list[Row]) -> Row | None:
    """Of frequencies where either version has no finite premia, as `premia diff` has it."""
    baseline = version["baseline_version"]
    if baseline is None or not bases:
        return None
    both = [*bases, *warehouse.rows("versions/bases", version=baseline)]
    in_money = all(row["mean_claim"] and row["balance_factor"] for row in both)
    changes = warehouse.rows(
        "report/changes",
        version=version["version"],
        baseline=baseline,
        in_money=in_money,
        levels=LEVELS,
        edges=CHANGE_EDGES,
    )[0]
    return changes | {"measure": "premium" if in_money else "frequency"}
