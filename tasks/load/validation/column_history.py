"""Compares each column of cover that is in use with its past, on a sample of policies.

The lines that start in one quarter are compared with the same policies' lines a year before, and
that change with the column's earlier renewals. So a car's value may fall every year, while its
power may not rise by a third for the first time.
"""

import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import sqrt

import numpy as np
import pyarrow as pa

from ....core.arrays import Flags, Floats, Ints
from ....core.arrow import pc
from ....core.periods import QUARTER, YEAR, Period
from ....core.settings import ModelSettings
from ....core.tariff.factors import Values, json_path
from ....sql.book.relations import Relations
from ..formats.cells import quoted
from .expectations import RangeSuite

_ENOUGH = 30  # lines or renewals to judge
_RECENT = 8  # earlier quarters that say what is usual
_MOST_PRECEDENTS = 24
_SHOWN = 3  # old values beside new ones

# Each limit is a share of the lines, beyond what is usual and what chance explains.
_SOME, _MANY, _MOST = 0.1, 0.25, 0.5
_WHOLE_CATEGORIES = 0.01
_STRANGERS = 0.15

# Relative changes that differ by less are alike. Without a precedent, a value may fall by a fifth.
_SLACK, _FIRST_SLACK = 0.1, 0.25
_TO_BLANK = 9.0  # counts as a relative change beyond any other

_LEADING_NUMBER = re.compile(r"\W*(\d+(?:\.\d+)?)")
_BROKEN = {
    "goes on": "names a policy that has later cover of its own",
    "shared": "names a policy that another also renews",
    "cycle": "leads round in a circle",
}


@dataclass(frozen=True)
class ColumnChange:
    subject: str  # the column and the quarter, which stay the same if the file is sent again
    text: str  # the place, old values beside new ones, and the cure
    share: float  # of the quarter's lines


@dataclass(frozen=True, eq=False)
class _Cohort:
    """The sampled lines that start in one quarter: all of them, or those of one file."""

    quarter: int
    file: str
    lines: Ints
    weight: float  # its share of the quarter's lines
    renewed: Ints  # those of the lines whose risk has an earlier line,
    before: Ints  # and that line
    is_yearly: bool  # the earlier lines are a year older, and not just a period


@dataclass(frozen=True, eq=False)
class _Column:
    name: str
    values: Values
    known: Flags  # the lines that were read with this column
    is_numeric: bool
    is_factor: bool = True
    may_fall: Flags | None = None  # lines whose value may still be incomplete

    @cached_property
    def numbers(self) -> Floats:
        return self.values.numbers[self.values.index]

    @cached_property
    def filled(self) -> Flags:
        return self.known & ~self.values.blank[self.values.index]

    def shown(self, code: int) -> str:
        text = self.values.distinct[code].as_py()
        if not self.is_numeric:
            return quoted(text)
        return text if self.values.blank[code] else f"{float(text):.6g}"

    def commonest(self, lines: Ints) -> str:
        codes = Counter(self.values.index[lines].tolist()).most_common(_SHOWN)
        return ", ".join(self.shown(code) for code, _ in codes)

    def moves(self, before: Ints, after: Ints) -> str:
        codes = zip(*(self.values.index[lines].tolist() for lines in (before, after)), strict=True)
        pairs = Counter(codes).most_common(_SHOWN)
        return ", ".join(f"{self.shown(old)} → {self.shown(new)}" for (old, new), _ in pairs)

    def within(self, cohort: _Cohort) -> _Cohort:
        """The part of the cohort that can be compared. A blank may always be filled in."""
        usable = self.known[cohort.renewed] & self.filled[cohort.before]
        if self.may_fall is not None and usable.any():
            old, new = self.numbers[cohort.before], self.numbers[cohort.renewed]
            usable &= old >= 0.9 * np.quantile(old, 0.9)  # others joined during their period
            usable &= ~(self.may_fall[cohort.renewed] & (new < 0.9 * old))
        lines = cohort.lines[self.known[cohort.lines]]
        return replace(
            cohort, lines=lines, renewed=cohort.renewed[usable], before=cohort.before[usable]
        )


