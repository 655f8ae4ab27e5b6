"""The checks that a version must pass to be published, each with its reason in plain words."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from ...core.model.book import WHOLE_BOOK, Sample
from ...core.model.series import FEWEST_PERIODS, Series
from ...core.pricing.prices import HIGH_RELATIVITY, Prices, Renewing, Surcharges, priced_segments
from ...core.settings import MATERIAL, GateSettings
from ...sql.ledger.decisions import Precedent

_MOST_WITHOUT_AMOUNTS = 0.1  # of the cost
_WITHOUT_AMOUNTS = "claims without amounts"

_TOLD = 4  # anomalies in one reason

_CURES = {
    "quarantined": "`premia export quarantine` says what is wrong: send those rows again, mended.",
    "no_cover": "Deliver those policies' exposures.",
    "no_policy": "Load the claims with their policy_id, with `premia ingest FILE --replaces`.",
}


@dataclass(frozen=True)
class Gate:
    gate: str
    passed: bool
    reason: str
    subjects: list[str] | None = None  # what it found, which an approval settles


def of_segment(segment: str) -> str:
    return "" if segment == WHOLE_BOOK else f' of segment "{segment}"'


def convergence(converged: Mapping[tuple[str, str], bool]) -> Gate:
    """`converged` has a value for each segment and fit that matters."""
    failed = [fit + of_segment(segment) for (segment, fit), ok in converged.items() if not ok]
    if failed:
        cure = "Look for extreme counts or amounts, or set model.streams = 1."
        return Gate("convergence", False, f"The fit did not converge: {', '.join(failed)}. {cure}")
    return Gate("convergence", True, "The fits converged.")


def nothing_fitted() -> Gate:
    reason = (
        "The data support no fit, so this version has no parameters and no premiums. Deliver "
        f"exposures with their claims, claims with amounts, or {FEWEST_PERIODS} periods of counts."
    )
    return Gate("convergence", False, reason)


def finite_premia(prices: Prices) -> Gate:
    for segment in priced_segments(prices.terms):
        basis = prices.terms[segment].basis
        if basis.sizes and np.isinf(basis.mean_claim):
            reason = (
                f"The claim sizes{of_segment(segment)} have no finite mean (delta = "
                f"{basis.sizes.delta:.3f}). Set pricing.limit to the most that one claim can cost."
            )
            return Gate("finite_premia", False, reason)
    if not prices.totals.policies:
        reason = "No policy has cover at the valuation date. Deliver that period's exposures."
        return Gate("finite_premia", False, reason)
    if bad := prices.totals.unusable:
        return Gate("finite_premia", False, f"{bad:,} premiums are not finite and positive.")
    return Gate("finite_premia", True, "Every premium is finite and positive.")


def balance(prices: Prices, by_totals: Mapping[str, float], settings: GateSettings) -> Gate | None:
    """`by_totals` is what totals of several claims, which no fit sees, do to each mean claim."""
    used = [prices.terms[segment] for segment in priced_segments(prices.terms)]
    factors = {
        terms.fitted_on: terms.balance_factor / by_totals.get(terms.fitted_on, 1)
        for terms in used
        if terms.balance_factor
    }
    if not factors:
        return None
    segment, factor = max(factors.items(), key=lambda item: abs(item[1] - 1))
    passed = abs(factor - 1) <= settings.max_imbalance
    reason = (
        f"Observed cost{of_segment(segment)} is {factor:.3f} times what the model expects; "
        f"gates.max_imbalance allows {settings.max_imbalance:.0%} either way."
    )
    cure = " A few large claims often cause this: consider pricing.limit."
    return Gate("balance", passed, reason if passed else reason + cure)


def surcharge(found: Surcharges) -> Gate:
    limits = f"over {HIGH_RELATIVITY} and over twice what one stream gives"
    if not found.policies:
        return Gate("surcharge", True, f"No bonus-malus factor is {limits}.")
    factor, one_stream, claims = found.largest
    reason = (
        f"The bonus-malus factor is {limits} for {found.policies:,} of the policies. The largest "
        f"is {factor:,.1f} for a claim count of {claims:,}, where one stream gives "
        f"{one_stream:,.1f}. Check their claims with `premia export premia`. Then set "
        "pricing.max_relativity or model.streams = 1, or approve this version."
    )
    return Gate("surcharge", False, reason)


def missing_amounts(whole: Sample, settled: Collection[str]) -> Gate:
    """Each such claim costs the mean one, so their share of the cost is that of the claims."""
    unknown = max(whole.claims - whole.amounts.size - whole.bulk_claims, 0)
    if not unknown:
        return Gate("missing_amounts", True, "There is an amount for every claim.")
    share, mean = unknown / whole.claims, whole.mean_claim()
    reason = (
        f"{unknown:,} of {whole.claims:,} claims have no amount, and are charged at the mean claim "
        f"of {mean:,.2f}. That adds {unknown * mean:,.0f} to {(whole.claims - unknown) * mean:,.0f}"
        f", and is {share:.1%} of the cost"
    )
    if share <= _MOST_WITHOUT_AMOUNTS:
        return Gate("missing_amounts", True, f"{reason}; {_MOST_WITHOUT_AMOUNTS:.0%} is allowed.")
    if _WITHOUT_AMOUNTS in settled:
        reason += "; an earlier approval accepted claims without amounts."
    else:
        reason += (
            f"; {_MOST_WITHOUT_AMOUNTS:.0%} is allowed. If they cost as much as the others, "
            "approve this version. If they cost nothing, count only the listed claims: set "
            'claim_count = "" in exposures.columns, and ingest those files again. Or deliver '
            "their amounts."
        )
    return Gate("missing_amounts", _WITHOUT_AMOUNTS in settled, reason, [_WITHOUT_AMOUNTS])


def earlier_valuation(valued: date, baseline: int, baseline_valued: date) -> Gate | None:
    if valued >= baseline_valued:
        return None
    reason = (
        f"This version is valued at {valued}, before version {baseline}, which is in force and "
        f"valued at {baseline_valued}. It would price the policies of that earlier day, and take "
        "the place of the later versions in the rate schedule. If it is an experiment, reject it; "
        "`premia preview --valuation-date` stores nothing. Approve it only if the later data were "
        "wrong, with --applies-from if cover that has begun must keep its version."
    )
    return Gate("earlier_valuation", False, reason)


def completeness(experience: Series | None, settings: GateSettings) -> Gate | None:
    if experience is None or experience.exposure is None or not experience.claims[:-1].any():
        return None
    claims, exposure = experience.claims, experience.exposure
    ratio = (claims[-1] / exposure[-1]) / (claims[:-1].sum() / exposure[:-1].sum())
    told = f"The claim frequency of {experience.periods[-1]} is {ratio:.0%} of the earlier periods'"
    return completeness_gate(told, ratio, settings)


def completeness_gate(
    told: str, ratio: float, settings: GateSettings, *, by_chance: bool = False
) -> Gate:
    passed = bool(ratio >= settings.min_completeness)
    reason = f"{told}; gates.min_completeness asks for {settings.min_completeness:.0%}."
    if by_chance and not passed:
        return Gate("completeness", True, f"{reason} With so few claims, chance explains that.")
    cure = " If its claims are not all in, deliver them or set model.immature_periods."
    return Gate("completeness", passed, reason if passed else reason + cure)


def rate_change(renewing: Renewing, measure: str, baseline: int, settings: GateSettings) -> Gate:
    if not renewing.policies:
        reason = (
            f"None of the policies of version {baseline} is priced, so the change cannot be "
            "judged. Check that their cover was delivered and that ids are written as before."
        )
        return Gate("rate_change", False, reason)
    change = renewing.now / renewing.before - 1
    reason = (
        f"The mean {measure} of {renewing.policies:,} renewing policies moves by {change:+.1%} "
        f"from version {baseline}; gates.max_rate_change allows {settings.max_rate_change:.0%}."
    )
    return Gate("rate_change", bool(abs(change) <= settings.max_rate_change), reason)


def cover_for_claims(waiting: Mapping[str, tuple[int, int]], settings: GateSettings) -> Gate | None:
    """`waiting` gives the claims without cover and all claims, for each group of deliveries."""
    shares = {name: without / every for name, (without, every) in waiting.items() if every}
    if not shares:
        return None
    name = max(shares, key=lambda group: shares[group])
    passed = shares[name] <= settings.max_quarantined
    reason = (
        f"{waiting[name][0]:,} claims ({shares[name]:.1%}) of {name} name a policy without cover; "
        f"gates.max_quarantined allows {settings.max_quarantined:.0%}."
    )
    cure = " Deliver their exposures; `premia export quarantine` lists them."
    return Gate("cover_for_claims", passed, reason if passed else reason + cure)


def blocking_tests(rejections: Sequence[tuple[str, str]], settings: GateSettings) -> Gate | None:
    """`rejections` are the name and the description of each test that rejected."""
    if not settings.blocking_tests:
        return None
    blocked = [text for test, text in rejections if test in settings.blocking_tests]
    if blocked:
        return Gate("tests", False, f"gates.blocking_tests: {'; '.join(blocked)}.")
    return Gate("tests", True, "None of gates.blocking_tests rejects the model.")


def approval(settings: GateSettings) -> Gate | None:
    if not settings.require_approval:
        return None
    return Gate("approval", False, "gates.require_approval is set, so a person must approve it.")


def looser_gates(precedent: Precedent, settings: GateSettings) -> Gate | None:
    if not (loosened := precedent.loosened_by(settings)):
        return None
    reason = (
        f"The gates are looser than before: {'; '.join(loosened)}. Put the settings back, or "
        "approve this version under the stricter ones."
    )
    return Gate("looser_gates", False, reason)


def lost_baseline(precedent: Precedent) -> Gate | None:
    if (version := precedent.lost_baseline) is None:
        return None
    reason = (
        f"Version {version} is in force but was lost from the warehouse, so the change from it "
        f"can be neither judged nor capped. Compare these premiums with published/v{version:06d}."
    )
    return Gate("rate_change", False, reason)


@dataclass(frozen=True)
class Anomaly:
    subject: str  # what an approval settles
    text: str  # the place, the cause and the cure
    share: float = 1.0  # of the total premium, that it could move


def open_anomalies(anomalies: Sequence[Anomaly], settled: Collection[str]) -> list[Anomaly]:
    """Those that no approval has settled, the weightiest first."""
    return sorted((a for a in anomalies if a.subject not in settled), key=lambda a: -a.share)


def judge(
    gate: str, anomalies: Sequence[Anomaly], settled: Collection[str], if_right: str
) -> Gate | None:
    """Holds if the open anomalies are material together. `if_right` says when to approve."""
    if not anomalies:
        return None
    unsettled = open_anomalies(anomalies, settled)
    if sum(anomaly.share for anomaly in unsettled) > MATERIAL:
        more = [f"There are {len(unsettled) - _TOLD} more."] if unsettled[_TOLD:] else []
        told = [*(a.text for a in unsettled[:_TOLD]), *more, f"{if_right}, approve this version."]
        return Gate(gate, False, " ".join(told), [anomaly.subject for anomaly in anomalies])
    reason = "An earlier approval accepted what this gate found."
    if unsettled:
        reason = f"What this gate found could move the total premium by {MATERIAL:.0%} at most."
    return Gate(gate, True, reason, [a.subject for a in anomalies if a.subject in settled] or None)


def unpriced_cost(parts: Sequence[Anomaly] | None, settings: GateSettings) -> Gate | None:
    """No approval settles it for later versions, whose premiums would lack that cost too."""
    if parts is None:
        return None
    share, limit = sum(part.share for part in parts), settings.max_unpriced_cost
    reason = (
        f"{share:.1%} of the claims' cost is in no premium; gates.max_unpriced_cost allows "
        f"{limit:.1%}."
    )
    if share <= limit:
        return Gate("unpriced_cost", True, reason)
    told = open_anomalies(parts, ())[:_TOLD]
    largest = "; ".join(f"{part.share:.1%} in {part.text}" for part in told)
    cures = dict.fromkeys(_CURES[part.subject] for part in told)
    return Gate("unpriced_cost", False, f"{reason} It lies here: {largest}. {' '.join(cures)}")
