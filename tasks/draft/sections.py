"""Decides the settings of each kind of file. What the files cannot tell is never guessed."""

import glob
import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ...core.columns import KINDS, Kind
from ...core.periods import Period
from ..load.columns.column_formats import FormatEvidence
from ..load.columns.layout import DATES, NUMBERS, WHEN, guess_columns
from ..load.formats.cells import fold, quoted, words
from ..load.formats.dates import DateStyle
from ..load.formats.numbers import number_readings
from ..load.formats.opening import PLUS
from . import row_shapes
from .column_choice import (
    Candidates,
    are_sas_days,
    find_candidates,
    finest_periods,
    is_like_id,
    is_like_money,
    is_like_period,
)
from .samples import FileSample, Values

# As in claims7, claims_2024Q1, Q1_2024 and 2024-03-31, but not in mtpl2freq.
_NUMBER = r"(?:(?<![A-Za-z])[QqTt])?(?:\d{4,}|\d+(?![A-Za-z\d]))(?:[-_. ]?[QqTtHhMm]?\d+)*"

_IN_A_NAME = re.compile(r"(?<!\d)(?:Q[1-4][-_ ]?\d{4}|\d{4}(?:[-_ ]?[QT][1-4])?)(?!\d)", re.I)
_GUARANTEE = re.compile(
    "guarantee|garant|peril|covertype|deckung|sparte|cobertura|garanzia|dekking"
)
_LIABILITY = re.compile("tpl|^rc|liab|thirdparty|haftpflicht|^kh$|^wa$|responsab")
# Files that differ only in other columns can share one section.
_DISPENSABLE = ("report_date", "charged_premium", "claim_type", "at_fault", "previous_policy_id")


@dataclass(frozen=True)
class Choice:
    """Stands for a value in the draft, which does not load until the user has chosen."""

    options: Sequence[Any]


@dataclass(frozen=True)
class Line:
    name: str
    value: Any
    comment: str = ""
    is_set: bool = True  # or else it is shown commented out


@dataclass
class Section:
    kind: Kind
    sample: FileSample
    candidates: Candidates
    lines: list[Line] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what the user should look at
    doubts: dict[str, str] = field(default_factory=dict)  # by column, why it is left to choose

    @property
    def columns(self) -> dict[str, str]:
        return {name: headers[0] for name, headers in self.candidates.items() if headers[0]}

    @property
    def unused(self) -> list[str]:
        named = [header for headers in self.candidates.values() for header in headers]
        used = {*named, *(part for header in named for part in header.split(PLUS))}
        return [header for header in self.sample.columns if header not in used]

    @property
    def is_undated(self) -> bool:
        return not set(WHEN) & set(self.columns)

    def set(self, name: str, value: Any, comment: str = "") -> None:
        self.lines.append(Line(name, value, comment))

    def suggest(self, name: str, value: Any, comment: str) -> None:
        self.lines.append(Line(name, value, comment, is_set=False))


def draft_sections(
    samples: Sequence[FileSample], folder: Path
) -> tuple[list[Section], list[FileSample]]:
    """A section for each kind of file that was found, and the samples that no section reads."""
    found = {sample: row_shapes.kinds_of(sample) for sample in samples}
    with_records = {p for s in samples if set(found[s]) - {"totals"} for p in s.paths}
    doubtful = [sample for sample in samples if _may_be_cover(sample, found)]
    found |= {sample: {"exposures": find_candidates(sample, "exposures")} for sample in doubtful}
    sections: dict[Kind, Section] = {}
    read, paths = set(), {path for sample in samples for path in sample.paths}
    for kind in KINDS:
        rivals = [sample for sample in samples if kind in found[sample]]
        if kind == "totals":  # a sheet of totals beside the records is only their summary
            rivals = [sample for sample in rivals if not with_records.issuperset(sample.paths)]
        if rivals:
            main = max(rivals, key=lambda sample: (sample not in doubtful, sample.rows))
            sections[kind] = Section(kind, main, found[main][kind])
    if "claims" in sections:
        _settle_claim_columns(sections["claims"])
    if "exposures" in sections:
        _settle_cover_columns(sections["exposures"], sections.get("claims"))
    for kind, section in sections.items():
        _offer_unreadable_columns(section)
        rivals = [s for s in samples if kind in found[s]]
        read.update(alike := _add_files(section, rivals, paths, folder))
        _add_sheets(section, alike, samples)
        _add_formats(section, alike)
        if kind == "claims":
            _add_claim_settings(section)
        elif kind == "exposures":
            _add_cover_settings(section, is_flat="claims" in found[section.sample])
    return list(sections.values()), [sample for sample in samples if sample not in read]


