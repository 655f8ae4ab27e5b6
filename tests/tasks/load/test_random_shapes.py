"""One book, written in random combinations of the shapes of docs/files.md, has one price."""

import json
import random
import zipfile
from dataclasses import dataclass, fields, replace
from datetime import date, timedelta
from functools import cache

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk

from premia.core.errors import DataError

from books import settle

LAST_DAY, DAY = date(2022, 12, 31), timedelta(days=1)  # no leap day: a year is 365 days
DATES = ["start_date", "end_date", "cancellation_date", "accident_date", "record_date"]


@dataclass(frozen=True)
class Term:
    """A vehicle's cover in one calendar year."""

    policy: str
    vehicle: str
    start: date
    end: date  # before 31 December if it was cancelled
    claims: tuple[tuple[date, int], ...]

    @property
    def expiry(self):
        return date(self.start.year, 12, 31)


@cache
def book():
    """80 policies over two years. Some join late, some cancel, and some have two vehicles."""
    rng, terms = random.Random(0), []
    for number in range(80):
        start = date(2021, 1, 1) + DAY * rng.choice([0, 0, rng.randrange(500)])
        end = start + DAY * rng.randrange(60, 600) if number % 4 == 0 else LAST_DAY
        rate = rng.gammavariate(2, 1) / 365
        for vehicle in "AB"[: 1 + (number % 5 == 0)]:
            for year in range(start.year, min(end, LAST_DAY).year + 1):
                first, last = max(start, date(year, 1, 1)), min(end, date(year, 12, 31))
                days = [first + DAY * n for n in range((last - first).days + 1)]
                claims = [(day, rng.randrange(400, 1600)) for day in days if rng.random() < rate]
                terms.append(Term(f"P{number:02}", vehicle, first, last, tuple(claims)))
    return terms


@dataclass(frozen=True)
class Shape:
    """The defaults are the plainest files."""

    rows: str = "one"
    cancelled_by: str = "end date"
    open_end: str = "none"
    exposure: bool = False
    claims: str = "one row"
    vehicles: bool = True  # whether they have a risk_id
    by_year: bool = False
    container: str = "csv"
    dates: str = "%Y-%m-%d"

    @property
    def is_projected(self):
        """Record dates add a triangle, and totals take the claims' dates away."""
        return self.claims not in ("extracts", "totals")


CHOICES = {
    "rows": ["one", "guarantees", "endorsements"],
    "cancelled_by": ["end date", "cancellation date", "reversal"],
    "open_end": ["none", "blank", "far"],
    "exposure": [False, True],
    "claims": ["one row", "paid and outstanding", "movements", "extracts", "flat", "totals"],
    "vehicles": [True, False],
    "by_year": [False, True],
    "container": ["csv", "semicolons", "parquet", "xlsx", "sheets", "zip"],
    "dates": ["%Y-%m-%d", "%d/%m/%Y", "%d%b%Y:00:00:00", "%Y%m%d000000", "sas"],
}


def random_shape(seed):
    rng = random.Random(seed)
    shape = Shape(*(rng.choice(CHOICES[field.name]) for field in fields(Shape)))
    # Without a risk_id, a second vehicle cannot be told from a repeated row.
    repeats_cover = shape.rows != "one" or shape.claims == "flat"
    return replace(
        shape,
        vehicles=shape.vehicles or repeats_cover,
        exposure=shape.exposure or shape.cancelled_by == "reversal",
    )


def cover_rows(term, shape):
    """The term's claims, where cover has them, belong to the first row."""
    is_cancelled = term.end < term.expiry
    end = term.end if shape.cancelled_by == "end date" else term.expiry
    spans = [(term.start, end, 1)]
    if shape.rows == "endorsements" and (term.end - term.start).days > 40:
        spans.append((term.start + 30 * DAY, end, 1))
    if is_cancelled and shape.cancelled_by == "reversal":
        spans.append((term.end + DAY, end, -1))
    rows = []
    for first, last, sign in spans:
        row = {"start_date": first, "end_date": last}
        if shape.exposure:
            row["exposure"] = sign * ((last - first).days + 1) / 365
        if term.end == LAST_DAY and shape.open_end != "none":
            row["end_date"] = None if shape.open_end == "blank" else date(9999, 12, 31)
        if shape.cancelled_by == "cancellation date":  # a replaced row stays as it was written
            row["cancellation_date"] = term.end if is_cancelled and first == spans[-1][0] else None
        if shape.claims == "totals":
            amounts = [amount for _, amount in term.claims if not rows]
            row |= {"claim_count": len(amounts), "claim_cost": sum(amounts)}
        rows.append(row)
    return rows


def claim_rows(term, shape):
    rows = []
    for number, (day, amount) in enumerate(term.claims):
        serial = f"{day.year}-{number}"  # it restarts for each vehicle that has a risk_id
        claim = {"claim_id": serial + ("" if shape.vehicles else term.vehicle)}
        states = {
            "paid and outstanding": [{"paid": amount - 49.5, "outstanding": 49.5}],
            "movements": [{"amount": part} for part in (amount, 250.5, 250.5, -501)],
            "extracts": [
                {"amount": amount * 0.75, "record_date": day},
                {"amount": amount, "record_date": LAST_DAY},
            ][day == LAST_DAY :],
        }.get(shape.claims, [{"amount": amount}])
        rows += [claim | {"accident_date": day} | state for state in states]
    return rows


