"""Opens a file by what it holds, whatever its name says: its format, its sheets and its kind."""

import json
import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa

from ....core.arrow import pc
from ....core.errors import DataError, SettingsError
from ....core.section import suggestion
from ....core.settings import Settings
from ....core.sources import KINDS, Kind
from ..columns.layout import guess_columns, wanted_names
from .cells import as_stored_text, fold, joined, quoted, read_labels
from .delimited import DelimitedTable
from .input_file import PARQUET_MARK, ZIP_MARK, InputFile, members, open_archive
from .parquet import ParquetTable
from .table import Batch, Table, TableHints, has_digits
from .workbook import SheetTable, open_sheets
from .workbook_process import OLE_MARK, is_workbook

PLUS = " + "  # as in period = "Year + Month"
QUARTER = re.compile(r"quart|qtr|trim|kwart|^q$")  # in a folded name
_ROWS_COMPARED = 5

_NOT_A_TABLE = re.compile(
    r"\.(?:pdf|docx?|pptx?|rtf|html?|xml|json|md|png|jpe?g|gif|msg|eml|log|md5|sha\d*|done|ok)$"
    r"|(?:^|/)(?:read_?me|licen[cs]e|_success)[^/]*$",
    re.IGNORECASE,
)

_TELLING_COLUMNS: dict[Kind, set[str]] = {
    "exposures": {"exposure", "claim_count", "start_date", "risk_id", "tariff"},
    "claims": {"accident_date", "claim_id", "amount"},
    "totals": {"claim_count"},
}
_TELLING_FILE_NAMES: dict[Kind, tuple[str, ...]] = {
    "exposures": ("exposure", "cover", "polic"),
    "claims": ("claim",),
}


def open_source(path: Path, kind: Kind, settings: Settings) -> Table:
    """The rows of this kind in a file, from as many of its sheets or files as hold them."""
    source = settings.source(kind)
    joins = [name for name in source.columns.values() if PLUS in name]
    pieces = {fold(piece) for name in joins for piece in name.split(PLUS)}
    hints = TableHints(source, wanted_names(kind, settings) | pieces)
    other_kinds = [wanted_names(other, settings) for other in KINDS if other != kind]
    parts, warnings = _choose_parts(path.name, open_parts(path, hints), hints, other_kinds)
    own = set(map(fold, parts[0].header))
    joins = [n for n in joins if fold(n) not in own and own.issuperset(map(fold, n.split(PLUS)))]
    is_whole_file = parts[0].name == path.name and not joins
    table = parts[0] if is_whole_file else CombinedTable(path.name, parts, joins)
    table.warnings += warnings
    return table


def open_parts(path: Path, hints: TableHints) -> list[Table]:
    """Every table in a file: the file itself, a workbook's sheets, or an archive's files."""
    file = InputFile.on_disk(path)
    if not _is_archive(file):
        return _tables(file, hints)
    files = [member for member in members(file) if not _NOT_A_TABLE.search(member.member or "")]
    if nested := next(filter(_is_archive, files), None):
        raise DataError(f"{nested.name}: an archive within an archive is not read. Unpack it.")
    return [table for member in files for table in _tables(member, hints)]


def _is_archive(file: InputFile) -> bool:
    if not file.start().startswith((ZIP_MARK, b"PK\x05\x06")):
        return False
    with open_archive(file) as archive:
        return not is_workbook(archive)


def _tables(file: InputFile, hints: TableHints) -> list[Table]:
    start = file.start()
    if start.startswith(PARQUET_MARK):
        return [ParquetTable(file)]
    if not start.startswith((ZIP_MARK, OLE_MARK)):
        return [DelimitedTable(file, hints)]
    sheets = open_sheets(file, hints.wanted)
    for sheet in sheets if len(sheets) > 1 else ():
        sheet.name = f"{file.name}, sheet {quoted(sheet.sheet)}"
    return list(sheets)