@dataclass(frozen=True)
class _Figure:
    """A share of lines that is expected to be at most `limit`."""

    value: float
    limit: float
    change: ColumnChange = field(compare=False)


def changed_columns(
    rows: Relations, model: ModelSettings, suite: RangeSuite | None = None
) -> list[ColumnChange]:
    """At most one change for each column and quarter.

    Great Expectations judges the figures when files are loaded. Without its `suite` they are held
    against the same limits, which spares other commands the seconds that it takes to import.
    """
    factors = [*model.rating_factors, *model.numeric_factors]
    rows = rows.sampled().bind(
        segment_by=model.segment_by, factor_paths=list(map(json_path, factors))
    )
    sample = rows.table("sampled_renewals").combine_chunks()
    if not len(sample):
        return []
    cohorts = list(_cohorts(sample, {row["delivery"]: row["file"] for row in rows.rows("used")}))
    figures = list(_strangers(rows))
    for column in _columns(sample, factors, model):
        figures += _figures(column, [column.within(cohort) for cohort in cohorts])
    shares = np.array([max(figure.value, 0) / figure.limit for figure in figures])
    failed = suite.failures([(shares, (0, 1))])[0] if suite else shares > 1
    changes: dict[str, ColumnChange] = {}
    for place in np.flatnonzero(failed):
        change = figures[place].change
        first = changes.setdefault(change.subject, change)
        changes[change.subject] = replace(first, share=max(first.share, change.share))
    return [*_broken_links(rows), *changes.values()]


