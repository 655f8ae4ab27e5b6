"""Prices a file of risks from a version's stored tables, a batch at a time.

Every row is checked before the output is kept, so that one run names all of a file's faults.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats, Ints
from ...core.errors import DataError, SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.model.histories import Histories
from ...core.pricing.new_business import BonusMalus, Priced, RateBook, segment_name
from ...core.settings import Settings
from ...core.tariff.factors import UNKNOWN, Bands, Categories, Values
from ...core.text import listed
from ...sql.ledger import versions
from ...sql.ledger.rate_books import rate_book_of
from ...sql.ledger.versions import StoredVersion
from ...sql.storage.warehouse import Row
from ...sql.storage.workspace import Workspace
from ..book.rating import no_policies, refuse_infinite
from ..load.columns.layout import guess_columns, missing_column
from ..load.formats.cells import fold, quoted
from ..load.formats.table import Batch, Shape
from ..load.inbox import refuse_missing
from ..present.table_files import writer_of
from .risk_file import Faults, RiskFile, as_sent, is_broken, lacking

_HISTORY = ("years", "claims", "amounts", "rated_exposure", "past_tariff")  # a risk's own columns
_LARGEST_FIGURE = 1e9
_BROKEN = (
    "the line has more or fewer fields than the header, or a quotation mark that is not closed. "
    "Mend it."
)
_UNKNOWN_CURE = (
    "Write each value as the book's files do, or pass --allow-unknown to rate those that the "
    "version lacks as average."
)
_NO_NUMBER = "is not a number in the column's format. Correct it."


@dataclass
class _Sums:
    """Running totals over the risks that were priced."""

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
    """Writes the file's rows to `output` with their prices, and returns a summary.

    `settings` only say how the file is read. The version says what it is rated by.
    """
    write = writer_of(output)
    _refuse_paths(workspace, path, output)
    found, book, own_histories = _read_version(workspace, version, own_history=own_history)
    sums = _Sums()
    with TemporaryDirectory(prefix="premia-rate-", ignore_cleanup_errors=True) as scratch:
        levels = list(book.tariff.levels.values())
        file = RiskFile(path, settings, levels, book.segment_by, Path(scratch))
        warnings = _choose_columns(file, book, own_history=own_history)
        faults, averaged, totals = (Faults(file.table) for _ in range(3))
        unknown = averaged if allow_unknown else faults
        batches = _rated_batches(_Rater(book, file, own_histories, faults, unknown, totals), sums)
        first = next(batches)
        rows = write(pa.RecordBatchReader.from_batches(first.schema, chain([first], batches)))
    warnings += [f"{line} It is rated as average." for line in averaged.described()]
    return {
        "version": found.version,
        "status": found.status,
        "applies_from": found.applies_from,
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


def _read_version(
    workspace: Workspace, version: int | None, *, own_history: bool
) -> tuple[StoredVersion, RateBook, "_OwnHistories | None"]:
    """All is read at once, so that a long file keeps no run waiting for the warehouse."""
    with workspace.read() as warehouse:
        found, own_histories = versions.find_usable(warehouse, version), None
        if not (book := rate_book_of(warehouse, found)).terms:
            raise no_policies(found)
        if own_history:
            policies = warehouse.stream("rate_books/experience", version=found.version)
            own_histories = _OwnHistories(policies.read_all())
    for terms in book.terms.values():
        refuse_infinite(found, terms)
    return found, book, own_histories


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


def _rated_batches(rater: "_Rater", sums: _Sums) -> Iterator[pa.RecordBatch]:
    """The output's batches. A row at fault raises before their end, so nothing is written."""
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


class _OwnHistories:
    """The bonus-malus that a version gave each of its policies, for --own-history."""

    def __init__(self, policies: pa.Table) -> None:
        import pandas as pd  # slow to import, and only renewals need it

        self._ids = pd.Index(policies["policy_id"].to_pandas())
        self._experience = BonusMalus(*(policies[name].to_numpy() for name in BonusMalus._fields))

    def places(self, ids: Values) -> Ints:
        return self._ids.get_indexer(ids.distinct.to_pandas())[ids.index]

    def at(self, places: Ints) -> BonusMalus:
        return BonusMalus(*(values[places] for values in self._experience))