def _choose_parts(
    name: str, parts: list[Table], hints: TableHints, other_kinds: Sequence[frozenset[str]]
) -> tuple[list[Table], list[str]]:
    """The parts to read, and a warning for each other one that may hold such rows."""
    if len(parts) == 1 and parts[0].part_name is None:
        return parts, []
    named, candidates = _parts_named(name, parts, hints.source.sheet)
    scores = {part: part.score(hints.wanted) for part in candidates}
    if not named and not scores:
        raise DataError(f"{name}: the file is empty. Ask for it to be sent again.")
    best = max((part.score(hints.wanted) for part in [*named, *candidates]), default=0)
    fitting = [part for part in candidates if scores[part] == best]
    # Those that lack a column would be lost unseen, unless they are of another kind.
    lacking = [
        part
        for part in candidates
        if max(best - 1, 2) <= scores[part] < best
        and all(part.score(other) <= scores[part] for other in other_kinds)
    ]
    if lacking:
        raise _unclear(name, [*fitting, *lacking])
    if not hints.source.sheet and len(fitting) > 1 and not _belong_together(fitting):
        raise _unclear(name, fitting)
    chosen = _with_continuations(name, parts, {*named, *fitting}, hints)
    warnings = [
        f"{name}: {_title(chosen[0])} was read, and {_title(part)} was not. "
        "Set sheet in premia.toml to choose."
        for part in candidates
        if part not in chosen and scores[part] > 1
        if all(part.score(other) <= scores[part] for other in other_kinds)
    ]
    return chosen, warnings


def _parts_named(
    name: str, parts: list[Table], sheet: str | Sequence[str] | None
) -> tuple[list[Table], list[Table]]:
    """The parts that `sheet` names outright, and those to choose from by their headers."""
    visible = [part for part in parts if not part.is_hidden]
    if not sheet:
        return [], visible
    names = {part: part.part_name or "" for part in parts}
    named, candidates = [], []
    for one in [sheet] if isinstance(sheet, str) else sheet:
        if "*" in one or "?" in one:
            found = [p for p in visible if fnmatchcase(names[p].casefold(), one.casefold())]
            candidates += found
        else:
            found = [part for part in parts if names[part] == one]
            found = found or [part for part in parts if fold(names[part]) == fold(one)][:1]
            named += found
        if not found:
            raise SettingsError(
                f"{name}: there is no sheet {quoted(one)} with anything on it. "
                f"{suggestion(one, list(names.values()))} Correct sheet in premia.toml."
            )
    return named, candidates


def _belong_together(parts: list[Table]) -> bool:
    """Whether these are one table: an archive's files, or sheets that overflow into the next."""
    return all(
        not isinstance(earlier, SheetTable)
        or not isinstance(later, SheetTable)
        or earlier.file is not later.file
        or earlier.is_full
        for earlier, later in pairwise(parts)
    )


def _with_continuations(
    name: str, parts: list[Table], chosen: set[Table], hints: TableHints
) -> list[Table]:
    """Adds the sheets on which rows go on without a header, and keeps the file's order."""
    sheet = hints.source.sheet
    for earlier, later in pairwise(parts):
        if not (isinstance(earlier, SheetTable) and isinstance(later, SheetTable)):
            continue
        if earlier not in chosen or not continues(earlier, later, hints.wanted):
            continue
        is_asked_for = sheet and later in [
            p for found in _parts_named(name, parts, sheet) for p in found
        ]
        if is_asked_for or earlier.is_full:
            later.continue_from(earlier)
            chosen.add(later)
        elif not sheet:
            raise _unclear(name, [part for part in parts if part in chosen or part is later])
    return [part for part in parts if part in chosen]


def continues(earlier: SheetTable, later: SheetTable, wanted: frozenset[str]) -> bool:
    """Whether a sheet has no header, and starts with a row like those of the sheet before."""
    if later.is_hidden or later.score(wanted) or len(later.header) != len(earlier.header):
        return False
    first, *others = (
        [has_digits([cell]) for cell in cells] for _, cells in [later.head[0], *earlier.head]
    )
    return any(first) and first in others


