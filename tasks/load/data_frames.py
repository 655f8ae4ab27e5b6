"""Writes a pandas DataFrame as a Parquet file, so that it is read and checked as any file is."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ...core.errors import SettingsError
from .query_result import typed_column


def save_frame(frame: object, file: Path, argument: str) -> None:
    """An index that has a name, such as policy_id, is written as a column."""
    if not isinstance(frame, pd.DataFrame):
        raise SettingsError(
            f"{argument} is a {type(frame).__name__}. Give a pandas DataFrame, or name a file."
        )
    indexed = [name for name in frame.index.names if name is not None and name not in frame]
    columns = [*((name, frame.index.get_level_values(name)) for name in indexed), *frame.items()]
    if not columns:
        raise SettingsError(f"{argument} is a DataFrame without columns. Give one that has rows.")
    names = [str(name) for name, _ in columns]
    pq.write_table(pa.table([_cells(pd.Series(cells)) for _, cells in columns], names), file)


def _cells(column: pd.Series) -> pa.Array | pa.ChunkedArray:
    # Arrow would refuse mixed types, and store a Period or an Interval as pandas' own numbers.
    if column.dtype.kind == "O" and not isinstance(column.dtype, pd.StringDtype):
        return typed_column(column.astype(object).where(column.notna(), None).tolist())
    return pa.array(column, from_pandas=True)
