"""Looks up a secret setting's value, and keeps it out of messages and logs."""

import logging
import os
import re
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import contextmanager
from urllib.parse import quote, unquote

from pydantic import SecretStr

from ..core.errors import SettingsError
from ..core.section import reference

_HIDDEN = "***"
_SHORTEST_PART = 4  # a shorter piece of an address, such as "v1", is no secret
_revealed: set[str] = set()


class Blocks:
    """Reads Secret blocks. The steps may not import Prefect, so flows/runtime/ sets `read`."""

    read: Callable[[str], str] | None = None


def reveal(secret: SecretStr, setting: str) -> str:
    """The secret's value. Use it under `logs_withheld`, and report its faults with `describe`."""
    match reference(secret):
        case "env", name:
            value = os.environ.get(name, "").strip()
            if not value:
                raise SettingsError(
                    f"{setting} names the environment variable {name}, which is not set. Set it "
                    "wherever premia runs."
                )
        case "block", name:
            value = _read_block(name, setting)
        case _:
            value = secret.get_secret_value()
    _revealed.add(value)
    return value


def _read_block(name: str, setting: str) -> str:
    if Blocks.read is None:
        raise SettingsError(f"{setting} names block:{name}, which only a flow can read.")
    try:
        return Blocks.read(name).strip()
    except SettingsError as fault:
        raise SettingsError(f"{setting} names block:{name}, but {fault}") from None


def conceal(text: str) -> str:
    """The text without any address that this process has revealed."""
    return _without(text, [value for value in tuple(_revealed) if ":" in value])


def describe(fault: BaseException, value: str) -> str:
    """The first line of a library's error, without any piece of the address that it was given."""
    line = str(fault).strip().partition("\n")[0].rstrip(". ") or type(fault).__name__
    address = value.partition("://")[2] or value
    password = address.rpartition("@")[0].partition(":")[2]
    pieces = re.split(r"[:/@?&=;#]", f"{address}/{unquote(address)}")
    # With an unescaped @, the end of a password is taken for the host.
    parts = [value, *password.split("@"), *(p for p in pieces if len(p) >= _SHORTEST_PART)]
    told = conceal(_without(line, [*parts, *map(unquote, parts), *map(quote, parts)]))
    # Messages for Prefect are cut at the first quotation, and these hide nothing any more.
    return told.replace(f'"{_HIDDEN}"', _HIDDEN).replace(f"'{_HIDDEN}'", _HIDDEN)


def _without(text: str, parts: Iterable[str]) -> str:
    longest_first = sorted(filter(None, parts), key=len, reverse=True)
    pattern = "|".join(map(re.escape, longest_first))
    return re.sub(pattern, _HIDDEN, text, flags=re.IGNORECASE) if pattern else text


class _Withheld:
    lock = threading.Lock()
    users = 0
    level_before = logging.NOTSET


@contextmanager
def logs_withheld() -> Generator[None]:
    """Turns all logging off meanwhile.

    Clients log the addresses that they call, often rewritten and from threads of their own, so no
    filter would catch them all.
    """
    with _Withheld.lock:
        if not _Withheld.users:
            _Withheld.level_before = logging.root.manager.disable
            logging.disable(logging.CRITICAL)
        _Withheld.users += 1
    try:
        yield
    finally:
        with _Withheld.lock:
            _Withheld.users -= 1
            if not _Withheld.users:
                logging.disable(_Withheld.level_before)
