"""A file that was brought from a bucket or a database, and how a command names one."""

import re
from dataclasses import dataclass
from pathlib import Path

from ...core.settings import Settings
from ...core.sources import KINDS, Kind

_ADDRESS = re.compile(r"([a-z][a-z0-9+]+):/(.+)")  # one letter would be a drive


@dataclass(frozen=True)
class Fetched:
    kinds: frozenset[Kind]  # empty if the settings do not list it
    origin: str  # the address or the query, which the delivery keeps as its path
    content_hash: str
    is_query: bool = False


def queries_by_name(settings: Settings) -> dict[str, list[Kind]]:
    """Such as "claims query". Kinds with the same query share its result, as they would a file."""
    kinds: dict[object, list[Kind]] = {}
    for kind in KINDS:
        if (source := settings.source(kind)).query:
            kinds.setdefault((source.database, source.query), []).append(kind)
    return {f"{' and '.join(shared)} query": shared for shared in kinds.values()}


def address_in(path: Path) -> str | None:
    """A path keeps only one slash of s3://bucket/claims.csv."""
    found = _ADDRESS.fullmatch(path.as_posix())
    if found is None or path.exists():
        return None
    return f"file:///{found[2]}" if found[1] == "file" else f"{found[1]}://{found[2]}"


def names_remote(path: Path, settings: Settings) -> bool:
    return bool(address_in(path)) or str(path) in queries_by_name(settings)
