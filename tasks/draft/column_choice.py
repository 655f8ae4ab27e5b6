"""Which header holds which column, judged by its name and by its values."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from enum import IntEnum
from itertools import combinations

import numpy as np

from ...core.columns import COLUMNS, EVERY_COLUMN, Column, Kind
from ..load.formats.cells import fold, matches, words
from ..load.formats.opening import PLUS, QUARTER
from ..load.formats.yes_no import read_yes_no
from .samples import FileSample, Values

# By premia's name, the headers that could be right. More than one is for the user to choose.
Candidates = dict[str, list[str]]

_MONEY = ("amount", "paid", "outstanding", "claim_cost")
_SMALL = {"of", "the", "de", "du", "d", "la", "del", "do", "da", "di", "der", "van", "in", "en"}
_UNITS = {"eur", "euro", "euros", "gbp", "usd", "chf", "days", "months"}
# Words that a longer header may add to a synonym, and still mean the same.
_QUALIFIERS = {"motor", "total", "net", "gross", "claim", "policy", "cover", "term", "calendar"}
_MARKERS = {
    "amount": {"incurred", "amount"},
    "claim_cost": {"incurred", "amount"},
    "paid": {"paid"},
    "outstanding": {"outstanding", "reserve"},
    "exposure": {"exposure"},
}
_OTHER_MONEY = re.compile(
    "premium|prime|insured|excess|deduct|limit|fee|tax|commission|recover|salvage|loan|value"
)
_MONTH = re.compile(r"month|mth|mois|monat|^mes|maand")
_NO_PERIOD = re.compile(
    "birth|born|dob|yob|licen|vehicle|model|buil[dt]|manufact|regist|naiss|permis|geburt|bauj"
)
_PLAUSIBLE_YEARS = (1970, 2100)
_SAS_DAYS = (7_305, 29_220)  # 1980 to 2039, where Excel's day numbers begin


class _Match(IntEnum):
    SYNONYM = 0
    QUALIFIED = 1
    LOOSE = 2  # a telling word, or a misspelling


def find_candidates(sample: FileSample, kind: Kind) -> Candidates:
    found: dict[str, dict[str, _Match]] = {name: {} for name in COLUMNS[kind]}
    for header, values in sample.columns.items():
        fits = {
            name: match
            for name, column in COLUMNS[kind].items()
            if (match := _match(header, column)) is not None and _could_be(values, column, header)
        }
        if fits:  # "Paid Amount" has the words of both, and the narrower column wins
            name = min(fits, key=lambda name: (fits[name], name in ("amount", "claim_cost")))
            found[name][header] = fits[name]
    if kind == "claims":
        _tell_payments_from_amounts(sample, found)
    candidates = {name: _best(sample, name, fits) for name, fits in found.items() if fits}
    if periods := finest_periods(sample, candidates.get("period", [])):
        candidates["period"] = periods
    return candidates


def are_sas_days(values: Values) -> bool:
    return values.days is None and values.are_whole(*_SAS_DAYS)


def is_like_money(sample: FileSample, header: str) -> bool:
    values = sample.columns[header]
    is_large = bool(values.figures.size) and np.median(values.figures) >= 100
    is_time = values.days is not None or values.periods is not None
    return bool(is_large and _varies(sample, values) and not is_time) and not _OTHER_MONEY.search(
        fold(header)
    )


def is_like_period(sample: FileSample, header: str) -> bool:
    """Whether the column holds years, quarters or months that could be the rows' own."""
    values = sample.columns[header]
    if not values.different or values.periods is None or _NO_PERIOD.search(fold(header)):
        return False
    return values.numbers is None or values.are_whole(*_PLAUSIBLE_YEARS)


