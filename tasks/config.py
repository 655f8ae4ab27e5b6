"""Reads premia.toml, and says where it is wrong."""

import json
import re
import tomllib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import chardet
from pydantic import ValidationError

from ..core.errors import SettingsError
from ..core.section import KeyedError
from ..core.settings import MonitorSettings, Settings
from ..core.text import UNICODE_ENCODINGS, megabytes

DEFAULT_FILE = Path("premia.toml")
MAX_SETTINGS_BYTES = 16 << 20
_SHOWN_AT_EACH_END = 400  # characters
# tomllib's time and memory grow with the square of a key's parts.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){200}"""
)
_STRING_OR_COMMENT = re.compile(
    r'''("""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?|'''
    r"""'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+)""",
    re.DOTALL,
)
# Web pages, mail and word processors put these in place of a space.
_ODD_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u205f\u3000\ufeff]")


@dataclass(frozen=True)
class Config:
    settings: Settings
    file: Path | None

    @property
    def folder(self) -> Path:
        """The folder that the settings' paths are relative to."""
        return self.file.absolute().parent if self.file else Path.cwd()


def load_config(file: str | Path | None) -> Config:
    """Reads the settings. Without a file, reads ./premia.toml, or else takes the defaults."""
    if file is None and not DEFAULT_FILE.is_file():
        return Config(Settings(), None)
    path = Path(file or DEFAULT_FILE)
    text = _read(path)
    try:
        return Config(Settings.model_validate(_parsed(text, path)), path)
    except ValidationError as faults:
        raise SettingsError(_describe(faults.errors()[0], path, text)) from None


def salvage_receivers(file: str | Path | None) -> MonitorSettings:
    """The receivers of alerts that can still be read from settings that are otherwise wrong."""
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


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
        if len(data) > MAX_SETTINGS_BYTES:
            raise SettingsError(
                f"{path}: it is larger than {megabytes(MAX_SETTINGS_BYTES)}, the limit for "
                "settings. Name a premia.toml with --config."
            )
        # TOML is Unicode. A guessed code page could change a value of `keep` unseen.
        found = chardet.detect(
            data,
            max_bytes=MAX_SETTINGS_BYTES,
            include_encodings=UNICODE_ENCODINGS,
            no_match_encoding=None,
        )
        return _with_plain_spaces(data.decode(found["encoding"] or "utf-8"))
    except OSError as fault:
        raise SettingsError(
            f"{path}: {fault.strerror}. Name a premia.toml with --config, or draft one with "
            "`premia init FILE`."
        ) from None
    except UnicodeDecodeError as fault:
        line = fault.object.count(b"\n", 0, fault.start) + 1
        raise SettingsError(f"{path}, line {line}: this is not UTF-8. Save it as UTF-8.") from None


def _with_plain_spaces(text: str) -> str:
    """Within quotes a space stays as it is, since it may have to match a cell."""
    if not _ODD_SPACE.search(text):
        return text
    parts = _STRING_OR_COMMENT.split(text)
    parts[::2] = [_ODD_SPACE.sub(" ", between) for between in parts[::2]]
    return "".join(parts)


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        if _ENDLESS_KEY.search(text):
            raise RecursionError
        given = tomllib.loads(text)
        repr(given)  # fails now on a value too large for a refusal to quote
    except tomllib.TOMLDecodeError as fault:
        cure = "text needs quotes, and a path with backslashes needs single ones"
        if re.search("overwrite|twice|Duplicate", str(fault)):
            cure = "each setting and each [section] is given once"
        elif re.search("[“”„‘’]", _STRING_OR_COMMENT.sub("", text)):
            cure = 'replace the curly quotes with straight ones, as in "text"'
        raise SettingsError(f"{path}: {_printable(fault)}. Mend the TOML there: {cure}.") from None
    except (RecursionError, ValueError):
        raise SettingsError(
            f"{path}: it has a number of thousands of digits, or brackets or keys nested "
            "hundreds deep. Remove that value."
        ) from None
    return given


def _printable(words: object) -> str:
    """A message that may quote a setting, cut short and with nothing for a terminal to act on."""
    text = str(words)
    if len(text) > 2 * _SHOWN_AT_EACH_END:
        text = f"{text[:_SHOWN_AT_EACH_END]}…{text[-_SHOWN_AT_EACH_END:]}"
    return "".join(one if one.isprintable() else " " for one in text)


def _describe(fault: Any, path: Path, text: str) -> str:
    keys = [key for key in fault["loc"] if isinstance(key, str) and "[" not in key]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, KeyedError):
        keys.append(cause.key)
    line = _line_of(keys, text)
    place = f"{path}, line {line}" if line else str(path)
    if isinstance(fault["input"], dict) and isinstance(found := fault["input"].get("choose"), list):
        values = (json.dumps(one, ensure_ascii=False, default=str) for one in found)
        lines = _printable(" or ".join(f"{keys[-1]} = {value}" for value in values))
        return f"{place}: `premia init` could not tell which is right. Replace it with {lines}."
    message = _printable(cause or _plain_cause(fault))
    return f"{place}: {_printable('.'.join(keys))}: {message}{'' if message[-1] in '.?' else '.'}"


def _plain_cause(fault: Any) -> str:
    if fault["type"] == "tuple_type":
        return f'it should be a list in square brackets, such as ["{fault["input"]}"]'
    if fault["type"] in ("model_type", "dict_type"):
        return "it should be a table: a [section], or { key = value }"
    return f"{fault['msg'].replace('Input', 'it', 1)}, not {fault['input']!r}"


def _line_of(keys: list[str], text: str) -> int | None:
    """The line of a setting, found by searching for its keys in turn: tomllib keeps no lines."""
    lines, found = text.splitlines(), None
    for key in keys:
        named = re.compile(rf"^[^#]*?(?<![\w-]){re.escape(key)}[\"']?\s*[=\].]")
        start = found or 0
        found = next((n for n in range(start, len(lines)) if named.search(lines[n])), found)
    return None if found is None else found + 1
