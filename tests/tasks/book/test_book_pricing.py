"""From a book's files to its premia and notices, without Prefect."""

from unittest.mock import patch

import numpy as np
import pytest
from pytest import approx

from premia.core.progress import step
from premia.tasks.executors import Runner
from premia.tasks.pipeline import price_version

from books import Desk
from quick_pricing import quickly
from whole_book import priced_ids

CLAIMS = "policy_id,claim_id,accident_date,amount"


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path)


def priced(desk):
    """Each policy's premium, and the warnings."""
    desk.load()
    with quickly(), patch("premia.tasks.pipeline.project", step("Project nothing")(lambda *_: {})):
        version = price_version(desk.book(), desk.settings, Runner())
    premia = zip(
        priced_ids(version.rated).to_pylist(), version.prices.premia["premium"], strict=True
    )
    return dict(premia), " ".join(version.verdict.warnings)


def test_a_cap_holds_in_a_thin_segment(desk):
    rows = [f"P{n},2023,main,{count}" for n, count in enumerate([0] * 900 + [1, 1, 2, 4] * 40)]
    desk.write("exposures.csv", "policy_id,period,region,claim_count", *rows, "lone,2023,isle,6")
    pricing = "max_relativity = 2\nmean_claim = 1000"
    desk.configure(pricing=pricing)
    whole, _ = priced(desk)
    desk.configure(pricing=pricing, model='segment_by = "region"')
    split, _ = priced(desk)
    assert split.pop("lone") == approx(whole["lone"])
    assert sum(split.values()) == approx(320 * 1000)


def test_a_segment_whose_claims_are_late_is_named(desk):
    rows = (
        f"{region}{n},{year},{region},{int((region, year) != ('isle', 2023)) * (n % 2)}"
        for region, size in (("main", 300), ("isle", 40))
        for n in range(size)
        for year in (2022, 2023)
    )
    desk.write("exposures.csv", "policy_id,period,region,claim_count", *rows)
    desk.configure(model='segment_by = "region"')
    _, warnings = priced(desk)
    assert 'Segment "isle" has 0 claims in 2023, where about 20' in warnings
    assert 'Segment "main"' not in warnings


def test_a_missing_quarter_is_left_out_of_yearly_cover(desk):
    desk.write("exposures.csv", "policy_id,period", *(f"P{n},2023" for n in range(200)))
    months = np.repeat(["03", "09", "12"], 20)
    desk.write("claims.csv", CLAIMS, *(f"P{n},c,2023-{m}-30," for n, m in enumerate(months)))
    assert "with its cover, for lack of claims: 2023Q2" in priced(desk)[1]
    assert desk.histories()["P0"] == (approx(1 - 91 / 365), 1)


def test_premia_that_rest_on_few_amounts_say_so(desk):
    rows = (f"P{n},2023,{n % 2}" for n in range(500))
    desk.write("exposures.csv", "policy_id,period,claim_count", *rows)
    desk.write("claims.csv", CLAIMS, ",a,2023-05-20,100", ",b,2023-06-20,300")
    premia, warnings = priced(desk)
    assert sum(premia.values()) == approx(250 * 200)
    assert "few amounts (2)" in warnings
