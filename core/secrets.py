"""Settings that may hold a password or a token. They print as asterisks."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, SecretStr

WEB_SCHEMES = ("https://", "http://")

_REFERENCE = re.compile(r"(env|block):(?!//)(.*)", re.DOTALL)
_NAMES = {
    "env": (r"[A-Za-z_]\w*", 'a variable, such as "env:CLAIMS_DB"'),
    "block": (r"[a-z0-9-]+", 'a Prefect Secret in lower case, such as "block:claims-db"'),
}


def reference(secret: SecretStr) -> tuple[str, str] | None:
    """("env", "NAME") for "env:NAME", and None where the value itself is written."""
    found = _REFERENCE.fullmatch(secret.get_secret_value())
    return (found[1], found[2]) if found else None


def _is_text(given: Any) -> Any:
    """Pydantic's own message would show the value."""
    if not isinstance(given, SecretStr) and not (isinstance(given, str) and given.strip()):
        raise ValueError('it should be one address in quotes, or "env:NAME" or "block:NAME"')
    return given


def _names_its_store(secret: SecretStr) -> SecretStr:
    if found := reference(secret):
        pattern, wanted = _NAMES[found[0]]
        if not re.fullmatch(pattern, found[1]):
            raise ValueError(f'after "{found[0]}:" should come the name of {wanted}')
    return secret


def _is_web_address(secret: SecretStr) -> SecretStr:
    if not reference(secret) and not secret.get_secret_value().startswith(WEB_SCHEMES):
        raise ValueError('it should start with https:// or http://, or be "env:NAME"')
    return secret


def _is_list(given: Any) -> Any:
    if not isinstance(given, list | tuple):
        raise ValueError('it should be a list in square brackets, such as ["env:NAME"]')
    return given


Secret = Annotated[SecretStr, BeforeValidator(_is_text), AfterValidator(_names_its_store)]
WebSecret = Annotated[Secret, AfterValidator(_is_web_address)]
Secrets = Annotated[tuple[Secret, ...], BeforeValidator(_is_list)]
