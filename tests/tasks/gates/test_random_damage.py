"""A book is damaged at random. What the data can show must not be published over 5% off."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
from plain_book import PricingDesk, plain_book, quarter_of

from premia.core.errors import DataError

TOLERANCE = 0.05
DAMAGES = ("drop file", "repeat file", "cut file", "drop block", "repeat block", "blank column")


@dataclass(frozen=True)
class Form:
    quarters: int
    cover: str  # by "quarter", by "year", or by quarter with "counts" and no claims files
    claim_ids: bool
    one_file: bool
    order: str  # of the claims in their files


FORMS = (
    Form(4, "quarter", claim_ids=True, one_file=False, order="accident_date"),
    Form(8, "year", claim_ids=False, one_file=True, order="accident_date"),
    Form(4, "counts", claim_ids=False, one_file=False, order="policy_id"),
    Form(6, "quarter", claim_ids=True, one_file=True, order="policy_id"),
    Form(9, "quarter", claim_ids=True, one_file=True, order="accident_date"),
    Form(4, "year", claim_ids=True, one_file=False, order="policy_id"),
)


@cache
def files_of(form):
    cover, claims = plain_book(form.quarters, 1000, form.quarters, by_year=form.cover == "year")
    days = np.random.default_rng(0).choice(claims.accident_date, len(claims))
    claims = claims.assign(accident_date=days).sort_values(form.order, kind="stable")
    quarter = quarter_of(claims).rename("period")
    if form.cover == "counts":
        sums = claims.groupby(["policy_id", quarter]).amount.agg(
            claim_count="size", claim_cost="sum"
        )
        cover = cover.join(sums.round(2), on=["policy_id", "period"]).fillna(0)
        cover = cover.astype({"claim_count": int})
    tables = {"exposures": (cover, cover.period)}
    if form.cover != "counts":
        tables["claims"] = (claims if form.claim_ids else claims.drop(columns="claim_id"), quarter)
    return {
        f"{kind}_{part}": own
        for kind, (table, parts) in tables.items()
        for part, own in ([("all", table)] if form.one_file else table.groupby(parts))
    }


def text_of(table):
    return table.to_csv(index=False, lineterminator="\n")


def damaged(table, damage, rng):
    """The texts that come in the place of the table's."""
    rows, text = len(table), text_of(table)
    size = int(rows * rng.uniform(0.05, 0.6))
    first = rng.integers(rows - size)
    block = (np.arange(rows) >= first) & (np.arange(rows) < first + size)
    if damage == "drop file":
        return []
    if damage == "repeat file":
        return [text, text_of(table[::-1])]
    if damage == "cut file":
        return [text[: int(len(text) * rng.uniform(0.3, 0.95))].rstrip("\n")]
    if damage == "drop block":
        return [text_of(table[~block])]
    if damage == "repeat block":
        return [text_of(pd.concat([table, table[block]]))]
    column, blank = (
        rng.choice(table.columns),
        rng.permutation(block) if rng.random() < 0.5 else block,
    )
    return [text_of(table.assign(**{column: table[column].astype(str).mask(blank)}))]


def cannot_be_seen(form, name, damage):
    """The kinds that docs/deliveries.md lists."""
    names = [other for other in files_of(form) if other[:3] == name[:3]]
    is_first, is_newest = name == names[0], name == names[-1]
    if form.cover == "counts":  # cover that is lost with its counts looks like lapses
        return is_newest and damage == "drop block"
    if name.startswith("claims") and form.order != "accident_date":  # a period is only quieter
        return damage == "drop block" or (damage == "cut file" and is_first and is_newest)
    return False


def published_total(folder, texts):
    """None if the files are refused or the version is held."""
    desk = PricingDesk(folder)
    for name, text in texts.items():
        desk.send_text(name, text)
    try:
        run = desk.run()
    except DataError:
        return None
    return None if run.held or run.prices is None else run.total


@pytest.fixture(scope="module")
def right_total(tmp_path_factory):
    @cache
    def right_total(form):
        texts = {name: text_of(table) for name, table in files_of(form).items()}
        total = published_total(tmp_path_factory.mktemp("whole"), texts)
        assert total, "the whole book is held"
        return total

    return right_total


def check_damage(seed, form, folder, right_total):
    rng, files = np.random.default_rng(seed), files_of(form)
    name, damage = rng.choice(list(files)), DAMAGES[seed % len(DAMAGES)]
    texts = {other: text_of(table) for other, table in files.items() if other != name}
    texts |= {f"{name}_{n}": text for n, text in enumerate(damaged(files[name], damage, rng))}
    total = published_total(folder, texts)
    if total is not None and not cannot_be_seen(form, name, damage):
        assert total == pytest.approx(right_total(form), rel=TOLERANCE), (form, name, damage)


@pytest.mark.parametrize("seed", range(len(DAMAGES)))
def test_each_kind_of_damage_is_caught_or_harmless(seed, tmp_path, right_total):
    check_damage(seed, FORMS[1], tmp_path, right_total)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6, 78))
def test_damage_to_any_form_is_caught_or_harmless(seed, tmp_path, right_total):
    check_damage(seed, FORMS[seed // len(DAMAGES) % len(FORMS)], tmp_path, right_total)