def _may_be_cover(sample: FileSample, found: dict[FileSample, dict[Kind, Candidates]]) -> bool:
    """Whether a table of no known kind lists policies, by its header or by the claims' ids."""
    if found[sample] or row_shapes.is_named_claims(sample):
        return False
    claimants = [
        other.columns[header]
        for other, kinds in found.items()
        for header in kinds.get("claims", {}).get("policy_id", ())
    ]
    return "policy_id" in find_candidates(sample, "exposures") or any(
        _are_among(ids, values) for ids in claimants for values in sample.columns.values()
    )


def _are_among(ids: Values, policies: Values) -> bool:
    text, known = ids.text.to_pylist(), set(policies.text.to_pylist()) - {""}
    # Whole numbers agree by chance, since most columns of them count up from 1.
    return policies.numbers is None and len(known.intersection(text)) > len(text) / 2


def _find_period(section: Section) -> None:
    """Looks for the period under a header that is no known name.

    Such a column may hold another year, such as a vehicle's, so it is mostly left as a choice.
    """
    sample, policy = section.sample, section.columns.get("policy_id")
    if not section.is_undated:
        return
    headers = finest_periods(sample, [h for h in section.unused if is_like_period(sample, h)])
    if section.kind == "exposures" and policy:
        sure = [header for header in headers if row_shapes.tells_rows_apart(sample, policy, header)]
        if len(sure) == 1:
            section.candidates["period"] = sure
            return
    if headers:
        section.candidates["period"] = [*headers, ""]


def _settle_claim_columns(section: Section) -> None:
    found, sample = section.candidates, section.sample
    _find_period(section)
    if "accident_date" in found:
        found.pop("period", None)
    if "amount" in found:  # the parts only matter where they make up the amount
        for name in ("paid", "outstanding"):
            if len(found.get(name, ())) > 1:
                del found[name]
    elif "paid" in found and "outstanding" not in found:
        found["amount"] = found.pop("paid")
        section.notes.append(
            f"The amount is {quoted(found['amount'][0])}, since no column holds what is incurred "
            "or outstanding. If some claims are still open, premiums will be too low."
        )
    elif "paid" not in found:
        found.pop("outstanding", None)
        if unnamed := [header for header in section.unused if is_like_money(sample, header)]:
            found["amount"] = [*unnamed, ""]
    if averages := [one for one in found.get("amount", ()) if row_shapes.is_named_average(one)]:
        found["amount"] = [one for one in found["amount"] if one not in averages] or [*averages, ""]
    # The date of a claim's only payment does not say when the claim came to be known.
    dated = section.columns.get("record_date", "")
    is_movement = row_shapes.is_movement(dated) and "claim_id" in found
    if is_movement and row_shapes.claim_rows(sample, section.columns) == "single":
        del found["record_date"]


def _settle_cover_columns(section: Section, claims: Section | None) -> None:
    found = section.candidates
    if "claim_count" not in found or claims:
        found.pop("claim_cost", None)
    elif "claim_cost" in found:
        _tell_totals_from_averages(section)
    has_dates = {"start_date", "end_date"} <= set(found)
    if has_dates and "period" in found:
        # Dates say more, but a claim that has only its period cannot be placed within them.
        by_period = claims is not None and "period" in claims.candidates
        has_dates = not by_period and not row_shapes.dates_are_the_term(section.sample, found)
    if has_dates:
        found.pop("period", None)
    elif "period" in found or "exposure" in found:
        for name in ("start_date", "end_date"):
            found.pop(name, None)
    if "policy_id" not in found:
        ids = [header for header in section.unused if is_like_id(section.sample, header)]
        found["policy_id"] = [*ids, ""]
    _find_period(section)
    if claims and "policy_id" not in claims.candidates and "policy_id" in section.columns:
        _link_claims(claims, section.sample.columns[section.columns["policy_id"]])


def _tell_totals_from_averages(section: Section) -> None:
    """Read as a total, an average would leave out the cost of every claim after a row's first."""
    found, counted = section.candidates, section.columns["claim_count"]
    columns = section.sample.with_claims(counted).columns
    counts = columns[counted]
    are = {one: row_shapes.row_amounts(one, columns[one], counts) for one in found["claim_cost"]}
    averages = [header for header in are if are[header] == "averages"]
    if totals := [header for header in are if header not in averages]:
        found["claim_cost"] = totals
        section.notes += [
            f"Check that {quoted(header)} is the total of a row's claims, and not their average. "
            "Too few rows have several claims to tell."
            for header in totals
            if are[header] == "unclear"
        ]
        return
    average, count = columns[averages[0]].numbers, counts.numbers
    assert average is not None and count is not None
    known = (count > 0) & np.isfinite(average)
    cost = (average * count)[known]
    for header in section.unused if cost.any() else ():
        numbers = columns[header].numbers
        if numbers is not None and np.allclose(numbers[known], cost, rtol=0.01):
            found["claim_cost"] = [header]
            return
    found["claim_cost"] = [*averages, ""]
    section.doubts["claim_cost"] = (
        f"{quoted(averages[0])} seems to be the average of a row's claims, and claim_cost must be "
        "their total, or premiums will be too low. Add a column of that average times "
        f"{quoted(counted)} to the file, and name it here"
    )


