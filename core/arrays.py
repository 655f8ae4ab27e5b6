"""Names for the array types of the model."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
NarrowInts = NDArray[np.signedinteger]  # as few bits as hold them, for a value of each claim
Flags = NDArray[np.bool_]
