"""Reads the file of `model.fixed_tariff`: lines in the form of `export tariff`, in any format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import inf, isfinite, isnan
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa

from ...core.errors import DataError, SettingsError
from ...core.section import suggestion
from ...core.settings import FixedLevel, FixedLine, FixedTariff, ModelSettings, Settings
from ...core.sources import Source
from ...core.tariff.factors import BLANK
from ...core.tariff.tables import SIDES
from ...sql.ledger.digest import digest_of
from ..config import Config
from .columns.layout import missing_column, position_of
from .formats.cells import as_stored_text, fold, quoted, read_labels, trimmed
from .formats.numbers import DECIMALS, read_numbers
from .formats.opening import open_parts
from .formats.table import Shape, Table, TableHints

MOST_LINES = 200_000

_LABELS = ("measure", "factor", "category", "second_factor", "second_category")
_NUMBERS = ("relativity", "low", "high", "second_low", "second_high")
_MEASURES = ["frequency", "severity"]
_LEAST, _MOST = 1e-6, 1e6  # relativities
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?"
# The names that an export gives to bands and codes.
_BAND = re.compile(
    rf"any number|(?:(?P<low>{_NUMBER}) to )?under (?P<high>{_NUMBER})"
    rf"|(?P<start>{_NUMBER}) and over|(?P<value>{_NUMBER})(?: \(code\))?"
)


def with_fixed_tariff(config: Config) -> Settings:
    """The settings to price with, which hold the file's lines and their digest."""
    settings, named = config.settings, config.settings.model.fixed_tariff
    if named is None:
        return settings
    table = _open(config.folder / named.file)
    lines = tuple(filter(None, (row.as_line(settings.model) for row in _rows(table))))
    if not lines:
        raise SettingsError(
            f"{table.name}: it has no line of any factor. Add one, or remove model.fixed_tariff."
        )
    digest = digest_of([[line.measure, line.levels, line.relativity] for line in lines])[:16]
    return settings.fixing(FixedTariff(file=Path(named.file).name, digest=digest), lines)


def _open(path: Path) -> Table:
    """Of a workbook's sheets, the one that has the columns."""
    needed = frozenset({"factor", "relativity"})
    hints = TableHints(Source(), frozenset(map(fold, _LABELS + _NUMBERS)))
    parts = [part for part in open_parts(path, hints) if not part.is_hidden]
    if not parts:
        raise SettingsError(f"{path.name}: the file is empty. Start from `premia export tariff`.")
    table, *others = [part for part in parts if part.score(needed) == len(needed)] or parts[:1]
    if others:
        raise SettingsError(f"{table.name} and {others[0].name} both hold a tariff. Keep one.")
    for name in sorted(needed):
        if position_of(table, name) is None:
            raise missing_column(table, name, "Name the columns as `premia export tariff` does.")
    return table


def _rows(table: Table) -> Iterator["_Row"]:
    found = {name: position_of(table, name) for name in _LABELS + _NUMBERS}
    positions = {name: at for name, at in found.items() if at is not None}
    table.refuse_lost_values(positions.values(), [positions["relativity"]], [])
    lines, texts = list[int](), {name: list[str]() for name in found}
    for batch in table.batches(sorted(positions.values())):
        if (broken := batch.lines[batch.shapes != Shape.WHOLE]).size:
            raise DataError(
                f"{table.place(broken[0])}: its cells do not match the header's. Give it one for "
                "each column, and put a number with a decimal comma in quotes."
            )
        lines += batch.lines.tolist()
        if len(lines) > MOST_LINES:
            raise DataError(f"{table.name}: it has over {MOST_LINES:,} lines, which is the limit.")
        for name, own in texts.items():
            cells = batch.cells.get(positions.get(name, -1), pa.nulls(len(batch.lines)))
            text = read_labels(cells, False) if name in _LABELS else trimmed(as_stored_text(cells))
            own += text.to_pylist()
    numbers = _numbers(table, lines, {name: texts[name] for name in _NUMBERS})
    for at, line in enumerate(lines):
        own = {name: column[at] for name, column in numbers.items()}
        yield _Row(table, line, {name: texts[name][at] for name in _LABELS}, own)


