"""One small book, saved in different ways, gives the very same premia."""

import gzip
from datetime import date
from io import BytesIO

import pytest
from xlsxwriter import Workbook

from books import Desk, settle, small_book

BOOK = small_book(policies=800, quarters=2)
COVER = [
    (f"P{policy}", period, round(years, 4))
    for period in BOOK.periods
    for policy, years in zip(*(v.tolist() for v in vars(BOOK.cover(period)).values()), strict=True)
]
CLAIMS = [
    (f"P{policy}", day, round(amount, 2))
    for claims in map(BOOK.claims, BOOK.periods)
    for policy, day, amount in zip(
        claims.policy.tolist(), claims.accident_date.tolist(), claims.amount.tolist(), strict=True
    )
]
HEADERS = ("policy_id", "period", "exposure"), ("policy_id", "accident_date", "amount")


def text(header, rows, delimiter=",", end="\n"):
    return end.join(delimiter.join(map(str, row)) for row in [header, *rows]) + end


def comma(number, form=""):
    return format(number, form).translate(str.maketrans(",.", ".,"))


def clean():
    return [text(*table).encode() for table in zip(HEADERS, (COVER, CLAIMS), strict=True)]


def continental_excel():
    cover = [(p, f"{str(q)[-1]}T{q.start.year}", comma(t)) for p, q, t in COVER]
    claims = [(p, f"{day:%d.%m.%Y}", comma(y, ",.2f") + " €") for p, day, y in CLAIMS]
    claims += [("", "", ""), ("Total", "", comma(sum(row[2] for row in CLAIMS), ",.2f"))]
    return [
        ("sep=;\r\n" + text(["Policy ID", "PERIOD", " Exposure"], cover, ";", "\r\n")).encode(
            "cp1252"
        ),
        ("Schäden;;\r\n\r\n" + text(HEADERS[1], claims, ";", "\r\n")).encode("cp1252"),
    ]


def american_unicode_text():
    cover = [(t, f"Q{str(q)[-1]} {q.start.year}", p) for p, q, t in COVER]
    claims = [(p, f"{day.month}/{day.day}/{day.year}", f'"${y:,.2f}"') for p, day, y in CLAIMS]
    return [
        text(HEADERS[0][::-1], cover, "\t").encode("utf-16"),
        text(HEADERS[1], claims).encode("utf-8-sig"),
    ]


def gzipped_with_named_months():
    cover = [(p, str(q).replace("Q", "-q"), t) for p, q, t in COVER]
    claims = [(p, f"{day:%d-%b-%Y}", y) for p, day, y in CLAIMS]
    tables = zip(HEADERS, (cover, claims), strict=True)
    return [gzip.compress(text(*table, "\t", "\r").encode()) for table in tables]


def workbooks():
    cover = [(p, str(q), t) for p, q, t in COVER]
    claims = [(p, (day - date(1899, 12, 30)).days, y) for p, day, y in CLAIMS]
    for header, rows in zip(HEADERS, (cover, claims), strict=True):
        with Workbook(file := BytesIO()) as workbook:
            workbook.add_worksheet("Notes").write(0, 0, "See the next sheet")
            sheet = workbook.add_worksheet()
            for number, row in enumerate([["Extract"], [], header, *rows]):
                sheet.write_row(number, 0, row)
        yield file.getvalue()


def premia_from(desk, contents):
    for kind, content in zip(("exposures", "claims"), contents, strict=True):
        (desk.inbox / kind).write_bytes(content)
        settle(desk.inbox / kind)
    desk.configure(model="streams = 1", gates="min_completeness = 0")
    desk("run")
    return desk.premia_of(1)


@pytest.fixture(scope="module")
def expected(premia, tmp_path_factory):
    return premia_from(Desk(tmp_path_factory.mktemp("clean"), premia), clean())


@pytest.mark.parametrize(
    "saved", [continental_excel, american_unicode_text, gzipped_with_named_months, workbooks]
)
@pytest.mark.slow
def test_the_premia_are_identical(desk, expected, saved):
    assert len(expected) > 800
    assert premia_from(desk, saved()) == expected
