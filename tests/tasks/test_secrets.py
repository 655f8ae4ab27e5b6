import logging
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import SecretStr

from premia.core.errors import PremiaError, SettingsError
from premia.core.settings import Settings
from premia.flows.runtime.failures import redact_error
from premia.tasks.secrets import describe, logs_withheld, reveal


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.text("XYZ0189%@:/?&=+. ä", min_size=1, max_size=12).filter(lambda text: "X" in text))
def test_a_library_s_error_loses_the_password_however_it_spells_it(password):
    escaped = quote(password, safe="")
    address = f"postgresql://actuary:{escaped}@database/claims"
    for spelling in (password, escaped, address):
        assert "X" not in describe(OSError(f"refused <{spelling}> here\nX"), address)


def test_what_is_left_of_an_error_still_reaches_prefect():
    fault = OSError('connection to "db.internal" failed: no such user "actuary"')
    told = describe(fault, "postgresql://actuary:hunter2@db.internal/claims")
    assert redact_error(PremiaError(told)) == "connection to *** failed: no such user ***"


def test_a_revealed_value_is_kept_out_of_every_message_for_prefect(monkeypatch):
    monkeypatch.setenv("HOOK", "https://chat.example/hooks/token\n")
    value = reveal(SecretStr("env:HOOK"), "monitor.webhook")
    assert value == "https://chat.example/hooks/token"
    assert redact_error(PremiaError(f"{value} failed.")) == "*** failed."


def test_settings_neither_print_nor_store_a_secret():
    source = {"database": "x://me:hunter2@here", "query": "SELECT 1"}
    resolved = Settings.model_validate({"claims": source, "publish": {"to": ["s3://hunter2"]}})
    assert "hunter2" not in f"{resolved!r} {resolved.model_dump_json()} {resolved.to_store()}"


def test_logging_comes_back_when_the_last_user_of_a_secret_ends(caplog):
    log = logging.getLogger("some.client")
    with pytest.raises(KeyError), logs_withheld():
        with logs_withheld():
            log.error("inner")
        log.error("outer")
        raise KeyError
    log.error("after")
    assert caplog.messages == ["after"]


@pytest.mark.slow
def test_a_block_that_the_server_lacks_is_named(prefect_server):
    with pytest.raises(
        SettingsError, match=r"claims\.database names block:absent, but .* no Secret"
    ):
        reveal(SecretStr("block:absent"), "claims.database")
