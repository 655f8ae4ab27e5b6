"""Writes a simulated book as the files an insurer would deliver."""

from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from ...core.arrays import Ints
from ...core.arrow import pc
from ...core.model.simulation import SimulatedBook
from ...core.periods import Period
from ...sql.storage.files import replaced

FileFormat = Literal["csv", "parquet"]

_CENT = 0.01
_SETTINGS = """\
# A simulated book, {first} to {last}, drawn with seed {seed} from
#   counts: alpha1 = {true.alpha1:g}, alpha2 = {true.alpha2:g}, beta = {true.beta:g}, p = {true.p:g}
#   sizes:  mu = {true.mu:g}, delta = {true.delta:g}, sigma = {true.sigma:g}
# Paths are relative to this file. The columns have premia's own names, so none is mapped.

[exposures]
files = ["inbox/exposures_*"]

[claims]
files = ["inbox/claims_*"]
"""
SEGMENT_SETTING = 'segment_by = "region"  # separate fits and premiums for each region\n'


def write_book(book: SimulatedBook, folder: Path, file_format: FileFormat) -> Path:
    """Write every quarter to `folder`/inbox, and return the path of settings that read them."""
    for period in book.periods:
        write_quarter(book, period, folder / "inbox", file_format)
    return write_settings(book, folder)


def write_settings(book: SimulatedBook, folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    text = _SETTINGS.format(
        seed=book.seed, true=book.params, first=book.periods[0], last=book.periods[-1]
    )
    settings = folder / "premia.toml"
    model = f"\n[model]\n{SEGMENT_SETTING}" if book.segments > 1 else ""
    settings.write_text(text + model, encoding="utf-8")
    return settings


def write_quarter(
    book: SimulatedBook, period: Period, folder: Path, file_format: FileFormat
) -> list[Path]:
    """Write a quarter's exposures, then its claims, so that no claim arrives before its cover."""
    return [
        write_table(_exposures(book, period), folder / f"exposures_{period}.{file_format}"),
        write_table(_claims(book, period), folder / f"claims_{period}.{file_format}"),
    ]


def _exposures(book: SimulatedBook, period: Period) -> pa.Table:
    cover = book.cover(period)
    columns = {
        "policy_id": labels("P", cover.policy, digits=7),
        "period": pa.repeat(str(period), cover.policy.size),
        "exposure": cover.exposure.round(6),
    }
    if book.segments > 1:
        columns["region"] = labels("R", book.segment[cover.policy] + 1, digits=2)
    return pa.table(columns)


def _claims(book: SimulatedBook, period: Period) -> pa.Table:
    claims = book.claims(period)
    return pa.table(
        {
            "policy_id": labels("P", claims.policy, digits=7),
            "claim_id": labels(f"C{period}-", np.arange(claims.policy.size) + 1, digits=6),
            "accident_date": claims.accident_date,
            # An amount of 0 would be read as a nil claim, and set aside.
            "amount": np.maximum(claims.amount.round(2), _CENT),
        }
    )


def labels(prefix: str, numbers: Ints, digits: int) -> pa.Array:
    """Ids such as P0000123, made without a Python string for each of millions of rows."""
    text = pa.array(numbers).cast(pa.string())
    return pc.binary_join_element_wise(prefix, pc.utf8_lpad(text, digits, "0"), "")


def write_table(table: pa.Table, path: Path) -> Path:
    with replaced(path) as draft:
        if path.suffix == ".parquet":
            pyarrow.parquet.write_table(table, draft)
        else:
            unquoted = pyarrow.csv.WriteOptions(quoting_style="none", quoting_header="none")
            pyarrow.csv.write_csv(table, draft, unquoted)
    return path
