"""All that a report tells, read from the warehouse."""

from ....core.model.book import WHOLE_BOOK
from ....sql.ledger import versions
from ....sql.ledger.tariffs import tariff_of
from ....sql.storage import clock
from ....sql.storage.warehouse import Row, Warehouse
from .outlooks import read_outlooks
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


def read_contents(warehouse: Warehouse, number: int, figures: Row) -> Row:
    """`figures` are those of policy_figures.py."""
    version = versions.find(warehouse, number)
    lists = {name.partition("/")[2]: warehouse.rows(name, version=number) for name in _LISTS}
    premia = {row["segment"]: row for row in figures["premia"]}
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
        **{name: figures[name] for name in ("deciles", "indication", "relativities", "changes")},
        "outlook": outlooks.pop(WHOLE_BOOK, None),
        "segment_outlooks": list(outlooks.values()),
        "version": version,
        "in_force": versions.in_force(warehouse),
        "written_at": clock.now(),
        "alerts": warehouse.rows("report/alerts", version=number, in_force=version["in_force"]),
        "book": premia.pop(None),
        "segment_premia": premia,
    }
