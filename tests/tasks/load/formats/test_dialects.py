"""Random books, written in random dialects, read back exactly or refused for a named ambiguity."""

import csv
import gzip
import io
import random
from datetime import date, timedelta

import pytest

from premia.core.errors import DataError

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]
MARKS = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " "), (",", "\u00a0")]
DATE_FORMS = [
    ("{0:%Y-%m-%d}", None),
    ("{0:%Y-%m-%dT23:59:59Z}", None),
    ("{0:%Y%m%d}", None),
    ("{0:%d-%b-%y}", None),
    ("{0:%B} {0.day}, {0.year}", None),
    ("{1}", None),
    ("{0:%d/%m/%Y}", "dmy"),
    ("{0.day}.{0.month}.{0:%y}", "dmy"),
    ("{0.month}/{0.day}/{0.year} 1:05 PM", "mdy"),
]
PERIOD_FORMS = ["{0}Q{1}", "{0}-q{1}", "Q{1} {0}", "{1}T{0}"]
NOTES = ["", "glass", 'a "dent", left; rear', "two\nlines", "a|b\tc", "Total", "dégât"]


class Dialect:
    def __init__(self, draw):
        self.draw = draw
        self.decimal, self.group = draw.choice(MARKS)
        self.date_form, self.order = draw.choice(DATE_FORMS)
        self.period_form = draw.choice(PERIOD_FORMS)
        self.money = draw.choice(["{}", "{}", "€{}", "{} €", "EUR {}"])
        self.negative = draw.choice(["-{}", "({})", "{}-"])

    def cell(self, name, value):
        if value is None or isinstance(value, str):
            return value or ""
        if name == "period":
            return self.period_form.format(value.year, value.month // 3 + 1)
        if isinstance(value, date):
            return self.date_form.format(value, (value - date(1899, 12, 30)).days)
        text = f"{abs(value):,}".translate({ord(","): self.group, ord("."): self.decimal})
        text = self.money.format(text) if name == "amount" else text
        return self.negative.format(text) if value < 0 else text

    def table(self, book, typed):
        draw = self.draw
        names = draw.sample(list(book), len(book))
        spell = draw.choice([str, str.upper, lambda name: f" {name.replace('_', ' ').title()}"])
        rows = [[spell(name) for name in names]]
        for values in zip(*(book[name] for name in names), strict=True):
            cells = zip(names, values, strict=True)
            rows.append([v if typed and n != "period" else self.cell(n, v) for n, v in cells])
            rows += [[""] * draw.choice([0, len(names)])] * (draw.random() < 0.1)
        title = [["Extract of 5 May, 2025"], []] * draw.randrange(2)
        foot = [["Total"] + [""] * (len(names) - 2) + [self.cell("", 5) * (names[-1] == "amount")]]
        return title + rows + foot * draw.randrange(2)

    def text_file(self, book):
        draw, text = self.draw, io.StringIO()
        delimiter, end = draw.choice(",;\t|"), draw.choice(["\n", "\r\n", "\r"])
        text.write(f"sep={delimiter}\r\n" * (draw.random() < 0.2))
        quoting = draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(self.table(book, False))
        content = text.getvalue().replace("\r\n", end).removesuffix(end * draw.randrange(2))
        packed = gzip.compress if draw.random() < 0.2 else bytes
        return packed(content.encode(draw.choice(ENCODINGS)))


def random_book(draw, kind):
    rows = range(draw.choice([1, 2, 5, 40]))
    policies = [draw.choice(["00{}", "{}", "Ü-{}", "{}_1", "{}E5"]).format(n + 1) for n in rows]
    days = [date(2023, 7, 1) + timedelta(draw.randrange(600)) for _ in rows]
    if draw.random() < 0.3:  # days that could be months
        days = [day.replace(day=draw.choice([day.month, 1, 12])) for day in days]
    book = {"policy_id": policies, "note": [draw.choice(NOTES) for _ in rows]}
    if kind == "claims":
        sizes = [round(draw.lognormvariate(7, 2), draw.choice([None, 2, 3])) for _ in rows]
        amounts = [draw.choice([size, size, size, -size, 0, None]) for size in sizes]
        return book | {"accident_date": days, "amount": amounts}
    return book | {
        "period": [date(day.year, (day.month - 1) // 3 * 3 + 1, 1) for day in days],
        "exposure": [round(draw.uniform(0.01, 1.5), 3) for _ in rows],
        "claim_count": [draw.choice([0, 0, 1, 2, 1200]) for _ in rows],
    }


@pytest.mark.parametrize("seed", range(70))
def test_a_book_reads_back(stage, workbook, seed):
    draw = random.Random(seed)
    kind = draw.choice(["claims", "claims", "exposures"])
    book, dialect = random_book(draw, kind), Dialect(draw)
    if draw.random() < 0.15:
        content = workbook(Sheet=dialect.table(book, typed=draw.random() < 0.7))
    else:
        content = dialect.text_file(book)
    try:
        outcome = stage(content, kind)
    except DataError as error:
        assert "could be" in str(error)
        outcome = stage(content, kind, decimal=dialect.decimal, date_order=dialect.order)
    assert outcome.broken == []
    for name, values in book.items():
        if name != "note":
            assert outcome["first_day" if name in ("accident_date", "period") else name] == values
