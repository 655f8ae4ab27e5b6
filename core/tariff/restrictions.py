"""What the user imposes on the tariff, which is fixed lines and monotone factors.

A table whose lines are all given is held from the start. Any other is first fitted as usual. The
given lines are then put in, and the table is held while the others are fitted again around it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from ..arrays import Flags, Floats, Ints
from ..settings import FixedLine, ModelSettings
from .factors import BLANK, UNKNOWN, Bands, Levels, Risks, Values, number_text
from .fixed_lines import FixedTable, LineError, fixed_table
from .glm import Glm, Term
from .monotone import DIRECTIONS, ceiling, floor
from .tables import size_of

_NEAR_ONE = 1.25  # a table whose mean is further from 1 is divided by it
_OTHER_SCALE = 10.0  # a few lines that are so many times the fitted ones must be in another unit


@dataclass(frozen=True, eq=False)
class Restrictions:
    """The restrictions on the tables of one measure. `exposure` is that of each risk class."""

    model: ModelSettings
    measure: str
    classes: Risks
    exposure: Floats
    seen: Sequence[Levels]  # of each factor, before this measure's lines are laid over them
    frequency: "Restrictions | None" = None  # for severity, which must not undo those

    @cached_property
    def lines(self) -> dict[tuple[str, ...], list[FixedLine]]:
        """The file's lines by their table's factors."""
        found: dict[tuple[str, ...], list[FixedLine]] = {}
        for line in self.model.fixed_tariff.lines if self.model.fixed_tariff else ():
            if line.measure == self.measure:
                found.setdefault(tuple(level.factor for level in line.levels), []).append(line)
        return found

    @cached_property
    def alone(self) -> dict[str, FixedTable]:
        """Each factor's own table."""
        return {levels.factor: self.table((levels,)) for levels in self.seen}

    def of_severity(self) -> "Restrictions":
        """From those on frequency, whose levels the tables of severity start from."""
        levels = [table.axes[0] for table in self.alone.values()]
        return replace(self, measure="severity", seen=levels, frequency=self)

    def table(self, axes: tuple[Levels, ...]) -> FixedTable:
        """The table of these axes with the file's lines in it. Lines out of order are refused."""
        lines = self.lines.get(tuple(axis.factor for axis in axes), [])
        if not lines:
            size = size_of(axes)
            return FixedTable(axes, np.full(size, np.nan), np.zeros(size, np.int64))
        values = [self.classes[axis.factor] for axis in axes]
        table = fixed_table(self._file, lines, axes, values, self.exposure)
        self._refuse_contradiction(table)
        return table

    def gaps(self, levels: Levels) -> Floats | None:
        """How many of the book's own bands lie between the middles of neighbouring bands.

        A step between two of the user's wide bands is no slope for the narrow ones beside them.
        """
        [seen] = (own for own in (self.frequency or self).seen if own.factor == levels.factor)
        if not (isinstance(levels, Bands) and isinstance(seen, Bands)):
            return None
        starts = np.searchsorted(seen.edges, levels.edges) + 1
        widths = np.maximum(np.diff([0, *starts, seen.count]), 1)
        return (widths[:-1] + widths[1:]) / 2

    def is_wholly_fixed(self, factor: str) -> bool:
        """Whether all exposure lies on given lines of the factor's own table of frequency."""
        [levels], given, _ = (self.frequency or self).alone[factor]
        if np.isnan(given).all():
            return False
        places = levels.places(self.classes[factor])[self.exposure > 0]
        return not np.isnan(given[places]).any()

    def on(self, term: Term, table: FixedTable | None, weights: Floats) -> Term:
        """The term with all that restricts it. `weights` are those of the GLM's rows."""
        term = replace(term, directions=self._directions(term.axes))
        is_own = not self.frequency and len(term.axes) == 1
        if not is_own:
            places = np.ix_(*map(self._shared_places, term.axes))
            shape = [len(axis.labels) for axis in term.axes]
            term = replace(term, shared=np.ravel_multi_index(places, shape).ravel())
        if table is None or np.isnan(table.given).all():
            return term
        term = replace(term, given=table.given)
        is_fixed = any(self.is_wholly_fixed(axis.factor) for axis in term.axes)
        if is_fixed or not np.isnan(table.given).any():
            return replace(term, held=self._completed(term, np.ones(term.size), weights))
        return term

    def imposed(self, glm: Glm, weights: Floats) -> Glm:
        """From a first fit, the GLM with every given line in place, which is to be fitted again.

        A pair of a factor with given lines stays as it is, or it would make up for them.
        """
        edited = {t.axes[0].factor for t in glm.terms if len(t.axes) == 1 and t.given is not None}

        def held(term: Term, effect: Floats) -> Term:
            if term.given is not None:
                return replace(term, held=self._completed(term, np.exp(effect), weights))
            is_edited = any(axis.factor in edited for axis in term.axes)
            return replace(term, held=np.exp(effect)) if is_edited else term

        return replace(glm, terms=tuple(map(held, glm.terms, glm.all_effects)))

    def _completed(self, term: Term, fitted: Floats, weights: Floats) -> Floats:
        """The table with its given lines, and the `fitted` ones on the same scale for the rest."""
        assert term.given is not None
        given, is_given, exposure = term.given, ~np.isnan(term.given), term.total(weights)
        is_alone = len(term.axes) == 1  # a pair's table corrects the others, so its 1 stays 1
        if is_alone:
            fitted = fitted / np.average(fitted, weights=exposure)
            shares = exposure[is_given] / weights.sum()
            fitted = fitted * self._scale(term, fitted[is_given], shares)
        fitted = np.fmax(fitted, floor(given, term.axes, term.directions))
        fitted = np.fmin(fitted, ceiling(given, term.axes, term.directions))
        table = np.where(is_given, given, fitted)
        # A risk without a line is rated at 1, which must therefore stay near the average.
        mean = np.average(table, weights=exposure)
        return table / mean if is_alone and not 1 / _NEAR_ONE <= mean <= _NEAR_ONE else table

    def _scale(self, term: Term, fitted: Floats, shares: Floats) -> float:
        """What the average is in the user's unit: 1, unless several lines hold most exposure."""
        assert term.given is not None
        given = term.given[~np.isnan(term.given)]
        ratio = float(shares @ given / (shares @ fitted)) if shares.any() else 1.0
        if given.size == term.size or (given.size > 1 and shares.sum() > 0.5):
            return ratio
        if not 1 / _OTHER_SCALE < ratio < _OTHER_SCALE:
            factor = term.axes[0].factor
            raise LineError(
                self._file,
                next(line.line for line in self.lines[(factor,)] if line.relativity),
                f'the relativities given for "{factor}" are {ratio:.3g} times the fitted ones. '
                "Write them so that 1 is the book's average, or give the factor's whole table.",
            )
        return 1.0

    def _shared_places(self, axis: Levels) -> Ints:
        """For each level, the one whose fitted line it takes in a pair or in a table of severity.

        The levels whose frequency is given all take the same, so their ratios reach the premium.
        """
        [levels], given, _ = (self.frequency or self).alone[axis.factor]
        fixed = axis.places(_examples(levels, ~np.isnan(given)))
        fixed, places = fixed[fixed != UNKNOWN], np.arange(len(axis.labels))
        if isinstance(axis, Bands) and axis.factor in self.model.monotone:
            bands = fixed[fixed < axis.count]  # what lies between two equal lines equals them
            fixed = np.append(fixed, places[bands.min(initial=axis.count) : bands.max(initial=0)])
        places[fixed] = fixed.min(initial=places.size)
        return places

    def _directions(self, axes: Sequence[Levels]) -> tuple[int, ...]:
        return tuple(DIRECTIONS.get(self.model.monotone.get(axis.factor, ""), 0) for axis in axes)

    def _refuse_contradiction(self, table: FixedTable) -> None:
        axes, given, file_lines = table
        least = floor(given, axes, self._directions(axes))
        if (wrong := np.flatnonzero(given < least)).size:
            line = int(wrong[0])
            only = np.where(np.arange(given.size) == line, given, np.nan)
            is_before = ~np.isnan(ceiling(only, axes, self._directions(axes)))
            other = np.flatnonzero(is_before & (given == least[line]))[0]
            order = (f'"{n}" {d}' for a in axes if (d := self.model.monotone.get(n := a.factor)))
            raise LineError(
                self._file,
                file_lines[line],
                f"its relativity {given[line]:g} is below the {given[other]:g} of line "
                f"{file_lines[other]}, but model.monotone has {' and '.join(order)} in every "
                "table. Mend one of the two lines, or take the factor out of monotone.",
            )

    @property
    def _file(self) -> str:
        assert self.model.fixed_tariff
        return self.model.fixed_tariff.file


def _examples(levels: Levels, chosen: Flags) -> Values:
    """A value in each of the chosen levels."""
    texts = levels.labels
    if isinstance(levels, Bands):
        first = np.nextafter(min([*levels.edges, levels.high]), -np.inf).item()
        numbers = map(number_text, [first, *levels.edges, *levels.codes])
        texts = [*numbers, *[BLANK] * levels.has_blank]
    return Values(pa.array(texts, pa.string()), np.flatnonzero(chosen))
