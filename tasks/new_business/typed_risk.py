"""The one risk that `quote --factor` describes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from ...core.errors import SettingsError
from ...core.model.book import WHOLE_BOOK
from ...core.pricing.new_business import RateBook, segment_name
from ...core.section import suggestion
from ...core.tariff.factors import BLANK, UNKNOWN, Bands, Levels, Values
from ...core.tariff.lines import Line, lines_of_risk
from ...core.text import printable
from ..files.cells import fold, quoted
from ..files.labels import all_whole_numbers, read_labels


@dataclass(frozen=True)
class TypedRisk:
    segment: str | None
    tariff: float = 1.0
    severity_tariff: float | None = None  # None for a risk that is average
    lines: Sequence[Line] = ()


def parse_factors(options: Sequence[str]) -> dict[str, str]:
    factors: dict[str, str] = {}
    for option in options:
        name, equals, value = option.partition("=")
        if not equals:
            raise SettingsError(f"--factor {quoted(option)} has no value. Write it as age=23.")
        if option != printable(option):
            raise SettingsError(f"--factor {quoted(option)} is not UTF-8. Set your terminal to it.")
        if name in factors:
            raise SettingsError(f"--factor {quoted(name)} is given twice. Give it once.")
        factors[name] = value
    return factors


def typed_risk(
    book: RateBook, segment_by: str | None, segment: str | None, factors: Mapping[str, str]
) -> TypedRisk:
    """Without factors it is an average risk. With any, it needs them all."""
    if not factors:
        return TypedRisk(segment)
    levels = book.tariff.levels
    needed = [*levels, segment_by] if segment_by and segment_by not in levels else list(levels)
    given = _by_known_names(factors, needed + ["tariff"] * bool(book.mean_tariff))
    if segment_by in given:
        named = segment_name(_label(given[segment_by]))
        if segment not in (None, named):
            raise SettingsError(f"--segment and --factor {segment_by} differ. Give one of them.")
        segment = named
    elif segment_by and segment and not (segment == WHOLE_BOOK and segment_by in levels):
        given[segment_by] = segment
    if missing := [name for name in needed if name not in given]:
        options = " ".join(f"--factor {name}=…" for name in missing)
        raise SettingsError(f"The version also rates by {', '.join(missing)}. Add {options}.")
    risks = {name: _values(own, given[name]) for name, own in levels.items()}
    [frequency], [severity] = book.tariff.frequency.of(risks, 1), book.tariff.severity.of(risks, 1)
    lines = list(lines_of_risk(book.tariff, risks, 0))
    tariff = float(frequency) * _supplied(book, given.get("tariff"))
    return TypedRisk(segment, tariff, float(severity), lines)


def _supplied(book: RateBook, typed: str | None) -> float:
    """The relativity of a value in the unit of the book's own tariff column."""
    if typed is None or not book.mean_tariff:
        return 1.0
    [value] = Values.of(pa.array([typed.strip()])).numbers
    if not value > 0:
        raise SettingsError(f"tariff {quoted(typed)} is not a number above 0. Correct it.")
    return float(value) / book.mean_tariff


def _by_known_names(factors: Mapping[str, str], known: list[str]) -> dict[str, str]:
    """As in a header, case, accents and punctuation do not matter."""
    folded, given = {fold(name): name for name in known}, dict[str, str]()
    for typed, value in factors.items():
        name = typed if typed in known else folded.get(fold(typed))
        if name is None:
            cure = suggestion(typed, known) if known else "It has no factors, so leave it out."
            raise SettingsError(f"The version does not rate by {quoted(typed)}. {cure}")
        if name in given:
            raise SettingsError(f"--factor {quoted(name)} is given twice. Give it once.")
        given[name] = value
    return given


def _label(typed: str) -> str:
    cells = pa.array([typed], pa.string())
    return read_labels(cells, all_whole_numbers(cells))[0].as_py() or BLANK


def _values(levels: Levels, typed: str) -> Values:
    is_exact = isinstance(levels, Bands) or typed in levels.labels
    values = Values.of(pa.array([typed.strip() if is_exact else _label(typed)], pa.string()))
    if np.all(levels.places(values) != UNKNOWN):
        return values
    subject = f"{levels.factor} {quoted(typed)}"
    if isinstance(levels, Bands):
        if np.isfinite(values.numbers[0]):
            cure = "Correct it, or give the nearest number that is rated."
            raise SettingsError(f"{subject} {levels.far_outside} {cure}")
        raise SettingsError(f"{subject} is not a number. Write it like 23 or 1.6.")
    raise SettingsError(f"{subject} is not in the tariff. {suggestion(typed, list(levels.labels))}")
