"""What a file's rows are, and which header holds which column, judged by names and by values."""

import re
from collections.abc import Iterator
from difflib import get_close_matches
from enum import IntEnum
from itertools import combinations
from typing import Literal

import numpy as np

from ...core.arrays import Floats
from ...core.columns import COLUMNS, EVERY_COLUMN, KINDS, Column, Kind
from ..load.formats.cells import fold, matches, words
from ..load.formats.opening import PLUS, QUARTER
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

_MOVEMENT = re.compile("transact|movement|booking|payment|change|mouvement|buchung|movim|mutatie")
_CLAIMS = re.compile("claim|loss|sinist|siniest|schad")
_CLAIM_FREE = 0.2  # of rows; fewer rows without a claim are gaps in a list of claims
_NOTICEABLE = 0.02  # of a claim's later rows
_AVERAGE = re.compile(
    r"avg|average|\b(?:mean|ave?|sev|severity|per claim|moy\w*|medi[oa]|promedio)\b|schnitt|gemidd"
)
_ONE_IN_TWENTY = 1.645  # standard errors
_SLIGHT_RISE = 0.2  # real totals may rise well below 1, as frequent claimants have smaller claims
_DRAWS, _MOST_CLAIMS = 1000, 50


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
    if column.name == "claim_id":
        return values.different > min(20, values.given.sum() // 10)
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
    """The best named, without those that only repeat another."""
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


def kinds_of(sample: FileSample) -> dict[Kind, Candidates]:
    """The kinds of record that the rows hold, each with its columns."""
    found = {kind: find_candidates(sample, kind) for kind in KINDS}
    cover, claims = found["exposures"], found["claims"]
    has_span = "period" in cover or {"start_date", "end_date"} <= set(cover)
    is_measured = bool({"exposure", "claim_count"} & set(cover))
    has_amounts = bool({"amount", "paid"} & set(claims))
    if {"accident_date", "claim_id"} & set(claims) or (has_amounts and "claim_count" not in cover):
        could_be_cover = "policy_id" in cover and (has_span or is_measured)
        if could_be_cover and _has_claim_free_rows(sample, claims):
            cover.pop("claim_cost", None)
            return {"exposures": cover, "claims": claims}
        if {"policy_id", "accident_date", "claim_id"} & set(claims) or not is_measured:
            return {"claims": claims}
    if "policy_id" in cover and (has_span or is_measured):
        lists_claims = not is_measured and "start_date" not in cover and is_named_claims(sample)
        return {"claims": claims} if lists_claims else {"exposures": cover}
    if {"start_date", "end_date"} <= set(cover):
        return {"exposures": cover}
    if "claim_count" not in cover:
        return {}
    return (
        {"exposures": cover} if _is_a_row_per_policy(sample, cover) else {"totals": found["totals"]}
    )


def is_named_claims(sample: FileSample) -> bool:
    return bool(_CLAIMS.search(fold(sample.parts[0].table.part_name or sample.paths[0].name)))


def _has_claim_free_rows(sample: FileSample, claims: Candidates) -> bool:
    marks = [claims[name][0] for name in ("accident_date", "claim_id") if name in claims]
    if marks:
        has_claim = np.any([sample.columns[header].given for header in marks], axis=0)
    else:
        amounts = sample.columns[(claims.get("amount") or claims["paid"])[0]].numbers
        has_claim = np.ones(sample.rows, bool) if amounts is None else np.nan_to_num(amounts) != 0
    return (~has_claim).sum() > (_CLAIM_FREE if marks else 0.5) * sample.rows


def _is_a_row_per_policy(sample: FileSample, cover: Candidates) -> bool:
    """Without ids. Totals have a row for each period, or many years of cover in a row."""
    if "exposure" in cover and (years := sample.columns[cover["exposure"][0]].figures).size:
        return bool(np.median(years) <= 1) or "period" not in cover
    counts = sample.columns[cover["claim_count"][0]].figures
    return bool(counts.size and np.median(counts) == 0)


def repeats_cover(sample: FileSample, columns: dict[str, str]) -> bool:
    """Whether several rows have the same policy, risk and days."""
    names = ("policy_id", "risk_id", "period", "start_date", "end_date")
    headers = [part for name in names if name in columns for part in columns[name].split(PLUS)]
    return sample.combinations(*headers) < sample.rows


def tells_rows_apart(sample: FileSample, policy: str, header: str) -> bool:
    """Whether many policies have a row for each of the column's values, as they do for periods."""
    rows = sample.combinations(policy, *header.split(PLUS))
    return rows > 1.2 * sample.combinations(policy) and rows > (1 - _NOTICEABLE) * sample.rows


def dates_are_the_term(sample: FileSample, cover: Candidates) -> bool:
    """Whether a policy's dates are repeated on a row for each of its periods."""
    spell = [cover[name][0] for name in ("policy_id", "start_date", "end_date") if name in cover]
    with_period = sample.combinations(*spell, *cover["period"][0].split(PLUS))
    return with_period > (1 + _NOTICEABLE) * sample.combinations(*spell)


def ends_are_exclusive(sample: FileSample, start: str, end: str) -> bool:
    """Whether more spells end on the day of the month that they start on than on the day before."""
    first, last = sample.columns[start].days, sample.columns[end].days
    if first is None or last is None:
        return False
    known = np.isfinite(first + last) & (last > first)
    day = _day_of_month(first[known])
    same, before = ((day == _day_of_month(last[known] + gap)).sum() for gap in (0, 1))
    return bool(same > before)


def _day_of_month(days: Floats) -> np.ndarray:
    dates = days.astype(np.int64).astype("datetime64[D]")
    return dates - dates.astype("datetime64[M]")


def claim_rows(
    sample: FileSample, columns: dict[str, str]
) -> Literal["single", "history", "movements", "unclear"]:
    """What it means that a claim stands on several rows."""
    money = columns.get("amount") or columns.get("paid")
    amounts = sample.columns[money].numbers if money else None
    if "claim_id" not in columns or money is None or amounts is None:
        return "single"
    identity = ("policy_id", "risk_id", "claim_id", "accident_date")
    claims = sample.groups(*(columns[name] for name in identity if name in columns))
    dated = columns.get("record_date")
    days = sample.columns[dated].days if dated else None
    order = np.lexsort((sample.origins if days is None else days, claims))
    order = order[(sample.columns[columns["claim_id"]].given & np.isfinite(amounts))[order]]
    is_later = claims[order][1:] == claims[order][:-1]
    before, after = amounts[order][:-1][is_later], amounts[order][1:][is_later]
    if not after.size:
        return "single"
    if ((after < 0) & (before > 0)).mean() > _NOTICEABLE:
        return "movements"
    if is_movement(money) and dated and is_movement(dated):
        return "movements"
    restates = ((after == before) & (after != 0)).mean() > 0.3 or (after >= before).all()
    if dated and is_movement(dated):
        return "history" if restates and after.size > 20 else "unclear"
    spans_files = (np.diff(sample.origins[order]) != 0)[is_later].any()
    return "history" if dated or restates or not spans_files else "unclear"


def is_named_average(header: str) -> bool:
    return bool(_AVERAGE.search(" ".join(words(header))))


def row_amounts(
    header: str, amounts: Values, counts: Values
) -> Literal["totals", "averages", "unclear"]:
    """What a row's amount is of its claims. Totals rise with the count, and averages do not.

    Where too few rows have several claims to tell, only the header can show averages.
    """
    if amounts.numbers is None or counts.numbers is None:
        return "totals"
    claimed = (amounts.numbers > 0) & (counts.numbers >= 1)
    amount, count = amounts.numbers[claimed], counts.numbers[claimed]
    if (count == 1).all():
        return "averages" if is_named_average(header) else "totals"
    rise, error = _rise_with_count(amount, count)
    margin = _ONE_IN_TWENTY * error
    if is_named_average(header):
        return "totals" if rise - margin > 0.5 else "averages"
    if rise - margin > _SLIGHT_RISE:
        return "totals"
    return "averages" if rise < min(0.5, 1 - margin) else "unclear"


def _rise_with_count(amount: Floats, count: Floats) -> tuple[float, float]:
    """The slope of log amount on log count, and its error: 1 for totals, and 0 for means."""
    logs, single = np.log(amount), amount[count == 1]
    if single.size > 1:
        # A mean of skewed amounts is typically above a single amount. Draws show by how much.
        draws = np.random.default_rng(0).choice(single, (_DRAWS, _MOST_CLAIMS))
        typical = np.log(draws.cumsum(axis=1) / np.arange(1, _MOST_CLAIMS + 1)).mean(axis=0)
        typical[0] = np.log(single).mean()
        logs -= typical[np.minimum(count, _MOST_CLAIMS).astype(np.int64) - 1]
    x, y = np.log(count) - np.log(count).mean(), logs - logs.mean()
    if x.size < 3 or not np.ptp(count):
        return 0.5, np.inf
    slope = x @ y / (x @ x)
    return float(slope), float(np.std(y - slope * x, ddof=2) / np.sqrt(x @ x))


def is_movement(header: str) -> bool:
    return bool(_MOVEMENT.search(fold(header)))
