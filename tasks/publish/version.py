"""Stores a version: whether one is needed, the rows of its tables, and what the run reports."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date

import pyarrow as pa

from ...core.goodness.segment_tests import fit_points
from ...core.model.book import WHOLE_BOOK, Book
from ...core.model.counts import probability_active
from ...core.model.params import FitName
from ...core.pricing.prices import Prices
from ...core.pricing.terms import Terms
from ...core.progress import step
from ...core.settings import PricingSettings, Settings
from ...core.tariff.tables import fixed_rows, tariff_lines
from ...sql.ledger import events, versions
from ...sql.ledger.digest import digest_of
from ...sql.ledger.seals import append_sealed
from ...sql.storage import clock, published_index
from ...sql.storage.warehouse import Row, Warehouse
from ...sql.storage.workspace import Workspace
from ..book.rated_book import RatedBook
from ..book.scope import BookRecords, Scope, keeps_its_scope
from ..gates.changes import has_same_readings
from ..gates.check import Candidate, Verdict
from ..load.ingest import Loaded
from ..model.fit import FittedModel
from ..model.price import fits_used
from ..model.project import projection_tables, trend_rows
from ..model.tariff import claim_type_rows
from ..present.view import describe_without_premia

Tables = dict[str, pa.Table | pa.RecordBatchReader]  # without the column `version`

# Raise it in a release that corrects premiums: the next run then makes a new version.
PREMIUMS_CORRECTED_IN = (3, 0, 0)

_ACCOUNT = (
    "delivery",
    "content_hash",
    "rows_read",
    "kept",
    "filtered",
    "superseded",
    "nil",
    "quarantined",
)


@dataclass(frozen=True, eq=False)
class PricedVersion(Candidate):
    verdict: Verdict | None  # None in a backtest, whose versions are neither judged nor stored

    @property
    def reasons(self) -> list[str]:
        """Why it must be held."""
        assert self.verdict
        return self.verdict.reasons


@step("Look for changes", brief=True)
def find_unchanged(
    workspace: Workspace, settings: Settings, valuation_date: date | None
) -> int | None:
    """The newest version, if it has these deliveries, settings and dates."""
    with workspace.read() as warehouse:
        if (number := warehouse.value("versions/newest")) is None:
            return None
        newest = versions.find(warehouse, number)
        same = (
            newest.release >= PREMIUMS_CORRECTED_IN
            and versions.deliveries_of(warehouse, number) == warehouse.value("deliveries/in_use")
            and newest.settings == settings.to_store()
        )
        if not same:
            return None
        if valuation_date is None and keeps_its_scope(warehouse, newest):
            records = BookRecords.of_version(warehouse, newest)
        else:
            records = BookRecords.in_use(warehouse, settings, valuation_date)
        same = records.scope == Scope.of_version(newest)
        return number if same and has_same_readings(records, settings, newest) else None


@step("Lay out the version", brief=True)
def version_tables(priced: PricedVersion) -> Tables:
    fitted, prices, verdict = priced.fitted, priced.prices, priced.verdict
    assert verdict
    pricing, share = priced.settings.pricing, priced.rated.at_fault_share
    fixed, cost = priced.settings.model.fixed_tariff, priced.rated.restriction_cost
    rows = {
        "versions": [_heading(priced, verdict)],
        "version_deliveries": [{name: row[name] for name in _ACCOUNT} for row in priced.accounts],
        "fits": _fits(fitted, prices),
        "parameters": [*_parameters(fitted), *trend_rows(fitted.projections)],
        "tests": _tests(fitted),
        "tariff_coefficients": _tariff(priced.rated),
        "tariff_lines": tariff_lines(priced.rated.rating.tariff),
        "fixed_lines": fixed_rows(fixed.lines if fixed else ()),
        "restriction_costs": [vars(cost)] if cost else [],
        "claim_types": claim_type_rows(priced.rated.claim_types),
        "period_counts": _periods(priced.rated.book, fitted),
        "gate_results": map(vars, verdict.gates),
        "fit_points": fit_points(fitted.samples[0], fitted.fits[WHOLE_BOOK]),
        "pricing_bases": _bases(prices) if prices else [],
        "bonus_malus": bonus_malus_rows(prices.terms, pricing, share) if prices else [],
        "accident_years": priced.review.accident_years,
        "largest_claims": priced.review.largest_claims,
        "actual_expected": priced.review.actual_expected,
        **projection_tables(fitted.projections, priced.rated.rating.calendar),
    }
    tables = {name: pa.Table.from_pylist(list(each)) for name, each in rows.items()}
    return tables | {"premia": prices.rows() if prices else pa.table({})}


def _heading(priced: PricedVersion, verdict: Verdict) -> Row:
    code = versions.code_in_use()
    deliveries = [row["delivery"] for row in priced.accounts]
    settings, scope = priced.settings.to_store(), priced.rated.scope
    starts = scope.applies_from(priced.settings.projection.lead_months)
    ageing = priced.rated.rating.ageing
    return {
        **vars(scope),
        "created_at": clock.now(),
        "fingerprint": digest_of([deliveries, settings, vars(scope), code["premia"]]),
        "settings": json.dumps(settings),
        "seed": priced.settings.model.seed,
        "code": json.dumps(code),
        "baseline_version": priced.earlier.in_force and priced.earlier.in_force.version,
        "year_ago_version": priced.earlier.year_ago,
        "mean_tariff": priced.rated.rating.mean_tariff,
        "tariff_scale": priced.rated.rating.tariff.frequency.base,
        "warnings": verdict.warnings,
        "skipped": verdict.skipped,
        "notes": verdict.notes,
        "applies_from": starts if priced.fitted.projections else None,
        "at_fault_share": priced.rated.at_fault_share,
        "ageing": ageing and list(ageing.factors),
    }


def _fits(fitted: FittedModel, prices: Prices | None) -> Iterator[Row]:
    used = fits_used(prices)
    for segment, fits in fitted.fits.items():
        for name, fit in fits.items():
            yield {
                "segment": segment,
                "fit": name,
                "loglik": fit.loglik,
                "converged": fit.converged,
                "boundary": fit.boundary,
                "n_parameters": fit.n_parameters,
                "used_for_pricing": (segment, name) in used,
                "note": fit.note,
            }


def _parameters(fitted: FittedModel) -> Iterator[Row]:
    for segment, fits in fitted.fits.items():
        for name, fit in fits.items():
            for parameter, estimate in fit.estimates.items():
                yield {
                    "segment": segment,
                    "fit": name,
                    "parameter": parameter,
                    "estimate": estimate,
                    "std_error": fit.std_errors.get(parameter),
                }


def _tests(fitted: FittedModel) -> Iterator[Row]:
    for segment, tests in fitted.tests.items():
        for fit, results in tests.items():
            yield from ({"segment": segment, "fit": fit, **vars(result)} for result in results)


def _tariff(rated: RatedBook) -> Iterator[Row]:
    """Each factor's own table of frequency, without the pairs of factors."""
    for line in tariff_lines(rated.rating.tariff):
        if line["measure"] == "frequency" and line["factor"] and not line["second_factor"]:
            yield {name: line[name] for name in ("factor", "category", "relativity")}


