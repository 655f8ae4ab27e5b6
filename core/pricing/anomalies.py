"""Anomalies in the records, and the one rule by which a gate holds a version for them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ..materiality import MATERIAL
from ..settings import GateSettings
from .gates import Gate

_TOLD = 4  # anomalies in one reason

_CURES = {
    "quarantined": "`premia export quarantine` says what is wrong: send those rows again, mended.",
    "no_cover": "Deliver those policies' exposures.",
    "no_policy": "Load the claims with their policy_id, with `premia ingest FILE --replaces`.",
}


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
