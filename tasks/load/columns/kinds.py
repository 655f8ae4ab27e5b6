"""Tells from its header which kind of file this is."""

from collections.abc import Collection, Mapping
from pathlib import Path

from ....core.errors import DataError, SettingsError
from ....core.settings import Settings
from ....core.sources import KINDS, Kind
from ..formats.cells import fold
from ..formats.opening import open_source
from ..formats.table import Table
from .layout import guess_columns

_TELLING: dict[Kind, set[str]] = {
    "exposures": {"exposure", "claim_count", "start_date", "risk_id", "tariff"},
    "claims": {"accident_date", "claim_id", "amount"},
    "totals": {"claim_count"},
}
_NAMES: dict[Kind, tuple[str, ...]] = {
    "exposures": ("exposure", "cover", "polic"),
    "claims": ("claim",),
}


def detect_kind(path: Path, settings: Settings) -> Kind:
    found: dict[Kind, Collection[str]] = {}
    faults: list[DataError | SettingsError] = []
    for kind in KINDS:
        try:
            table = open_source(path, kind, settings)
        except (DataError, SettingsError) as error:
            faults.append(error)
        else:
            found[kind] = _columns(table, kind, settings)
    if not found:
        raise faults[0]
    kinds = likely_kinds(found) or _by_name(path, found)
    if len(kinds) == 1:
        return kinds[0]
    doubt = f"fits both {' and '.join(kinds)}" if kinds else "does not say what kind of file it is"
    raise SettingsError(
        f"{path.name}: its header {doubt}. Give --kind exposures, claims or totals, or list it "
        "under files in premia.toml; `premia init` drafts the settings for other column names."
    )


def likely_kinds(columns: Mapping[Kind, Collection[str]]) -> list[Kind]:
    """The kinds that a file could be, given the columns found when it is read as each."""
    kinds: list[Kind] = [kind for kind, found in columns.items() if _TELLING[kind] & set(found)]
    cover = set(columns.get("exposures", ()))
    if "policy_id" not in cover:
        return [kind for kind in kinds if kind != "exposures"]
    # Claim extracts often repeat the policy's dates, but cover has no accidents.
    if "accident_date" in columns.get("claims", ()) and not cover & {"exposure", "claim_count"}:
        return ["claims"]
    return [kind for kind in kinds if kind != "totals"]


def _by_name(path: Path, columns: Mapping[Kind, Collection[str]]) -> list[Kind]:
    """A policy and a period alone could be cover or a claim."""
    name = path.name.lower()
    return [
        kind
        for kind, words in _NAMES.items()
        if {"policy_id", "period"} <= set(columns.get(kind, ())) and any(w in name for w in words)
    ]


def _columns(table: Table, kind: Kind, settings: Settings) -> set[str]:
    source, header = settings.source(kind), set(map(fold, table.header)) - {""}
    found = {name for name in source.COLUMNS if fold(source.columns.get(name, name)) in header}
    # Rows of policies under an unmapped name must not pass for the portfolio's totals.
    return found | ({"policy_id"} & set(guess_columns(table.header, kind)))
