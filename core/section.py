"""What every section of premia.toml has in common."""

from difflib import get_close_matches
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from .periods import Period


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