def is_like_id(sample: FileSample, header: str) -> bool:
    values = sample.columns[header]
    is_label = values.numbers is None or values.are_whole(0, np.inf)
    is_rare = values.different > max(sample.rows // 10, 1)
    return is_label and is_rare and _varies(sample, values) and values.days is None


def _varies(sample: FileSample, values: Values) -> bool:
    return values.different > min(20, sample.rows // 2)


def _match(header: str, column: Column) -> _Match | None:
    synonyms = {fold(column.name), *map(fold, column.synonyms.split(","))}
    whole = words(re.sub(r"[(\[].*", "", header))
    core = [word for word in whole if word not in _SMALL | _UNITS]
    if {fold(header), "".join(core)} & synonyms:
        return _Match.SYNONYM
    if column.name in _MONEY and _OTHER_MONEY.search(fold(header)):
        return None
    if synonyms.intersection(_without_qualifiers(core)):
        return _Match.QUALIFIED
    is_marked = _MARKERS.get(column.name, set()).intersection(core)
    is_misspelt = get_close_matches("".join(core), [fold(column.name)], cutoff=0.85)
    return _Match.LOOSE if is_marked or is_misspelt else None


def _without_qualifiers(core: list[str]) -> Iterator[str]:
    optional = [at for at, word in enumerate(core) if word in _QUALIFIERS][:5]
    for count in range(1, len(optional) + 1):
        for dropped in combinations(optional, count):
            yield "".join(word for at, word in enumerate(core) if at not in dropped)


def _could_be(values: Values, column: Column, header: str) -> bool:
    if not values.different:
        return fold(header) == fold(column.name) or column.type == "date"
    if column.type == "period":
        return values.periods is not None
    if column.type == "date":  # in a format that date_format may yet have to give
        return values.days is not None or matches(values.text, r"(?:\D*\d){5}.*").mean() > 0.5
    if column.type == "count":
        return values.are_whole(0, 1e9)
    if column.type == "yes_no":  # under its own name it is read anyway, and any fault is told
        return fold(header) == fold(column.name) or not read_yes_no(values.cells).unreadable.any()
    if column.name == "claim_id":
        return values.different > min(20, values.given.sum() // 10)
    if column.name == "claim_type":  # and not a description, which may name people
        return values.different <= max(20, min(values.given.sum() // 10, 200))
    if column.name in _MONEY:
        is_flag = values.are_whole(0, 1) and values.figures.any() and values.figures.size > 2
        return values.numbers is not None and not is_flag
    return column.type == "id" or values.numbers is not None


def _tell_payments_from_amounts(sample: FileSample, found: dict[str, dict[str, _Match]]) -> None:
    """A payment is the claim's amount only where the file has nothing else to add to it."""
    amounts = found["amount"]
    for header in [header for header in amounts if "payment" in words(header)]:
        if found["outstanding"] or len(amounts) > 1:
            found["paid"][header] = amounts.pop(header)
    # "Motor Net Incurred" is no worse a name than "Cost".
    if any("incurred" in words(header) and match for header, match in amounts.items()):
        for header in [header for header in amounts if "incurred" not in words(header)]:
            amounts[header] = max(amounts[header], min(m for m in amounts.values() if m))
    paid, outstanding = (list(found[name]) for name in ("paid", "outstanding"))
    if len(paid) == len(outstanding) == 1:
        parts = sum(_numbers(sample, header) for header in paid + outstanding)
        if sums := [one for one in amounts if np.allclose(_numbers(sample, one), parts, atol=0.02)]:
            found["amount"] = {sums[0]: _Match.SYNONYM}


def _numbers(sample: FileSample, header: str) -> np.ndarray:
    numbers = sample.columns[header].numbers
    return np.zeros(sample.rows) if numbers is None else np.nan_to_num(numbers)


def _best(sample: FileSample, name: str, fits: dict[str, _Match]) -> list[str]:
    """The headers that match best, without any whose values only repeat another's."""
    headers = [header for header, match in fits.items() if match == min(fits.values())]
    own = [header for header in headers if fold(header) == fold(name)]
    if own and name != "amount":  # "Amount" beside "Incurred" may well be a payment
        return own
    kept: list[str] = []
    for header in dict.fromkeys(own + headers):
        if not any(_say_the_same(sample, name, header, other) for other in kept):
            kept.append(header)
    return kept


def _say_the_same(sample: FileSample, name: str, one: str, other: str) -> bool:
    first, second = sample.columns[one], sample.columns[other]
    if EVERY_COLUMN[name].type == "id":
        return first.different == second.different >= sample.combinations(one, other)
    return first.text.take(first.codes).equals(second.text.take(second.codes))


def finest_periods(sample: FileSample, headers: list[str]) -> list[str]:
    """A year alone would put all its months' rows on the same days."""
    years = [header for header in headers if sample.columns[header].are_whole(1900, 2199)]
    if finer := [header for header in headers if header not in years]:
        most = max(sample.columns[header].different for header in finer)
        return [header for header in finer if sample.columns[header].different == most]
    for name, cells in ((_MONTH, r"0?[1-9]|1[0-2]|\pL{3,10}\.?"), (QUARTER, r"[QqTt]?[1-4]")):
        within = [
            header
            for header, values in sample.columns.items()
            if name.search(fold(header)) and not re.search("months|quarters", fold(header))
            if values.different and matches(values.text, cells)[values.codes].mean() > 0.95
        ]
        if within:
            return [year + PLUS + part for year in years for part in within]
    return years
