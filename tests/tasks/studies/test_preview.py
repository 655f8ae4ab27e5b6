from dataclasses import replace

import pytest

from premia.sql.ledger import versions
from premia.tasks import pipeline
from premia.tasks.config import load_config
from premia.tasks.model.stored_fits import find_stored_fits
from premia.tasks.publish.version import write_version
from premia.tasks.studies.preview import preview

import realbook
from books import Desk, settle

pytestmark = pytest.mark.slow

SECTIONS = {
    "claims": 'rows = "movements"\ncolumns = { record_date = "transaction_date" }',
    "model": 'numeric_factors = ["driver_age"]\nrating_factors = ["region"]\nsegment_by = "half"',
    "pricing": "limit = 1e6",
}


def configure(desk, **added):
    names = SECTIONS | added
    desk.configure(**{n: f"{SECTIONS.get(n, '')}\n{added.get(n, '')}" for n in names})


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    book, desk = realbook.simulate(seed=2, policies=3000), Desk(tmp_path_factory.mktemp("p"))
    cover = book.cover.assign(half=book.cover.power > 65, charged_premium=3 * book.cover.power)
    for name, rows in {"exposures": cover, "claims": book.transactions()}.items():
        rows.to_csv(desk.inbox / f"{name}.csv", index=False)
        settle(desk.inbox / f"{name}.csv")
    configure(desk)
    write_version(desk.workspace, desk.tables(), [])
    return desk


def nearly(document):
    if isinstance(document, dict):
        return {name: nearly(value) for name, value in document.items()}
    if isinstance(document, list):
        return list(map(nearly, document))
    return pytest.approx(document, rel=1e-9, abs=1e-7) if isinstance(document, float) else document


def test_stored_fits_give_what_a_full_run_gives(desk, monkeypatch):
    terms = "loading = 0.3\nmax_relativity = 1.2\nmax_change = 0.1\nfixed_expense = 20"
    configure(desk, pricing=terms, gates="test_level = 0.2")
    with monkeypatch.context() as patched:
        for fit in ("fit_tariff", "fit_segments", "bootstrap_tests"):
            patched.delattr(pipeline, fit)
        quick = preview(desk.workspace, load_config(desk.config))
    monkeypatch.setattr(pipeline, "find_stored_fits", lambda *_: None)
    full = preview(desk.workspace, load_config(desk.config))
    assert full["reasons"] and full["notes"] and full["indication"] and full["premia"]["factors"]
    assert quick == nearly(full)


@pytest.mark.parametrize(
    "added",
    [
        {"pricing": "mean_claim = 2000"},
        {"pricing": 'method = "joint"'},
        {"model": "seed = 1"},
        {"projection": "enabled = false"},
    ],
)
def test_another_model_is_fitted_again(desk, added):
    configure(desk, **added)
    with desk.book() as records:
        assert find_stored_fits(records, desk.settings) is None


def test_so_is_the_book_on_another_day_or_under_other_code(desk, monkeypatch):
    configure(desk)
    with desk.book(realbook.QUARTERS[26].end_time.date()) as records:
        assert find_stored_fits(records, desk.settings) is None
    with desk.book() as records:
        assert find_stored_fits(records, desk.settings)
        code = versions.code_in_use()
        monkeypatch.setattr(versions, "code_in_use", lambda: code | {"scipy": "99"})
        assert find_stored_fits(records, desk.settings) is None
        monkeypatch.undo()
        other = replace(records, delivered=records.delivered.bind(deliveries=[1]))
        assert find_stored_fits(other, desk.settings) is None
