"""Writes the draft of a premia.toml."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.columns import COLUMNS
from ...core.errors import SettingsError
from ..load.columns.layout import guess_columns
from ..load.formats.cells import fold, quoted, words
from .samples import FileSample, take_samples
from .sections import Choice, Line, Section, draft_sections, relative

_OPENING = """\
# Settings for premia, drafted from your files. Paths are relative to this file.
# Check every line marked "guess": a wrong column changes what people pay.
"""
_PRICING = """\
[pricing]
# limit = 1_000_000  # for each claim
# loading = 0.0
"""
_NUMERIC_FACTOR = re.compile(
    r"\b(?:age|alter|edad|idade|eta|leeftijd|power|puissance|leistung|potencia|density|bonus"
    r"|mileage|weight|seats|engine|zone|area|region|class|group)\b"
)
_NO_FACTOR = re.compile("status|guarantee|garant|currency|claim|name$")
_MOST_CATEGORIES, _FEWEST_ON_A_CURVE = 60, 16


@dataclass(frozen=True)
class Draft:
    text: str
    choices: list[str]  # what must be chosen before the settings load, each with its line
    notes: list[str]
    unread_files: list[str]  # named to `init`, and read by no section
    undated_kinds: list[str]  # those that still need their `period`


def draft_settings(paths: Sequence[Path], folder: Path) -> Draft:
    """`folder` is where the settings will lie."""
    samples = take_samples(paths)
    sections, unread = draft_sections(samples, folder)
    if not sections:
        raise SettingsError(
            f"{', '.join(relative(path, folder) for path in paths)}: no header looks like that of "
            "exposures, claims or totals. Name the columns as premia does (policy_id, period, "
            "exposure; accident_date, amount), or write premia.toml by hand."
        )
    left_out = [f"{name} was left out." for sample in unread for name in _names(sample, folder)]
    cover = next((section for section in sections if section.kind == "exposures"), None)
    blocks = [_OPENING + "".join(f"# {line}\n" for line in left_out)]
    blocks += ["".join(_section(section)) for section in sections]
    text = "\n".join([*blocks, "".join(_model(cover)), _PRICING])
    choices = [
        f"Line {number} leaves a choice: {line}"
        for number, line in enumerate(text.split("\n"), start=1)
        if re.match(r"\w+ = \{ choose = ", line)
    ]
    undated = [
        section.kind
        for section in sections
        if any(line.name == "period" and not line.is_set for line in section.lines)
    ]
    read = {path for sample in samples if sample not in unread for path in sample.paths}
    files = [_toml(relative(path, folder)) for path in dict.fromkeys(paths) if path not in read]
    notes = [*left_out, *(note for section in sections for note in section.notes)]
    return Draft(text, choices, notes, files, undated)


def _names(sample: FileSample, folder: Path) -> Iterator[str]:
    for part in sample.parts:
        file, within = _toml(relative(part.path, folder)), part.table.part_name
        yield f"{quoted(within)} in {file}" if within else file


def _section(section: Section) -> Iterator[str]:
    yield f"[{section.kind}]  # guess\n"
    yield from map(_line, section.lines)
    yield f"\n[{section.kind}.columns]\n"
    yield from map(_line, _columns(section))
    if unused := section.unused:
        listed = ", ".join(map(_toml, unused[:30])) + (" and more" if unused[30:] else "")
        yield f"# Not read: {listed}\n"


def _columns(section: Section) -> Iterator[Line]:
    # A header that premia would take for a column, or ask about, is turned down in so many words.
    unused = section.unused
    lookalikes = guess_columns(unused, section.kind) | {
        name: header
        for name in COLUMNS[section.kind]
        for header in unused
        if fold(header) == fold(name)
    }
    for name in COLUMNS[section.kind]:
        headers = section.candidates.get(name, [])
        if len(headers) > 1:
            why = section.doubts.get(name, "write the right one in place of the braces")
            yield Line(name, Choice(headers), why)
        elif headers == [""]:
            yield Line(name, "", "guess: each row is a policy")
        elif headers:
            yield Line(name, headers[0], "" if fold(headers[0]) == fold(name) else "guess")
        elif name in lookalikes:
            yield Line(name, "", f"guess: {quoted(lookalikes[name])} is not read")
        else:
            yield Line(name, "…", is_set=False)


def _model(cover: Section | None) -> Iterator[str]:
    categories, curves = _likely_factors(cover) if cover else ([], [])
    yield "[model]\n"
    why = "columns of the exposures that make a tariff"
    yield _line(Line("rating_factors", categories or ["Usage"], why, is_set=False))
    if curves:
        yield _line(Line("numeric_factors", curves, "each as a smooth curve", is_set=False))
    yield '# segment_by = "Region"  # separate fits and premiums for each value\n'


def _likely_factors(cover: Section) -> tuple[list[str], list[str]]:
    """Numbers count only by their name, since many, such as past cost, would give claims away."""
    categories, curves = [], []
    most = min(_MOST_CATEGORIES, cover.sample.rows // 2)
    for header in cover.unused:
        values = cover.sample.columns[header]
        if values.different < 2 or _NO_FACTOR.search(fold(header)):
            continue
        if values.numbers is None:
            if values.different <= most and values.days is None and values.periods is None:
                categories.append(header)
        elif _NUMERIC_FACTOR.search(" ".join(words(header))):
            (curves if values.different >= _FEWEST_ON_A_CURVE else categories).append(header)
    return categories, curves


def _line(line: Line) -> str:
    comment = f"  # {line.comment}" if line.comment else ""
    return f"{'' if line.is_set else '# '}{line.name} = {_toml(line.value)}{comment}\n"


def _toml(value: Any) -> str:
    if isinstance(value, Choice):
        return f"{{ choose = {_toml(value.options)} }}"
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{_toml(key)} = {_toml(one)}' for key, one in value.items())} }}"
    # JSON's strings, lists and truth values are TOML's too, but for the delete character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