def _title(part: Table) -> str:
    return f"{'sheet' if isinstance(part, SheetTable) else 'file'} {quoted(part.part_name or '')}"


def _unclear(name: str, parts: list[Table]) -> DataError:
    names = [part.part_name or "" for part in parts]
    return DataError(
        f"{name}: the data could be on sheet {' or '.join(map(quoted, names))}. "
        f"Set sheet = {quoted(names[0])} under its kind in premia.toml to read one, or "
        f"sheet = {json.dumps(names, ensure_ascii=False)} to read them all."
    )


class CombinedTable(Table):
    """Several sheets or files as one table, with a further column for each of `joins`.

    Lines are numbered on from one part to the next, and `place` gives each its own number again.
    """

    def __init__(self, name: str, parts: Sequence[Table], joins: Sequence[str] = ()) -> None:
        first = parts[0]
        super().__init__(name, first.part_name)
        self.parts, self._offsets = parts, [0]
        self.header, self.header_line = [*first.header, *joins], first.header_line
        self.unit = "line" if any(part.unit == "line" for part in parts) else "row"
        self.guessed_encoding = next(filter(None, (p.guessed_encoding for p in parts)), None)
        self.counts_days_from_1904 = first.counts_days_from_1904
        self.warnings = [warning for part in parts for warning in part.warnings]
        if len({part.counts_days_from_1904 for part in parts}) > 1:
            raise DataError(
                f"{name}: some of its files count days from 1904, and others from 1900. "
                "Unpack the archive, and load its files."
            )
        if len(parts) > 1:
            self._refuse_copies()

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        last, self._offsets = 0, []
        for part in self.parts:
            self._offsets.append(offset := last)
            sources = {at: self._required_positions(part, at) for at in positions}
            for batch in part.batches(sorted({own for of in sources.values() for own in of})):
                cells = {at: _combined(part, batch, of) for at, of in sources.items()}
                last = offset + int(batch.lines.max(initial=last - offset))
                yield Batch(batch.lines + offset, cells, batch.shapes, batch.text)
            self.lacks_line_end |= part.lacks_line_end

    def place(self, line: int) -> str:
        index = self._index(line)
        return self.parts[index].place(line - self._offsets[index])

    def part_at(self, line: int) -> Table:
        return self.parts[self._index(line)]

    def cells_of(self, line: int, text: str) -> list[str]:
        part = self.part_at(line)
        cells = part.cells_of(line, text) + [""] * len(part.header)
        return [
            "".join(cells[own] for own in self._own_positions(part, at))
            for at in range(len(self.header))
        ]

    def refuse_lost_values(
        self, positions: Collection[int], amounts: Collection[int], totals: Collection[int]
    ) -> None:
        for part, offset in zip(self.parts, self._offsets, strict=True):
            part.refuse_lost_values(
                {own for at in positions for own in self._required_positions(part, at)},
                {own for at in amounts for own in self._required_positions(part, at)},
                [line - offset for line in totals if self.part_at(line) is part],
            )

    def _index(self, line: int) -> int:
        return max(bisect_left(self._offsets, line) - 1, 0)

    def _own_positions(self, part: Table, at: int) -> list[int]:
        """Where a part has the column at this position, or the columns that it is made of."""
        name, is_join = self.header[at], at >= len(self.parts[0].header)
        if not is_join and part.header == self.parts[0].header:
            return [at]
        own = list(map(fold, part.header))
        names = list(map(fold, name.split(PLUS) if is_join else [name]))
        return list(map(own.index, names)) if all(own.count(one) == 1 for one in names) else []

    def _required_positions(self, part: Table, at: int) -> list[int]:
        if found := self._own_positions(part, at):
            return found
        raise DataError(
            f"{part.place(part.header_line)}: there should be one column "
            f"{quoted(self.header[at])}, as in {self.parts[0].name}. Give both the same columns, "
            "or choose with sheet in premia.toml."
        )

    def _refuse_copies(self) -> None:
        seen: dict[tuple[str, ...], Table] = {}
        for part in self.parts:
            batch = next((batch for batch in part.batches([]) if len(batch.lines)), None)
            if batch is None:
                continue
            start = tuple(batch.text(np.arange(len(batch.lines))[:_ROWS_COMPARED]).to_pylist())
            if (twin := seen.setdefault(start, part)) is not part:
                raise DataError(
                    f"{part.name}: it starts with the same rows as {twin.name}, so they would "
                    f"count twice. Set sheet = {quoted(part.part_name or '')} under its kind in "
                    "premia.toml, or remove the copy."
                )


