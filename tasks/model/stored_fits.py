"""The fits of a stored version, which spare a preview of other terms from making them again.

No version is stored from them: a published premium comes from its own inputs alone.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from ...core.fitting.segment_fits import Fits
from ...core.goodness.bootstrap import TestResult
from ...core.goodness.segment_tests import Tests
from ...core.model.params import CountParams, Fit, FitName, JointParams, SizeParams
from ...core.settings import Settings
from ...sql.ledger import versions
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Row, Warehouse
from ..book.rating import Rating
from ..book.scope import BookRecords, Scope

# The settings that act only after the fits. Any other, a new one included, has the book refitted.
_LATER_SECTIONS = {"gates", "report"}
_LATER_PRICING = {
    "loading",
    "fixed_expense",
    "variable_expense",
    "minimum_premium",
    "min_relativity",
    "max_relativity",
    "max_change",
    "max_premium_change",
}


@dataclass(frozen=True, eq=False)
class StoredFits:
    rating: Rating
    fits: dict[str, Fits]  # by segment, as are the tests
    tests: dict[str, Tests]


def find_stored_fits(records: BookRecords, settings: Settings) -> StoredFits | None:
    """Those of the newest version that has these deliveries, days, libraries and model."""
    warehouse, wanted = records.delivered.warehouse, _settings_behind_fits(settings.to_store())
    deliveries, code = records.delivered.parameters["deliveries"], versions.code_in_use()
    for row in warehouse.rows("versions/of_deliveries", deliveries=deliveries):
        version = versions.find(warehouse, row["version"])
        is_alike = version.code == code and _settings_behind_fits(version.settings) == wanted
        if is_alike and vars(Scope.of_version(version)) == vars(records.scope):
            return _read(warehouse, version)
    return None


def _settings_behind_fits(settings: Row) -> Row:
    pricing = {n: value for n, value in settings["pricing"].items() if n not in _LATER_PRICING}
    sections = {n: own for n, own in settings.items() if n not in _LATER_SECTIONS}
    return sections | {"pricing": pricing}


def _read(warehouse: Warehouse, version: StoredVersion) -> StoredFits:
    fits: dict[str, Fits] = defaultdict(dict)
    for row in warehouse.rows("versions/fits_as_made", version=version.version):
        segment, name = row.pop("segment"), FitName(row.pop("fit"))
        parameters = row.pop("parameters")
        estimates = {each["parameter"]: each["estimate"] for each in parameters}
        errors = {each["parameter"]: each["std_error"] for each in parameters}
        params = _params_of(name).from_estimates(estimates)
        fits[segment][name] = Fit(params, estimates=estimates, std_errors=errors, **row)
    tests: dict[str, Tests] = defaultdict(dict)
    for row in warehouse.rows("versions/tests_as_made", version=version.version):
        of_fit = tests[row.pop("segment")].setdefault(FitName(row.pop("fit")), [])
        of_fit.append(TestResult(**row))
    return StoredFits(Rating.of_version(warehouse, version), fits, tests)


def _params_of(name: FitName) -> Any:
    return CountParams if "counts" in name else JointParams if "joint" in name else SizeParams