def _link_claims(claims: Section, policies: Values) -> None:
    """Claims that name no policy would leave every policy claim-free."""
    ids = [header for header in claims.unused if is_like_id(claims.sample, header)]
    for header in ids:
        if _are_among(claims.sample.columns[header], policies):
            claims.candidates["policy_id"] = [header]
            return
    if ids:
        claims.candidates["policy_id"] = [*ids, ""]


def _offer_unreadable_columns(section: Section) -> None:
    """To leave such a column unread would change premiums without a sign."""
    for name, header in guess_columns(section.unused, section.kind).items():
        is_odd = name == "claim_count" or section.sample.columns[header].numbers is None
        if name in ("amount", "exposure", "claim_count") and is_odd:
            section.candidates.setdefault(name, [header, ""])


def _add_files(
    section: Section, rivals: list[FileSample], paths: set[Path], folder: Path
) -> list[FileSample]:
    """Sets `files`, and returns the samples whose files the section reads."""

    def has(sample: FileSample, name: str) -> bool:
        return all(map(sample.has, section.columns[name].split(PLUS)))

    def listed(samples: list[FileSample]) -> list[str]:
        own = list(dict.fromkeys(path for sample in samples for path in sample.paths))
        if section.is_undated:  # a later file would be given this one's period
            return [glob.escape(relative(path, folder)) for path in own]
        return _file_patterns(own, paths - set(own), folder)

    needed = [name for name in section.columns if name not in _DISPENSABLE]
    alike = [sample for sample in rivals if all(has(sample, name) for name in needed)]
    for name in [name for name in section.columns if not all(has(s, name) for s in alike)]:
        del section.candidates[name]
    own = {path for sample in alike for path in sample.paths}
    if unlike := [sample for sample in rivals if not own.issuperset(sample.paths)]:
        names = ", ".join(quoted(sample.paths[0].name) for sample in unlike)
        why = f"{names} may hold {section.kind} too, but the columns are named otherwise"
        section.set("files", Choice([listed(alike), listed(alike + unlike)]), why)
        section.notes.append(f"{why}. To read them all, give them the same headers.")
    else:
        section.set("files", listed(alike))
    return alike


def _add_sheets(section: Section, alike: list[FileSample], samples: Sequence[FileSample]) -> None:
    parts = [part for sample in alike for part in sample.parts]
    names = list(dict.fromkeys(part.table.part_name for part in parts if part.table.part_name))
    paths = Counter(part.path for part in parts)
    others = [s for s in samples if s not in alike and paths.keys() & s.paths]
    headers = list(section.columns.values())
    shown = ", ".join(map(quoted, names[:10]))
    if any(sum(map(other.has, headers)) >= max(len(headers) - 1, 2) for other in others):
        section.set("sheet", names[0] if len(names) == 1 else names, "guess")
    elif max(paths.values()) > 1 or any(part.goes_on for part in parts):
        section.set("sheet", "*", f"guess: every one with these columns, now {shown}")
    elif others and names:
        section.suggest("sheet", names[0], "found by its header")


def _add_formats(section: Section, alike: list[FileSample]) -> None:
    sample, columns = section.sample, section.columns
    parts = [part for one in alike for part in one.parts]
    if delimiter := next(filter(None, (part.delimiter for part in parts)), None):
        section.set("delimiter", delimiter)
    if encoding := next(filter(None, (part.table.guessed_encoding for part in parts)), None):
        section.suggest("encoding", encoding, "guess: the file is not UTF-8")
    if section.is_undated:
        _add_period(section, [part.path for part in parts])
    figures, days = ([columns[n] for n in names if n in columns] for names in (NUMBERS, DATES))
    if _is_ambiguous(sample, figures, are_dates=False):
        section.suggest("decimal", ",", 'choose "," or ".": 1.234 could be read both ways')
    if _is_ambiguous(sample, days, are_dates=True):
        section.suggest("date_order", "dmy", 'choose "dmy" or "mdy": the dates fit both')
    if any(are_sas_days(sample.columns[header]) for header in days):
        section.set("date_format", "sas", "guess: the dates look like days from 1960")
    elif odd := [header for header in days if sample.columns[header].days is None]:
        section.suggest("date_format", "%d%m%y", f"set this to the pattern of {quoted(odd[0])}")
    if "exposure" in columns:
        if units := {"days", "months"}.intersection(words(columns["exposure"])):
            section.set("exposure_unit", min(units), "guess, from the header")
        else:
            section.suggest("exposure_unit", "years", 'or "months", "days"')


