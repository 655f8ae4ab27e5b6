"""Arrow's compute functions, which are made at import, so that a type checker knows none."""

from typing import Any

import pyarrow.compute

pc: Any = pyarrow.compute


def end_to_end(texts: pyarrow.Array) -> pyarrow.Buffer:
    """The bytes of all the texts, none of which is null."""
    return pc.binary_join(pyarrow.ListArray.from_arrays([0, len(texts)], texts), "")[0].as_buffer()
