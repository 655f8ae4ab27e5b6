"""Settings that are unknown or void are refused, with their line."""

import pytest

from premia.core.errors import SettingsError
from premia.core.settings import Settings
from premia.tasks.config import load_config


def load(folder, text):
    (folder / "premia.toml").write_text(f"# Motor\n{text}\n", encoding="utf-8")
    return load_config(folder / "premia.toml").settings


@pytest.mark.parametrize(
    ("text", "refusal"),
    [
        ("edition = 1", "line 2: edition: it should be 2, not 1"),
        ("[checks]\nstrict = true", "line 3: checks.strict: there is no such setting"),
        ('[checks]\n\nkeep_text = "all"', "line 4: checks.keep_text: there is no such setting"),
        ('[pricing]\nmethod = "auto"', "line 3: pricing.method: it should be 'frequency', 'joint'"),
        (
            "[projection]\nenabled = false\nseverity_trend = 0.05",
            "line 4: projection.severity_trend: it would be ignored beside enabled = false",
        ),
        (
            "[projection]\nfrequency_trend = 0\nenabled = false",
            "line 3: projection.frequency_trend: it would be ignored beside enabled = false",
        ),
        (
            '[pricing]\nmean_claim = 900\nmethod = "joint"',
            'line 3: pricing.mean_claim: it would be ignored beside method = "joint"',
        ),
        ("[claims]\nexchange_rates = { PLN = 0 }", "line 3: claims.exchange_rates.PLN: it should"),
        (
            '[claims]\nexchange_rates = { EUR = 1, "€" = 2 }',
            "line 3: claims.exchange_rates: it has",
        ),
        ('[claims]\nrecode = { "999" = "" }', "line 3: claims.recode.999: it should be a table"),
    ],
)
def test_a_refusal_names_the_line(tmp_path, text, refusal):
    with pytest.raises(SettingsError) as fault:
        load(tmp_path, text)
    assert refusal in str(fault.value)


def test_edition_2_changes_nothing(tmp_path):
    assert load(tmp_path, "edition = 2").model_dump() == Settings().model_dump()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
def test_settings_are_read_in_any_unicode_encoding(tmp_path, encoding):
    text = "# Motor\n" * 30_000 + '[model]\nsegment_by = "région"\n'
    (path := tmp_path / "premia.toml").write_text(text, encoding=encoding)
    assert load_config(path).settings.model.segment_by == "région"


def test_a_code_page_is_not_guessed_for_settings(tmp_path):
    (path := tmp_path / "premia.toml").write_text('[model]\nsegment_by = "région"\n', "cp1252")
    with pytest.raises(SettingsError, match="line 2: this is not UTF-8"):
        load_config(path)


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u2009", "\u3000", "\u200b"])
def test_spaces_from_a_web_page_separate_as_plain_ones_do_and_stay_in_text(tmp_path, space):
    typed = """[claims]~# it's "motor
~~keep~=~{~line~=~["MTPL~1",~'a\\',~"b\\"~",~'''c'~''',~\"\"\"d"~\"\"\"]~}~
"""
    [values] = load(tmp_path, typed.replace("~", space)).claims.keep.values()
    expected = ["MTPL~1", "a\\", 'b"~', "c'~", 'd"~']
    assert list(values) == [value.replace("~", space) for value in expected]


def test_curly_quotes_are_named_as_the_cause(tmp_path):
    with pytest.raises(SettingsError, match=r"line 3.*replace the curly quotes"):
        load(tmp_path, "[model]\nsegment_by = “region”")
    with pytest.raises(SettingsError, match="text needs quotes"):
        load(tmp_path, "[model] # the “model”\nsegment_by = region")
