"""Prices a file of risks from a version's stored tables, a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from ..core.errors import DataError, SettingsError
from ..core.pricing.new_business import Priced, RateBook
from ..core.settings import Settings
from ..sql.ledger import versions
from ..sql.ledger.rate_books import no_policies, rate_book_of, refuse_infinite
from ..sql.storage.warehouse import Row
from ..sql.storage.workspace import Workspace
from .files.cells import fold, quoted
from .files.inbox import refuse_missing
from .files.layout import missing_column
from .files.vocabulary import guess_columns
from .new_business.faults import Faults
from .new_business.rater import Published, Rater
from .new_business.risk_file import RiskFile, as_sent, lacking
from .reports.table_files import writer_of

_HISTORY = ("years", "claims", "amounts", "rated_exposure", "past_tariff")


@dataclass
class _Sums:
    risks: int = 0
    frequency: float = 0.0
    premium: float = 0.0

    def add(self, priced: Priced) -> None:
        is_risk = ~np.isnan(priced.frequency)
        self.risks += int(is_risk.sum())
        self.frequency += float(priced.frequency[is_risk].sum())
        self.premium += float(priced.premium[is_risk].sum())


def rate(
    workspace: Workspace,
    settings: Settings,
    path: Path,
    output: Path,
    version: int | None = None,
    *,
    own_history: bool = False,
    allow_unknown: bool = False,
) -> Row:
    """`settings` only say how the file is read. The version says what it is rated by."""
    write = writer_of(output)
    _refuse_paths(workspace, path, output)
    found, book, published = _stored(workspace, version, own_history=own_history)
    segment_by, sums = found["settings"]["model"]["segment_by"], _Sums()
    with TemporaryDirectory(prefix="premia-rate-", ignore_cleanup_errors=True) as scratch:
        levels = list(book.tariff.levels.values())
        file = RiskFile(path, settings, levels, segment_by, Path(scratch))
        warnings = _choose_columns(file, book, own_history=own_history)
        faults, averaged, totals = (Faults(file.table) for _ in range(3))
        unknown = averaged if allow_unknown else faults
        batches = _rated(Rater(book, file, segment_by, published, faults, unknown, totals), sums)
        first = next(batches)
        rows = write(pa.RecordBatchReader.from_batches(first.schema, chain([first], batches)))
    warnings += [f"{line} It is rated as average." for line in averaged.described()]
    return {
        "version": found["version"],
        "status": found["status"],
        "applies_from": found["applies_from"],
        "file": str(output),
        "rows": rows,
        "risks": sums.risks,
        "mean_frequency": sums.frequency / sums.risks,
        "mean_premium": None if np.isnan(sums.premium) else sums.premium / sums.risks,
        "warnings": [*file.table.warnings, *warnings, *totals.described()],
    }


def _refuse_paths(workspace: Workspace, path: Path, output: Path) -> None:
    refuse_missing(path)
    workspace.refuse_own_file(output)
    if output.exists() and output.samefile(path):
        raise SettingsError(f"{output} is the file to be rated. Name another with --output.")


def _stored(
    workspace: Workspace, version: int | None, *, own_history: bool
) -> tuple[Row, RateBook, Published | None]:
    """All is read at once, so that a long file keeps no run waiting for the warehouse."""
    with workspace.read() as warehouse:
        found, published = versions.find_usable(warehouse, version), None
        if not (book := rate_book_of(warehouse, found)).terms:
            raise no_policies(found)
        if own_history:
            policies = warehouse.stream("rate_books/experience", version=found["version"])
            published = Published(policies.read_all())
    for terms in book.terms.values():
        refuse_infinite(found, terms)
    return found, book, published


def _choose_columns(file: RiskFile, book: RateBook, *, own_history: bool) -> list[str]:
    """Settles which of premia's own columns are read, and warns of those that are not."""
    table, given, warnings = file.table, set(file.columns), []
    read: list[str] = ["policy_id"] if own_history else list(_HISTORY)
    if book.mean_tariff and "tariff" not in given:
        raise lacking(table, "tariff")
    if book.mean_tariff or not book.tariff.levels:
        read.append("tariff")
    elif "tariff" in given:  # most likely premia's own, which would count the factors twice
        warnings.append(
            f'{table.name}: "tariff" is not read, since the version was fitted without that column.'
        )
    if own_history and "policy_id" not in given:
        raise missing_column(table, "policy_id", "--own-history finds each policy by it.")
    if not own_history:
        _refuse_half_a_history(file)
        counts = guess_columns(table.header, "exposures").get("claim_count")
        if counts and not given & set(_HISTORY):
            warnings.append(
                f"{table.name}: {quoted(counts)} is not read, so every risk is a newcomer. To rate "
                'their histories, call the columns "years" and "claims".'
            )
    file.survey(read)
    return warnings


def _refuse_half_a_history(file: RiskFile) -> None:
    """Years alone would earn a discount for claims that the file holds under another name."""
    cover = [at for name, at in file.columns.items() if name in ("years", "rated_exposure")]
    if cover and not {"claims", "amounts"} & set(file.columns):
        cure = f"It says how many claims there were in {quoted(file.table.header[cover[0]])}."
        raise missing_column(file.table, "claims", cure)


def _rated(rater: Rater, sums: _Sums) -> Iterator[pa.RecordBatch]:
    """Raises before its end if any row is at fault, and so nothing is written."""
    table = rater.file.table
    names = _output_names(table.header)
    for batch in rater.file.batches():
        if len(batch.lines) and (priced := rater.price(rater.file.recoded(batch))):
            sums.add(priced)
            added = [pa.array(column, from_pandas=True) for column in priced]
            yield pa.record_batch([*as_sent(batch), *added], names)
    if rater.faults:
        ending = " ".join([*rater.faults.cures, "Nothing was written."])
        raise DataError("\n".join([*rater.faults.described(), ending]))
    if not sums.risks:
        raise DataError(f"{table.name}: there is no risk under its header. Check the file.")


def _output_names(header: Sequence[str]) -> list[str]:
    """The file's own "premium" becomes "input_premium", so that no two columns share a name."""
    taken, names = {*map(fold, header), *Priced._fields}, []
    for name in header:
        if fold(name) in Priced._fields:
            while fold(name) in taken:
                name = f"input_{name}"
            taken.add(fold(name))
        names.append(name)
    return [*names, *Priced._fields]