def tables_of(terms, shape):
    cover, claims = [], []
    for term in terms:
        ids = {"policy_id": term.policy} | ({"risk_id": term.vehicle} if shape.vehicles else {})
        first, *others = [ids | row for row in cover_rows(term, shape)]
        listed = [ids | row for row in claim_rows(term, shape)]
        claims += listed
        cover += [first | claim for claim in listed if shape.claims == "flat"] or [first]
        cover += others + ([first, *others] if shape.rows == "guarantees" else [])
    tables = {"exposures": cover} | (
        {} if shape.claims in ("flat", "totals") else {"claims": claims}
    )
    return {kind: pd.DataFrame(rows) for kind, rows in tables.items()}


def with_dates_as_text(table, pattern):
    def text(day):
        if pd.isna(day):
            return "." if pattern == "sas" else ""
        return str((day - date(1960, 1, 1)).days) if pattern == "sas" else day.strftime(pattern)

    return table.assign(**{name: table[name].map(text) for name in DATES if name in table})


def write(table, stem, shape):
    if shape.container not in ("parquet", "xlsx"):
        table = with_dates_as_text(table, shape.dates)
    halves = {"first": table[: len(table) // 2], "second": table[len(table) // 2 :]}
    path = stem.with_suffix(".dat")
    if shape.container == "parquet":
        table.to_parquet(path)
    elif shape.container == "zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, half in halves.items():
                archive.writestr(f"{name}.csv", half.to_csv(index=False))
    elif shape.container in ("xlsx", "sheets"):
        with path.open("wb") as file, pd.ExcelWriter(file, engine="xlsxwriter") as workbook:
            if shape.container == "sheets":
                for name, half in halves.items():
                    half.to_excel(workbook, sheet_name=name, index=False, startrow=2)
            else:
                table.to_excel(workbook, index=False)
                merge_policies(workbook.sheets["Sheet1"], table.policy_id)
    else:
        marks = {"sep": ";", "decimal": ","} if shape.container == "semicolons" else {}
        table.to_csv(path, index=False, **marks)
    settle(path)


def merge_policies(sheet, ids):
    for policy, rows in ids.groupby(ids).groups.items():
        if len(rows) > 1:
            sheet.merge_range(rows[0] + 1, 0, rows[-1] + 1, 0, policy)


def settings_of(shape):
    """Only those that the docs ask for."""
    both = {"date_format": "sas"} if shape.dates == "sas" else {}
    both |= {"sheet": "*"} if shape.container == "sheets" else {}
    cover, claims = dict(both), dict(both)
    if shape.rows == "endorsements":
        cover["overlaps"] = "latest"
    elif shape.rows == "guarantees" or shape.claims == "flat":
        cover["overlaps"] = "once"
    elif not shape.vehicles:
        cover["overlaps"] = "add"
    if shape.claims == "movements":
        claims["rows"] = "movements"
    sections = {"exposures": cover, "claims": claims, "projection": {"enabled": shape.is_projected}}
    return {
        name: "\n".join(f"{key} = {json.dumps(value)}" for key, value in section.items())
        for name, section in sections.items()
    }


def priced(folder, shape):
    desk = PricingDesk(folder)
    desk.configure(**settings_of(shape))
    if shape.claims == "flat":
        desk.config.write_text(desk.config.read_text().replace("inbox/claims*", "inbox/exposures*"))
    for years in [(2021,), (2022,)] if shape.by_year else [(2021, 2022)]:
        terms = [term for term in book() if term.start.year in years]
        for kind, table in tables_of(terms, shape).items():
            write(table, desk.inbox / f"{kind}_{years[0]}", shape)
    if shape.claims == "totals" and not shape.exposure:  # nothing else says how far counts reach
        desk.load(record_date=LAST_DAY)
    run = desk.run()
    assert run.held == {}
    desk.put_in_force(run)
    columns = ["policy_id", "exposure", "claim_count", "premium"]
    stored = desk.sql(f"SELECT {', '.join(columns)} FROM premia ORDER BY policy_id")
    return pd.DataFrame(stored, columns=columns).set_index("policy_id")


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    @cache
    def plain(is_projected):
        shape = Shape() if is_projected else Shape(claims="extracts")
        return priced(tmp_path_factory.mktemp("plain"), shape)

    return plain


def test_the_plain_files_give_the_books_own_figures(plain):
    in_force = sorted({term.policy for term in book() if term.end >= date(2022, 10, 1)})
    own = [[term for term in book() if term.policy == policy] for policy in in_force]
    years = [sum((term.end - term.start).days + 1 for term in terms) / 365 for terms in own]
    for premia in (plain(True), plain(False)):
        assert premia.index.tolist() == in_force
        assert premia.claim_count.tolist() == [sum(len(t.claims) for t in terms) for terms in own]
        assert premia.exposure.tolist() == pytest.approx(years)
        assert premia.premium.nunique() > 10


def check(shape, folder, plain):
    if (shape.claims, shape.cancelled_by) == ("flat", "reversal") and shape.rows != "endorsements":
        with pytest.raises(DataError, match="reverses one of several rows"):
            priced(folder, shape)
        return
    found, expected = priced(folder, shape), plain(shape.is_projected)
    assert found.index.tolist() == expected.index.tolist(), shape
    np.testing.assert_allclose(found, expected, rtol=1e-6, err_msg=str(shape))


# Seeds 11, 20 and 24 cancel cover that stands on several rows, which once ran on unseen.
@pytest.mark.parametrize(
    "seed", [11, 20, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 4, 24, 30, 33))]
)
def test_any_combination_gives_the_same_premiums(seed, tmp_path, plain):
    check(random_shape(seed), tmp_path, plain)
