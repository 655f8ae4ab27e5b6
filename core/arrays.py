"""Names for NumPy's array types, and records and sums of arrays."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
NarrowInts = NDArray[np.signedinteger]  # as few bits as hold them, for a value of each claim
Flags = NDArray[np.bool_]


class Rows:
    """A dataclass whose fields are all arrays of one length, like the columns of a table."""

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of each part after those of the one before."""
        names = vars(parts[0])
        return cls(**{name: np.concatenate([vars(p)[name] for p in parts]) for name in names})

    def where(self, chosen: Flags | Ints) -> Self:
        return type(self)(**{name: values[chosen] for name, values in vars(self).items()})


def totals(groups: Ints, values: Floats, size: int = 0) -> Floats:
    """The sum of the values in each of at least `size` groups."""
    return np.bincount(groups, values, size).astype(np.float64, copy=False)
