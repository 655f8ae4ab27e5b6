"""Turns the results of a run into the rows of a version's tables."""

import json
import platform
from collections.abc import Iterator, Mapping
from importlib.metadata import version as release_of

import pyarrow as pa

from ..core.goodness.fit_points import fit_points
from ..core.model.book import WHOLE_BOOK, Book
from ..core.model.counts import probability_active
from ..core.model.fit_names import FitName
from ..core.pricing.prices import Prices
from ..core.pricing.terms import Terms
from ..core.settings import PricingSettings
from ..core.tariff.lines import tariff_lines
from ..sql.ledger.digest import digest_of
from ..sql.storage import clock
from ..sql.storage.warehouse import Row
from .check_gates import Verdict
from .fit import Fitted
from .price import PricedBook, fits_used
from .project import applies_from, projection_tables, trend_rows
from .read_book import Inputs
from .sum_policies import Extract

Tables = dict[str, pa.Table | pa.RecordBatchReader]  # without the column `version`

_LIBRARIES = (
    "premia",
    "duckdb",
    "great-expectations",
    "numpy",
    "pandas",
    "prefect",
    "pyarrow",
    "scipy",
)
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


def version_tables(
    inputs: Inputs, fitted: Fitted, prices: PricedBook | None, verdict: Verdict
) -> Tables:
    rows = {
        "versions": [_heading(inputs, fitted, verdict)],
        "version_deliveries": [{name: row[name] for name in _ACCOUNT} for row in inputs.accounts],
        "fits": _fits(fitted, prices),
        "parameters": [*_parameters(fitted), *trend_rows(fitted.projections)],
        "tests": _tests(fitted),
        "tariff_coefficients": _tariff(inputs.extract),
        "tariff_lines": tariff_lines(inputs.extract.rating.tariff),
        "period_counts": _periods(inputs.extract.book, fitted),
        "gate_results": map(vars, verdict.gates),
        "fit_points": fit_points(fitted.samples[0], fitted.fits[WHOLE_BOOK]),
        "pricing_bases": _bases(prices) if prices else [],
        "bonus_malus": bonus_malus_rows(prices.terms, inputs.settings.pricing) if prices else [],
        **projection_tables(fitted.projections, inputs.extract.rating.calendar),
    }
    tables = {name: pa.Table.from_pylist(list(each)) for name, each in rows.items()}
    return tables | {"premia": prices.rows() if prices else pa.table({})}


def _heading(inputs: Inputs, fitted: Fitted, verdict: Verdict) -> Row:
    code = {name: release_of(name) for name in _LIBRARIES} | {"python": platform.python_version()}
    deliveries = [row["delivery"] for row in inputs.accounts]
    settings, scope = inputs.settings.to_store(), inputs.extract.scope
    return {
        **vars(scope),
        "created_at": clock.now(),
        "fingerprint": digest_of([deliveries, settings, vars(scope), code["premia"]]),
        "settings": json.dumps(settings),
        "seed": inputs.settings.model.seed,
        "code": json.dumps(code),
        "baseline_version": inputs.baseline and inputs.baseline.version,
        "year_ago_version": inputs.year_ago and inputs.year_ago.version,
        "mean_tariff": inputs.extract.rating.mean_tariff,
        "tariff_scale": inputs.extract.rating.tariff.frequency.base,
        "warnings": verdict.warnings,
        "skipped": verdict.skipped,
        "notes": verdict.notes,
        "applies_from": applies_from(inputs) if fitted.projections else None,
    }


def _fits(fitted: Fitted, prices: Prices | None) -> Iterator[Row]:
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


def _parameters(fitted: Fitted) -> Iterator[Row]:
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


def _tests(fitted: Fitted) -> Iterator[Row]:
    for segment, tests in fitted.tests.items():
        for fit, results in tests.items():
            yield from ({"segment": segment, "fit": fit, **vars(result)} for result in results)


def _tariff(extract: Extract) -> Iterator[Row]:
    """Each factor's own table of frequency, without the pairs of factors."""
    for line in tariff_lines(extract.rating.tariff):
        if line["measure"] == "frequency" and line["factor"] and not line["second_factor"]:
            yield {name: line[name] for name in ("factor", "category", "relativity")}


def _periods(book: Book, fitted: Fitted) -> Iterator[Row]:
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
        }


def bonus_malus_rows(terms: Mapping[str, Terms], pricing: PricingSettings) -> Iterator[Row]:
    for segment, own in terms.items():
        for years, claims, value in own.bonus_malus(pricing.min_relativity, pricing.max_relativity):
            yield {"segment": segment, "years": years, "claims": claims, "relativity": value}