def _combined(part: Table, batch: Batch, sources: list[int]) -> pa.Array:
    """One column's cells, or those of several joined: 2024 and 3 give 2024-03, or 2024-Q3."""
    if len(sources) == 1:
        return as_stored_text(batch.cells[sources[0]])
    pieces = []
    for at in sources:
        text = read_labels(batch.cells[at], numeric=True)
        lead = "Q" if QUARTER.search(fold(part.header[at])) else "0"
        pieces.append(pc.replace_substring_regex(text, r"^(\d)$", rf"{lead}\1"))
    return pc.utf8_trim(joined(*pieces, between="-"), "-")


def detect_kind(path: Path, settings: Settings) -> Kind:
    """Tells from a file's header whether it holds exposures, claims or totals."""
    found: dict[Kind, Collection[str]] = {}
    faults: list[DataError | SettingsError] = []
    for kind in KINDS:
        try:
            table = open_source(path, kind, settings)
        except (DataError, SettingsError) as error:
            faults.append(error)
        else:
            found[kind] = _columns_found(table, kind, settings)
    if not found:
        raise faults[0]
    kinds = _likely_kinds(found) or _kinds_by_file_name(path, found)
    if len(kinds) == 1:
        return kinds[0]
    doubt = f"fits both {' and '.join(kinds)}" if kinds else "does not say what kind of file it is"
    raise SettingsError(
        f"{path.name}: its header {doubt}. Give --kind exposures, claims or totals, or list it "
        "under files in premia.toml; `premia init` drafts the settings for other column names."
    )


def _likely_kinds(columns: Mapping[Kind, Collection[str]]) -> list[Kind]:
    """The kinds that a file could be, given the columns found when it is read as each."""
    kinds: list[Kind] = [
        kind for kind, found in columns.items() if _TELLING_COLUMNS[kind] & set(found)
    ]
    cover = set(columns.get("exposures", ()))
    if "policy_id" not in cover:
        return [kind for kind in kinds if kind != "exposures"]
    # Claim extracts often repeat the policy's dates, but cover has no accidents.
    if "accident_date" in columns.get("claims", ()) and not cover & {"exposure", "claim_count"}:
        return ["claims"]
    return [kind for kind in kinds if kind != "totals"]


def _kinds_by_file_name(path: Path, columns: Mapping[Kind, Collection[str]]) -> list[Kind]:
    """Decides by the file's name, since a policy and a period alone could be cover or a claim."""
    name = path.name.lower()
    return [
        kind
        for kind, words in _TELLING_FILE_NAMES.items()
        if {"policy_id", "period"} <= set(columns.get(kind, ())) and any(w in name for w in words)
    ]


def _columns_found(table: Table, kind: Kind, settings: Settings) -> set[str]:
    source, header = settings.source(kind), set(map(fold, table.header)) - {""}
    found = {name for name in source.COLUMNS if fold(source.columns.get(name, name)) in header}
    # Rows of policies under an unmapped name must not pass for the portfolio's totals.
    return found | ({"policy_id"} & set(guess_columns(table.header, kind)))
