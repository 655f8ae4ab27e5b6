"""Names for NumPy's array types, and Arrow's compute functions."""

from typing import Any

import numpy as np
import pyarrow.compute
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
NarrowInts = NDArray[np.signedinteger]  # as few bits as hold them, for a value of each claim
Flags = NDArray[np.bool_]

pc: Any = pyarrow.compute
