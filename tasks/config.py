"""Reads premia.toml, and says where it is wrong."""

import codecs
import json
import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..core.errors import SettingsError
from ..core.section import KeyedError
from ..core.settings import MonitorSettings, Settings
from ..core.text import megabytes

DEFAULT_FILE = Path("premia.toml")
MAX_SETTINGS_BYTES = 16 << 20
_SHOWN_AT_EACH_END = 400  # characters
# tomllib's time and memory grow with the square of a key's parts.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){200}"""
)


@dataclass(frozen=True)
class Config:
    settings: Settings
    file: Path | None

    @property
    def folder(self) -> Path:
        """What the settings' paths are relative to."""
        return self.file.absolute().parent if self.file else Path.cwd()


def load_config(file: str | Path | None) -> Config:
    """Without a file: ./premia.toml if there is one, or else the defaults."""
    if file is None and not DEFAULT_FILE.is_file():
        return Config(Settings(), None)
    path = Path(file or DEFAULT_FILE)
    text = _read(path)
    try:
        return Config(Settings.model_validate(_parsed(text, path)), path)
    except ValidationError as faults:
        raise SettingsError(_describe(faults.errors()[0], path, text)) from None


def salvage_receivers(file: str | Path | None) -> MonitorSettings:
    """Whom to tell that the settings are wrong: those of the receivers that can still be read."""
    receivers: dict[str, Any] = {}
    with suppress(SettingsError):
        text = _read(Path(file or DEFAULT_FILE))
        for key, rest in re.findall(r"(?ms)^\s*(?:monitor\.)?(webhook|notify)(?=(\s*=.*))", text):
            lines = (key + rest).splitlines()
            for count in range(1, len(lines) + 1):  # a list may take several lines
                with suppress(RecursionError, ValueError):
                    setting = tomllib.loads("\n".join(lines[:count]))
                    receivers[key] = getattr(MonitorSettings.model_validate(setting), key)
                    break
    return MonitorSettings(**receivers)


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        if _ENDLESS_KEY.search(text):
            raise RecursionError
        given = tomllib.loads(text)
        repr(given)  # as a refusal might have to
    except tomllib.TOMLDecodeError as fault:
        cure = "text needs quotes, and a path with backslashes needs single ones"
        if re.search("overwrite|twice|Duplicate", str(fault)):
            cure = "each setting and each [section] is given once"
        raise SettingsError(f"{path}: {_shown(fault)}. Mend the TOML there: {cure}.") from None
    except (RecursionError, ValueError):
        raise SettingsError(
            f"{path}: it has a number of thousands of digits, or brackets or keys nested "
            "hundreds deep. "
            "Remove that value."
        ) from None
    return given


def _shown(words: object) -> str:
    """They may quote a setting, of any length and with characters that a terminal would act on."""
    text = str(words)
    if len(text) > 2 * _SHOWN_AT_EACH_END:
        text = f"{text[:_SHOWN_AT_EACH_END]}…{text[-_SHOWN_AT_EACH_END:]}"
    return "".join(one if one.isprintable() else " " for one in text)


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
        if len(data) > MAX_SETTINGS_BYTES:
            raise SettingsError(
                f"{path}: it is larger than {megabytes(MAX_SETTINGS_BYTES)}, the limit for "
                "settings. Name a premia.toml with --config."
            )
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return data.decode("utf-16" if wide else "utf-8-sig")
    except OSError as fault:
        raise SettingsError(
            f"{path}: {fault.strerror}. Name a premia.toml with --config, or draft one with "
            "`premia init FILE`."
        ) from None
    except UnicodeDecodeError as fault:
        line = fault.object.count(b"\n", 0, fault.start) + 1
        raise SettingsError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None


def _describe(fault: Any, path: Path, text: str) -> str:
    keys = [key for key in fault["loc"] if isinstance(key, str) and "[" not in key]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        keys.append(cause.key)
    line = _line_of(keys, text)
    place = f"{path}, line {line}" if line else str(path)
    if isinstance(fault["input"], dict) and isinstance(found := fault["input"].get("choose"), list):
        values = (json.dumps(one, ensure_ascii=False, default=str) for one in found)
        lines = _shown(" or ".join(f"{keys[-1]} = {value}" for value in values))
        return f"{place}: `premia init` could not tell which is right. Replace it with {lines}."
    message = _shown(cause or _plain(fault))
    return f"{place}: {_shown('.'.join(keys))}: {message}{'' if message[-1] in '.?' else '.'}"


def _plain(fault: Any) -> str:
    if fault["type"] == "tuple_type":
        return f'it should be a list in square brackets, such as ["{fault["input"]}"]'
    if fault["type"] in ("model_type", "dict_type"):
        return "it should be a table: a [section], or { key = value }"
    return f"{fault['msg'].replace('Input', 'it', 1)}, not {fault['input']!r}"


def _line_of(keys: list[str], text: str) -> int | None:
    """Where each key is named in turn; tomllib keeps no positions."""
    lines, found = text.splitlines(), None
    for key in keys:
        named = re.compile(rf"^[^#]*?(?<![\w-]){re.escape(key)}[\"']?\s*[=\].]")
        start = found or 0
        found = next((n for n in range(start, len(lines)) if named.search(lines[n])), found)
    return None if found is None else found + 1