@dataclass(frozen=True, eq=False)
class _Rater:
    """Prices the rows of each batch, and notes their faults."""

    book: RateBook
    file: RiskFile
    own_histories: _OwnHistories | None
    faults: Faults
    unknown: Faults  # values without a line; the `faults` themselves, unless they are allowed
    totals: Faults  # rows that are no risk

    def price(self, batch: Batch) -> Priced | None:
        """The batch's prices, which are NaN for a row of totals. None once any row is at fault."""
        self.faults.add(batch, None, is_broken(batch), _BROKEN)
        batch = batch.only(~is_broken(batch))
        is_risk = self._is_risk(batch)
        self.totals.add(batch, None, ~is_risk, "this is a total or a header, so it has no premium.")
        risks = batch.only(is_risk)
        priced = self._price(risks) if is_risk.any() else Priced(*np.empty((3, 0)))
        if self.faults or priced is None:
            return None
        columns = np.full((len(priced), is_risk.size), np.nan)
        columns[:, is_risk] = priced
        return Priced(*columns)

    def _is_risk(self, batch: Batch) -> Flags:
        """Marks the risks. A row that looks like a total is a risk if it has every factor."""
        is_whole = batch.shapes == Shape.WHOLE
        if is_whole.all() or not self.book.tariff.levels:
            return is_whole
        known = [
            (levels.places(values) != UNKNOWN) & ~values.blank[values.index]
            for levels in self.book.tariff.levels.values()
            for values in [self._values(batch, levels)]
        ]
        return is_whole | np.logical_and.reduce(known)

    def _price(self, batch: Batch) -> Priced | None:
        tariff, severity, at_fault = self._tariff(batch)
        segments = self._segments(batch)
        if self.own_histories:
            experience = self._own_experience(batch, self.own_histories)
        else:
            histories = self._histories(batch, tariff, at_fault)
            experience = histories and self.book.experience(segments, histories)
        return experience and self.book.price(segments, tariff, severity, experience)

    def _values(self, batch: Batch, levels: Bands | Categories) -> Values:
        at = self.file.factors[levels.factor]
        if isinstance(levels, Bands):
            return Values.of(pa.array(self.file.numbers(batch, at).values))
        return self.file.labels(batch, at)

    def _tariff(self, batch: Batch) -> tuple[Floats, Floats, Floats]:
        risks = {}
        for factor, levels in self.book.tariff.levels.items():
            at, risks[factor] = self.file.factors[factor], self._values(batch, levels)
            unknown = levels.places(risks[factor]) == UNKNOWN
            if isinstance(levels, Bands):
                read = self.file.numbers(batch, at)
                self.faults.add(batch, at, ~np.isfinite(read.values) & ~read.blank, _NO_NUMBER)
                self.unknown.add(
                    batch, at, unknown & read.blank, "has no line in the tariff.", _UNKNOWN_CURE
                )
                is_far = unknown & np.isfinite(read.values)
                self.unknown.add(batch, at, is_far, levels.far_outside, _UNKNOWN_CURE)
            else:
                fault = f"is not in the tariff, which has {listed(list(levels.labels))}."
                self.unknown.add(batch, at, unknown, fault, _UNKNOWN_CURE)
        tariff, count = self.book.tariff, len(batch.lines)
        relativity = tariff.frequency.of(risks, count)
        if "tariff" in self.file.columns:
            supplied = self._figure(batch, "tariff", above_zero=True)
            fault = "gives no relativity. Give each risk its tariff."
            self._refuse(batch, "tariff", self._blank(batch, "tariff"), fault)
            relativity *= supplied / (self.book.mean_tariff or 1.0)
        return relativity, tariff.severity.of(risks, count), tariff.at_fault.of(risks, count)

    def _segments(self, batch: Batch) -> Ints:
        names = list(self.book.terms)
        if self.book.segment_by is None:
            return np.full(len(batch.lines), names.index(WHOLE_BOOK))
        at = self.file.factors[self.book.segment_by]
        values, place = self.file.labels(batch, at), {name: n for n, name in enumerate(names)}
        found = [place.get(segment_name(name), UNKNOWN) for name in values.distinct.to_pylist()]
        places = np.array(found)[values.index]
        own = listed([name for name in names if name != WHOLE_BOOK])
        self.unknown.add(
            batch, at, places == UNKNOWN, f"is not among the segments: {own}.", _UNKNOWN_CURE
        )
        return np.where(places == UNKNOWN, place[WHOLE_BOOK], places)

    def _own_experience(self, batch: Batch, own_histories: _OwnHistories) -> BonusMalus | None:
        places = own_histories.places(self.file.labels(batch, self.file.columns["policy_id"]))
        fault = "is not priced by this version. Rate it without --own-history."
        self._refuse(batch, "policy_id", places == UNKNOWN, fault)
        return None if self.faults else own_histories.at(places)

    def _histories(self, batch: Batch, tariff: Floats, at_fault: Floats) -> Histories | None:
        years, claims, rated = (
            self._figure(batch, name) for name in ("years", "claims", "rated_exposure")
        )
        past_tariff = self._figure(batch, "past_tariff", above_zero=True)
        past_tariff = np.where(np.isnan(past_tariff), tariff, past_tariff)
        typed = self.book.calendar_years(np.nan_to_num(years)) * past_tariff * at_fault
        exposure = np.where(np.isnan(rated), typed, rated)
        amounts, units = self.file.amounts(batch)
        known = np.bincount(units, minlength=tariff.size)
        is_unknown = np.isnan(claims) & (known == 0) & (exposure > 0)
        claims = np.where(np.isnan(claims), known, claims)
        unreadable = np.bincount(units, ~((amounts > 0) & (amounts < np.inf)), tariff.size) > 0
        counted_in = "claims" if "claims" in self.file.columns else "amounts"
        uncovered = (claims > 0) & ~(years > 0) & ~(rated > 0)
        for name, rows, fault in [
            ("claims", claims % 1 > 0, "is not a whole number. Correct it."),
            (
                "claims",
                is_unknown & self._blank(batch, "claims"),
                "needs a number, since years are given. Write 0 if there were none.",
            ),
            ("claims", known > claims, "is fewer than its amounts. Count them all."),
            ("amounts", unreadable, 'is not a list of amounts above 0, such as "900; 12000".'),
            (
                "years",
                self.book.may_be_too_old(years, claims),
                f"is over the {self.book.experience_years} years that count. Give only those, "
                "and their claims.",
            ),
            (counted_in, uncovered, "needs years of cover. Give them."),
        ]:
            self._refuse(batch, name, rows, fault)
        return None if self.faults else Histories(claims, exposure, amounts, units, past_tariff)

    def _figure(self, batch: Batch, name: str, *, above_zero: bool = False) -> Floats:
        """A column's numbers: NaN where a cell is blank or at fault, or the column is absent."""
        if name not in self.file.columns:
            return np.full(len(batch.lines), np.nan)
        read = self.file.numbers(batch, self.file.columns[name])
        valid = (read.values > 0 if above_zero else read.values >= 0) & (
            read.values <= _LARGEST_FIGURE
        )
        least = "above 0" if above_zero else "from 0"
        fault = f"is not a number {least}, up to {_LARGEST_FIGURE:,.0f}. Correct it."
        self._refuse(batch, name, ~valid & ~read.blank, fault)
        return np.where(valid, read.values, np.nan)

    def _blank(self, batch: Batch, name: str) -> Flags:
        if name not in self.file.columns:
            return np.zeros(len(batch.lines), bool)
        return self.file.numbers(batch, self.file.columns[name]).blank

    def _refuse(self, batch: Batch, name: str, rows: Flags, fault: str) -> None:
        self.faults.add(batch, self.file.columns.get(name), rows, fault)
