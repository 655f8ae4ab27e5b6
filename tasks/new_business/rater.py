"""Turns a batch of a file's cells into premiums, and notes each row that cannot have one."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...core.arrays import Flags, Floats, Ints
from ...core.model.book import WHOLE_BOOK
from ...core.model.histories import Histories
from ...core.pricing.new_business import Experience, Priced, RateBook, segment_name
from ...core.tariff.factors import UNKNOWN, Bands, Categories, Values
from ...core.text import listed
from ..files.table import Batch, Shape
from .faults import Faults
from .risk_file import RiskFile, is_broken

_MOST = 1e9
_BROKEN = (
    "the line has more or fewer fields than the header, or a quotation mark that is not closed. "
    "Mend it."
)
_UNKNOWN_CURE = (
    "Write each value as the book's files do, or pass --allow-unknown to rate those that the "
    "version lacks as average."
)
_NO_NUMBER = "is not a number in the column's format. Correct it."


class Published:
    """The experience that a version gave each of its policies."""

    def __init__(self, policies: pa.Table) -> None:
        import pandas as pd  # slow to import, and only renewals need it

        self._ids = pd.Index(policies["policy_id"].to_pandas())
        self._experience = Experience(*(policies[name].to_numpy() for name in Experience._fields))

    def places(self, ids: Values) -> Ints:
        return self._ids.get_indexer(ids.distinct.to_pandas())[ids.index]

    def at(self, places: Ints) -> Experience:
        return Experience(*(values[places] for values in self._experience))


@dataclass(frozen=True, eq=False)
class Rater:
    book: RateBook
    file: RiskFile
    segment_by: str | None
    published: Published | None
    faults: Faults
    unknown: Faults  # values without a line; the `faults` themselves, unless they are allowed
    totals: Faults  # rows that are no risk

    def price(self, batch: Batch) -> Priced | None:
        """NaN for a row of totals. None once any row is at fault."""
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
        """A row that only looks like a total, as in a category "Total", has every factor."""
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
        tariff, severity = self._tariff(batch)
        segments = self._segments(batch)
        if self.published:
            experience = self._own_experience(batch, self.published)
        else:
            histories = self._histories(batch, tariff)
            experience = histories and self.book.experience(segments, histories)
        return experience and self.book.price(segments, tariff, severity, experience)

    def _values(self, batch: Batch, levels: Bands | Categories) -> Values:
        at = self.file.factors[levels.factor]
        if isinstance(levels, Bands):
            return Values.of(pa.array(self.file.numbers(batch, at).values))
        return self.file.labels(batch, at)

    def _tariff(self, batch: Batch) -> tuple[Floats, Floats]:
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
        return relativity, tariff.severity.of(risks, count)

    def _segments(self, batch: Batch) -> Ints:
        names = list(self.book.terms)
        if self.segment_by is None:
            return np.full(len(batch.lines), names.index(WHOLE_BOOK))
        at = self.file.factors[self.segment_by]
        values, place = self.file.labels(batch, at), {name: n for n, name in enumerate(names)}
        found = [place.get(segment_name(name), UNKNOWN) for name in values.distinct.to_pylist()]
        places = np.array(found)[values.index]
        own = listed([name for name in names if name != WHOLE_BOOK])
        self.unknown.add(
            batch, at, places == UNKNOWN, f"is not among the segments: {own}.", _UNKNOWN_CURE
        )
        return np.where(places == UNKNOWN, place[WHOLE_BOOK], places)

    def _own_experience(self, batch: Batch, published: Published) -> Experience | None:
        places = published.places(self.file.labels(batch, self.file.columns["policy_id"]))
        fault = "is not priced by this version. Rate it without --own-history."
        self._refuse(batch, "policy_id", places == UNKNOWN, fault)
        return None if self.faults else published.at(places)

    def _histories(self, batch: Batch, tariff: Floats) -> Histories | None:
        years, claims, rated = (
            self._figure(batch, name) for name in ("years", "claims", "rated_exposure")
        )
        past_tariff = self._figure(batch, "past_tariff", above_zero=True)
        past_tariff = np.where(np.isnan(past_tariff), tariff, past_tariff)
        typed = self.book.calendar_years(np.nan_to_num(years)) * past_tariff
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
            (counted_in, uncovered, "needs years of cover. Give them."),
        ]:
            self._refuse(batch, name, rows, fault)
        return None if self.faults else Histories(claims, exposure, amounts, units, past_tariff)

    def _figure(self, batch: Batch, name: str, *, above_zero: bool = False) -> Floats:
        """NaN where it is blank or at fault, or the file has no such column."""
        if name not in self.file.columns:
            return np.full(len(batch.lines), np.nan)
        read = self.file.numbers(batch, self.file.columns[name])
        valid = (read.values > 0 if above_zero else read.values >= 0) & (read.values <= _MOST)
        least = "above 0" if above_zero else "from 0"
        fault = f"is not a number {least}, up to {_MOST:,.0f}. Correct it."
        self._refuse(batch, name, ~valid & ~read.blank, fault)
        return np.where(valid, read.values, np.nan)

    def _blank(self, batch: Batch, name: str) -> Flags:
        if name not in self.file.columns:
            return np.zeros(len(batch.lines), bool)
        return self.file.numbers(batch, self.file.columns[name]).blank

    def _refuse(self, batch: Batch, name: str, rows: Flags, fault: str) -> None:
        self.faults.add(batch, self.file.columns.get(name), rows, fault)
