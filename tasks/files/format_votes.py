"""Weighs the formats that a column could have, by all its values."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints

_MOST_DISSENT = 0.05  # of the values that tell; more than this is a second format, not typing slips


@dataclass(frozen=True)
class Witness:
    """A cell that only some formats can read, or that they read differently."""

    line: int
    text: str
    readings: dict[str, float]


@dataclass
class Votes:
    """Counts cells by the set of formats that can read them."""

    counts: Counter[frozenset[str]] = field(default_factory=Counter)
    # The first cell of each pattern: which formats read it, and which of them agree.
    witnesses: dict[int, Witness] = field(default_factory=dict)

    def add(self, readings: Mapping[str, Floats], text: pa.Array, index: Ints, lines: Ints) -> None:
        """`readings` and `text` are of the distinct values; `index` gives each row's."""
        readable = [~np.isnan(values) for values in readings.values()]
        agree = [one == other for one, other in combinations(readings.values(), 2)]
        bits = np.array([*readable, *agree])
        patterns = np.where(bits.all(axis=0), 0, 2 ** np.arange(len(bits)) @ bits)[index]
        for pattern in np.unique(patterns[patterns > 0]).tolist():
            rows = np.flatnonzero(patterns == pattern)
            at = index[rows[0]]
            read = {name: float(v[at]) for name, v in readings.items() if not np.isnan(v[at])}
            self.counts[frozenset(read)] += len(rows)
            self.witnesses.setdefault(pattern, Witness(int(lines[rows[0]]), text[at].as_py(), read))

    @property
    def leaders(self) -> set[str]:
        """The formats that read the most cells; empty where the format does not matter."""
        support: Counter[str] = Counter()
        for formats, count in self.counts.items():
            support.update(dict.fromkeys(formats, count))
        return {name for name, count in support.items() if count == max(support.values())}

    def conflict(self, chosen: str) -> tuple[Witness, Witness] | None:
        """A cell for the chosen format and one against, if many cannot be read by it."""
        for against in self.counts:
            if chosen not in against:
                favour = [key for key in self.counts if chosen in key and not key >= against]
                if self.counts[against] > _MOST_DISSENT * sum(self.counts[key] for key in favour):
                    return self._witness(favour[0]), self._witness(against)
        return None

    def doubt(self, formats: set[str]) -> Witness | None:
        """The first cell that these formats read differently."""
        cells = [
            cell
            for cell in self.witnesses.values()
            if len({value for name, value in cell.readings.items() if name in formats}) > 1
        ]
        return min(cells, key=lambda cell: cell.line, default=None)

    def denial(self, stated: str) -> Witness | None:
        """A cell that this format cannot read, if none needs it and others would be misread."""
        leaders = self.leaders
        needed = any(stated in key and not key & leaders for key in self.counts)
        if stated in leaders or needed or not self.doubt({stated, *leaders}):
            return None
        return next(self._witness(key) for key in self.counts if stated not in key)

    def _witness(self, formats: frozenset[str]) -> Witness:
        return next(cell for cell in self.witnesses.values() if cell.readings.keys() == formats)
