"""What the sections of premia.toml share: no unknown keys, and numbers, secrets and schedules."""

import re
from datetime import UTC, datetime
from difflib import get_close_matches
from functools import cache
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    SecretStr,
    model_validator,
)

from .periods import Period

WEB_SCHEMES = ("https://", "http://")

_REFERENCE = re.compile(r"(env|block):(?!//)(.*)", re.DOTALL)
_NAMES = {
    "env": (r"[A-Za-z_]\w*", 'a variable, such as "env:CLAIMS_DB"'),
    "block": (r"[a-z0-9-]+", 'a Prefect Secret in lower case, such as "block:claims-db"'),
}


def suggestion(word: str, known: list[str]) -> str:
    """The nearest known word, or else all of them."""
    close = get_close_matches(word, known, n=1)
    return f'Did you mean "{close[0]}"?' if close else f"Choose from: {', '.join(known)}."


def _period_label(value: Any) -> str:
    return str(Period.parse(str(value)))


def _refuse_flag(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError("it should be a number, without quotes")
    return value


PeriodLabel = Annotated[str, BeforeValidator(_period_label)]
Number = Annotated[float, BeforeValidator(_refuse_flag)]
Whole = Annotated[int, BeforeValidator(_refuse_flag)]


class KeyedError(ValueError):
    """Carries the setting's key, so that the message can name its line."""

    def __init__(self, key: str, message: str) -> None:
        super().__init__(message)
        self.key = key


class UnknownKeyError(KeyedError):
    def __init__(self, key: str, known: list[str]) -> None:
        super().__init__(key, f"there is no such setting. {suggestion(key, known)}")


class VoidSettingError(KeyedError):
    def __init__(self, key: str, beside: str) -> None:
        super().__init__(key, f"it would be ignored beside {beside}. Remove one of the two")


class Section(BaseModel):
    """Frozen, and strict about unknown keys: a misspelt limit must not pass for no limit."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                raise UnknownKeyError(key, list(cls.model_fields))
        return given


def reference(secret: SecretStr) -> tuple[str, str] | None:
    """("env", "NAME") for "env:NAME", and None where the value itself is written."""
    found = _REFERENCE.fullmatch(secret.get_secret_value())
    return (found[1], found[2]) if found else None


def _is_text(given: Any) -> Any:
    """Refuses a secret that is not text, which Pydantic's own message would show."""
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


def next_due(cron: str, timezone: str, after: datetime) -> datetime:
    """When a cron schedule next falls due. That time and `after` are UTC without a zone."""
    zone = ZoneInfo(zone_of(cron, timezone))
    on_the_wall = after.replace(tzinfo=UTC).astimezone(zone).replace(tzinfo=None)
    times, due = _croniter()(cron, on_the_wall), after
    while due <= after:  # in an hour that comes twice, a time is due at its first coming
        due = times.get_next(datetime).replace(tzinfo=zone).astimezone(UTC).replace(tzinfo=None)
    return due


def zone_of(cron: str, timezone: str) -> str:
    """UTC for a cron that runs at all hours: Prefect skips the second hour when clocks go back."""
    hours_and_days = _croniter().expand(cron)[0][1:5]
    return "UTC" if all(values == ["*"] for values in hours_and_days) else timezone


@cache
def _croniter() -> Any:
    """Prefect's own copy of croniter, since no release of it takes the same expressions.

    That copy is one file, and is loaded alone: importing Prefect would add seconds to a command.
    """
    prefect: Any = find_spec("prefect")
    file = Path(prefect.origin).parent / "_vendor" / "croniter" / "croniter.py"
    spec: Any = spec_from_file_location("prefect_croniter", file)
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.croniter


def _is_cron_or_empty(cron: str) -> str:
    try:
        if "r" in cron.lower().split():  # a random time, which Prefect refuses
            raise ValueError
        if cron:
            next_due(cron, "UTC", datetime.now(UTC).replace(tzinfo=None))
    except Exception:  # the parser lets other errors than its own escape
        raise ValueError(
            f'"{cron}" is not a cron schedule that Prefect can run. Give the minute, hour, day, '
            'month and weekday, such as "0 7 * * *"'
        ) from None
    return cron


Cron = Annotated[str, AfterValidator(_is_cron_or_empty)]
