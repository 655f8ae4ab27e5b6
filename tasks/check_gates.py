"""Decides whether a version may be published, and what its reader should know."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.model.book import WHOLE_BOOK
from ..core.model.fit_names import FitName
from ..core.model.sample import Sample
from ..core.periods import Period
from ..core.pricing import anomalies, claim_gates, gates, level_gates, version_warnings
from ..core.pricing.gates import Gate
from ..core.pricing.premium_totals import PremiumTotals
from ..core.pricing.prices import Prices
from ..core.pricing.stream_gate import switch_of_streams
from ..core.projection.results import PeriodRow
from ..core.settings import Settings
from .fit import Fitted
from .price import fits_used
from .read_book import Earlier, Inputs

_IF_RIGHT = {
    "doubled_claims": "If they are distinct claims",
    "doubled_cover": "If it is further cover",
    "dropped_rows": "If that is as it should be",
    "blank_cells": "If the blanks are meant",
}
_FEWEST_WAITING = 5  # fewer in one period are slips, and no sign that cover is missing


@dataclass(frozen=True, eq=False)
class Verdict:
    gates: list[Gate]
    warnings: list[str]
    skipped: list[str]
    notes: list[str]  # true, but of no consequence for the premiums

    @property
    def reasons(self) -> list[str]:
        return [gate.reason for gate in self.gates if not gate.passed]


def check_gates(inputs: Inputs, fitted: Fitted, prices: Prices | None) -> Verdict:
    book, whole, settings = inputs.extract.book, fitted.samples[0], inputs.settings
    used, projection = fits_used(prices), fitted.projections.get(WHOLE_BOOK)
    pricing = {fit for _, fit in used} if prices else None
    misfits, notes = version_warnings.misfits(whole, fitted.tests[WHOLE_BOOK], pricing, settings)
    boundaries = {(s, fit): fitted.fits[s][FitName(fit)].boundary for s, fit in sorted(used)}
    judged = [*_gates(inputs, fitted, prices), *_record_gates(inputs, fitted)]
    judged = [gate for gate in judged if gate]
    return Verdict(
        gates=judged,
        warnings=[
            *inputs.extract.warnings,
            *_slight_anomalies(inputs, judged),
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


def _gates(inputs: Inputs, fitted: Fitted, prices: Prices | None) -> Iterator[Gate | None]:
    limits, used, baseline = inputs.settings.gates, fits_used(prices), inputs.baseline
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
        if prices.in_money and not inputs.settings.pricing.mean_claim:
            settled = inputs.anomalies.settled["missing_amounts"]
            yield gates.missing_amounts(fitted.samples[0], settled)
        yield _completeness(inputs, fitted)
        yield anomalies.unpriced_cost(inputs.anomalies.unpriced, limits)
        yield gates.cover_for_claims(_waiting(inputs), limits)
    accepted = baseline.accepted.get("outbreak", []) if baseline else []
    yield level_gates.outbreak(fitted.projections, prices, accepted)
    yield level_gates.trend(fitted.projections, limits)
    if baseline:
        valued = inputs.extract.scope.valuation_date
        yield gates.earlier_valuation(valued, baseline.version, baseline.valuation_date)
    if baseline and baseline.streams:
        yield _rate_change(prices, baseline, inputs.settings)
    if baseline and prices:
        yield switch_of_streams(
            fitted.samples, fitted.fits, prices, baseline.version, baseline.streams, inputs.settings
        )
    yield gates.lost_baseline(inputs.precedent)
    yield gates.blocking_tests(version_warnings.rejections(fitted.tests, limits.test_level), limits)
    yield gates.approval(limits)
    yield gates.looser_gates(inputs.precedent, limits)


def _record_gates(inputs: Inputs, fitted: Fitted) -> Iterator[Gate | None]:
    """The gates that ask whether the records are whole."""
    found, settled = inputs.anomalies, inputs.anomalies.settled
    if found.daily:
        excluded = [Period.parse(label) for label in inputs.settings.projection.exclude]
        segments = claim_gates.silent_segments(inputs.extract.book.series, excluded)
        yield claim_gates.missing_periods(
            found.daily,
            inputs.extract.scope.missing,
            [*segments, *found.by_gate["missing_periods"]],
            settled["missing_periods"],
            excluded,
        )
    yield claim_gates.cut_off(found.unended, found.daily, _past(fitted), settled["cut_off"])
    for gate, if_right in _IF_RIGHT.items():
        yield anomalies.judge(gate, found.by_gate.get(gate, []), settled[gate], if_right)
    yield found.readings


def _slight_anomalies(inputs: Inputs, judged: Sequence[Gate]) -> Iterator[str]:
    """Too small to hold the version, though a policy may pay for them."""
    for gate in judged:
        if gate.passed and gate.gate in _IF_RIGHT.keys() - {"doubled_cover"}:  # which has its own
            own, settled = inputs.anomalies.by_gate[gate.gate], inputs.anomalies.settled[gate.gate]
            yield from (anomaly.text for anomaly in anomalies.open_anomalies(own, settled))


def _completeness(inputs: Inputs, fitted: Fitted) -> Gate | None:
    limits, experience = inputs.settings.gates, inputs.extract.book.experience
    if projection := fitted.projections.get(WHOLE_BOOK):
        gate = level_gates.completeness(projection, limits)
    else:
        gate = gates.completeness(experience, limits)
    if (daily := inputs.anomalies.daily) is None or (gate and not gate.passed):
        return gate
    return claim_gates.newest_days(daily, _past(fitted), inputs.anomalies.months, limits) or gate


def _past(fitted: Fitted) -> list[PeriodRow]:
    projection = fitted.projections.get(WHOLE_BOOK)
    return projection.past if projection else []


def _by_totals(samples: Sequence[Sample]) -> dict[str, float]:
    return {
        sample.segment: sample.mean_claim() / sample.mean_claim(with_totals=False)
        for sample in samples
        if sample.bulk_claims and sample.amounts.size
    }


def _rate_change(prices: Prices | None, baseline: Earlier, settings: Settings) -> Gate | None:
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


def _waiting(inputs: Inputs) -> dict[str, tuple[int, int]]:
    """All claims together, and each file alone until a version with it has been in force."""
    claims = [row for row in inputs.accounts if row["kind"] == "claims"]
    accepted = inputs.baseline.deliveries if inputs.baseline else []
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
    if (newest := inputs.anomalies.newest_claims)[0] >= _FEWEST_WAITING:
        waiting["the newest period"] = newest
    return waiting
