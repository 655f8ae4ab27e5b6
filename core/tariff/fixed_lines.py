"""Lays the lines of the user's fixed tariff over the levels that a table would otherwise have."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..errors import SettingsError
from ..settings import FixedLevel, FixedLine
from ..text import listed
from .factors import BLANK, Bands, Categories, Levels, Values, number_text
from .tables import size_of

_MOST_BANDS = 400  # a curve's penalty is a dense matrix
_MOST_CELLS = 10_000  # of a pair


class LineError(SettingsError):
    def __init__(self, file: str, line: int, fault: str) -> None:
        super().__init__(f"{file}, line {line}: {fault}")


class FixedTable(NamedTuple):
    """A table's axes, and for each of its lines what the user gave and where in the file."""

    axes: tuple[Levels, ...]
    given: Floats  # NaN where the line is left to the fit
    file_lines: Ints  # 0 where the file does not name the line


def fixed_table(
    file: str,
    lines: Sequence[FixedLine],
    axes: Sequence[Levels],
    values: Sequence[Values],
    exposure: Floats,
) -> FixedTable:
    """`lines` are those of one table. `values` are the risk classes', for each of its `axes`."""
    laid = [
        _Axis(file, [(line.line, line.levels[at]) for line in lines], own, exposure).over(axis)
        for at, (axis, own) in enumerate(zip(axes, values, strict=True))
    ]
    new_axes = tuple(axis for axis, _ in laid)
    if len(axes) > 1 and size_of(new_axes) > _MOST_CELLS:
        fault = f"this pair's table would have over {_MOST_CELLS:,} lines. Leave the pair out."
        raise LineError(file, lines[0].line, fault)
    given = np.full([len(axis.labels) for axis in new_axes], np.nan)
    file_lines = np.zeros(given.shape, np.int64)
    for line, *cells in zip(lines, *(places for _, places in laid), strict=True):
        if earlier := file_lines[*cells].max():
            raise LineError(
                file,
                line.line,
                f"it overlaps line {earlier}, so some risks would have two relativities of "
                f"{line.measure}. Remove one of the two, or mend its measure or its limits.",
            )
        given[*cells], file_lines[*cells] = line.relativity or np.nan, line.line
    return FixedTable(new_axes, given.ravel(), file_lines.ravel())