def _cohorts(sample: pa.Table, files: dict[int, str]) -> Iterator[_Cohort]:
    """By quarter. Each file of a quarter comes before the quarter as a whole."""
    delivery, month, before = (sample[name].to_numpy() for name in ("delivery", "month", "before"))
    is_yearly = (before >= 0) & (month - month[before] == YEAR)
    for quarter in np.unique(month // QUARTER).tolist():
        whole = np.flatnonzero(month // QUARTER == quarter)
        numbers, sizes = np.unique(delivery[whole], return_counts=True)
        parts = [whole[delivery[whole] == number] for number in numbers[sizes >= _ENOUGH]]
        for lines in [*(part for part in parts if part.size < whole.size), whole]:
            yearly = bool(is_yearly[lines].sum() >= _ENOUGH)
            renewed = lines[is_yearly[lines] if yearly else before[lines] >= 0]
            file, weight = (
                files[int(np.bincount(delivery[lines]).argmax())],
                lines.size / whole.size,
            )
            yield _Cohort(quarter, file, lines, weight, renewed, before[renewed], yearly)


def _columns(sample: pa.Table, factors: Sequence[str], model: ModelSettings) -> Iterator[_Column]:
    cells = {name: pc.list_element(sample["factors"], at) for at, name in enumerate(factors)}
    if model.segment_by:
        cells.setdefault(model.segment_by, sample["segment"])
    for name, own in cells.items():
        yield _Column(
            name, Values.of(own), own.is_valid().to_numpy(), name in model.numeric_factors
        )
    everywhere, month = np.ones(len(sample), bool), sample["month"].to_numpy()
    if sample["tariff"].null_count < len(sample):
        yield _Column("tariff", Values.of(sample["tariff"]), everywhere, True, is_factor=False)
    # The newest calendar period may have been extracted before it ended.
    running = month + sample["months"].to_numpy() > month.max()
    exposure = Values.of(pc.round(sample["exposure"], 4))
    yield _Column("exposure", exposure, everywhere, True, is_factor=False, may_fall=running)


def _figures(column: _Column, cohorts: Sequence[_Cohort]) -> Iterator[_Figure]:
    quarters = sorted({cohort.quarter for cohort in cohorts})
    of_renewals = _Numbers(column) if column.is_numeric else _Categories(column)
    for cohort in cohorts:
        recent = [quarter for quarter in quarters if quarter < cohort.quarter][-_RECENT:]
        earlier = [other for other in cohorts if other.quarter in recent]
        precedents = [one for one in earlier if one.is_yearly and one.renewed.size >= _ENOUGH]
        precedents = sorted(precedents, key=lambda one: -one.renewed.size)[:_MOST_PRECEDENTS]
        if cohort.renewed.size >= _ENOUGH:
            yield from of_renewals.figures(cohort, precedents)
        past = [one.lines for one in earlier if one.weight == 1]
        past = [lines for lines in past if column.filled[lines].sum() >= _ENOUGH]
        if not past or cohort.lines.size < _ENOUGH or column.may_fall is not None:
            continue
        if column.is_numeric:
            yield from _out_of_range(column, cohort, np.concatenate(past))
        # Where policies renew, they tell more than the mix of business, which may drift.
        if cohort.weight == 1 and not precedents:
            if not column.is_numeric:
                yield _renamed(column, cohort, past)
            elif cohort.renewed.size < _ENOUGH:
                yield _shifted(column, cohort, past)


class _Numbers:
    """Compares the sizes of a numeric column's changes with those at earlier renewals."""

    def __init__(self, column: _Column) -> None:
        self._column = column
        self._changes: dict[_Cohort, Floats] = {}

    def figures(self, cohort: _Cohort, precedents: Sequence[_Cohort]) -> Iterator[_Figure]:
        column, changes = self._column, self._relative_changes(cohort)
        usual = [self._changes[one] for one in precedents]
        slack, limit = _SLACK, _SOME
        if not usual or column.may_fall is not None:
            usual, slack, limit = [*usual, np.zeros(1)], _FIRST_SLACK, _MOST
        ordered = self._changes[cohort] = np.sort(changes)
        unusual = min(_excess(ordered, other, slack) for other in usual)
        differs = self._differs(cohort)
        is_far = np.abs(changes - np.median(usual[0])) > slack
        shown = differs & is_far if (differs & is_far).any() else is_far
        what = f"changes unlike before in {unusual:.0%} of the renewals"
        yield _of_renewals(column, cohort, precedents, unusual, limit, what, shown)
        if precedents and column.is_factor:
            before = max(self._differs(one).mean() for one in precedents)
            what = f"changes in {differs.mean():.0%} of the renewals, against {before:.0%} before"
            more = differs.mean() - before
            yield _of_renewals(column, cohort, precedents, more, _MOST, what, differs)

    def _differs(self, cohort: _Cohort) -> Flags:
        numbers = self._column.numbers
        return ~np.isclose(numbers[cohort.renewed], numbers[cohort.before], rtol=1e-4)

    def _relative_changes(self, cohort: _Cohort) -> Floats:
        old, new = (self._column.numbers[lines] for lines in (cohort.before, cohort.renewed))
        step, size = new - old, (np.abs(new) + np.abs(old)) / 2
        if self._column.is_factor:
            # A year of manufacture is large beside its range, and an age of 0 or 1 is small.
            size = np.minimum(size, np.ptp(np.nanquantile(old, [0.01, 0.99])) or np.inf)
            step[np.abs(step) == 1] = 0
        return np.nan_to_num(step / np.maximum(size, 1e-300), nan=_TO_BLANK)


class _Categories:
    """Compares the moves between a column's categories with those at earlier renewals."""

    def __init__(self, column: _Column) -> None:
        self._column, self._count = column, len(column.values.distinct)
        self._common: dict[_Cohort, Ints] = {}

    def figures(self, cohort: _Cohort, precedents: Sequence[_Cohort]) -> Iterator[_Figure]:
        column, (old, new) = self._column, self._codes(cohort)
        holders = np.bincount(old, minlength=self._count)
        moves, counts = np.unique(old * self._count + new, return_counts=True)
        self._common[cohort] = moves[counts >= np.maximum(holders[moves // self._count] / 5, 3)]
        if not precedents:
            odd = (old != new) & ~(np.abs(self._ranks[new] - self._ranks[old]) <= 1)
            what = f"changes in {odd.mean():.0%} of the renewals"
            yield _of_renewals(column, cohort, precedents, odd.mean(), _MOST, what, odd)
            return
        common = np.concatenate([self._common[one] for one in precedents])
        usual = max(self._is_odd(one, common).mean() for one in precedents)
        odd = self._is_odd(cohort, common)
        if np.not_equal(*self._codes(precedents[0])).mean() > _MOST:
            odd &= np.isin(old, common // self._count)  # nobody has left the others before
        what = f"changes unlike before in {odd.mean():.0%} of the renewals"
        yield _of_renewals(column, cohort, precedents, odd.mean() - usual, _SOME, what, odd)
        left, rate = np.bincount(old[odd], minlength=self._count), max(usual, 0.05)
        by_chance = holders * rate + 5 * np.sqrt(holders * rate * (1 - rate))
        emptied = odd & (left >= np.maximum(0.9 * holders, np.maximum(by_chance, 5)))[old]
        what = f"has categories that nearly all their policies leave ({emptied.mean():.0%} of all)"
        figure = _of_renewals(column, cohort, precedents, emptied.mean(), 1, what, emptied)
        yield replace(figure, limit=_WHOLE_CATEGORIES)

    @cached_property
    def _ranks(self) -> Floats:
        """The order of categories such as "3" or "18-25", through which policies step. Else NaN."""
        starts = (_LEADING_NUMBER.match(name) for name in self._column.values.distinct.to_pylist())
        numbers = np.array([float(found[1]) if found else np.nan for found in starts])
        return np.where(np.isnan(numbers), np.nan, np.searchsorted(np.unique(numbers), numbers))

    def _codes(self, cohort: _Cohort) -> tuple[Ints, Ints]:
        index = self._column.values.index
        return index[cohort.before].astype(np.int64), index[cohort.renewed].astype(np.int64)

    def _is_odd(self, cohort: _Cohort, common: Ints) -> Flags:
        old, new = self._codes(cohort)
        odd = old != new
        odd[odd] = ~np.isin((old * self._count + new)[odd], common)
        return odd


def _of_renewals(
    column: _Column,
    cohort: _Cohort,
    precedents: Sequence[_Cohort],
    share: float,
    limit: float,
    what: str,
    shown: Flags,
) -> _Figure:
    chance = _chance(cohort.renewed.size, *(one.renewed.size for one in precedents[:1]))
    moves = column.moves(cohort.before[shown], cohort.renewed[shown])
    return _figure(column, cohort, share, limit + chance, f"{what}, such as {moves}")


def _out_of_range(column: _Column, cohort: _Cohort, past: Ints) -> Iterator[_Figure]:
    """Values that are blank, or further from the earlier range than that range is wide."""
    low, high = np.nanquantile(column.numbers[past], [0.005, 0.995])
    if high > low:
        outside = ~(np.abs(column.numbers - (low + high) / 2) <= 1.5 * (high - low))
        lines = cohort.lines[outside[cohort.lines]]
        share = lines.size / cohort.lines.size
        what = (
            f"was from {low:.6g} to {high:.6g}, and {share:.0%} of its values are now blank or far "
            f"from that, such as {column.commonest(lines)}"
        )
        limit = _SOME + _chance(cohort.lines.size, past.size)
        yield _figure(column, cohort, share - outside[past].mean(), limit, what)


def _shifted(column: _Column, cohort: _Cohort, past: Sequence[Ints]) -> _Figure:
    """The distribution of values, against that of the most similar earlier quarter."""
    now = np.sort(np.nan_to_num(column.numbers[cohort.lines], nan=np.inf))
    earlier = [np.sort(np.nan_to_num(column.numbers[lines], nan=np.inf)) for lines in past]
    low, middle, high = np.nanquantile(column.numbers[past[-1]], [0.01, 0.5, 0.99])
    slack = 0.02 * (high - low) if column.is_factor else _SLACK * middle
    share = min(_excess(now, other, slack) for other in earlier)
    what = f"has a median of {now[now.size // 2]:.6g}, against {middle:.6g} before"
    return _figure(column, cohort, share, _MANY + _chance(now.size, past[-1].size), what)


def _renamed(column: _Column, cohort: _Cohort, past: Sequence[Ints]) -> _Figure:
    """Categories that vanish while new ones appear. Either alone is ordinary."""
    index, last, lines = column.values.index, past[-1], cohort.lines
    seen = np.concatenate(past)
    is_next = column.numbers[lines] == np.fmax.reduce(column.numbers[seen]) + 1
    new = lines[~np.isin(index[lines], index[seen]) & ~is_next]
    held = np.bincount(index[last])[index[last]]
    is_due = np.minimum(held, held * lines.size / last.size) >= 10
    gone = last[is_due & column.filled[last] & ~np.isin(index[last], index[lines])]
    what = f"no longer has {column.commonest(gone)}, and now has {column.commonest(new)}"
    share = min(new.size / lines.size, gone.size / last.size)
    return _figure(column, cohort, share, _WHOLE_CATEGORIES, what)


def _figure(column: _Column, cohort: _Cohort, share: float, limit: float, what: str) -> _Figure:
    period = Period.numbered(cohort.quarter, QUARTER)
    cure = (
        "Send the file again with the column as it was, or send the earlier files in its new form"
    )
    if not column.is_numeric:
        key = json.dumps(column.name, ensure_ascii=False)
        cure = (
            f'If categories were renamed, set recode = {{ {key} = {{ "NEW" = "OLD" }} }} under '
            "[exposures]. If old codes have new meanings, send the file again with the old codes"
        )
    name = "the exposure for each year spanned" if column.may_fall is not None else None
    text = f"{cohort.file}: in {period}, {name or quoted(column.name)} {what}. {cure}."
    change = ColumnChange(f"{column.name} {period}", text, float(share * cohort.weight))
    return _Figure(share, limit, change)


def _strangers(rows: Relations) -> Iterator[_Figure]:
    """The share of a quarter's expiring policies that lapse while as many others join."""
    earlier: dict[int, float] = {}
    for row in rows.rows("turnover"):
        quarter, due = row["quarter"], row["due"]
        if due < _ENOUGH:
            continue
        share = min(row["lapsed"], row["joined"]) / due
        usual = max(list(earlier.values())[-_RECENT:], default=_MANY)
        limit = _STRANGERS if quarter - 4 in earlier else _MOST  # policies may all renew in January
        earlier[quarter], period = share, Period.numbered(quarter, QUARTER)
        text = (
            f"{row['file']}: in {period}, {row['lapsed'] / due:.0%} of expiring policies lapse, "
            f"and {row['joined'] / due:.0%} as many join without a history. Their ids have the "
            f"forms {quoted(row['old_form'] or '')} → {quoted(row['new_form'] or '')}. If they are "
            "renewals, send the file again with their old ids in a column previous_policy_id."
        )
        change = ColumnChange(f"policy_id {period}", text, share - usual)
        yield _Figure(share - usual, limit + _chance(due), change)


def _broken_links(rows: Relations) -> Iterator[ColumnChange]:
    for row in rows.rows("broken_links") if rows.value("has_previous_ids") else ():
        period = Period.numbered(row["quarter"], QUARTER)
        text = (
            f"{row['file']}, line {row['line']}: previous_policy_id {_BROKEN[row['fault']]}, so "
            f"this policy does not get that history ({row['policies']:,} such in {period}). Send "
            "the row again with the id that the policy had just before, or with a blank."
        )
        yield ColumnChange(f"previous_policy_id {row['fault']} {period}", text, row["share"])


def _excess(values: Floats, usual: Floats, slack: float) -> float:
    """The largest share of values that lie further out than usual, on either side. Both are sorted.

    Without `slack`, it is the statistic of Kolmogorov and Smirnov.
    """
    ranks = np.arange(values.size) / values.size
    below = ranks + 1 / values.size - np.searchsorted(usual, values + slack, "right") / usual.size
    above = np.searchsorted(usual, values - slack, "left") / usual.size - ranks
    return max(below.max(), above.max(), 0.0)


def _chance(*sizes: int) -> float:
    """Three standard errors of a share, or of the difference of two, at their largest."""
    return 1.5 * sqrt(sum(1 / size for size in sizes))
