"""Decides whether a version may be published, and what its reader should know."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core.model.book import WHOLE_BOOK
from ..core.model.fit_names import FitName
from ..core.pricing import gates, version_warnings
from ..core.pricing.gates import Gate
from ..core.pricing.prices import Prices
from ..core.settings import Settings
from .fit import Fitted
from .price import fits_used
from .read_book import Earlier, Inputs


@dataclass(frozen=True, eq=False)
class Verdict:
    gates: list[Gate]
    warnings: list[str]
    skipped: list[str]

    @property
    def reasons(self) -> list[str]:
        return [gate.reason for gate in self.gates if not gate.passed]


def check_gates(inputs: Inputs, fitted: Fitted, prices: Prices | None) -> Verdict:
    book, whole = inputs.extract.book, fitted.samples[0]
    warnings = version_warnings.warnings(
        book, whole, fitted.tests[WHOLE_BOOK], prices, inputs.settings
    )
    boundaries = {(s, fit): fitted.fits[s][fit].boundary for s, fit in sorted(fits_used(prices))}
    return Verdict(
        gates=[gate for gate in _gates(inputs, fitted, prices) if gate],
        warnings=[*inputs.extract.warnings, *warnings, *version_warnings.edges(boundaries)],
        skipped=list(version_warnings.skipped(book, whole)),
    )


def _gates(inputs: Inputs, fitted: Fitted, prices: Prices | None) -> Iterator[Gate | None]:
    limits, used = inputs.settings.gates, fits_used(prices)
    yield gates.convergence(
        {
            (segment, name): fit.converged
            for segment, fits in fitted.fits.items()
            for name, fit in fits.items()
            if (segment, name) in used or (not prices and not FitName(name).is_one_stream)
        }
    )
    if prices:
        yield gates.finite_premia(prices)
        yield gates.balance(prices, limits)
        yield gates.completeness(inputs.extract.book.experience, limits)
        yield gates.cover_for_claims(_waiting(inputs), limits)
    if inputs.baseline and inputs.baseline.has_policies:
        yield _rate_change(prices, inputs.baseline, inputs.settings)
    yield gates.blocking_tests(version_warnings.rejections(fitted.tests, limits.test_level), limits)
    yield gates.approval(limits)


def _rate_change(prices: Prices | None, baseline: Earlier, settings: Settings) -> Gate | None:
    had_money = not np.isnan(baseline.premium).all()
    if prices and had_money and not prices.in_money:
        reason = (
            f"Version {baseline.version} has premia in money and this one has none. Deliver the "
            "amounts, or set pricing.mean_claim."
        )
        return Gate("rate_change", False, reason)
    measure = "premium" if had_money else "frequency"
    now = prices.premia[measure] if prices else np.empty(0)
    if not np.isfinite(now).all():
        return None  # another gate says why
    before = baseline.premium if had_money else baseline.frequency
    return gates.rate_change(now, before, measure, baseline.version, settings.gates)


def _waiting(inputs: Inputs) -> dict[str, tuple[int, int]]:
    """All claims together, and each file alone until a version with it has been in force."""
    claims = [row for row in inputs.accounts if row["kind"] == "claims"]
    accepted = inputs.baseline.deliveries if inputs.baseline else []
    groups = {
        f"delivery {row['delivery']} ({row['file']})": [row]
        for row in claims
        if row["delivery"] not in accepted
    } | {"all deliveries": claims}
    return {
        name: (sum(r["waiting"] for r in rows), sum(r["waiting"] + r["kept"] for r in rows))
        for name, rows in groups.items()
    }