def _numbers(table: Table, lines: list[int], texts: dict[str, list[str]]) -> dict[str, list[float]]:
    """Each column's numbers, with NaN for a blank, under the decimal mark that reads the most.

    Where both do, a relativity of 1,250 is one and a quarter.
    """
    names = list(texts)
    # An export writes an open limit as inf.
    cells = ["" if n != "relativity" and fold(c) == "inf" else c for n in names for c in texts[n]]

    def doubt(decimal: str) -> tuple[int, float]:
        return read[decimal].unreadable.sum(), np.nansum(read[decimal].values[: len(lines)])

    read = {decimal: read_numbers(pa.array(cells, pa.string()), decimal) for decimal in DECIMALS}
    best, other = sorted(DECIMALS, key=doubt)
    values = read[best].values
    is_unclear = (doubt(best) == doubt(other)) & (np.abs(values - read[other].values) > 0)
    for wrong, fault in [
        (read[best].unreadable, "is not a number as the others are written. Write it like them"),
        (is_unclear, "could have a decimal mark or thousands. Write it without grouped digits"),
    ]:
        if wrong.any():
            column, row = divmod(first := int(wrong.argmax()), len(lines))
            place = table.place(lines[row])
            raise DataError(f"{place}: {names[column]} {quoted(cells[first])} {fault}.")
    return dict(zip(names, values.reshape(len(names), len(lines)).tolist(), strict=True))


@dataclass(frozen=True)
class _Row:
    table: Table
    line: int
    labels: dict[str, str]
    numbers: dict[str, float]

    def as_line(self, model: ModelSettings) -> FixedLine | None:
        """None for a base, which keeps the total right, and for a share at fault, as no price."""
        levels = sorted(filter(None, (self._level(side, model) for side in SIDES)))
        if not levels or fold(self.labels["measure"]) == fold("at_fault"):
            return None
        measure = fold(self.labels["measure"]) or "frequency"
        relativity = self.numbers["relativity"]
        if measure not in _MEASURES:
            self._refuse(f"there is no measure {quoted(measure)}. {suggestion(measure, _MEASURES)}")
        if len(levels) > 1 and (measure == "severity" or levels[0].factor == levels[1].factor):
            self._refuse("a pair is two different factors, and rates frequency. Mend the line.")
        if relativity < _LEAST or relativity > _MOST:
            self._refuse(
                f"the relativity is {relativity:g}, but it multiplies a premium. Give a number "
                "above 0 such as 1.25, or leave it blank to have it fitted."
            )
        given = None if isnan(relativity) else relativity
        return FixedLine(self.line, measure, tuple(levels), given)

    def _level(self, side: str, model: ModelSettings) -> FixedLevel | None:
        name, category = self.labels[f"{side}factor"], self.labels[f"{side}category"]
        low, high = self.numbers[f"{side}low"], self.numbers[f"{side}high"]
        has_limits = isfinite(low) or isfinite(high)
        if not name:
            if category or has_limits:
                self._refuse(f"{side}factor is blank. Name the factor on each of its lines.")
            return None
        factor = self._factor(name, model)
        if factor in model.numeric_factors and has_limits:
            low, high = -inf if isnan(low) else low, inf if isnan(high) else high
        elif factor in model.numeric_factors and category != BLANK:
            low, high = self._limits_in(category, factor)
        elif has_limits or not category:
            self._refuse(
                f'"{factor}" is in model.rating_factors, so its line needs a category and no '
                f"limits. A blank is written {BLANK}."
            )
        else:
            return FixedLevel(factor, category, None, None)
        if low > high:
            self._refuse(f"the band runs from {low:g} down to {high:g}. Swap its limits.")
        return FixedLevel(factor, category or None, low, high)

    def _factor(self, name: str, model: ModelSettings) -> str:
        alike = [factor for factor in model.factors if fold(factor) == fold(name)]
        factor = alike[0] if len(alike) == 1 else name
        if factor not in model.factors:
            hint = suggestion(name, model.factors) if model.factors else "Add it there."
            self._refuse(
                f"{quoted(name)} is not in model.rating_factors or numeric_factors. {hint}"
            )
        if factor == model.segment_by:
            self._refuse(
                f'"{factor}" is also model.segment_by, and each segment\'s own level would undo '
                "this line. Remove its lines, or segment_by."
            )
        return factor

    def _limits_in(self, category: str, factor: str) -> tuple[float, float]:
        if not (band := _BAND.fullmatch(category)):
            self._refuse(
                f'"{factor}" is numeric, and {quoted(category)} is no band. Give its limits in the '
                'columns low and high, or name it like "18 to under 25".'
            )
        low = band["low"] or band["start"] or band["value"] or -inf
        return float(low), float(band["high"] or band["value"] or inf)

    def _refuse(self, fault: str) -> NoReturn:
        raise SettingsError(f"{self.table.place(self.line)}: {fault}")