def _add_period(section: Section, paths: list[Path]) -> None:
    found = _IN_A_NAME.search(paths[0].name) if len(paths) == 1 else None
    try:
        section.set("period", str(Period.parse(found[0] if found else "")), "guess, from the name")
    except ValueError:
        section.suggest("period", "2024", "set this, or name a period or date column below")


def _is_ambiguous(sample: FileSample, headers: list[str], are_dates: bool) -> bool:
    """Whether some column could be read in two ways, and no other says which."""
    counts, style = set(), DateStyle()
    for values in (sample.columns[header] for header in headers):
        text = values.text
        readings = style.readings(style.without_time(text)) if are_dates else number_readings(text)
        evidence = FormatEvidence()
        evidence.add(readings, text, values.codes, np.arange(sample.rows))
        counts.add(len(evidence.best_formats))
    return 1 not in counts and max(counts, default=0) > 1


def _add_cover_settings(section: Section, is_flat: bool) -> None:
    sample, columns = section.sample, section.columns
    if {"start_date", "end_date"} <= set(columns):
        exclusive = row_shapes.ends_are_exclusive(
            sample, columns["start_date"], columns["end_date"]
        )
        why = "guess: false if a year runs from 1 January to 1 January"
        section.set("end_date_inclusive", not exclusive, why)
    if is_flat:
        section.set("overlaps", "once", "guess: a policy's cover is repeated beside each claim")
    elif "policy_id" in columns and row_shapes.repeats_cover(sample, columns):
        why = 'for a row per guarantee; "add" for a fleet\'s vehicles, "latest" for endorsements'
        section.suggest("overlaps", "once", why)


def _add_claim_settings(section: Section) -> None:
    rows = row_shapes.claim_rows(section.sample, section.columns)
    if rows == "movements":
        section.set("rows", "movements", "guess: a claim's rows add up")
    elif rows == "unclear":
        why = '"movements" if a claim\'s rows add up; "claims" if each is the claim as it stood'
        section.set("rows", Choice(["movements", "claims"]), why)
    if "claim_id" not in section.columns:
        section.suggest("cumulative", True, "if each file is a full extract that replaces the last")
    for header, values in section.sample.columns.items():
        if _GUARANTEE.search(fold(header)) and 1 < values.different <= 30:
            names = sorted(filter(None, values.text.to_pylist()))
            kept = [name for name in names if _LIABILITY.search(fold(name))] or names[:1]
            section.suggest("keep", {header: kept}, "use only these rows")
            section.notes.append(
                f"Claims of every {quoted(header)} are read: {', '.join(map(quoted, names))}. "
                "To price only some, set keep under [claims]."
            )
            break


def relative(path: Path, folder: Path) -> str:
    return Path(os.path.relpath(path, folder)).as_posix()


def _file_patterns(paths: Sequence[Path], others: Collection[Path], folder: Path) -> list[str]:
    """Patterns that take in next quarter's files too, and none of the `others`."""
    series: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for name in (relative(path, folder) for path in paths):
        series[_shape(name)].append(name)
    foreign = {relative(path, folder) for path in others}
    patterns = []
    for shape, names in series.items():
        for pattern in _widest_first(names):
            found = _matches(pattern, folder)
            if found >= set(names) and not found & foreign and {*map(_shape, found)} == {shape}:
                patterns.append(pattern)
                break
        else:
            patterns += map(glob.escape, names)
    return patterns


def _matches(pattern: str, folder: Path) -> set[str]:
    """The files that a pattern finds, even before the settings' folder exists."""
    whole = os.path.normpath(f"{glob.escape(str(folder))}/{pattern}")
    return {relative(Path(name), folder) for name in glob.glob(whole)}  # noqa: PTH207


def _shape(name: str) -> tuple[str, ...]:
    """What the files of one series have in common: their name without its numbers."""
    return tuple(re.split(_NUMBER, name))


def _widest_first(names: list[str]) -> list[str]:
    folders = zip(*(name.split("/")[:-1] for name in names), strict=True)
    lead = "".join(
        (glob.escape(level[0]) if len(set(level)) == 1 else _numbered(level[0], "*")) + "/"
        for level in folders
    )
    stem, ending = re.findall(r"(?s)(.*?)((?:\.[A-Za-z]\w*)*)$", names[0].rpartition("/")[2])[0]
    wide = _numbered(stem, "*") if re.search(_NUMBER, stem) else glob.escape(stem) + "*"
    stems = [wide] if re.search(r"[^\W_]", wide) else []
    stems += [_numbered(stem, "[0-9]*"), _numbered(stem, "*[0-9]")]
    return [lead + one + ending for one in stems]


def _numbered(name: str, wildcard: str) -> str:
    return wildcard.join(map(glob.escape, _shape(name)))
