"""Doubts about the records, and the one rule by which a gate holds a version for them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from ..materiality import MATERIAL
from ..settings import GateSettings
from .gates import Gate

_TOLD = 4  # doubts in one reason

_CURES = {
    "quarantined": "`premia export quarantine` says what is wrong: send those rows again, mended.",
    "no_cover": "Deliver those policies' exposures.",
    "no_policy": "Load the claims with their policy_id, with `premia ingest FILE --replaces`.",
}


@dataclass(frozen=True)
class Doubt:
    subject: str  # what an approval settles
    text: str  # the place, the cause and the cure
    share: float = 1.0  # of the total premium, that it could move


def open_doubts(doubts: Sequence[Doubt], settled: Collection[str]) -> list[Doubt]:
    """Those that no approval has settled, the weightiest first."""
    return sorted((d for d in doubts if d.subject not in settled), key=lambda d: -d.share)


def judge(
    gate: str, doubts: Sequence[Doubt], settled: Collection[str], if_right: str
) -> Gate | None:
    """Holds if the open doubts are material together. `if_right` says when to approve."""
    if not doubts:
        return None
    unsettled = open_doubts(doubts, settled)
    if sum(doubt.share for doubt in unsettled) > MATERIAL:
        more = [f"There are {len(unsettled) - _TOLD} more."] if unsettled[_TOLD:] else []
        told = [*(d.text for d in unsettled[:_TOLD]), *more, f"{if_right}, approve this version."]
        return Gate(gate, False, " ".join(told), [doubt.subject for doubt in doubts])
    reason = "An earlier approval accepted what this gate found."
    if unsettled:
        reason = f"What this gate found could move the total premium by {MATERIAL:.0%} at most."
    return Gate(gate, True, reason, [d.subject for d in doubts if d.subject in settled] or None)


def unpriced_cost(parts: Sequence[Doubt] | None, settings: GateSettings) -> Gate | None:
    """No approval settles it for later versions, whose premiums would lack that cost too."""
    if parts is None or (limit := settings.max_unpriced_cost) is None:
        return None
    share = sum(part.share for part in parts)
    reason = (
        f"{share:.1%} of the claims' cost is in no premium; gates.max_unpriced_cost allows "
        f"{limit:.1%}."
    )
    if share <= limit:
        return Gate("unpriced_cost", True, reason)
    largest = "; ".join(f"{p.share:.1%} in {p.text}" for p in open_doubts(parts, ())[:_TOLD])
    cures = dict.fromkeys(_CURES[part.subject] for part in open_doubts(parts, ())[:_TOLD])
    return Gate("unpriced_cost", False, f"{reason} It lies here: {largest}. {' '.join(cures)}")