def _periods(book: Book, fitted: FittedModel) -> Iterator[Row]:
    for segment, series in book.series.items():
        fit = fitted.fits.get(segment, {}).get(FitName.PORTFOLIO_COUNTS)
        active = fit and probability_active(fit.params, series.claims, series.relative_exposure)
        for place, period in enumerate(series.periods):
            yield {
                "segment": segment,
                "period": str(period),
                "claim_count": int(series.claims[place]),
                "exposure": None if series.exposure is None else float(series.exposure[place]),
                "p_active": None if active is None else float(active[place]),
            }


def _bases(prices: Prices) -> Iterator[Row]:
    for segment, terms in prices.terms.items():
        basis = terms.basis
        yield {
            "segment": segment,
            "fitted_on": terms.fitted_on,
            "method": basis.method,
            "streams": basis.streams,
            "count_fit": basis.count_fit,
            "size_fit": basis.size_fit,
            "mean_claim": basis.mean_claim if basis.in_money else None,
            "balance_factor": terms.balance_factor,
            "rebalance_factor": terms.rebalance_factor,
            "evidence": terms.evidence,
            "severity_mix": terms.severity_mix,
            "renewal_factor": terms.renewal_factor,
        }


def bonus_malus_rows(
    terms: Mapping[str, Terms], pricing: PricingSettings, at_fault_share: float | None
) -> Iterator[Row]:
    limits = pricing.min_relativity, pricing.max_relativity
    for segment, own in terms.items():
        for years, claims, value in own.bonus_malus(*limits, at_fault_share):
            yield {"segment": segment, "years": years, "claims": claims, "relativity": value}


@step("Write the version")
def write_version(
    workspace: Workspace, tables: Mapping[str, pa.Table | pa.RecordBatchReader], reasons: list[str]
) -> int:
    """Stores and seals the version, and returns its number. It is held if there are reasons."""
    with workspace.write() as warehouse:
        published_index.refuse_faults(
            workspace.published, warehouse
        )  # the fits may have taken an hour
        version = _unused_number(workspace, warehouse)
        append_sealed(warehouse, "version", {version: tables})
        action = "held" if reasons else "published"
        events.record(
            warehouse, action, "version", version, " ".join(reasons) or "passed the gates"
        )
    return version


def _unused_number(workspace: Workspace, warehouse: Warehouse) -> int:
    """The next number. It skips held versions that a restored backup lacks but reports/ has."""
    following, highest = warehouse.value("versions/next"), workspace.highest_version()
    if highest < following:
        return following
    reason = f"reports/ has version {highest}, which the warehouse lacks. No number is used twice."
    events.record(warehouse, "recovered", "workspace", highest, reason)
    return highest + 1


def outcome(workspace: Workspace, version: int, loaded: Loaded, *, unchanged: bool) -> Row:
    """The JSON document of `premia run`."""
    with workspace.read() as warehouse:
        summary = describe_without_premia(warehouse, version)
    warnings = [*loaded.warnings, *(_not_in_force(summary) if unchanged else summary["warnings"])]
    return {
        "version": version,
        "status": "unchanged" if unchanged else summary["status"],
        "reasons": [] if unchanged else summary["reasons"],
        "warnings": warnings,
        "skipped": summary["skipped"],
        "notes": [] if unchanged else summary["notes"],
        "deliveries": list(loaded.deliveries),
        "report": str(workspace.report_file(version)),
    }


def _not_in_force(summary: Row) -> list[str]:
    if summary["in_force"]:
        return []
    state = "rolled back" if summary["status"] == "published" else summary["status"]
    return [
        " ".join([f"Version {summary['version']} is {state}, not in force.", *summary["reasons"]])
    ]
