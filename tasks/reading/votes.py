"""Decides a column's format from all its values, or refuses to."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...core.arrays import Floats, Ints

_MOST_DISSENT = 0.05  # of the values that tell; more than this is a second format, not typing slips


@dataclass(frozen=True)
class Witness:
    """The first cell that only some formats can read, or that they read differently."""

    line: int
    text: str
    readings: dict[str, float]


@dataclass
class Votes:
    """Counts cells by the set of formats that can read them."""

    counts: Counter[frozenset[str]] = field(default_factory=Counter)
    witnesses: dict[frozenset[str], Witness] = field(default_factory=dict)

    def add(self, readings: Mapping[str, Floats], text: pa.Array, index: Ints, lines: Ints) -> None:
        """`readings` and `text` are of the distinct values; `index` gives each row's."""
        names, values = list(readings), np.array(list(readings.values()))
        readable = ~np.isnan(values)
        telling = readable.any(axis=0) & ~(values == values[0]).all(axis=0)
        codes = np.where(telling, 2 ** np.arange(len(names)) @ readable, 0)[index]
        for code in np.unique(codes[codes > 0]):
            row = int(np.argmax(codes == code))
            at = index[row]
            read = {name: float(values[n, at]) for n, name in enumerate(names) if readable[n, at]}
            self.counts[frozenset(read)] += int((codes == code).sum())
            self.witnesses.setdefault(
                frozenset(read), Witness(int(lines[row]), text[at].as_py(), read)
            )

    @property
    def leaders(self) -> set[str]:
        """The formats that read the most cells. None where the format does not matter."""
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
                    return self.witnesses[favour[0]], self.witnesses[against]
        return None

    def doubt(self, leaders: set[str]) -> Witness:
        """The first cell that several of these formats can read."""
        cells = [cell for key, cell in self.witnesses.items() if key & leaders]
        return min(cells, key=lambda cell: (len(set(cell.readings.values())) < 2, cell.line))
