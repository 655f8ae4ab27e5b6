"""Rates a DataFrame, or gives rated risks as one, by way of the files that `rate` works on."""

import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from ...core.pricing.new_business import Priced
from ...sql.storage.warehouse import Row
from ..load.data_frames import save_frame
from ..load.inbox import DATA_FRAME


def rate_in_memory(
    rate_file: Callable[[Path, Path], Row], risks: str | Path | pd.DataFrame, output: Path | None
) -> Row | pd.DataFrame:
    """The rated rows, or the summary if they are written to `output`."""
    with TemporaryDirectory(prefix="premia-rate-") as folder:
        file, rated = Path(folder, DATA_FRAME), Path(folder, "rated.parquet")
        if isinstance(risks, str | PathLike):
            file = Path(risks)
        elif isinstance(risks, pd.DataFrame) and not output:
            # A row of blanks would be skipped, and later prices would stand beside other risks.
            save_frame(risks.assign(premia_row=range(len(risks))), file, "file")
        else:
            save_frame(risks, file, "file")
        summary = rate_file(file, output or rated)
        if output:
            return summary
        rows = pd.read_parquet(rated)
    if isinstance(risks, pd.DataFrame):
        rows = _beside(risks, rows)
    for warning in summary["warnings"]:
        warnings.warn(warning, stacklevel=3)
    rows.attrs.update(summary | {"file": None})
    return rows


def _beside(risks: pd.DataFrame, rated: pd.DataFrame) -> pd.DataFrame:
    """The user's own index and types, with the prices, under the names that `rate` gave."""
    names = rated.columns[: rated.columns.get_loc("premia_row")][-len(risks.columns) :]
    prices = {name: rated[name].to_numpy() for name in Priced._fields}
    return risks.set_axis(names, axis="columns").assign(**prices)
