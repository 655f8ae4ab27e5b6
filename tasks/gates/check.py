"""Decides whether a version may be published, and what its reader should know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.model.book import WHOLE_BOOK, Sample
from ...core.model.params import FitName
from ...core.periods import Period
from ...core.pricing.prices import PremiumTotals, Prices
from ...core.progress import step
from ...core.projection.results import PeriodRow
from ...core.settings import Settings
from ...sql.storage.warehouse import Row
from ..book.earlier import EarlierVersion, EarlierVersions
from ..book.rated_book import RatedBook
from ..model.fit import FittedModel
from ..model.price import PricedBook, fits_used
from . import claim_gates, gates, level_gates
from . import gates as anomalies
from . import warnings as version_warnings
from .anomalies import Anomalies
from .gates import Gate
from .level_gates import switch_of_streams

_IF_RIGHT = {
    "doubled_claims": "If they are distinct claims",
    "doubled_cover": "If it is further cover",
    "dropped_rows": "If that is as it should be",
    "blank_cells": "If the blanks are meant",
}
_FEWEST_WAITING = 5  # fewer in one period are slips, and no sign that cover is missing


@dataclass(frozen=True, eq=False)
class Candidate:
    """A version that is priced, and that the gates have yet to judge."""

    settings: Settings
    rated: RatedBook
    accounts: list[Row]  # what became of each delivery's rows
    earlier: EarlierVersions
    fitted: FittedModel
    prices: PricedBook | None  # None for a book without policies


@dataclass(frozen=True, eq=False)
class Verdict:
    gates: list[Gate]
    warnings: list[str]
    skipped: list[str]
    notes: list[str]  # true, but of no consequence for the premiums

    @property
    def reasons(self) -> list[str]:
        return [gate.reason for gate in self.gates if not gate.passed]


@step("Check the gates", brief=True)
def check_gates(candidate: Candidate, found: Anomalies) -> Verdict:
    fitted, prices = candidate.fitted, candidate.prices
    book, whole, settings = candidate.rated.book, fitted.samples[0], candidate.settings
    used, projection = fits_used(prices), fitted.projections.get(WHOLE_BOOK)
    pricing = {fit for _, fit in used} if prices else None
    misfits, notes = version_warnings.misfits(whole, fitted.tests[WHOLE_BOOK], pricing, settings)
    boundaries = {(s, fit): fitted.fits[s][FitName(fit)].boundary for s, fit in sorted(used)}
    judged = [*_gates(candidate, found), *_record_gates(candidate, found)]
    judged = [gate for gate in judged if gate]
    return Verdict(
        gates=judged,
        warnings=[
            *candidate.rated.warnings,
            *_slight_anomalies(found, judged),
            *version_warnings.incomplete(book, projection, settings),
            *misfits,
            *(version_warnings.of_prices(prices, whole, settings) if prices else ()),
            *version_warnings.edges(boundaries),
            *version_warnings.by_segment(fitted.projections, lambda own: own.warnings),
        ],
        skipped=[
            *version_warnings.skipped(book, whole, settings),
            *version_warnings.by_segment(fitted.projections, lambda own: own.skipped),
        ],
        notes=notes,
    )


def _gates(candidate: Candidate, found: Anomalies) -> Iterator[Gate | None]:
    fitted, prices = candidate.fitted, candidate.prices
    limits, used, baseline = candidate.settings.gates, fits_used(prices), candidate.earlier.in_force
    converged: dict[tuple[str, str], bool] = {
        (segment, name): fit.converged
        for segment, fits in fitted.fits.items()
        for name, fit in fits.items()
        if (segment, name) in used or (not prices and not FitName(name).is_one_stream)
    }
    yield gates.convergence(converged) if converged else gates.nothing_fitted()
    if prices:
        yield gates.finite_premia(prices)
        yield gates.balance(prices, _by_totals(fitted.samples), limits)
        yield gates.surcharge(prices.totals.surcharges)
        if prices.in_money and not candidate.settings.pricing.mean_claim:
            settled = found.settled["missing_amounts"]
            yield gates.missing_amounts(fitted.samples[0], settled)
        yield _completeness(candidate, found)
        yield anomalies.unpriced_cost(found.unpriced, limits)
        yield gates.cover_for_claims(_waiting(candidate, found), limits)
    accepted = baseline.accepted.get("outbreak", []) if baseline else []
    yield level_gates.outbreak(fitted.projections, prices, accepted)
    yield level_gates.trend(fitted.projections, limits)
    if baseline:
        valued = candidate.rated.scope.valuation_date
        yield gates.earlier_valuation(valued, baseline.version, baseline.valuation_date)
    if baseline and baseline.streams:
        yield _rate_change(prices, baseline, candidate.settings)
    if baseline and prices:
        yield switch_of_streams(
            fitted.samples,
            fitted.fits,
            prices,
            baseline.version,
            baseline.streams,
            candidate.settings,
        )
    yield gates.lost_baseline(candidate.earlier.precedent)
    yield gates.blocking_tests(version_warnings.rejections(fitted.tests, limits.test_level), limits)
    yield gates.approval(limits)
    yield gates.looser_gates(candidate.earlier.precedent, limits)


def _record_gates(candidate: Candidate, found: Anomalies) -> Iterator[Gate | None]:
    """The gates that ask whether the records are whole."""
    fitted, settled = candidate.fitted, found.settled
    if found.daily:
        excluded = [Period.parse(label) for label in candidate.settings.projection.exclude]
        segments = claim_gates.silent_segments(candidate.rated.book.series, excluded)
        yield claim_gates.missing_periods(
            found.daily,
            candidate.rated.scope.missing,
            [*segments, *found.by_gate["missing_periods"]],
            settled["missing_periods"],
            excluded,
        )
    yield claim_gates.cut_off(found.unended, found.daily, _past(fitted), settled["cut_off"])
    for gate, if_right in _IF_RIGHT.items():
        yield anomalies.judge(gate, found.by_gate.get(gate, []), settled[gate], if_right)
    yield found.readings


def _slight_anomalies(found: Anomalies, judged: Sequence[Gate]) -> Iterator[str]:
    """Too small to hold the version, though a policy may pay for them."""
    for gate in judged:
        if gate.passed and gate.gate in _IF_RIGHT.keys() - {"doubled_cover"}:  # which has its own
            own, settled = found.by_gate[gate.gate], found.settled[gate.gate]
            yield from (anomaly.text for anomaly in anomalies.open_anomalies(own, settled))


def _completeness(candidate: Candidate, found: Anomalies) -> Gate | None:
    fitted = candidate.fitted
    limits, experience = candidate.settings.gates, candidate.rated.book.experience
    if projection := fitted.projections.get(WHOLE_BOOK):
        gate = level_gates.completeness(projection, limits)
    else:
        gate = gates.completeness(experience, limits)
    if (daily := found.daily) is None or (gate and not gate.passed):
        return gate
    return claim_gates.newest_days(daily, _past(fitted), found.months, limits) or gate


def _past(fitted: FittedModel) -> list[PeriodRow]:
    projection = fitted.projections.get(WHOLE_BOOK)
    return projection.past if projection else []


def _by_totals(samples: Sequence[Sample]) -> dict[str, float]:
    return {
        sample.segment: sample.mean_claim() / sample.mean_claim(with_totals=False)
        for sample in samples
        if sample.bulk_claims and sample.amounts.size
    }


def _rate_change(
    prices: Prices | None, baseline: EarlierVersion, settings: Settings
) -> Gate | None:
    totals = prices.totals if prices else PremiumTotals()
    had_money = bool(totals.renewing["premium"].policies)
    if prices and had_money and not prices.in_money:
        reason = (
            f"Version {baseline.version} has premiums in money, and this one has only frequencies. "
            "Deliver the amounts, or set pricing.mean_claim."
        )
        return Gate("rate_change", False, reason)
    measure = "premium" if had_money else "frequency"
    if not np.isfinite(totals.total[measure]):
        return None  # another gate says why
    return gates.rate_change(totals.renewing[measure], measure, baseline.version, settings.gates)


def _waiting(candidate: Candidate, found: Anomalies) -> dict[str, tuple[int, int]]:
    """All claims together, and each file alone until a version with it has been in force."""
    claims = [row for row in candidate.accounts if row["kind"] == "claims"]
    accepted = candidate.earlier.in_force.deliveries if candidate.earlier.in_force else []
    groups = {
        f"delivery {row['delivery']} ({row['file']})": [row]
        for row in claims
        if row["delivery"] not in accepted
    } | {"all deliveries": claims}
    waiting = {
        name: (sum(r["waiting"] for r in rows), sum(r["waiting"] + r["kept"] for r in rows))
        for name, rows in groups.items()
    }
    # The newest period's cover says who is priced, so a loss there counts in full.
    if (newest := found.newest_claims)[0] >= _FEWEST_WAITING:
        waiting["the newest period"] = newest
    return waiting
