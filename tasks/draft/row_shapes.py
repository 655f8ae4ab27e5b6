"""What a file's rows are: cover, claims, both or totals, and how they relate to each other."""

import re
from typing import Literal

import numpy as np

from ...core.arrays import Floats
from ...core.columns import KINDS, Kind
from ..load.formats.cells import fold, words
from ..load.formats.opening import PLUS
from .column_choice import Candidates, find_candidates
from .samples import FileSample, Values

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
    """For rows without ids. Totals have a row for each period, or many years of cover in a row."""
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