@dataclass(frozen=True, eq=False)
class _Axis:
    """One factor of a fixed table: the level that each line of the file names, and the book's."""

    file: str
    named: list[tuple[int, FixedLevel]]
    values: Values
    exposure: Floats

    def over(self, seen: Levels) -> tuple[Levels, list[slice]]:
        """The levels with the user's among them, and which of them each line covers."""
        return self._bands(seen) if isinstance(seen, Bands) else self._categories(seen)

    def _categories(self, seen: Categories) -> tuple[Categories, list[slice]]:
        """A category that the book lacks may be a misspelling, unless the file names them all."""
        known = {*seen.labels, *self.values.distinct.to_pylist()}
        alike: dict[str, list[str]] = {}
        for label in known:
            alike.setdefault(_spelling(label), []).append(label)

        def in_the_book(name: str) -> str:
            found = alike.get(_spelling(name), [])
            return found[0] if len(found) == 1 else name

        names = [in_the_book(level.category or BLANK) for _, level in self.named]
        left_out = sorted(set(seen.labels) - set(names))
        for (line, _), name in zip(self.named, names, strict=True):
            if left_out and name not in known:
                nearest = get_close_matches(name, left_out, n=3) or left_out
                hint = listed([f'"{label}"' for label in nearest], " or ")
                raise LineError(
                    self.file,
                    line,
                    f'the book has no category "{name}" of "{seen.factor}". '
                    f"Did you mean {hint}? "
                    "To keep it for new risks, give each category of the book a line as well, "
                    "with a blank relativity if it is to be fitted.",
                )
        places = {label: at for at, label in enumerate(sorted({*seen.labels, *names}))}
        covered = [slice(places[name], places[name] + 1) for name in names]
        return Categories(seen.factor, tuple(places)), covered

    def _bands(self, seen: Bands) -> tuple[Bands, list[slice]]:
        """The user's bands replace those that they cover, and the outer ones keep their reach."""
        numbers = self.values.numbers[self.values.total(self.exposure) > 0]
        numbers = np.unique(numbers[~np.isnan(numbers)])
        limits = self._limits(seen, numbers)
        spans = sorted({(low, high) for low, high in filter(None, limits) if low < high})
        codes = {low for low, high in filter(None, limits) if low == high}
        codes |= {c for c in seen.codes if not any(-np.inf < a <= c < b < np.inf for a, b in spans)}
        ends = np.unique([end for span in spans for end in span if np.isfinite(end)])
        if ends.size > _MOST_BANDS:
            fault = f'"{seen.factor}" has over {_MOST_BANDS} bands. Merge some of them.'
            raise LineError(self.file, self.named[0][0], fault)
        self._refuse_inclusive_limits(limits)
        kept = np.array(seen.edges)[~_within(np.array(seen.edges), spans)]
        starts = np.unique([-np.inf, *ends, *kept])
        # A stretch that has neither a line of the file nor any exposure joins the band below it.
        is_band = _within(starts, spans)
        is_band[np.searchsorted(starts, np.setdiff1d(numbers, list(codes)), "right") - 1] = True
        edges = starts[is_band][1:].tolist()
        low, high = min([seen.low, *ends]), max([seen.high, *ends])
        bands = replace(
            seen,
            edges=tuple(edges),
            has_blank=seen.has_blank or None in limits,
            codes=tuple(sorted(codes)),
            low=-np.inf if low in edges else float(low),
            high=np.inf if high in edges else float(high),
        )
        return bands, [_covered(bands, own) for own in limits]

    def _limits(self, seen: Bands, numbers: Floats) -> list[tuple[float, float] | None]:
        """Each line's limits, which are equal for a code and None for the blank.

        A single number that is no code stands for its band, which runs up to the next number.
        """
        stated = [level.low for _, level in self.named if level.low is not None]
        following = np.unique([*np.setdiff1d(numbers, seen.codes), *stated, np.inf])

        def of(level: FixedLevel) -> tuple[float, float] | None:
            if level.low is None or level.high is None:
                return None
            is_code = level.low in seen.codes or (level.category or "").endswith("(code)")
            if level.low < level.high or is_code:
                return level.low, level.high
            return level.low, float(following[np.searchsorted(following, level.low, "right")])

        return [of(level) for _, level in self.named]

    def _refuse_inclusive_limits(self, limits: list[tuple[float, float] | None]) -> None:
        """Bands typed as 18 to 24 and 25 to 29 would leave those aged 24 to the fit."""
        lines = {own: named for named, own in zip(self.named, limits, strict=True) if own}
        for (low, high), (next_low, _) in pairwise(sorted(lines)):
            (line, level), end, start = lines[low, high], number_text(high), number_text(next_low)
            is_exported = (level.category or "").endswith(f"under {end}")
            if low + 1 < high == next_low - 1 and not is_exported:
                raise LineError(
                    self.file,
                    line,
                    f"a band ends just below its high, so {end} is in no band. Make high {start}, "
                    f"or add a line from {end} to {start} with a blank relativity, to be fitted.",
                )


def _within(numbers: Floats, spans: list[tuple[float, float]]) -> Flags:
    lows, highs = np.reshape(spans, (-1, 2)).T
    return np.count_nonzero((lows <= numbers[:, None]) & (numbers[:, None] < highs), axis=1) > 0


def _covered(bands: Bands, limits: tuple[float, float] | None) -> slice:
    if limits is None:
        return slice(-1, None)
    low, high = limits
    if low == high:
        place = bands.count + bands.codes.index(low)
        return slice(place, place + 1)
    return slice(np.searchsorted(bands.edges, low, "right"), np.searchsorted(bands.edges, high) + 1)


def _spelling(category: str) -> str:
    """What is left of a category after a spreadsheet, which turns 01 into 1 and true into TRUE."""
    text = category.casefold().removeprefix("'")
    if re.fullmatch(r"[+-]?\d+([.,]\d+)?", text):
        return repr(float(text.replace(",", ".")))
    return text
