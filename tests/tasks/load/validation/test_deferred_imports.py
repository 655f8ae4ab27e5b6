import sys

import pytest

from premia.tasks.load.validation.expectations import deferred


@pytest.fixture
def heavy(tmp_path, monkeypatch):
    (tmp_path / "heavy_module.py").write_text("ANSWER = 42")
    monkeypatch.syspath_prepend(tmp_path)
    yield "heavy_module"
    sys.modules.pop("heavy_module", None)


def test_a_module_is_imported_only_when_it_is_used(heavy):
    with deferred(heavy):
        module = __import__(heavy)
    assert heavy not in sys.modules
    assert module.ANSWER == 42
    assert vars(sys.modules[heavy])["ANSWER"] == 42


def test_a_module_that_is_used_at_once_stays_imported(heavy):
    with deferred(heavy):
        assert __import__(heavy).ANSWER == 42
    assert vars(sys.modules[heavy])["ANSWER"] == 42
