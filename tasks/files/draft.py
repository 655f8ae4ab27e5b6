"""Drafts a premia.toml from the headers and values of a user's own files."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from glob import escape
from pathlib import Path

from ...core.errors import SettingsError
from ...core.settings import Settings
from ...core.sources import KINDS, Kind, Source
from .cells import fold
from .hints import hints, is_period
from .kinds import likely_kinds
from .opening import open_table
from .table import Table
from .vocabulary import ALL_NAMES, guess_columns

_OPENING = """\
# Settings for premia, drafted from your files. Paths are relative to this file.
# Check every line marked "guess": a wrong column changes what people pay.
edition = 2
"""
_CLOSING = """\
[model]
# rating_factors = ["Usage"]  # columns of the exposures that make a tariff
# segment_by = "Region"       # separate fits and premia for each value

[pricing]
# limit = 1_000_000  # for each claim
# loading = 0.0
"""


@dataclass(frozen=True)
class _File:
    path: str  # as the settings give it
    table: Table
    kind: Kind | None
    columns: dict[str, str]


def draft_settings(paths: Sequence[Path], folder: Path) -> str:
    files = [_examine(path, folder) for path in dict.fromkeys(paths)]
    if not any(file.kind for file in files):
        raise SettingsError(
            f"{', '.join(file.path for file in files)}: no header looks like that of exposures, "
            "claims or totals. Name the columns as premia does (policy_id, period, exposure; "
            "accident_date, amount), or write premia.toml by hand."
        )
    groups: dict[Kind, list[_File]] = {
        kind: [file for file in files if file.kind == kind] for kind in KINDS
    }
    sections = [_section(kind, group) for kind, group in groups.items() if group]
    unknown = [
        f"# {_text(file.path)} was left out: its header does not say what kind of file it is.\n"
        for file in files
        if file.kind is None
    ]
    return "\n".join([_OPENING + "".join(unknown), *sections, _CLOSING])


def _examine(path: Path, folder: Path) -> _File:
    table = open_table(path, Source(), ALL_NAMES)
    guesses: dict[Kind, dict[str, str]] = {k: guess_columns(table.header, k) for k in KINDS}
    kinds: list[Kind] = likely_kinds(guesses)
    if not kinds and "policy_id" in guesses["exposures"] and "period" in guesses["exposures"]:
        kinds = ["exposures"]
    if len(kinds) > 1 and not {"exposure", "claim_count"} & set(guesses["exposures"]):
        kinds.reverse()  # claims often repeat their policy's dates
    kind: Kind | None = kinds[0] if kinds else None
    relative = Path(os.path.relpath(path, folder)).as_posix()
    return _File(relative, table, kind, _one_when(table, guesses[kind]) if kind else {})


def _one_when(table: Table, columns: dict[str, str]) -> dict[str, str]:
    """The dates if they are all there, since they say more, and else the period."""
    dated = "accident_date" in columns or {"start_date", "end_date"} <= set(columns)
    if dated and "period" in columns:
        return columns | {"period": ""}
    dropped = [] if dated else ["start_date", "end_date"]
    if "period" in columns and not is_period(table, columns["period"]):
        dropped.append("period")
    return {name: header for name, header in columns.items() if name not in dropped}


def _section(kind: Kind, files: list[_File]) -> str:
    first = files[0]
    used = {fold(header) for header in first.columns.values()} - {""}
    alike = [file for file in files if used <= set(map(fold, file.table.header))]
    lines = [f"[{kind}]  # guess", "files = ["]
    lines += [f"    {_text(escape(file.path))}," for file in alike]
    lines += ['    # A pattern such as "inbox/*.csv" takes in later files too.', "]"]
    lines += [
        f"# {_text(file.path)} was left out: its columns are not named as in the first file."
        for file in files
        if file not in alike
    ]
    lines += hints(kind, [file.table for file in alike], first.columns)
    return "\n".join([*lines, "", *_columns(kind, first), ""])


def _columns(kind: Kind, file: _File) -> list[str]:
    lines = [f"[{kind}.columns]"]
    for name in Settings().source(kind).COLUMNS:
        if (header := file.columns.get(name)) is None:
            lines.append(f'# {name} = "…"')
        elif not header:
            lines.append(f'{name} = ""  # guess: not read, since the dates say more')
        else:
            mark = "" if fold(header) == fold(name) else "  # guess"
            lines.append(f"{name} = {_text(header)}{mark}")
    unused = [name for name in file.table.header if name and name not in file.columns.values()]
    listed = ", ".join(map(_text, unused[:30])) + (" and more" if unused[30:] else "")
    return [*lines, f"# Not read: {listed}"] if unused else lines


def _text(value: str) -> str:
    """A TOML string. JSON's escapes are TOML's too, but for the delete character."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
