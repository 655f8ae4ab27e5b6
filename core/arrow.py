"""Arrow's compute functions, which are made at import, so that a type checker knows none."""

from typing import Any

import pyarrow.compute

pc: Any = pyarrow.compute
